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


NODE = np.dtype(
    [
        ("parent", np.int64),  # Counted within the cell.
        ("resistance", np.float64),
        ("leak", np.float64),
        ("drive", np.float64),  # The leak times its reversal potential, plus the clamps' current.
        ("capacitance", np.float32),
        ("rest", np.float32),
    ]
)
LINE = np.dtype([("conductance", np.float32), ("drive", np.float32)])
"""An outward current of ``conductance·V − drive``, for a summed ``weight·rate`` of 1."""
BLOCKED = np.dtype(
    [
        ("valence", np.int32),
        ("conductance", np.float32),
        ("e", np.float32),
        ("steepness", np.float32),
        ("log2_block", np.float32),  # The block is 2^(log2_block − log2_steepness·V).
        ("log2_steepness", np.float32),
    ]
)


class Cable(NamedTuple):
    n_cells: int
    origin: float
    has_one_solution: bool
    nodes: np.ndarray
    """A NODE per node."""
    linear: np.ndarray
    """A LINE per group: its receptors that do not depend on voltage."""
    guessed: np.ndarray
    """A LINE per group: all of its receptors, by `method.first_guess`."""
    blocked: np.ndarray
    """A BLOCKED per node and receptor that depends on voltage."""


class Learned(NamedTuple):
    """All that training changes. Synapses lie in slots, in no order."""

    group: np.ndarray
    section: np.ndarray
    position: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    gain: np.ndarray


POINT = np.dtype(
    [
        ("node", np.uint32),
        ("parent", np.uint32),  # A point, counted within the cell.
        ("resistance", np.float32),
        ("leak", np.float32),
        ("drive", np.float32),
        ("n_blocked", np.uint32),  # 0 if no synapse here has a receptor that depends on voltage.
        ("inbox", np.uint32),  # The box in which its children's branches are summed.
        ("siblings", np.uint32),  # The box with the siblings that are eliminated before it.
        ("outbox", np.uint32),  # Its parent's inbox.
    ]
)
"""A node of the tree that is solved. Points are in the order of their nodes."""
DRAFT = np.dtype(
    [(name, np.int64) for name in ("parent", "n_branches", "below", "point")]
    + [(name, np.float64) for name in ("resistance", "leak", "drive")]
)
"""A node while the tree is being reduced."""


class Reduced(NamedTuple):
    keeps_all: bool
    first: np.ndarray
    """Per cell, and one more: where its points start."""
    points: np.ndarray
    drafts: np.ndarray


# A point's rows in `Workspace.rows`. The first two are ``Σ weight·rate`` by valence.
VOLTAGE, ATTENUATION, OWN, ROWS_PER_POINT = 2, 3, 4, 5
"""``V = attenuation·V_parent + own``. The root's attenuation is its input resistance."""
EMPTY_BOX = 0


class Workspace(NamedTuple):
    """For solving one cell, a vector per row."""

    rows: np.ndarray
    shares: np.ndarray
    """Per point and receptor that depends on voltage: how much was open at the last tangent."""
    boxes: np.ndarray
    """Two rows each: the conductance and the drive that branches pass on to their parent."""
    settling: np.ndarray
    """Two rows: the pace, and the least pivot."""


class Activity(NamedTuple):
    """One tile's values, a vector per row."""

    tile: np.ndarray
    work: Workspace
    sensitivity: np.ndarray
    """Per point of all cells and valence: ∂V_soma/∂input."""
    soma: np.ndarray
    """Per cell, as is the next."""
    logits: np.ndarray


class Model(NamedTuple):
    cable: Cable
    learned: Learned
    grouped: Grouped
    reduced: Reduced
    activity: Activity
    tolerance: float
    """Newton's method ends with a step of less than this, in mV."""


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


def _receptors(circuit: Circuit, section: np.ndarray, origin: float) -> list[np.ndarray]:
    """`linear`, `guessed` and `blocked` of a `Cable`."""
    size = len(circuit.Ra) * len(section)
    linear, guessed = np.zeros((size, 2), LINE), np.zeros((size, 2), LINE)
    n_blocked = sum(each.block > 0 for each in circuit.receptors)
    blocked = np.zeros((size, n_blocked), BLOCKED)
    columns = iter(blocked.T)
    for each in circuit.receptors:
        g = each.present[:, section].ravel() * each.mean_conductance(circuit.max_rate)
        conductance, drive = method.first_guess(each)
        for lines in [guessed] if each.block else [guessed, linear]:
            lines["conductance"][:, each.valence] += g * conductance
            lines["drive"][:, each.valence] += g * (drive - conductance * origin)
        if each.block:
            column, log_block = next(columns), np.log(each.block) - each.steepness * origin
            to_base_2 = np.array([log_block, each.steepness]) / np.log(2)
            column[:] = (each.valence, 0, each.e - origin, each.steepness, *to_base_2)
            column["conductance"] = g
    return [linear.ravel(), guessed.ravel(), blocked]


def layout_of(circuit: Circuit) -> Layout:
    passive.require_leak(circuit)
    placement, host, section = _with_annexes(circuit)
    n_cells, origin = len(circuit.Ra), float(np.float32(circuit.e_pas[0, 0]))
    nodes = np.zeros((n_cells, len(host)), NODE)
    nodes["parent"] = np.append(circuit.nodes.parent, host[circuit.n_nodes :])
    nodes["rest"] = passive.resting_voltage(circuit)[:, host] - origin
    real = nodes[:, : circuit.n_nodes]
    real["resistance"], real["leak"] = passive.axial_resistance(circuit), circuit.leak
    real["drive"] = circuit.leak * (circuit.e_pas - origin) + method.clamp_current(circuit)
    real["capacitance"] = method.settling_capacitance(circuit)
    is_unique = method.has_one_solution(circuit)
    cable = Cable(n_cells, origin, is_unique, nodes.ravel(), *_receptors(circuit, section, origin))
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
        np.zeros(n_cells * n_points, POINT),
        np.zeros(n_nodes, DRAFT),
    )
    work = Workspace(
        rows=aligned(ROWS_PER_POINT * n_points, LANES),
        shares=aligned(cable.blocked.shape[1] * n_points, LANES),
        boxes=aligned(2 * (n_points + 1), LANES),
        settling=aligned(2, LANES),
    )
    activity = Activity(
        tile=aligned(round_up(network.n_channels, BLOCK), LANES),
        work=work,
        sensitivity=aligned(2 * n_cells * n_points, LANES),
        soma=aligned(n_cells, LANES),
        logits=aligned(n_cells, LANES),
    )
    grouped = new_grouped(learned.group, 2 * n_cells * n_nodes)
    return Model(cable, learned, grouped, reduced, activity, tolerance)


def unpack(learned: Learned, start: CableNetwork) -> CableNetwork:
    """The network that `start` has become."""
    used, arrays = start.used, {}
    for name in ("section", "position", "channel", "weight"):
        arrays[name] = getattr(start, name).copy()
        arrays[name][used] = getattr(learned, name)[: len(learned.group)]
    return replace(start, gain=learned.gain[: start.n_cells].astype(float), **arrays)
