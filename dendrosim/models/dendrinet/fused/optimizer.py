"""Clipping, Adam and weight decay.

Adam acts on θ, where ``w = softplus(θ)``, but only w is kept: with ``E = exp(w) − 1 = exp(θ)``,
``∂w/∂θ = E / (1 + E)`` and ``softplus(θ − step) = log(1 + E·exp(−step))``. Couplings and gains are
learned as logarithms in the same way.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from dendrosim.kernels.adam import (
    SMALLEST_WEIGHT,
    Parameter,
    adam,
    bias_corrections,
)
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
from dendrosim.models.dendrinet.fused.state import Model

_LINEAR_ABOVE = 40.0
"""Beyond this weight softplus is the identity in float32, and E nears overflow."""


class Optimizer(NamedTuple):
    weight: Parameter
    coupling: Parameter
    gain: Parameter
    scratch: np.ndarray
    """Per slot."""
    n_steps: np.ndarray
    learning_rate: float
    coupling_learning_rate: float
    gain_learning_rate: float
    shrinkage: float
    """Weight decay that acts on the value."""
    penalty: float
    """Weight decay that acts on the unconstrained parameter, through its gradient."""
    largest_value: float
    largest_norm: float


@inline
def _clipped(gradient: Vector, scale: float, largest: float) -> Vector:
    return at_most(at_least(gradient * scale, -largest), largest)


@kernel
def _weight_gradients(model: Model, optimizer: Optimizer) -> float:
    """Store each θ's gradient, and E in the scratch array. Returns the gradient's squared norm."""
    parameter, scratch, position = optimizer.weight, optimizer.scratch, model.grouped.position
    n_rows = len(scratch) // LANES
    for row in range(n_rows):
        store(scratch, row, take_totals(parameter.sums, row))
    for slot in range(uint64(len(position))):
        parameter.gradient[slot] = scratch[position[slot]]
    squares = filled(0.0)
    for row in range(n_rows):
        exp_theta = expm1(at_most(load(model.learned.weight, row), _LINEAR_ABOVE))
        gradient = load(parameter.gradient, row) * (exp_theta / (1.0 + exp_theta))
        store(scratch, row, exp_theta)
        store(parameter.gradient, row, gradient)
        squares += gradient * gradient
    return lane_sum(squares)


@kernel
def _logarithm_gradients(values: np.ndarray, parameter: Parameter) -> float:
    squares = filled(0.0)
    for row in range(len(values) // LANES):
        gradient = take_totals(parameter.sums, row) * load(values, row)
        store(parameter.gradient, row, gradient)
        squares += gradient * gradient
    return lane_sum(squares)


@kernel
def _step_weights(
    weights: np.ndarray, optimizer: Optimizer, scale: float, corrections: tuple[float, float]
) -> None:
    rate = optimizer.learning_rate
    for row in range(len(weights) // LANES):
        exp_theta = load(optimizer.scratch, row)
        linear_part = at_least(load(weights, row) - _LINEAR_ABOVE, 0.0)
        gradient = _clipped(load(optimizer.weight.gradient, row), scale, optimizer.largest_value)
        if optimizer.penalty:
            gradient += optimizer.penalty * (log(exp_theta) + linear_part)
        step = rate * adam(optimizer.weight, row, gradient, corrections)
        weight = log1p(exp_theta * exp(0.0 - step)) + linear_part
        store(weights, row, at_least(weight * (1 - rate * optimizer.shrinkage), SMALLEST_WEIGHT))


@kernel
def _step_logarithms(
    values: np.ndarray,
    parameter: Parameter,
    rates: tuple[float, float, float],
    clipping: tuple[float, float],
    corrections: tuple[float, float],
) -> None:
    rate, shrinkage, penalty = rates
    for row in range(len(values) // LANES):
        value = load(values, row)
        gradient = _clipped(load(parameter.gradient, row), *clipping) + penalty * log(value)
        value += value * expm1(-rate * adam(parameter, row, gradient, corrections))
        store(values, row, at_least(value - value * (rate * shrinkage), SMALLEST_WEIGHT))


@kernel
def update(model: Model, optimizer: Optimizer) -> None:
    """One step on every parameter, from the partial sums that the backward passes left."""
    learned = model.learned
    squared_norm = _weight_gradients(model, optimizer)
    squared_norm += _logarithm_gradients(learned.coupling, optimizer.coupling)
    of_gain = _logarithm_gradients(learned.gain, optimizer.gain)
    squared_norm += of_gain if optimizer.gain_learning_rate else 0.0
    scale = min(1.0, optimizer.largest_norm / (math.sqrt(squared_norm) + 1e-6))
    clipping = (scale, optimizer.largest_value)
    corrections = bias_corrections(optimizer.n_steps)
    _step_weights(learned.weight, optimizer, scale, corrections)
    rates = (optimizer.coupling_learning_rate, optimizer.shrinkage, optimizer.penalty)
    _step_logarithms(learned.coupling, optimizer.coupling, rates, clipping, corrections)
    if optimizer.gain_learning_rate:
        rates = (optimizer.gain_learning_rate, 0.0, 0.0)
        _step_logarithms(learned.gain, optimizer.gain, rates, clipping, corrections)
