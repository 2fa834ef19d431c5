"""One linear solve of a cell, for one tile: Hines' elimination from the tips, and the way back."""

import math
from typing import Any

import numpy as np

from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.vector import (
    LANES,
    STRIP,
    Vector,
    absolute,
    at_least,
    at_most,
    clipped,
    filled,
    load,
    load_strip,
    look_up_fours,
    store,
    store_strip,
)
from dendrosim.kernels.vector_math import exp2
from dendrosim.models.cable.steady.fused.state import (
    ATTENUATION,
    OWN,
    ROWS_PER_POINT,
    VOLTAGE,
    Packed,
    Workspace,
)
from dendrosim.models.cable.steady.patches import LOWEST, N_INTERVALS, SPACING, cubic_tangent

GUESS, TANGENT, DOWNHILL, IN_TIME = range(4)
"""How the membrane is made linear: by the first guess; by its tangent; by that with each pivot made
positive, so that a step leads away from an unstable solution; or by that and its capacitance.
"""
PACE, LEAST_PIVOT = range(2)
"""The rows of `Workspace.settling`."""

_ONE, _TINY = np.float32(1), np.float32(1e-20)


@inline
def _open_share(receptor: Any, v: Vector) -> Vector:
    """``B(V) = 1 / (1 + block·exp(−steepness·V))``."""
    return 1.0 / (1.0 + exp2(receptor.log2_block - receptor.log2_steepness * v))


@inline
def _tangent(receptor: Any, summed: Vector, v: Vector, share: Vector) -> tuple[Vector, Vector]:
    """``g·B(V)·(V − e)`` near `v`, as ``conductance·V − drive``."""
    chord = receptor.conductance * summed * share
    current = chord * (v - receptor.e)
    conductance = chord + current * (receptor.steepness - receptor.steepness * share)
    return conductance, conductance * v - current


@inline
def _of_channels(cable: Packed, node: Any, v: Vector) -> tuple[Vector, Vector]:
    position = clipped(v * (1 / SPACING) + (cable.origin - LOWEST) / SPACING, N_INTERVALS - 1)
    found = look_up_fours(cable.cubics, node.table, position)
    return cubic_tangent(found[1:], found[0], v, node.scale)


@kernel
def eliminate(cable: Packed, points: np.ndarray, work: Workspace, kind: int) -> None:
    """Fill each point's ATTENUATION and OWN, and the open shares.

    A branch with the conductance G passes the share ``1 / (1 + G·R)`` of it, and of its drive, on
    to its parent. In this form nothing large is subtracted. The root passes nothing on.
    """
    rows, shares, boxes, settling = work
    lines = cable.guessed if kind == GUESS else cable.linear
    for index in range(len(points) - 1, -1, -1):
        point = points[index]
        node, leak, leak_drive = np.uint64(point.node), point.leak, point.drive
        exc, inh = lines[node + node], lines[node + node + np.uint64(1)]
        n_blocked = 0 if kind == GUESS else np.int64(point.n_blocked)
        has_table = len(cable.cubics) and kind != GUESS and cable.nodes[node].scale != 0
        link, resistance = (_ONE, point.resistance) if index else (np.float32(0), _ONE)
        inbox, siblings = 2 * LANES * point.inbox, 2 * LANES * point.siblings
        outbox = 2 * LANES * point.outbox
        for lane in range(0, LANES, STRIP):
            at = index * ROWS_PER_POINT * LANES + lane
            of_exc, of_inh = load_strip(rows, at), load_strip(rows, at + LANES)
            conductance = leak + exc.conductance * of_exc + inh.conductance * of_inh
            drive = leak_drive + exc.drive * of_exc + inh.drive * of_inh
            for which in range(n_blocked):
                receptor, v = cable.blocked[node, which], load_strip(rows, at + VOLTAGE * LANES)
                share = _open_share(receptor, v)
                store_strip(shares, (index * n_blocked + which) * LANES + lane, share)
                more = _tangent(receptor, load_strip(rows, at + receptor.valence * LANES), v, share)
                conductance, drive = conductance + more[0], drive + more[1]
            if has_table:
                more = _of_channels(
                    cable, cable.nodes[node], load_strip(rows, at + VOLTAGE * LANES)
                )
                conductance, drive = conductance + more[0], drive + more[1]
            conductance += load_strip(boxes, inbox + lane)
            drive += load_strip(boxes, inbox + LANES + lane)
            if kind == IN_TIME:
                inertia = cable.nodes[node].capacitance * load_strip(settling, PACE * LANES + lane)
                conductance += inertia
                drive += inertia * load_strip(rows, at + VOLTAGE * LANES)
            if kind >= DOWNHILL:
                least = load_strip(settling, LEAST_PIVOT * LANES + lane)
                least = at_most(link + resistance * conductance, least)
                store_strip(settling, LEAST_PIVOT * LANES + lane, least)
            if kind == DOWNHILL:
                inertia = at_most(link + resistance * conductance, 0.0) * (
                    -2 / max(resistance, _TINY)
                )
                conductance += inertia
                drive += inertia * load_strip(rows, at + VOLTAGE * LANES)
            attenuation = 1.0 / (link + resistance * conductance)
            store_strip(rows, at + ATTENUATION * LANES, attenuation)
            store_strip(rows, at + OWN * LANES, attenuation * (resistance * drive))
            if index:
                conductance = attenuation * conductance + load_strip(boxes, siblings + lane)
                drive = attenuation * drive + load_strip(boxes, siblings + LANES + lane)
                store_strip(boxes, outbox + lane, conductance)
                store_strip(boxes, outbox + LANES + lane, drive)


@kernel
def substitute(points: np.ndarray, rows: np.ndarray, longest: float) -> Vector:
    """Move VOLTAGE toward the new voltages by at most `longest`. Returns their largest distance.

    Unless `longest` is infinite, the new voltages themselves take the place of OWN.
    """
    target = VOLTAGE if longest == math.inf else OWN
    largest = filled(0.0)
    for index in range(len(points)):
        first = index * ROWS_PER_POINT
        new = load(rows, first + OWN)
        if index:
            above = load(rows, points[index].parent * ROWS_PER_POINT + target)
            new += load(rows, first + ATTENUATION) * above
        # A NaN anywhere reaches the root, and from there every point.
        v = load(rows, first + VOLTAGE)
        largest = at_least(absolute(new - v), largest)
        store(rows, first + target, new)
        if 0 < longest < math.inf:
            store(rows, first + VOLTAGE, at_least(at_most(new, v + longest), v - longest))
    return largest
