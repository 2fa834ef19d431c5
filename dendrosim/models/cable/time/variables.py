"""What can be recorded, and how it follows from the states that the engines keep."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from dendrosim.cells.synapse import VALENCES
from dendrosim.formulas.expression import Formula, evaluate, symbol, total
from dendrosim.labelled.meanings import time as meanings
from dendrosim.labelled.meanings.meaning import Meaning
from dendrosim.mechanisms.equilibrium import RATE
from dendrosim.mechanisms.ions import Ion, concentrations_of, current_of, reversal_of
from dendrosim.mechanisms.patch import TO_DENSITY, follows, open_conductance, reversal_potential
from dendrosim.models.cable.instances import CELSIUS, following_nodes, ion_parameter
from dendrosim.models.cable.membrane import Key, Membrane
from dendrosim.models.cable.time.plan import I_MEMBRANE, METERED
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

SPIKE_TIMES = "spike_times"
_AT_ONCE = 2**18
"""Values per array while a formula is evaluated."""


class Term(NamedTuple):
    """A formula, for those of a mechanism's instances that count."""

    mechanism: int
    formula: Formula
    counts: np.ndarray | bool = True


class Variable(NamedTuple):
    """The sum or the mean of its terms in each segment, or else a formula of the node's values."""

    meaning: Meaning
    terms: Sequence[Term] = ()
    is_mean: bool = False
    formula: Formula | None = None
    parameters: Mapping[str, np.ndarray] = {}
    """Over (node, cell, trial). The other symbols of `formula` are states."""


class Recorder:
    """Of some variables, at the same nodes in every cell."""

    def __init__(self, membrane: Membrane, names: Sequence[str], nodes: np.ndarray) -> None:
        self.membrane, self.nodes = membrane, nodes
        self.variables = _chosen(membrane, names)
        self._location = np.full(membrane.cable.n_nodes, -1)
        self._location[nodes] = np.arange(len(nodes))
        self.states: dict[Key, np.ndarray | None] = {}
        """What the engine has to record, for an `Observation`."""
        for variable in self.variables.values():
            own = variable.formula.symbols if variable.formula is not None else set()
            self.states |= dict.fromkeys(sorted(own - variable.parameters.keys()))
            for index, formula, _ in variable.terms:
                instances = self._instances(index)
                for key in self._keys(index, formula).values() if len(instances) else ():
                    self.states[key] = None if isinstance(key, str) else instances

    def _instances(self, index: int) -> np.ndarray:
        return np.flatnonzero(self._location[self.membrane.groups[index].node] >= 0)

    def _keys(self, index: int, formula: Formula) -> dict[str, Key]:
        """Of the states in a mechanism's formula."""
        description, names = self.membrane.groups[index].description, sorted(formula.symbols)
        shared = description.reads & {"v", *self.membrane.concentrations} | {"v"}
        own = {*description.own_states, METERED}
        return {n: n if n in shared else (index, n) for n in names if n in shared or n in own}

    def values(
        self, variable: Variable, states: Mapping[Key, np.ndarray], n_trials: int, time: np.ndarray
    ) -> np.ndarray:
        """Over (trial, cell, location, time)."""
        formula, n_cells = variable.formula, self.membrane.cable.n_cells
        if formula is not None and not variable.parameters:
            return states[formula.value]
        dtype = next((each.dtype for each in states.values()), np.float32)
        result = np.zeros((n_trials, n_cells, len(self.nodes), len(time)), dtype)
        size = max(1, _AT_ONCE * len(time) // result.size)
        for times in (slice(start, start + size) for start in range(0, len(time), size)):
            now = {key: each[..., times] for key, each in states.items()}
            if formula is not None:
                own = {name: x[self.nodes].T[..., None] for name, x in variable.parameters.items()}
                (result[..., times],) = evaluate([formula], now | own)
            else:
                self._add_terms(variable, now, time[times], result[..., times])
        return result

    def _add_terms(
        self,
        variable: Variable,
        states: Mapping[Key, np.ndarray],
        time: np.ndarray,
        sums: np.ndarray,
    ) -> None:
        count = np.zeros(sums.shape[1:3])
        for index, formula, counts in variable.terms:
            group, instances = self.membrane.groups[index], self._instances(index)
            if not len(instances):
                continue
            cell, location = group.cell[instances], self._location[group.node[instances]]
            parameters = self.membrane.parameters[index].items()
            values = {n: x[instances].T[..., None] if x.ndim else x for n, x in parameters}
            values["t"] = time
            for name, key in self._keys(index, formula).items():
                state = states[key]
                values[name] = state[:, cell, location] if isinstance(key, str) else state
            (found,) = evaluate([formula], values)
            found = np.broadcast_to(found, (len(sums), len(cell), len(time)))
            kept = np.broadcast_to(counts, group.node.shape)[instances]
            np.add.at(count, at := (cell[kept], location[kept]), 1)
            if count.max() > 1:
                np.add.at(sums.transpose(1, 2, 0, 3), at, found[:, kept].swapaxes(0, 1))
            else:
                sums[:, at[0], at[1]] = found[:, kept]
        if variable.is_mean:
            sums /= np.where(count > 0, count, np.nan)[..., None]


def _of_mechanisms(membrane: Membrane) -> Iterator[tuple[str, Variable]]:
    for index, group in enumerate(membrane.groups):
        description, name = group.description, group.description.name
        are_summed = group.contacts is not None and group.contacts.are_summed
        states = {state: symbol(state) for state in description.own_states if state != RATE}
        for state, formula in (states | dict(description.outputs)).items():
            if state != "g" or group.contacts is None:
                meaning = meanings.state(state, name, is_gate=state in description.steady)
                yield f"{state}_{name}", Variable(meaning, [Term(index, formula)], not are_summed)
        currents = {"i": total(description.currents.values()), **description.currents}
        if description.kind == "electrode":
            currents = {"i": -symbol(METERED)}
        for part, formula in currents.items() if description.currents else ():
            meaning = meanings.current(name, part, description.kind)
            yield f"{part}_{name}", Variable(meaning, [Term(index, formula)])
        if group.contacts is not None:
            term = Term(index, open_conductance(description))
            yield f"g_{name}", Variable(meanings.conductance(name), [term])


def _of_valences(membrane: Membrane) -> Iterator[tuple[str, Variable]]:
    for valence, name in enumerate(VALENCES):
        conductances, currents = [], []
        for index, _ in membrane.contacts():
            description, counts = membrane.groups[index].description, membrane.groups[index].valence
            conductances.append(Term(index, open_conductance(description), counts == valence))
            currents.append(Term(index, total(description.currents.values()), counts == valence))
        yield f"g_{name}", Variable(meanings.conductance(name), conductances)
        yield f"i_{name}", Variable(meanings.current(name, "i", "receptor"), currents)


def _of_ion(membrane: Membrane, ion: Ion) -> Iterator[tuple[str, Variable]]:
    """Its concentrations and its reversal potential are NaN where nothing reads them."""
    groups, name = list(enumerate(membrane.groups)), current_of(ion)
    carriers = [
        (i, g.description.currents[name]) for i, g in groups if name in g.description.carries
    ]
    terms = [Term(index, symbol(TO_DENSITY) * formula) for index, formula in carriers]
    yield name, Variable(meanings.ion_current(ion.name), terms)
    readers = [group for _, group in groups if ion in group.description.ions_read]
    if not readers:
        return
    elsewhere = np.full(membrane.cable.shape, np.nan)
    for group in readers:
        elsewhere[group.cell, group.node] = 0
    per_node = {"elsewhere": elsewhere, follows(ion): 1.0 * following_nodes(membrane.cable, ion)}
    parameters = {name: each.T[..., None] for name, each in per_node.items()}
    parameters["celsius"] = membrane.per_node(
        CELSIUS, np.full(elsewhere.shape, membrane.cable.celsius)
    )
    for variable in ion.defaults.keys() - membrane.concentrations.keys():
        parameters[variable] = membrane.per_node(ion_parameter(ion, variable))
    formulas = {name: symbol(name) for name in concentrations_of(ion)}
    if ion.charge:
        formulas[reversal_of(ion)] = reversal_potential(ion)
    for variable, formula in formulas.items():
        meaning = meanings.ion_variable(ion.name, variable)
        masked = formula + symbol("elsewhere")
        yield variable, Variable(meaning, formula=masked, parameters=parameters)


def _recordable(membrane: Membrane) -> Iterator[tuple[str, Variable]]:
    yield "v", Variable(meanings.VOLTAGE, formula=symbol("v"))
    yield I_MEMBRANE, Variable(meanings.MEMBRANE_CURRENT, formula=symbol(I_MEMBRANE))
    yield from _of_mechanisms(membrane)
    yield from _of_valences(membrane)
    for ion in dict.fromkeys(ion for group in membrane.groups for ion in group.description.ions):
        yield from _of_ion(membrane, ion)


def _chosen(membrane: Membrane, names: Sequence[str]) -> dict[str, Variable]:
    """Those that are traces, and so without the spike times."""
    if not names:
        raise DendrosimError("variables is empty. Name one, such as 'v' or 'spike_times'.")
    is_plain = set(names) <= {"v", SPIKE_TIMES}
    every = list(islice(_recordable(membrane), 1 if is_plain else None))
    variables, known = dict(every), [*(name for name, _ in every), SPIKE_TIMES]
    for name in names:
        if known.count(checks.choice("variable", name, known)) > 1:
            raise DendrosimError(f"Two variables are called {name}. Rename the ion channel.")
    return {name: variables[name] for name in names if name != SPIKE_TIMES}
