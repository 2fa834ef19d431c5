"""The random numbers that kernels draw."""

import numpy as np
from numba import uint32, uint64

from dendrosim.kernels.jit import entry_point, inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)


_MIX_2 = np.uint64(0x94D049BB133111EB)


@inline
def random_bits(state: np.ndarray) -> int:
    """64 bits from the SplitMix64 generator."""
    state[0] += _GOLDEN
    bits = state[0]
    bits = (bits ^ (bits >> uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> uint64(27))) * _MIX_2
    return bits ^ (bits >> uint64(31))


@inline
def random_below(state: np.ndarray, bound: int) -> int:
    """A uniform integer in [0, bound). The bias, at most bound / 2³², is negligible here."""
    return ((random_bits(state) >> uint64(32)) * uint64(bound)) >> uint64(32)


@entry_point
def shuffle(items: np.ndarray, state: np.ndarray) -> None:
    """Fisher-Yates shuffle in place."""
    for last in range(len(items) - 1, 0, -1):
        other = random_below(state, last + 1)
        items[uint64(last)], items[other] = items[other], items[uint64(last)]


@entry_point
def draw_distinct(draws: np.ndarray, pool: np.ndarray, state: np.ndarray) -> None:
    """Fill each row of `draws` with distinct random items of `pool`, which is reordered."""
    for row in range(draws.shape[0]):
        for column in range(draws.shape[1]):
            other = uint64(column) + random_below(state, len(pool) - column)
            pool[column], pool[other] = pool[other], pool[column]
            draws[row, column] = pool[column]


@inline
def _scrambled(bits: np.uint32) -> np.uint32:
    """MurmurHash3's 32-bit finalizer."""
    bits = uint32((bits ^ (bits >> uint32(16))) * uint32(0x85EBCA6B))
    bits = uint32((bits ^ (bits >> uint32(13))) * uint32(0xC2B2AE35))
    return uint32(bits ^ (bits >> uint32(16)))


@kernel
def draw_uniform(values: np.ndarray, state: np.ndarray) -> None:
    """Fill with draws from (0, 1). Each is a keyed hash of its index, so the loop vectorizes."""
    key = random_bits(state)
    low, high = uint32(key), uint32(key >> uint64(32))
    for index in range(uint32(len(values))):
        bits = _scrambled(uint32(_scrambled(uint32(index + low)) ^ high))
        values[index] = (np.float32(np.int32(bits >> uint32(9))) + np.float32(0.5)) * np.float32(
            2**-23
        )
