"""One step of the optimizer on weights, couplings and gains."""

from typing import NamedTuple

import numpy as np

from dendrosim.kernels.adam import Parameter, bias_corrections, new_parameter
from dendrosim.kernels.jit import kernel
from dendrosim.kernels.optimizer import (
    Limits,
    Rates,
    clipping_of,
    logarithm_gradients,
    step_logarithms,
    step_weights,
    weight_gradients,
)
from dendrosim.kernels.vector import aligned
from dendrosim.learning.fused import decaying_rates, gain_rates, gradient_limits
from dendrosim.learning.settings import Training
from dendrosim.models.dendrinet.fused.state import Learned, Model


class Optimizer(NamedTuple):
    weight: Parameter
    coupling: Parameter
    gain: Parameter
    scratch: np.ndarray
    """Per slot."""
    n_steps: np.ndarray
    weight_rates: Rates
    coupling_rates: Rates
    gain_rates: Rates
    limits: Limits


def new_optimizer(learned: Learned, training: Training) -> Optimizer:
    return Optimizer(
        weight=new_parameter(len(learned.weight)),
        coupling=new_parameter(len(learned.coupling)),
        gain=new_parameter(len(learned.gain)),
        scratch=aligned(len(learned.weight)),
        n_steps=np.zeros(1),
        weight_rates=decaying_rates(training, training.learning_rate),
        coupling_rates=decaying_rates(training, training.coupling_learning_rate),
        gain_rates=gain_rates(training),
        limits=gradient_limits(training),
    )


@kernel
def update(model: Model, optimizer: Optimizer) -> None:
    """One step on every parameter, from the partial sums that the backward passes left."""
    _, _, weight, coupling, gain = model.learned
    scratch, learns_gain = optimizer.scratch, optimizer.gain_rates.learning_rate > 0
    squared_norm = weight_gradients(weight, model.grouped.position, optimizer.weight, scratch)
    squared_norm += logarithm_gradients(coupling, optimizer.coupling)
    of_gain = logarithm_gradients(gain, optimizer.gain)
    squared_norm += of_gain if learns_gain else 0.0
    clipping = clipping_of(optimizer.limits, squared_norm)
    corrections = bias_corrections(optimizer.n_steps)
    step_weights(weight, optimizer.weight, scratch, optimizer.weight_rates, clipping, corrections)
    step_logarithms(coupling, optimizer.coupling, optimizer.coupling_rates, clipping, corrections)
    if learns_gain:
        step_logarithms(gain, optimizer.gain, optimizer.gain_rates, clipping, corrections)
