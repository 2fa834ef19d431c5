"""Gives an imported section the mechanisms, ions, point processes and synapses of NEURON's."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dendrosim.bridge import one_or_each
from dendrosim.bridge.foreign import Foreign, foreign
from dendrosim.bridge.reading import ReadProcess, ReadSection, ReadTree
from dendrosim.cells import state
from dendrosim.cells.section import Location, Section
from dendrosim.cells.synapse import Synapse
from dendrosim.formulas.expression import evaluate
from dendrosim.mechanisms.channel import values_class
from dendrosim.mechanisms.equilibrium import initial_values, jumps
from dendrosim.mechanisms.ions import reversal_of
from dendrosim.support.errors import DendrosimError

_NERNST_AT_START, _NERNST_IN_EACH_STEP = 32, 64
"""Bits of what ion_style returns."""
_REVERSALS = ("e", "erev", "e_rev", "esyn", "e_syn", "e_gaba", "e_gabaa")
_INHIBITORY_BELOW = -50.0


def copy_membrane(
    original: ReadSection, section: Section, is_turned: bool, place: Callable[[float], Location]
) -> None:
    order, written = slice(None, None, -1 if is_turned else 1), set[str]()
    for name, values in original.densities.items():
        mechanism = _taken(name)
        written.update(mechanism.description.writes)
        parameters = mechanism.description.parameters
        section.insert(mechanism.kind(**{n: one_or_each(values[n][order]) for n in parameters}))
    for process in original.processes:
        _place(process, place(process.x))
    for ion, follows in state.ions_in(section).items():
        if (read := original.ions.get(ion.name)) is None:
            continue  # Only a synapse elsewhere reads it.
        values = {n: (read.starts if n in written else read.values)[n][order] for n in ion.defaults}
        changes = not written.isdisjoint(values)
        if follows and not read.style & (_NERNST_IN_EACH_STEP if changes else _NERNST_AT_START):
            section.fix_reversal(ion.name, values[reversal_of(ion)][0])
        own = values_class(ion)(**{name: one_or_each(each) for name, each in values.items()})
        state.densities_of(section)[own.name] = own


def _place(process: ReadProcess, location: Location) -> None:
    mechanism = _taken(process.name)
    description = mechanism.description
    parameters = {name: process.values[name] for name in description.parameters}
    if description.kind != "receptor":
        if process.netcons:
            raise DendrosimError(f"a NetCon drives the electrode {process.name}.")
        mechanism.kind(location, **parameters)
        return
    if len(process.netcons) > 1 and jumps(description) is None:
        raise DendrosimError(
            f"several NetCons share one {process.name}, whose equations are not linear. Give each "
            "its own."
        )
    reversals = [value for name, value in parameters.items() if name.lower() in _REVERSALS]
    valence = "inh" if reversals and reversals[0] < _INHIBITORY_BELOW else "exc"
    receptor = mechanism.kind(**parameters)
    for channel, weight, delay in process.netcons or [(process.idle_input, 0, 0)]:
        Synapse(location, channel, valence, weight, receptors=[receptor], delay=delay)


def started_otherwise(tree: ReadTree) -> Iterator[str]:
    """The states that NEURON does not start as their INITIAL blocks say."""
    for name in dict.fromkeys(name for each in tree.sections for name in each.densities):
        description, in_neuron, _ = _taken(name)
        sections = [each for each in tree.sections if name in each.densities]
        before = _joined(_inputs(each, name, description.writes) for each in sections)
        after = _joined(_inputs(each, name, ()) for each in sections)
        starts = {n: x for n, x in initial_values(description).items() if n in in_neuron}
        found = evaluate(starts.values(), before | {"celsius": tree.celsius, "dt": tree.dt})
        for own, ours in zip(starts, found, strict=True):
            if not np.allclose(ours, after[own], rtol=1e-4, atol=1e-9):
                yield own if own in description.writes else f"{in_neuron[own]}_{name}"


def _inputs(section: ReadSection, name: str, written: Sequence[str]) -> dict[str, list[float]]:
    of_ions = {
        variable: (ion.starts if variable in written else ion.values)[variable]
        for ion in section.ions.values()
        for variable in ion.values
    }
    geometry = {"v": section.v, "diam": section.values["diam"], "area": section.areas}
    return of_ions | geometry | section.densities[name]


def _joined(sections: Iterable[Mapping[str, list[float]]]) -> dict[str, Any]:
    """The variables that all have, over their segments."""
    rows = list(sections)
    names = (name for name in rows[0] if all(name in row for row in rows))
    return {name: np.concatenate([row[name] for row in rows]) for name in names}


def _taken(name: str) -> Foreign:
    mechanism = foreign(name)
    assert mechanism is not None
    return mechanism
