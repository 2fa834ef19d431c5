"""One cell's steady state for one tile. `torch/equations.py` states the same in few lines."""

import math

import numpy as np

from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.vector import (
    LANES,
    Vector,
    absolute,
    at_least,
    at_most,
    filled,
    lane_bits,
    load,
    store,
    where,
)
from dendrosim.kernels.vector_math import exp
from dendrosim.models.cable.steady.fused.state import Model, Receptors
from dendrosim.models.cable.steady.method import (
    FIRST_PACE,
    LARGEST_STEP,
    LAST_PACE,
    NEWTON_ITERATIONS,
    PACE_FACTOR,
    SETTLING_ITERATIONS,
    SETTLING_STEP,
)

_ALL_LANES = np.uint64(2**LANES - 1)


@inline
def open_share(receptors: Receptors, receptor: int, v: Vector) -> Vector:
    """``B(V) = 1 / (1 + block·exp(−steepness·V))``."""
    return 1.0 / (1.0 + exp(receptors.log_block[receptor] - receptors.steepness[receptor] * v))


@inline
def _tangent(model: Model, first: int, point: int) -> tuple[Vector, Vector]:
    """The membrane's outward current near the present voltage, as ``conductance·V − drive``."""
    receptors, reduced, activity = model.cable.receptors, model.reduced, model.activity
    node = reduced.node[first + point]
    conductance, drive = filled(reduced.leak[first + point]), filled(reduced.drive[first + point])
    for valence in range(2):
        summed = load(activity.input, 2 * point + valence)
        conductance += receptors.conductance[2 * node + valence] * summed
        drive += receptors.drive[2 * node + valence] * summed
    for receptor in range(len(receptors.e)):
        valence, e = receptors.valence[receptor], receptors.e[receptor]
        if model.grouped.fan_in[2 * node + valence]:
            v, steepness = load(activity.voltage, point), receptors.steepness[receptor]
            share = open_share(receptors, receptor, v)
            chord = receptors.blocked[node, receptor] * load(activity.input, 2 * point + valence)
            chord *= share
            unblocking = chord * ((steepness - steepness * share) * (v - e))
            conductance += chord + unblocking
            drive += chord * e + unblocking * v
    return conductance, drive


@inline
def _eliminate(model: Model, cell: int, pace: Vector, in_time: bool) -> Vector:
    """Hines' elimination from the tips. The result is positive where the tangent is stable.

    A branch whose membrane has the conductance G passes on the share ``1 / (1 + G·R)`` of it, and
    of its drive. In this form nothing large is subtracted.
    """
    reduced, activity = model.reduced, model.activity
    first = reduced.first[cell]
    passed_conductance = passed_drive = filled(0.0)
    least_pivot = filled(1.0)
    for point in range(reduced.first[cell + 1] - first - 1, -1, -1):
        conductance, drive = _tangent(model, first, point)
        if in_time:
            inertia = pace * model.cable.capacitance[reduced.node[first + point]]
            conductance += inertia
            drive += inertia * load(activity.voltage, point)
        conductance += passed_conductance
        drive += passed_drive
        if reduced.is_fork[first + point]:
            conductance += load(activity.forks, 2 * point)
            drive += load(activity.forks, 2 * point + 1)
            store(activity.forks, 2 * point, 0.0)
            store(activity.forks, 2 * point + 1, 0.0)
        if point == 0:
            store(activity.attenuation, 0, 1.0 / conductance)
            store(activity.own, 0, drive / conductance)
            return at_most(conductance, least_pivot)
        resistance, parent = reduced.resistance[first + point], reduced.parent[first + point]
        pivot = 1.0 + resistance * conductance
        least_pivot = at_most(pivot, least_pivot)
        attenuation = 1.0 / pivot
        passed_conductance, passed_drive = attenuation * conductance, attenuation * drive
        store(activity.attenuation, point, attenuation)
        store(activity.own, point, resistance * passed_drive)
        if parent != point - 1:
            for row, passed in ((2 * parent, passed_conductance), (2 * parent + 1, passed_drive)):
                store(activity.forks, row, load(activity.forks, row) + passed)
            passed_conductance = passed_drive = filled(0.0)
    return least_pivot


@inline
def _substituted(model: Model, first: int, point: int) -> Vector:
    """A point's new voltage, which also replaces its `own` for its children to read."""
    activity = model.activity
    new = load(activity.own, point)
    if point:
        above = load(activity.own, model.reduced.parent[first + point])
        new += load(activity.attenuation, point) * above
        store(activity.own, point, new)
    return new


@inline
def _newton(model: Model, cell: int) -> bool:
    reduced, voltage = model.reduced, model.activity.voltage
    first = reduced.first[cell]
    n_points = reduced.first[cell + 1] - first
    is_linear = len(model.cable.receptors.e) == 0
    limit = np.float32(math.inf if is_linear else LARGEST_STEP)
    for point in range(n_points):
        store(voltage, point, model.search.start[reduced.node[first + point]])
    for _ in range(NEWTON_ITERATIONS):
        stable = _eliminate(model, cell, filled(0.0), False) > 0.0
        # Where the tangent is unstable, NMDA is winning, and the solution lies higher.
        least, largest = where(stable, -limit, limit), where(stable, 0.0, math.inf)
        for point in range(n_points):
            v = load(voltage, point)
            change = _substituted(model, first, point) - v
            largest = at_least(absolute(change), largest)
            store(voltage, point, v + at_most(at_least(change, least), limit))
        if lane_bits(largest < (limit if is_linear else model.search.tolerance)) == _ALL_LANES:
            return True
    return False


@kernel
def _settle(model: Model, cell: int) -> None:
    """Follow the cell from rest. The soma's voltage is NaN where it did not come to rest."""
    reduced, activity = model.reduced, model.activity
    first = reduced.first[cell]
    n_points = reduced.first[cell + 1] - first
    for point in range(n_points):
        store(activity.voltage, point, model.cable.rest[reduced.node[first + point]])
    pace, restless = filled(FIRST_PACE), filled(math.inf)
    tolerance = min(model.search.tolerance, 0.1 * SETTLING_STEP)
    for _ in range(SETTLING_ITERATIONS):
        change = where(_eliminate(model, cell, pace, True) > 0.0, 0.0, math.inf)
        for point in range(n_points):
            v = load(activity.voltage, point)
            scale = at_most(100.0 / absolute(v + model.cable.origin), 1.0)
            change = at_least(absolute(_substituted(model, first, point) - v) * scale, change)
        accepted = change < 2 * SETTLING_STEP
        for point in range(n_points):
            v = where(accepted, load(activity.own, point), load(activity.voltage, point))
            store(activity.voltage, point, v)
        restless = where(pace > LAST_PACE, math.inf, change)
        if lane_bits(restless < tolerance) | lane_bits(pace == math.inf) == _ALL_LANES:
            break
        factor = at_least(change * (1 / SETTLING_STEP), 1 / PACE_FACTOR)
        pace = at_least(pace * where(accepted, factor, PACE_FACTOR), LAST_PACE)
    store(activity.voltage, 0, where(restless < tolerance, load(activity.voltage, 0), math.nan))


@kernel
def solve(model: Model, cell: int) -> None:
    """From `input` to `voltage`. The Jacobian's factors stay in `attenuation`."""
    if not (model.cable.has_one_solution and _newton(model, cell)):
        _settle(model, cell)
