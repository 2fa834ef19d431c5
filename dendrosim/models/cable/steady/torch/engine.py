"""The torch engine behind the functions that both engines share."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from dendrosim.learning.settings import Credit
from dendrosim.learning.stepwise import Gradients
from dendrosim.models.cable.steady.torch.equations import SteadyState
from dendrosim.models.cable.tensors import CircuitTensors
from dendrosim.models.devices import with_autograd
from dendrosim.models.engine import Engine
from dendrosim.stimuli.task import Split

if TYPE_CHECKING:
    from dendrosim.models.cable.network import CableNetwork

_VALUES_ON_CPU, _VALUES_ON_OTHERS = 2**20, 2**24
"""In the largest tensor of one batch."""


def _tensors(network: CableNetwork, engine: Engine) -> CircuitTensors:
    """Double precision on the CPU, where this engine is the reference for the kernels."""
    dtype = torch.float64 if engine.device == "cpu" else torch.float32
    return CircuitTensors.of(network.circuit, engine.device, dtype)


def _batches(
    network: CableNetwork, tensors: CircuitTensors, weight: Tensor, x: np.ndarray
) -> Iterator[tuple[slice, SteadyState]]:
    per_sample = network.n_cells * max(network.circuit.n_nodes, network.weight.shape[-1])
    size = max(1, (_VALUES_ON_CPU if weight.is_cpu else _VALUES_ON_OTHERS) // per_sample)
    for first in range(0, len(x), size):
        rows = slice(first, first + size)
        yield rows, SteadyState(network, tensors, weight, tensors.tensor(x[rows]))


def record(network: CableNetwork, x: np.ndarray, nodes: np.ndarray, engine: Engine) -> np.ndarray:
    """v, g_exc and g_inh, over (quantity, sample, cell, node)."""
    tensors = _tensors(network, engine)
    recorded = np.empty((3, len(x), network.n_cells, len(nodes)), np.float32)
    for rows, state in _batches(network, tensors, tensors.tensor(network.weight), x):
        v = state.voltage()
        values = torch.stack([v, state.open_conductance(v, 0), state.open_conductance(v, 1)])
        recorded[:, rows] = values[:, tensors.index(nodes)].permute(0, 3, 2, 1).float().cpu()
    return recorded


def somatic_voltage(network: CableNetwork, x: np.ndarray, engine: Engine) -> np.ndarray:
    """Over (sample, cell)."""
    tensors, soma = _tensors(network, engine), np.empty((len(x), network.n_cells))
    for rows, state in _batches(network, tensors, tensors.tensor(network.weight), x):
        soma[rows] = state.voltage()[0].T.cpu()
    return soma


@with_autograd
def gradients(network: CableNetwork, samples: Split, credit: Credit, engine: Engine) -> Gradients:
    tensors, total = _tensors(network, engine), 0.0
    weight, gain = (tensors.tensor(a).requires_grad_() for a in (network.weight, network.gain))
    weight.grad, gain.grad = torch.zeros_like(weight), torch.zeros_like(gain)
    for rows, state in _batches(network, tensors, weight, samples.x):
        v = state.voltage()
        soma = v[0]
        if credit == "local":  # As if every synapse's current reached the soma through 1 MΩ.
            current = state.synaptic_current(v.detach()).sum(0)
            soma = soma.detach() + (current - current.detach())
        labels = tensors.index(samples.y[rows])
        loss = nn.functional.cross_entropy(soma.T * gain, labels, reduction="sum") / len(samples)
        loss.backward()
        total += loss.item()
    return Gradients(total, *(each.cpu().double().numpy() for each in (weight.grad, gain.grad)))
