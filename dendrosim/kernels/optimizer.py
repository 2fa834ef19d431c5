"""Clipping, Adam and weight decay, for weights and for values that are learned as logarithms.

Adam acts on θ, where ``w = softplus(θ)``, but only w is kept: with ``E = exp(w) − 1 = exp(θ)``,
``∂w/∂θ = E / (1 + E)`` and ``softplus(θ − step) = log(1 + E·exp(−step))``. Logarithms are treated
in the same way.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from dendrosim.kernels.adam import SMALLEST_WEIGHT, Parameter, adam
from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.vector import (
    LANES,
    Vector,
    at_least,
    at_most,
    filled,
    lane_sum,
    load,
    store,
    take_totals,
)
from dendrosim.kernels.vector_math import exp, expm1, log, log1p

_LINEAR_ABOVE = 40.0
"""Beyond this weight softplus is the identity in float32, and E nears overflow."""


class Rates(NamedTuple):
    learning_rate: float
    shrinkage: float
    """Weight decay that acts on the value."""
    penalty: float
    """Weight decay that acts on the unconstrained parameter, through its gradient."""


class Limits(NamedTuple):
    """Of the gradient. One of the two is infinite."""

    largest_value: float
    largest_norm: float


@inline
def clipping_of(limits: Limits, squared_norm: float) -> tuple[float, float]:
    """The factor on this step's gradients, and then the largest that any may be."""
    return min(1.0, limits.largest_norm / (math.sqrt(squared_norm) + 1e-6)), limits.largest_value


@inline
def _clipped(gradient: Vector, scale: float, largest: float) -> Vector:
    return at_most(at_least(gradient * scale, -largest), largest)


@kernel
def weight_gradients(
    weights: np.ndarray, position: np.ndarray, parameter: Parameter, scratch: np.ndarray
) -> float:
    """Store each θ's gradient, and E in `scratch`. Returns the gradient's squared norm.

    `position` says where each weight's partial sums are.
    """
    n_rows = len(scratch) // LANES
    for row in range(n_rows):
        store(scratch, row, take_totals(parameter.sums, row))
    for slot in range(uint64(len(position))):
        parameter.gradient[slot] = scratch[position[slot]]
    squares = filled(0.0)
    for row in range(n_rows):
        exp_theta = expm1(at_most(load(weights, row), _LINEAR_ABOVE))
        gradient = load(parameter.gradient, row) * (exp_theta / (1.0 + exp_theta))
        store(scratch, row, exp_theta)
        store(parameter.gradient, row, gradient)
        squares += gradient * gradient
    return lane_sum(squares)


@kernel
def logarithm_gradients(values: np.ndarray, parameter: Parameter) -> float:
    squares = filled(0.0)
    for row in range(len(values) // LANES):
        gradient = take_totals(parameter.sums, row) * load(values, row)
        store(parameter.gradient, row, gradient)
        squares += gradient * gradient
    return lane_sum(squares)


@kernel
def step_weights(
    weights: np.ndarray,
    parameter: Parameter,
    scratch: np.ndarray,
    rates: Rates,
    clipping: tuple[float, float],
    corrections: tuple[float, float],
) -> None:
    rate, shrinkage, penalty = rates
    for row in range(len(weights) // LANES):
        exp_theta = load(scratch, row)
        linear_part = at_least(load(weights, row) - _LINEAR_ABOVE, 0.0)
        gradient = _clipped(load(parameter.gradient, row), *clipping)
        if penalty:
            gradient += penalty * (log(exp_theta) + linear_part)
        step = rate * adam(parameter, row, gradient, corrections)
        weight = log1p(exp_theta * exp(0.0 - step)) + linear_part
        store(weights, row, at_least(weight * (1 - rate * shrinkage), SMALLEST_WEIGHT))


@kernel
def step_logarithms(
    values: np.ndarray,
    parameter: Parameter,
    rates: Rates,
    clipping: tuple[float, float],
    corrections: tuple[float, float],
) -> None:
    rate, shrinkage, penalty = rates
    for row in range(len(values) // LANES):
        value = load(values, row)
        gradient = _clipped(load(parameter.gradient, row), *clipping) + penalty * log(value)
        value += value * expm1(-rate * adam(parameter, row, gradient, corrections))
        store(values, row, at_least(value - value * (rate * shrinkage), SMALLEST_WEIGHT))
