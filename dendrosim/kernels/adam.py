"""Adam on vectors."""

import math
from typing import NamedTuple

import numpy as np

from dendrosim.kernels.jit import inline
from dendrosim.kernels.vector import PARTIAL, Vector, absolute, aligned, load, sqrt, store, where
from dendrosim.kernels.vector_math import without_tiny

ADAM_BETAS = (0.9, 0.999)
ADAM_EPSILON = 1e-8
SMALLEST_WEIGHT = 1e-12
"""softplus never reaches 0, and float32 should not pretend that it does."""


class Parameter(NamedTuple):
    """What the optimizer keeps for one array of `Learned`."""

    sums: np.ndarray
    """Partial sums of the gradient with respect to the value."""
    gradient: np.ndarray
    """With respect to the unconstrained parameter: θ, or the logarithm."""
    mean: np.ndarray
    square: np.ndarray


def new_parameter(size: int) -> Parameter:
    return Parameter(aligned(size, PARTIAL), aligned(size), aligned(size), aligned(size))


_BETA_1, _BETA_2 = ADAM_BETAS


@inline
def bias_corrections(n_steps: np.ndarray) -> tuple[float, float]:
    """Count a step, and give Adam's two corrections for it."""
    n_steps[0] += 1
    return 1 / (1 - math.pow(_BETA_1, n_steps[0])), 1 / (1 - math.pow(_BETA_2, n_steps[0]))


@inline
def adam(
    parameter: Parameter, row: int, gradient: Vector, corrections: tuple[float, float]
) -> Vector:
    """Update a row's moments, and return its step at learning rate 1."""
    gradient = where(absolute(gradient) < 1e-17, 0.0, gradient)  # Its square must stay normal.
    mean = _BETA_1 * load(parameter.mean, row) + (1 - _BETA_1) * gradient
    square = _BETA_2 * load(parameter.square, row) + (1 - _BETA_2) * gradient * gradient
    store(parameter.mean, row, without_tiny(mean))
    store(parameter.square, row, without_tiny(square))
    return mean * corrections[0] / (sqrt(square * corrections[1]) + ADAM_EPSILON)
