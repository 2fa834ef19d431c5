"""From a network to the arrays that the kernels read, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dendrosim.kernels.groups import new_grouped
from dendrosim.kernels.vector import BLOCK, LANES, aligned, round_up
from dendrosim.learning.fused import in_vectors
from dendrosim.models.cable.circuit import Circuit, Placement
from dendrosim.models.cable.steady import method, passive
from dendrosim.models.cable.steady.fused.state import (
    BLOCKED,
    DRAFT,
    LINE,
    NODE,
    POINT,
    ROWS_PER_POINT,
    Activity,
    Cable,
    Learned,
    Model,
    Reduced,
    Workspace,
)

if TYPE_CHECKING:
    from dendrosim.models.cable.network import CableNetwork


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
    used = start.used
    arrays: dict[str, Any] = {}
    for name in ("section", "position", "channel", "weight"):
        arrays[name] = getattr(start, name).copy()
        arrays[name][used] = getattr(learned, name)[: len(learned.group)]
    return replace(start, gain=learned.gain[: start.n_cells].astype(float), **arrays)
