"""What the fused trainers of all models share: the optimizer's settings, and DeepST's pruning."""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64
from numba.cpython.unsafe.numbers import trailing_zeros

from dendrosim.kernels.jit import kernel
from dendrosim.kernels.optimizer import Limits, Rates
from dendrosim.kernels.randomness import draw_uniform
from dendrosim.kernels.vector import LANES, aligned, lane_bits, load, round_up, where
from dendrosim.kernels.vector_math import normal_tail
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Training


def in_vectors(values: np.ndarray) -> np.ndarray:
    """Learned values as float32, padded with ones to whole vectors."""
    padded = aligned(round_up(max(len(values), 1)))
    padded[:] = 1
    with np.errstate(over="ignore"):
        padded[: len(values)] = values
    return padded


def decaying_rates(training: Training, learning_rate: float) -> Rates:
    decay = float(training.weight_decay)
    on_weight = training.decay_on == "weight"
    return Rates(float(learning_rate), *((decay, 0.0) if on_weight else (0.0, decay)))


def gain_rates(training: Training) -> Rates:
    return Rates(float(training.gain_learning_rate if training.learns_gain else 0), 0.0, 0.0)


def gradient_limits(training: Training) -> Limits:
    clip = float(training.clip)
    return Limits(clip, math.inf) if training.clip_by == "value" else Limits(math.inf, clip)


class Pruning(NamedTuple):
    threshold: float
    noise: float
    chance: np.ndarray
    """Per slot: this step's uniform draw."""
    doomed: np.ndarray
    """The slots to prune."""


def new_pruning(rule: DeepST, n_slots: int) -> Pruning:
    doomed = np.zeros(n_slots, np.uint32)
    return Pruning(float(rule.threshold), float(rule.noise), aligned(n_slots), doomed)


@kernel
def choose_doomed(
    weights: np.ndarray, n_synapses: int, pruning: Pruning, random_state: np.ndarray
) -> int:
    """List the slots where ``w + N(0, noise²) ≤ threshold``, drawn by that event's probability."""
    draw_uniform(pruning.chance, random_state)
    n_doomed = 0
    for row in range(len(pruning.chance) // LANES):
        margin = load(weights, row) - pruning.threshold
        if pruning.noise:
            probability = normal_tail(margin * (1 / pruning.noise))
        else:
            probability = where(margin > 0.0, 0.0, 1.0)
        lanes = lane_bits(load(pruning.chance, row) < probability)
        while lanes:
            slot = row * LANES + np.intp(trailing_zeros(lanes))  # type: ignore[call-arg]
            lanes &= lanes - uint64(1)
            pruning.doomed[uint64(n_doomed)] = slot
            n_doomed += slot < n_synapses
    return n_doomed
