"""A network laid out for the kernels.

Nodes are numbered ``cell * n_nodes + node``. A group is a node's synapses of one valence, numbered
``2 * node + valence``. Voltages count from `Cable.origin`, near rest, where float32 is finest.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from dendrosim.kernels.groups import Grouped, new_grouped
from dendrosim.kernels.vector import BLOCK, LANES, aligned, round_up
from dendrosim.learning.fused import in_vectors
from dendrosim.models.cable.circuit import Circuit, Placement
from dendrosim.models.cable.steady import method, passive

if TYPE_CHECKING:
    from dendrosim.models.cable.network import CableNetwork


class Receptors(NamedTuple):
    """Conductances for a summed ``weight·rate`` of 1."""

    conductance: np.ndarray
    """Per group: of all its receptors that do not depend on voltage."""
    drive: np.ndarray
    """Per group: their conductances times their reversal potentials."""
    blocked: np.ndarray
    """Over (node, receptor with a block): its conductance. The rest is per such receptor."""
    valence: np.ndarray
    e: np.ndarray
    log_block: np.ndarray
    steepness: np.ndarray


class Cable(NamedTuple):
    """Per node."""

    n_cells: int
    origin: float
    has_one_solution: bool
    parent: np.ndarray
    resistance: np.ndarray
    leak: np.ndarray
    drive: np.ndarray
    """The leak times its reversal potential, plus the clamps' current."""
    capacitance: np.ndarray
    rest: np.ndarray
    receptors: Receptors


class Learned(NamedTuple):
    """All that training changes. Synapses lie in slots, in no order."""

    group: np.ndarray
    section: np.ndarray
    position: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    gain: np.ndarray


class Reduced(NamedTuple):
    """The tree that is solved. Its nodes are called points, and are numbered in the same order."""

    keeps_all: bool
    first: np.ndarray
    """Per cell, and one more: where its points start."""
    node: np.ndarray
    """Per point, as are the next five."""
    parent: np.ndarray
    """Counted from the cell's first point."""
    resistance: np.ndarray
    leak: np.ndarray
    drive: np.ndarray
    is_fork: np.ndarray
    """Whether it has a child other than the next point."""
    values: np.ndarray
    """Per node of one cell: room for the reduction, as is the next."""
    links: np.ndarray


class Activity(NamedTuple):
    """One tile's values, a vector per row."""

    tile: np.ndarray
    input: np.ndarray
    """Per point of the present cell and valence: ``Σ weight·rate``."""
    voltage: np.ndarray
    """Per point of the present cell, as are the next two."""
    attenuation: np.ndarray
    own: np.ndarray
    """``V = attenuation·V_parent + own``. For the root, the attenuation is its input resistance."""
    forks: np.ndarray
    """Per point of the present cell: the conductance and the drive of its side branches."""
    sensitivity: np.ndarray
    """Per point of all cells and valence: ∂V_soma/∂input."""
    soma: np.ndarray
    """Per cell, as is the next."""
    logits: np.ndarray


class Search(NamedTuple):
    tolerance: float
    """Newton's method ends with a step of less than this, in mV."""
    start: np.ndarray
    """Per node: its first voltage."""


class Model(NamedTuple):
    cable: Cable
    learned: Learned
    grouped: Grouped
    reduced: Reduced
    activity: Activity
    search: Search


class Layout(NamedTuple):
    """What all of a network's tiles share, and no kernel changes."""

    cable: Cable
    placement: Placement
    host: np.ndarray
    """Per node of one cell: the circuit's node that it is, or that it hangs on."""


def _with_annexes(circuit: Circuit) -> tuple[Placement, np.ndarray, np.ndarray]:
    """The placement, and per node its host and the section whose receptors it has.

    A synapse at x = 0 acts on a node of the parent, from which a lesion may have taken other
    receptors. It then gets a node of its own there, without membrane or resistance.
    """
    placement, section = circuit.placement, circuit.nodes.section
    owner = np.repeat(np.arange(len(placement.nseg)), placement.nseg + 2)
    differs = np.zeros(len(owner), bool)
    for receptor in circuit.receptors:
        present = receptor.present
        differs |= (present[:, owner] != present[:, section[placement.node]]).any(axis=0)
    node = np.where(differs, circuit.n_nodes + differs.cumsum() - 1, placement.node)
    host = np.append(np.arange(circuit.n_nodes), placement.node[differs])
    return placement._replace(node=node), host, np.append(section, owner[differs])


def _receptors(circuit: Circuit, section: np.ndarray, origin: float) -> Receptors:
    size = len(circuit.Ra) * len(section)
    conductance, drive, blocked, columns = np.zeros((size, 2)), np.zeros((size, 2)), [], []
    for each in circuit.receptors:
        g = each.present[:, section].ravel() * each.mean_conductance(circuit.max_rate)
        if not each.block:
            conductance[:, each.valence] += g
            drive[:, each.valence] += g * (each.e - origin)
        elif g.any():
            blocked.append(each)
            columns.append(g)
    return Receptors(
        conductance.ravel().astype(np.float32),
        drive.ravel().astype(np.float32),
        np.array(columns, np.float32).reshape(-1, size).T.copy(),
        np.array([each.valence for each in blocked], np.int64),
        np.array([each.e - origin for each in blocked], np.float32),
        np.array([np.log(each.block) - each.steepness * origin for each in blocked], np.float32),
        np.array([each.steepness for each in blocked], np.float32),
    )


def layout_of(circuit: Circuit) -> Layout:
    passive.require_leak(circuit)
    placement, host, section = _with_annexes(circuit)
    origin, n_annexes = float(np.float32(circuit.e_pas[0, 0])), len(host) - circuit.n_nodes

    def by_node(values: np.ndarray) -> np.ndarray:
        return np.hstack([values, np.zeros((len(values), n_annexes))]).ravel()

    cable = Cable(
        n_cells=len(circuit.Ra),
        origin=origin,
        has_one_solution=method.has_one_solution(circuit),
        parent=np.append(circuit.nodes.parent, host[circuit.n_nodes :]).astype(np.int64),
        resistance=by_node(passive.axial_resistance(circuit)),
        leak=by_node(circuit.leak),
        drive=by_node(circuit.leak * (circuit.e_pas - origin) + method.clamp_current(circuit)),
        capacitance=by_node(method.settling_capacitance(circuit)).astype(np.float32),
        rest=(passive.resting_voltage(circuit)[:, host] - origin).ravel().astype(np.float32),
        receptors=_receptors(circuit, section, origin),
    )
    return Layout(cable, placement, host)


def learned_of(network: CableNetwork, layout: Layout) -> Learned:
    used = network.used
    cell, valence, _ = np.nonzero(used)
    section, position = network.section[used], network.position[used]
    node = cell * len(layout.host) + layout.placement.node_at(section, position)
    return Learned(
        group=(2 * node + valence).astype(np.uint32),
        section=section.astype(np.uint32),
        position=position.astype(np.float64),
        channel=network.channel[used].astype(np.uint32),
        weight=in_vectors(network.weight[used]),
        gain=in_vectors(network.gain),
    )


def new_model(
    network: CableNetwork, layout: Layout, learned: Learned, tolerance: float, keeps_all: bool
) -> Model:
    """With buffers of its own, so that threads can share `layout` and `learned`."""
    cable, n_nodes, n_cells = layout.cable, len(layout.host), network.n_cells
    # Settling needs the capacitance where it is, which the reduction would move.
    keeps_all = keeps_all or not cable.has_one_solution
    # A point is the root, has a synapse, or is a fork between such points.
    n_points = n_nodes if keeps_all else min(n_nodes, 1 + 4 * network.section.shape[-1])
    reduced = Reduced(
        keeps_all,
        np.zeros(n_cells + 1, np.int64),
        *np.zeros((2, n_cells * n_points), np.int64),
        *np.zeros((3, n_cells * n_points), np.float32),
        np.zeros(n_cells * n_points, np.bool_),
        np.zeros((3, n_nodes)),
        np.zeros((3, n_nodes), np.int64),
    )
    rows = [n_points * each for each in (2, 1, 1, 1, 2, 2 * n_cells)]
    rows = [round_up(network.n_channels, BLOCK), *rows, n_cells, n_cells]
    return Model(
        cable,
        learned,
        new_grouped(learned.group, 2 * n_cells * n_nodes),
        reduced,
        Activity(*(aligned(count, LANES) for count in rows)),
        Search(tolerance, np.full(n_cells * n_nodes, method.START - cable.origin, np.float32)),
    )


def unpack(learned: Learned, start: CableNetwork) -> CableNetwork:
    """The network that `start` has become."""
    used, arrays = start.used, {}
    for name in ("section", "position", "channel", "weight"):
        arrays[name] = getattr(start, name).copy()
        arrays[name][used] = getattr(learned, name)[: len(learned.group)]
    return replace(start, gain=learned.gain[: start.n_cells].astype(float), **arrays)
