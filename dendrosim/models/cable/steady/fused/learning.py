"""One step of the optimizer, and one round of DeepST."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numba import uint64

from dendrosim.kernels.adam import Parameter, bias_corrections, new_parameter
from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.optimizer import (
    Limits,
    Rates,
    clipping_of,
    logarithm_gradients,
    step_logarithms,
    step_weights,
    weight_gradients,
)
from dendrosim.kernels.randomness import random_below, random_bits
from dendrosim.kernels.vector import aligned
from dendrosim.learning.fused import (
    Pruning,
    choose_doomed,
    decaying_rates,
    gain_rates,
    gradient_limits,
    new_pruning,
)
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Training
from dendrosim.models.cable.circuit import Placement
from dendrosim.models.cable.steady.fused.state import Learned, Model
from dendrosim.support.seeds import Stream, kernel_state

if TYPE_CHECKING:
    from dendrosim.models.cable.network import CableNetwork

_POSITIONS = 2**24


class Optimizer(NamedTuple):
    weight: Parameter
    gain: Parameter
    scratch: np.ndarray
    """Per slot."""
    n_steps: np.ndarray
    weight_rates: Rates
    gain_rates: Rates
    limits: Limits
    local_credit: bool


def new_optimizer(learned: Learned, training: Training) -> Optimizer:
    return Optimizer(
        weight=new_parameter(len(learned.weight)),
        gain=new_parameter(len(learned.gain)),
        scratch=aligned(len(learned.weight)),
        n_steps=np.zeros(1),
        weight_rates=decaying_rates(training, training.learning_rate),
        gain_rates=gain_rates(training),
        limits=gradient_limits(training),
        local_credit=training.credit == "local",
    )


@inline
def update(model: Model, optimizer: Optimizer) -> None:
    """One step on every parameter, from the partial sums that the backward passes left."""
    weight, gain, scratch = model.learned.weight, model.learned.gain, optimizer.scratch
    learns_gain = optimizer.gain_rates.learning_rate > 0
    squared_norm = weight_gradients(weight, model.grouped.position, optimizer.weight, scratch)
    of_gain = logarithm_gradients(gain, optimizer.gain)
    clipping = clipping_of(optimizer.limits, squared_norm + (of_gain if learns_gain else 0.0))
    corrections = bias_corrections(optimizer.n_steps)
    step_weights(weight, optimizer.weight, scratch, optimizer.weight_rates, clipping, corrections)
    if learns_gain:
        step_logarithms(gain, optimizer.gain, optimizer.gain_rates, clipping, corrections)


class Rewirer(NamedTuple):
    enabled: bool
    pruning: Pruning
    new_weight: float
    shares: np.ndarray
    """Over (valence, section): the chance that a synapse grows on it or on an earlier one."""
    channels: np.ndarray
    """Over (valence, channel): the allowed ones first."""
    n_channels: np.ndarray
    placement: Placement
    random_state: np.ndarray


def new_rewirer(
    network: CableNetwork, placement: Placement, n_slots: int, rule: DeepST | None, seed: int
) -> Rewirer:
    shares = np.cumsum([network.growth_shares(valence) for valence in range(2)], axis=1)
    return Rewirer(
        enabled=rule is not None,
        pruning=new_pruning(rule or DeepST(), n_slots),
        new_weight=float((rule or DeepST()).new_weight),
        shares=shares / shares[:, -1:],
        channels=np.argsort(~network.sites.channels, kind="stable").astype(np.uint32),
        n_channels=network.sites.channels.sum(axis=1),
        placement=Placement(*(np.array(each, np.int64) for each in placement)),
        random_state=kernel_state(seed, Stream.REWIRING),
    )


@inline
def _random_section(rewirer: Rewirer, valence: int) -> int:
    """The first section whose summed share exceeds a uniform draw, by bisection."""
    drawn = np.int64(random_bits(rewirer.random_state) >> uint64(11)) * 2.0**-53
    low, high = 0, rewirer.shares.shape[1] - 1
    while low < high:
        middle = (low + high) // 2
        if rewirer.shares[valence, middle] > drawn:
            high = middle
        else:
            low = middle + 1
    return low


@kernel
def rewire(model: Model, moments: Parameter, rewirer: Rewirer) -> int:
    """Prune, and regrow uniformly by length. Returns the number of synapses replaced."""
    learned, fan_in, placement = model.learned, model.grouped.fan_in, rewirer.placement
    state, n_nodes = rewirer.random_state, len(model.reduced.drafts)
    n_doomed = choose_doomed(learned.weight, model.grouped.n_synapses, rewirer.pruning, state)
    for index in range(n_doomed):
        slot = rewirer.pruning.doomed[index]
        old = np.int64(learned.group[slot])
        cell, valence = old // (2 * n_nodes), old % 2
        section = _random_section(rewirer, valence)
        # Never 0 or 1: the ends are nodes of their own.
        position = (1 + np.int64(random_below(state, _POSITIONS - 1))) / _POSITIONS
        segment = np.int64(placement.nseg[section] * position)
        node = cell * n_nodes + placement.node[placement.first[section] + 1 + segment]
        fan_in[old] -= 1
        fan_in[2 * node + valence] += 1
        learned.group[slot] = 2 * node + valence
        learned.section[slot], learned.position[slot] = section, position
        channel = random_below(state, rewirer.n_channels[valence])
        learned.channel[slot] = rewirer.channels[valence, channel]
        learned.weight[slot] = rewirer.new_weight
        moments.mean[slot] = moments.square[slot] = 0
    return n_doomed
