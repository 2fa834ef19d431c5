"""Between the engines and autograd: each engine behind the other's interface."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from dendrosim.models.cable.tensors import CircuitTensors
from dendrosim.models.cable.time import torch_engine
from dendrosim.models.cable.time.fused.engine import Simulation
from dendrosim.models.cable.time.trials import (
    SOMA,
    Recorded,
    Recording,
    Trials,
    at_nodes,
    channel_key,
    readout,
    recorded_places,
    require_room,
    trace_sampling,
    trials_of,
)
from dendrosim.models.devices import with_autograd
from dendrosim.support.errors import DendrosimError

if TYPE_CHECKING:
    from dendrosim.learning.settings import Credit
    from dendrosim.models.cable.network import CableNetwork
    from dendrosim.models.interface import RunSettings
    from dendrosim.stimuli.spikes import Spikes


def differentiable_run(
    network: CableNetwork,
    tensors: CircuitTensors,
    weight: Tensor,
    settings: RunSettings,
    workers: int = 1,
) -> Tensor:
    """The voltage over (trial, cell, location, time)."""
    if list(settings.variables) != ["v"]:
        raise DendrosimError("A compiled network records only v. Network.run records the rest.")
    trials, nodes = trials_of(network, settings), recorded_places(network, settings)
    recording = Recording(at_nodes(network, nodes), trace_sampling(trials, settings.record_every))
    require_room(trials, recording, 4 * weight.element_size())
    return _voltage(network, tensors, weight, trials, recording, workers)


def differentiable_logits(
    network: CableNetwork, tensors: CircuitTensors, weight: Tensor, spikes: Spikes, workers: int = 1
) -> Tensor:
    """Over (trial, cell), before the gain: the soma's mean voltage after the first quarter."""
    task = readout(network, spikes, at_nodes(network, SOMA))
    return _voltage(network, tensors, weight, *task, workers)[..., 0, 0]


def _voltage(
    network: CableNetwork,
    tensors: CircuitTensors,
    weight: Tensor,
    trials: Trials,
    recording: Recording,
    workers: int,
) -> Tensor:
    if weight.device.type != "cpu" or weight.dtype != torch.float32:
        simulation = torch_engine.Simulation(network, tensors, weight, trials, recording)
        return simulation.forward().states["v"]
    values = {name: getattr(tensors, name)[..., 0].T for name in ("axial", "capacitance", "leak")}
    values |= {"e_pas": tensors.e_pas, "weight": weight}
    for index, parameters in enumerate(tensors.channels):
        values |= {channel_key(index, name): each for name, each in parameters.items()}
    arrays = {key: each.detach().double().numpy() for key, each in values.items()}
    is_wanted = torch.is_grad_enabled() and any(each.requires_grad for each in values.values())
    fused = Simulation(network, trials, recording, workers, "exact" if is_wanted else None, arrays)
    return _FusedAdjoint.apply(fused, *values.values())


class _FusedAdjoint(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, simulation: Simulation, *values: Tensor) -> Tensor:
        context.simulation = simulation
        return torch.from_numpy(simulation.forward().states["v"])

    @staticmethod
    @once_differentiable
    def backward(context: Any, *of_v: Tensor) -> tuple[Tensor | None, ...]:
        keys = list(context.simulation.values)
        wanted = [k for k, needed in zip(keys, context.needs_input_grad[1:], strict=True) if needed]
        found = context.simulation.backward(of_v[0].numpy(), wanted)
        return None, *(torch.from_numpy(found[k]).float() if k in wanted else None for k in keys)


class TorchSimulation:
    """The torch engine with arrays in and out, in float64 wherever the device has it."""

    def __init__(
        self,
        network: CableNetwork,
        trials: Trials,
        recording: Recording,
        device: str,
        credit: Credit | None,
    ) -> None:
        self.network, self.task = network, (trials, recording)
        self.device, self.credit = device, credit

    @with_autograd
    def forward(self) -> Recorded:
        dtype = torch.float32 if torch.device(self.device).type == "mps" else torch.float64
        tensors = CircuitTensors.of(self.network.circuit, self.device, dtype)
        self.weight = tensors.tensor(self.network.weight).requires_grad_()
        with torch.set_grad_enabled(self.credit is not None):
            self.recorded = torch_engine.Simulation(
                self.network, tensors, self.weight, *self.task, local=self.credit == "local"
            ).forward()
        states = {key: each.detach().cpu().numpy() for key, each in self.recorded.states.items()}
        return self.recorded._replace(states=states)

    def linearized(self) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """As the fused engine's."""
        return self.forward().states["v"][..., 0, 0], self._of_weights

    @with_autograd
    def _of_weights(self, of_v: np.ndarray) -> np.ndarray:
        v = self.recorded.states["v"][..., 0, 0]
        if not v.requires_grad:  # No synapse has a receptor.
            return np.zeros(self.weight.shape)
        found = torch.autograd.grad(v, self.weight, v.new_tensor(of_v), materialize_grads=True)
        return found[0].cpu().numpy()
