"""Between objects and flat arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.mechanisms import Mechanism, parameter_names, with_values
from dendrosim.cells.section import UNSET_COUPLING
from dendrosim.cells.synapse import VALENCES, Synapse
from dendrosim.learning.budget import synapse_budget
from dendrosim.models.dendrinet.arrays import EMPTY, FlatMechanism, FlatNetwork
from dendrosim.models.dendrinet.wiring import wire
from dendrosim.network.network import Network
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError

_BYTES_PER_SYNAPSE_OBJECT = 600


def bare_arrays(cells: Sequence[Cell], n_channels: int) -> FlatNetwork:
    """The cells without their synapses. Values that wiring is to choose are NaN."""
    branches = cells[0]._branches()
    for index, cell in enumerate(cells):
        if cell is not cells[0] and [b[:2] for b in cell._branches()] != [b[:2] for b in branches]:
            raise DendrosimError(
                f"Cell {index} has another tree than cell 0, but a network's cells share one. "
                "Connect sections to the template cell before you build the Network."
            )
    no_slots = (len(cells), 2, 0)
    return FlatNetwork(
        branches=branches,
        n_channels=n_channels,
        section=np.full(no_slots, EMPTY),
        channel=np.zeros(no_slots, np.int64),
        weight=np.zeros(no_slots),
        coupling=np.array([[section._coupling or np.nan for section in cell] for cell in cells]),
        gain=np.ones(len(cells)),
        mechanisms=_flat_mechanisms(cells, len(branches)),
    )


def _flat_mechanisms(cells: Sequence[Cell], n_sections: int) -> tuple[FlatMechanism, ...]:
    shape = (len(cells), n_sections)
    found: dict[str, FlatMechanism] = {}
    for c, cell in enumerate(cells):
        for s, section in enumerate(cell):
            for rank, (name, mechanism) in enumerate(section.mechanisms.items()):
                kind = type(mechanism)
                if name not in found:
                    absent = {key: np.full(shape, np.nan) for key in parameter_names(kind)}
                    found[name] = FlatMechanism(kind, np.full(shape, EMPTY), absent)
                if found[name].kind is not kind:
                    raise DendrosimError(
                        f"Two different classes are inserted under the name {name!r}. "
                        "Insert one of them everywhere, or rename the other."
                    )
                found[name].order[c, s] = rank
                for key, values in found[name].parameters.items():
                    if (value := getattr(mechanism, key)) != "auto":
                        values[c, s] = value
    return tuple(found.values())


def synapse_slots(network: Network) -> dict[tuple[int, int, int], tuple[int, Synapse]]:
    """Each synapse with its section's index, by its slot: (cell, valence, synapse)."""
    slots = {}
    for c, cell in enumerate(network.cells):
        placed = [(s, synapse) for s, section in enumerate(cell) for synapse in section.synapses]
        for v, valence in enumerate(VALENCES):
            for k, entry in enumerate(entry for entry in placed if entry[1].valence == valence):
                slots[c, v, k] = entry
    return slots


def flatten(network: Network, n_channels: int | None = None) -> FlatNetwork:
    """The network as arrays, for input of `n_channels` channels."""
    if n_channels is not None and network.n_channels not in (None, n_channels):
        raise DendrosimError(
            f"The input has {n_channels} channels, but the network was wired for "
            f"{network.n_channels}."
        )
    slots = synapse_slots(network)
    highest = max((synapse for _, synapse in slots.values()), key=lambda s: s.channel, default=None)
    n_channels = n_channels or network.n_channels or (highest.channel + 1 if highest else 1)
    if highest is not None and highest.channel >= n_channels:
        raise DendrosimError(
            f"Channel {highest.channel} of a synapse on {highest.section.name} is out of range: "
            f"the input has channels 0 to {n_channels - 1}."
        )
    bare = bare_arrays(network.cells, n_channels)
    for mechanism in bare.mechanisms:
        if any(
            np.isnan(values[mechanism.inserted]).any() for values in mechanism.parameters.values()
        ):
            raise DendrosimError(
                "threshold='auto' gets its value when a network is wired. "
                "Call network.wire(), or give a number."
            )
    shape = (bare.n_cells, 2, 1 + max((k for _, _, k in slots), default=0))
    section, channel, weight = np.full(shape, EMPTY), np.zeros(shape, np.int64), np.zeros(shape)
    for slot, (index, synapse) in slots.items():
        section[slot], channel[slot], weight[slot] = index, synapse.channel, synapse.weight
    return replace(
        bare,
        section=section,
        channel=channel,
        weight=weight,
        coupling=np.nan_to_num(bare.coupling, nan=UNSET_COUPLING),
        gain=network.readout_gain,
    )


def write_back(flat: FlatNetwork, network: Network) -> None:
    """Give the objects the state of the arrays. Synapses whose site is still there live on."""
    for c, cell in enumerate(network.cells):
        sections = list(cell)
        before = [section._synapses for section in sections]
        for s, section in enumerate(sections):
            section._synapses = {}
            section._coupling = float(flat.coupling[c, s]) if s else None
            present = sorted(
                (m for m in flat.mechanisms if m.inserted[c, s]), key=lambda m: m.order[c, s]
            )
            section._mechanisms = {m.kind.name: _instance(m, c, s) for m in present}
        for v, k in np.argwhere(flat.used[c]).tolist():
            s, site = flat.section[c, v, k], (VALENCES[v], int(flat.channel[c, v, k]))
            synapse = before[s].get(site) or Synapse(sections[s], site[1], site[0])
            synapse.weight = float(flat.weight[c, v, k])
            sections[s]._synapses[site] = synapse
    network._gain = np.array(flat.gain, dtype=float)
    network._n_channels = flat.n_channels


def _instance(mechanism: FlatMechanism, cell: int, section: int) -> Mechanism:
    values = {name: float(array[cell, section]) for name, array in mechanism.parameters.items()}
    return with_values(mechanism.kind, values)


def to_network(flat: FlatNetwork) -> Network:
    network = Network._of([Cell._from_branches(flat.branches) for _ in range(flat.n_cells)])
    write_back(flat, network)
    exc, inh = flat.used.sum(axis=2).max(axis=0).tolist()
    if min(exc, inh) >= flat.n_sections:
        network._budget = (None, {"exc": exc, "inh": inh})
    return network


def wired(network: Network, n_channels: int, seed: int) -> FlatNetwork:
    """The initial state that the network's budget gives."""
    n_channels = checks.integer("n_channels", n_channels, at_least=1, at_most=limits.CHANNELS)
    bare = bare_arrays(network.cells, n_channels)
    budget = synapse_budget(*network._budget, bare.n_sections, n_channels)
    limits.require_memory(
        bare.n_cells * sum(budget) * _BYTES_PER_SYNAPSE_OBJECT,
        "This network",
        "Use fewer synapses.",
    )
    return wire(bare, budget, seed)
