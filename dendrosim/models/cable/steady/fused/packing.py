"""From a network to the arrays that the kernels read, and back."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dendrosim.kernels.groups import new_grouped
from dendrosim.kernels.vector import BLOCK, LANES, aligned, round_up
from dendrosim.learning.fused import in_vectors
from dendrosim.models.cable.cable import (
    HOLDING_RESISTANCE,
    READOUT_PER_NA,
    Cable,
    Placement,
    Wired,
    WiredCable,
)
from dendrosim.models.cable.steady import method, passive
from dendrosim.models.cable.steady.fused.state import (
    BLOCKED,
    DRAFT,
    LINE,
    NODE,
    POINT,
    ROWS_PER_POINT,
    Activity,
    Learned,
    Model,
    Packed,
    Reduced,
    Workspace,
)
from dendrosim.models.cable.steady.ohmic import Ohmic, ReceptorLine, has_one_solution, ohmic_of
from dendrosim.models.cable.steady.patches import N_INTERVALS, SPACING
from dendrosim.models.cable.steady.rest import settling_start, without_input


class Layout(NamedTuple):
    """What all of a network's tiles share, and no kernel changes."""

    cable: Packed
    placement: Placement
    host: np.ndarray
    """Per node of one cell: the cable's node that it is, or that it hangs on."""
    may_descend: bool
    """Whether training may take any stable solution of a cell with ion channels."""


def _with_annexes(cable: Cable, ohmic: Ohmic) -> tuple[Placement, np.ndarray, np.ndarray]:
    """The placement, and per node its host and the section whose receptors it has.

    A synapse at x = 0 acts on a node of the parent, from which a lesion may have taken other
    receptors. It then gets a node of its own there, without membrane or resistance.
    """
    placement, section = cable.placement, cable.nodes.section
    owner = np.repeat(np.arange(len(placement.nseg)), placement.nseg + 2)
    differs = np.zeros(len(owner), bool)
    for receptor in ohmic.receptors:
        present = receptor.present
        differs |= (present[:, owner] != present[:, section[placement.node]]).any(axis=0)
    node = np.where(differs, cable.n_nodes + differs.cumsum() - 1, placement.node)
    host = np.append(np.arange(cable.n_nodes), placement.node[differs])
    return placement._replace(node=node), host, np.append(section, owner[differs])


def first_guess(receptor: ReceptorLine) -> tuple[float, float]:
    """For the first solve: the current of 1 µS as a line, ``conductance·V − drive``.

    For a blocked receptor the line passes a little below the largest inward current, and slopes
    gently. So the first voltages are bounded, and a branch that will be depolarized already is.
    Newton's method goes on from there in half the steps that it needs from any one voltage.
    """
    if not receptor.block:
        return 1.0, receptor.e
    v = receptor.e - np.arange(1.0, 71.0)
    share = receptor.open_share(v)
    peak = np.argmax(share * (receptor.e - v))
    conductance = share[peak] / 4
    return conductance, conductance * v[peak] + 0.83 * share[peak] * (receptor.e - v[peak])


def _receptors(ohmic: Ohmic, section: np.ndarray, origin: float) -> list[np.ndarray]:
    """`linear`, `guessed` and `blocked` of a `Packed`."""
    size = len(ohmic.conductance) * len(section)
    linear, guessed = np.zeros((size, 2), LINE), np.zeros((size, 2), LINE)
    n_blocked = sum(each.block > 0 for each in ohmic.receptors)
    blocked = np.zeros((size, n_blocked), BLOCKED)
    columns = iter(blocked.T)
    for each in ohmic.receptors:
        g = each.present[:, section].ravel() * each.conductance
        conductance, drive = first_guess(each)
        for lines in [guessed] if each.block else [guessed, linear]:
            lines["conductance"][:, each.valence] += g * conductance
            lines["drive"][:, each.valence] += g * (drive - conductance * origin)
        if each.block:
            column, log_block = next(columns), np.log(each.block) - each.steepness * origin
            to_base_2 = np.array([log_block, each.steepness]) / np.log(2)
            column[:] = (each.valence, 0, each.e - origin, each.steepness, *to_base_2)
            column["conductance"] = g
    return [linear.ravel(), guessed.ravel(), blocked]


def layout_of(network: WiredCable) -> Layout:
    """Of a network that is `Ohmic`."""
    return network.cable.remembered("steady layout", lambda: _layout(network))


def _layout(network: WiredCable) -> Layout:
    cable, ohmic = network.cable, ohmic_of(network)
    assert ohmic is not None
    placement, host, section = _with_annexes(cable, ohmic)
    leak, drive, resting_drive, *_ = ohmic
    rest = settling_start(network)[..., 0].T if ohmic.has_channels else None
    origin = resting_drive[0].sum() / leak[0].sum() if rest is None else rest[0, 0]
    origin = float(np.float32(origin))
    output = (1.0, origin)
    if cable.holding is not None:
        origin, output = cable.holding, (READOUT_PER_NA / HOLDING_RESISTANCE, 0.0)

    def from_origin(drive: np.ndarray) -> np.ndarray:
        difference = drive - leak * origin
        return np.where(np.abs(difference) < 1e-14 * np.abs(drive), 0, difference)  # Only rounding.

    nodes = np.zeros((cable.n_cells, len(host)), NODE)
    nodes["parent"] = np.append(cable.nodes.parent, host[cable.n_nodes :])
    rest = (
        passive.responses(cable, leak, from_origin(resting_drive))
        if rest is None
        else rest - origin
    )
    nodes["rest"] = rest[:, host]
    real = nodes[:, : cable.n_nodes]
    real["resistance"] = cable.axial_resistance
    real["leak"], real["drive"] = leak, from_origin(drive)
    real["capacitance"] = cable.capacitance.clip(method.least_capacitance(cable))
    real["is_kept"] = (cable.nodes.area > 0) & (not has_one_solution(network))
    cubics = _tables(network, real) if ohmic.has_channels else aligned(0, 4)
    solver = origin, output, has_one_solution(network), nodes.ravel()
    linear, guessed, blocked = _receptors(ohmic, section, origin)
    packed = Packed(cable.n_cells, *solver, linear, guessed, blocked, cubics)
    may_descend = ohmic.has_channels and (cable.holding is not None or _conducts_always(network))
    return Layout(packed, placement, host, may_descend)


def _conducts_always(network: WiredCable) -> bool:
    """Even with each node's least slope conductance. The membrane then has no second solution."""
    steady = without_input(network.with_places({}))
    least = steady.linear[0].copy()
    for region, table in zip(steady.regions, steady.tabulated(), strict=True):
        slope = np.fmin.reduce(table.cubics[..., 1], axis=1) / SPACING
        least[region.site, 0] += table.scale * slope[table.row]
    least = steady.membrane.by_node(least)
    return bool(steady.backend.solve_and_check(least, steady.axial, 0 * least)[1].all())


def _tables(network: WiredCable, nodes: np.ndarray) -> np.ndarray:
    """All cubics. Each of the nodes, over (cell, node), is told where its own are."""
    steady, first = without_input(network.with_places({})), 0
    cubics = aligned(sum(each.cubics.size for each in steady.tabulated()) // 4, 4)
    for region, table in zip(steady.regions, steady.tabulated(), strict=True):
        node, cell = np.divmod(region.site, network.n_cells)
        nodes["table"][cell, node] = first + table.row * N_INTERVALS
        nodes["scale"][cell, node] = table.scale
        with np.errstate(over="ignore"):
            cubics[first:][: table.cubics.size // 4] = table.cubics.reshape(-1, 4)
        first += table.cubics.size // 4
    return cubics


def learned_of(network: WiredCable, layout: Layout) -> Learned:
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
    network: WiredCable, layout: Layout, learned: Learned, tolerance: float, keeps_all: bool
) -> Model:
    """With buffers of its own, so that threads can share `layout` and `learned`."""
    cable, n_nodes, n_cells = layout.cable, len(layout.host), network.n_cells
    # A point is the root, has a synapse, or is a fork between such points.
    n_points = min(n_nodes, 1 + 4 * network.section.shape[-1])
    n_points = n_nodes if keeps_all or not cable.has_one_solution else n_points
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
        of_tile=aligned(round_up(network.n_channels, BLOCK), LANES),
        passes_back=np.zeros(2, bool),
    )
    grouped = new_grouped(learned.group, 2 * n_cells * n_nodes)
    return Model(cable, learned, grouped, reduced, activity, tolerance, takes_any=False)


def unpack(learned: Learned, start: Wired) -> Wired:
    """The network that `start` has become."""
    used = start.used
    arrays: dict[str, Any] = {}
    for name in ("section", "position", "channel", "weight"):
        arrays[name] = getattr(start, name).copy()
        arrays[name][used] = getattr(learned, name)[: len(learned.group)]
    return replace(start, gain=learned.gain[: start.n_cells].astype(float), **arrays)
