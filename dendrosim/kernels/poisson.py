"""Poisson counts for a whole tile."""

import math

import numpy as np
from numba import uint64

from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.randomness import draw_uniform, random_bits
from dendrosim.kernels.vector import LANES, Vector, filled, lane_bits, load, store, where
from dendrosim.kernels.vector_math import exp

_LARGEST_INVERTED = 60.0
"""Above this mean, ``exp(−mean)`` nears the end of float32, and rejection is as fast."""


@inline
def _by_inversion(mean: Vector, chance: Vector) -> Vector:
    """Count the probabilities of 0, 1, 2, ... that `chance` still exceeds when they are summed."""
    probability, count, step = exp(0.0 - mean), filled(0.0), np.float32(0)
    left = chance - probability
    # Rounding may leave the sum of all probabilities short of a chance that is almost 1.
    negligible = probability * 1e-9 + 1e-9
    while lane_bits(left > 0.0):
        step += np.float32(1)
        going = where(left > 0.0, 1.0, 0.0)
        count += going
        probability *= going * mean * (np.float32(1) / step)
        left -= where(probability < negligible, where(mean < step, 1.0, probability), probability)
    return count


@inline
def _uniform(state: np.ndarray) -> float:
    return (np.int64(random_bits(state) >> uint64(12)) + 0.5) * 2.0**-52


@kernel
def _by_rejection(mean: float, state: np.ndarray) -> float:
    """Hörmann's transformed rejection (1993), for means of at least 10."""
    if mean > 1e12:  # The noise is below rounding.
        return mean
    width = 0.931 + 2.53 * math.sqrt(mean)
    tails = -0.059 + 0.02483 * width
    while True:
        centred, height = _uniform(state) - 0.5, _uniform(state)
        margin = 0.5 - abs(centred)
        count = np.floor((2 * tails / margin + width) * centred + mean + 0.43)
        if margin >= 0.07 and height <= 0.9277 - 3.6224 / (width - 2):
            return count
        height *= (1.1239 + 1.1328 / (width - 3.4)) / (tails / (margin * margin) + width)
        if count >= 0 and math.log(height) <= count * math.log(mean) - mean - math.lgamma(
            count + 1
        ):
            return count


@kernel
def replace_by_counts(
    tile: np.ndarray, mean_count: float, chance: np.ndarray, state: np.ndarray
) -> None:
    """Replace each x by a count of mean ``mean_count·x``, scaled back. `chance` is scratch."""
    draw_uniform(chance, state)
    for row in range(len(tile)):
        mean = load(tile, row) * mean_count
        is_large = mean > _LARGEST_INVERTED
        count = _by_inversion(where(is_large, 0.0, mean), load(chance, row))
        large = lane_bits(is_large)
        if large:
            store(chance, row, count)
            for lane in range(LANES):
                if large >> uint64(lane) & uint64(1):
                    chance[row * LANES + lane] = _by_rejection(tile[row, lane] * mean_count, state)
            count = load(chance, row)
        store(tile, row, count * (1 / mean_count))
