"""Independent random streams from one seed. There is no global generator."""

from enum import IntEnum

import numpy as np

from dendrosim.support import checks, limits


class Stream(IntEnum):
    """What a stream is for. These numbers fix what each seed gives: never renumber them."""

    STIMULUS = 0
    SPLIT = 1
    WIRING = 2
    BATCHES = 3
    REWIRING = 4
    LESION_CHOICE = 5
    LESION_TARGET = 6
    BASELINE = 7
    ENTROPY_NULL = 8
    RULE = 9
    COUNT_NOISE = 10
    SPIKES = 11
    SPATIAL_NULL = 12
    POPULATION = 13
    TUNING_NULL = 14


def generator(seed: int, stream: Stream, *more: int) -> np.random.Generator:
    seed = checks.integer("seed", seed, at_most=limits.SEED)
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *more)))


def kernel_state(seed: int, stream: Stream, *more: int) -> np.ndarray:
    """The one-word state of the generator that compiled kernels use."""
    return generator(seed, stream, *more).integers(2**64, size=1, dtype=np.uint64)
