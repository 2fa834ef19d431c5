"""Every mechanism as a list of instances, each on one node. The engines know nothing else.

An instance is a density in one segment, a point process, or a receptor of one synapse. Where a
receptor's equations allow it, one instance stands for all of its synapses on a node.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dendrosim.cells.point_process import Waveform
from dendrosim.cells.receptors import Transmission
from dendrosim.cells.synapse import VALENCES
from dendrosim.mechanisms.channel import holds_ion_values, sets_reversal, values_class
from dendrosim.mechanisms.description import WEIGHT, Description
from dendrosim.mechanisms.equilibrium import at_constant_rate, jumps
from dendrosim.mechanisms.ions import Ion, reversal_of
from dendrosim.mechanisms.patch import TO_DENSITY, TO_NA, follows, with_nernst
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.mechanisms.tracing import describe
from dendrosim.models.cable.cable import Cable, Parameter, Placed, WiredCable
from dendrosim.support.errors import DendrosimError

RA, CM, CELSIUS, WEIGHTS = (
    Parameter("cable", "", name) for name in ("Ra", "cm", "celsius", WEIGHT)
)


class Contacts(NamedTuple):
    """Per receptor of a synapse."""

    slot: np.ndarray
    """An index into the flattened slots."""
    instance: np.ndarray
    channel: np.ndarray
    delay: np.ndarray
    are_summed: bool


class Instances(NamedTuple):
    """Of one mechanism, in the order of their cells."""

    description: Description
    cell: np.ndarray
    node: np.ndarray
    sources: dict[str, tuple[Parameter, np.ndarray]]
    """For a symbol: the array that holds its values, and each instance's index into that, flat."""
    fixed: dict[str, np.ndarray]
    """The symbols that nothing learns."""
    processes: Sequence[Placed] = ()
    contacts: Contacts | None = None
    valence: np.ndarray | None = None

    @property
    def numbers(self) -> np.ndarray:
        """Each instance's, among those of its cell."""
        return np.arange(len(self.cell)) - self.cell.searchsorted(self.cell)

    @property
    def waveforms(self) -> Iterator[tuple[int, Waveform]]:
        for instance, process in enumerate(self.processes):
            yield from ((instance, waveform) for waveform in process.waveforms)


def _instances(
    cable: Cable, description: Description, cell: np.ndarray, node: np.ndarray, index: np.ndarray
) -> Instances:
    area, ones = cable.per_density[node], np.ones(len(node))
    fixed = {TO_NA: area, TO_DENSITY: ones}
    if description.kind != "density":
        fixed = {TO_NA: ones, TO_DENSITY: np.divide(1, area, out=0 * ones, where=area > 0)}
    for name in description.reads & {"diam", "area"}:
        fixed[name] = (cable.nodes.area if name == "area" else cable.nodes.diameter)[node]
    sources = {
        name: (Parameter(description.kind, description.name, name), index)
        for name in description.parameters
    }
    return Instances(description, cell, node, sources, fixed)


def require_uniform(group: Instances, values_of: Callable[[str], np.ndarray]) -> None:
    """Given a parameter's values over (instance, trial)."""
    description, same_cell = group.description, np.diff(group.cell) == 0
    for name in description.uniform:
        is_parameter = name in (*group.sources, *group.fixed)
        values = values_of(name) if is_parameter else np.arange(len(group.node))
        if (np.diff(values, axis=0)[same_cell] != 0).any():
            need = f"have one value of {name}" if is_parameter else "be in the cell only once"
            raise DendrosimError(
                f"{description.name} must {need}. In its file, {name} passes through a GLOBAL "
                "variable or a TABLE, by which NEURON gives one instance's value to all. Make the "
                "variable RANGE, or switch tables off."
            )


def _with_ions(cable: Cable, group: Instances) -> Instances:
    description, sources, fixed = group.description, dict(group.sources), dict(group.fixed)
    by_nernst = []
    for ion in (ion for ion in description.ions_read if reversal_of(ion) in description.reads):
        does = following_nodes(cable, ion)[group.cell, group.node]
        if does.any() or ion.e is None:
            by_nernst.append(ion)
            fixed[follows(ion)] = does.astype(float)
    description = with_nernst(description, tuple(by_nernst)) if by_nernst else description
    for ion in description.ions_read:
        for name in description.reads.intersection(ion.defaults):
            sources[name] = ion_parameter(ion, name), group.cell * cable.n_nodes + group.node
    return group._replace(description=description, sources=sources, fixed=fixed)


def ion_parameter(ion: Ion, name: str) -> Parameter:
    return Parameter("ion", values_class(ion).name, name)


def processes_by_mechanism(cable: Cable) -> dict[Description, list[Placed]]:
    found: dict[Description, list[Placed]] = {}
    for process in sorted(cable.processes, key=lambda each: each.cell):
        found.setdefault(process.description, []).append(process)
    return found


def _without_ions(cable: Cable) -> list[Instances]:
    groups = []
    for description, inserted, _ in cable.densities:
        if not holds_ion_values(description):
            cell, node = np.nonzero(inserted)
            groups.append(_instances(cable, description, cell, node, np.flatnonzero(inserted)))
    for description, processes in processes_by_mechanism(cable).items():
        cell, node = np.array([(each.cell, cable.node_of(each)) for each in processes]).T
        group = _instances(cable, description, cell, node, np.arange(len(processes)))
        groups.append(group._replace(processes=processes))
    return groups


def intrinsic_instances(cable: Cable) -> list[Instances]:
    """Of the densities and the point processes."""
    return cable.remembered(
        "intrinsic", lambda: [_with_ions(cable, g) for g in _without_ions(cable)]
    )


def following_nodes(cable: Cable, ion: Ion) -> np.ndarray:
    """Over (cell, node): whether anything but a synapse in the section uses the ion's
    concentrations. There, as in NEURON, its reversal potential follows them.
    """
    return cable.remembered(("follows", ion), lambda: _following_nodes(cable, ion))


def _following_nodes(cable: Cable, ion: Ion) -> np.ndarray:
    sections = np.zeros(cable.Ra.shape, bool)
    for description, cell, node, *_ in cable.remembered("users", lambda: _without_ions(cable)):
        if description.uses_amount(ion):
            sections[cell, cable.nodes.section[node]] = True
    follow = sections[:, cable.nodes.section]
    for description, inserted, _ in cable.densities:
        follow &= ~(inserted & sets_reversal(description, ion))
    return follow


# Synapses


def own_transmissions(network: WiredCable) -> list[Transmission]:
    own = () if network.transmission is None else network.transmission[network.used].tolist()
    return [each for each in dict.fromkeys(own) if each]


def receptors_by_mechanism(network: WiredCable) -> dict[Description, list[Receptor]]:
    """Each distinct receptor that a synapse has, or could have after rewiring."""
    cable, found = network.cable, dict[Description, list[Receptor]]()
    listed = cable.remembered("receptors", lambda: [r for c in cable.receptors for r in c.every()])
    own = [receptor for each in own_transmissions(network) for receptor in each.receptors or ()]
    for receptor in dict.fromkeys([*listed, *own]):
        description = cable.remembered(type(receptor), partial(describe, type(receptor)))
        found.setdefault(description, []).append(receptor)
    require_distinct_names(found, "receptors")
    return found


def require_distinct_names(descriptions: Iterable[Description], what: str) -> None:
    names = [description.name for description in descriptions]
    for name in (name for name in names if names.count(name) > 1):
        raise DendrosimError(
            f"Two {what} with different equations are called {name!r}. Give one another name."
        )


def _receptors_of_slots(
    network: WiredCable, numbers: Mapping[Receptor, int]
) -> tuple[np.ndarray, np.ndarray]:
    """Over (slot, rank) the receptors' numbers, or −1; and each slot's delay."""
    lists: dict[tuple[Receptor, ...], int] = {(): 0}
    choice, delay = np.zeros(network.used.shape, np.int64), np.zeros(network.used.shape)

    def give(slots: Any, own: Transmission) -> None:
        if own.receptors is not None:
            choice[slots] = lists.setdefault(own.receptors, len(lists))
        if own.delay is not None:
            delay[slots] = own.delay

    for cell, receptors in enumerate(network.cable.receptors):
        for valence, name in enumerate(VALENCES):
            give((cell, valence), Transmission(tuple(receptors[name])))
        for name, channels, own in receptors.assignments:
            valence = VALENCES.index(name)
            give((cell, valence, np.isin(network.channel[cell, valence], channels)), own)
    for slot, own in () if network.transmission is None else np.ndenumerate(network.transmission):
        if own:
            give(slot, own)
    table = np.full((len(lists), max(map(len, lists))), -1)
    for row, listed in zip(table, lists, strict=True):
        row[: len(listed)] = [numbers.get(receptor, -1) for receptor in listed]
    return table[(choice * network.used).ravel()], delay.ravel()


def synaptic_instances(network: WiredCable, by_rates: bool, is_silent: bool) -> list[Instances]:
    """Silent synapses that can be summed add up to nothing, and get no instance."""
    cable, by_mechanism = network.cable, receptors_by_mechanism(network)
    every = [receptor for receptors in by_mechanism.values() for receptor in receptors]
    numbers, delays = _receptors_of_slots(network, {r: index for index, r in enumerate(every)})
    slot_nodes, groups, first = network.slot_nodes.ravel(), [], 0
    for description, receptors in by_mechanism.items():
        are_summed = jumps(description) is not None
        has_it = (first <= numbers) & (numbers < first + len(receptors))
        slot, rank = np.nonzero(has_it & (not (is_silent and are_summed)))
        if description.name in cable.blocked:
            cell = slot // network.section[0].size
            acts = ~cable.blocked[description.name][cell, network.section.ravel()[slot]]
            slot, rank = slot[acts], rank[acts]
        cell, valence, _ = np.unravel_index(slot, network.used.shape)
        columns = (cell, slot_nodes[slot], valence, numbers[slot, rank] - first)
        instance = leading = np.arange(len(slot))
        if are_summed:
            sizes = (network.n_cells, cable.n_nodes, len(VALENCES), len(receptors))
            code = np.ravel_multi_index(columns, sizes)
            _, leading, instance = np.unique(code, return_index=True, return_inverse=True)
        cell, node, valence, index = (column[leading] for column in columns)
        acting = at_constant_rate(description, is_silent) if by_rates else description
        group = _instances(cable, acting, cell, node, index)
        if not are_summed:
            group.sources[WEIGHT] = WEIGHTS, slot
        contacts = Contacts(slot, instance, network.channel.ravel()[slot], delays[slot], are_summed)
        groups.append(_with_ions(cable, group._replace(contacts=contacts, valence=valence)))
        first += len(receptors)
    return groups


def values_of(network: WiredCable) -> dict[Parameter, np.ndarray]:
    """Everything that can be learned. A density's are NaN where it is not inserted."""
    cable = network.cable
    values = {RA: cable.Ra, CM: cable.cm, WEIGHTS: network.weight}
    values |= {each.key: each.values[None] for each in cable.variations}
    users: dict[Description, list[Mapping[str, Any]]] = {}
    for description, processes in processes_by_mechanism(cable).items():
        users[description] = [each.settings for each in processes]
    for description, receptors in receptors_by_mechanism(network).items():
        users[description] = list(map(vars, receptors))
    for description, settings in users.items():
        for name in description.parameters:
            key = Parameter(description.kind, description.name, name)
            values[key] = np.array([[each[name] for each in settings]], float)
    for description, _, parameters in cable.densities:
        kind = "ion" if holds_ion_values(description) else description.kind
        values |= {Parameter(kind, description.name, n): each for n, each in parameters.items()}
    for ion in ions_read([*(each.description for each in cable.densities), *users]):
        for name, default in ion.defaults.items():
            given = values.get(ion_parameter(ion, name), np.full(cable.shape, np.nan))
            values[ion_parameter(ion, name)] = np.nan_to_num(given, nan=default)
    return values


def ions_read(descriptions: Sequence[Description]) -> list[Ion]:
    """Or set by a section."""
    known: dict[str, tuple[Ion, str]] = {}
    for description in descriptions:
        for ion in description.ions:
            if known.setdefault(ion.name, (ion, description.name))[0] != ion:
                raise DendrosimError(
                    f"{description.name} and {known[ion.name][1]} declare the ion {ion.name} "
                    "differently. Give both the same Ion."
                )
    used = (each.ions if holds_ion_values(each) else each.ions_read for each in descriptions)
    return list(dict.fromkeys(ion for ions in used for ion in ions))
