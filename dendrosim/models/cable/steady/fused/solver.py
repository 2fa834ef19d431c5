"""One cell's steady state for one tile. `steady/equations.py` is the general solver."""

import math

import numpy as np

from dendrosim.kernels.jit import inline
from dendrosim.kernels.vector import (
    LANES,
    absolute,
    at_least,
    at_most,
    filled,
    lane_bits,
    load,
    store,
    where,
)
from dendrosim.models.cable.steady.fused.elimination import (
    DOWNHILL,
    GUESS,
    IN_TIME,
    LEAST_PIVOT,
    PACE,
    TANGENT,
    eliminate,
    substitute,
)
from dendrosim.models.cable.steady.fused.state import (
    OWN,
    ROWS_PER_POINT,
    VOLTAGE,
    Packed,
    Workspace,
)
from dendrosim.models.cable.steady.method import (
    FIRST_PACE,
    LAST_PACE,
    NEWTON_ITERATIONS,
    PACE_FACTOR,
    SETTLING_ITERATIONS,
    SETTLING_STEP,
)

_ALL_LANES = np.uint64(2**LANES - 1)
_DESCENDING_ITERATIONS = 60
_FIRST_STEP = 10.0
"""In mV. A whole step of Newton's can jump over a channel's range of activation, and back."""


@inline
def newton(cable: Packed, points: np.ndarray, work: Workspace, tolerance: float) -> bool:
    """Whether all lanes have converged."""
    is_linear = cable.blocked.shape[1] == 0
    for iteration in range(1 + NEWTON_ITERATIONS):
        kind = TANGENT if iteration else GUESS
        eliminate(cable, points, work, kind)
        change = substitute(points, work.rows, math.inf)
        if is_linear or (iteration and lane_bits(change < tolerance) == _ALL_LANES):
            return True
    return False


@inline
def descend(cable: Packed, points: np.ndarray, work: Workspace, tolerance: float) -> bool:
    """Newton's method in ever shorter steps. Whether all lanes ended with positive pivots."""
    rows = work.rows
    eliminate(cable, points, work, np.int64(GUESS))
    substitute(points, rows, math.inf)
    for iteration in range(_DESCENDING_ITERATIONS):
        store(work.settling, LEAST_PIVOT, 1.0)
        eliminate(cable, points, work, np.int64(DOWNHILL))
        longest = _FIRST_STEP / (1 + max(iteration - 1, 0) / 3)
        change = substitute(points, rows, longest)
        change = where(load(work.settling, LEAST_PIVOT) > 0.0, change, math.inf)
        if lane_bits(change < min(tolerance, longest)) == _ALL_LANES:
            return True
    return False


@inline
def settle(cable: Packed, points: np.ndarray, work: Workspace, tolerance: float) -> None:
    """Follow the cell from rest. The soma's voltage is NaN where it did not come to rest."""
    rows, settling = work.rows, work.settling
    for index in range(len(points)):
        store(rows, index * ROWS_PER_POINT + VOLTAGE, cable.nodes[points[index].node].rest)
    pace, restless = filled(FIRST_PACE), filled(math.inf)
    tolerance = min(tolerance, 0.1 * SETTLING_STEP)
    for _ in range(SETTLING_ITERATIONS):
        store(settling, PACE, pace)
        store(settling, LEAST_PIVOT, 1.0)
        eliminate(cable, points, work, np.int64(IN_TIME))
        substitute(points, rows, 0.0)
        change = where(load(settling, LEAST_PIVOT) > 0.0, 0.0, math.inf)
        for first in range(0, len(points) * ROWS_PER_POINT, ROWS_PER_POINT):
            v = load(rows, first + VOLTAGE)
            scale = at_most(100.0 / absolute(v + cable.origin), 1.0)
            change = at_least(absolute(load(rows, first + OWN) - v) * scale, change)
        accepted = change < 2 * SETTLING_STEP
        for first in range(0, len(points) * ROWS_PER_POINT, ROWS_PER_POINT):
            v = where(accepted, load(rows, first + OWN), load(rows, first + VOLTAGE))
            store(rows, first + VOLTAGE, v)
        restless = where(pace > LAST_PACE, math.inf, change)
        if lane_bits(restless < tolerance) | lane_bits(pace == math.inf) == _ALL_LANES:
            break
        factor = at_least(change * (1 / SETTLING_STEP), 1 / PACE_FACTOR)
        pace = at_least(pace * where(accepted, factor, PACE_FACTOR), LAST_PACE)
    store(rows, VOLTAGE, where(restless < tolerance, load(rows, VOLTAGE), math.nan))
