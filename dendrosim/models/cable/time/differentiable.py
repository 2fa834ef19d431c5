"""Between the engines and autograd: each engine behind the other's interface."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from dendrosim.learning.settings import Credit
from dendrosim.models.cable.cable import Parameter, WiredCable
from dendrosim.models.cable.instances import WEIGHTS
from dendrosim.models.cable.time import torch_engine
from dendrosim.models.cable.time.diagnosis import gradient_not_finite
from dendrosim.models.cable.time.fused.engine import Simulation
from dendrosim.models.cable.time.inputs import Input, inputs_of
from dendrosim.models.cable.time.plan import SOMA, Observation, Plan, Recorded
from dendrosim.models.cable.time.planning import (
    at_nodes,
    on_backend,
    plan_of,
    readout,
    recorded_places,
    require_room,
    trace_sampling,
    with_meters,
)
from dendrosim.models.cable.torch_backend import TorchBackend
from dendrosim.models.devices import with_autograd
from dendrosim.models.engine import engine_despite
from dendrosim.models.interface import RunSettings
from dendrosim.support.errors import DendrosimError

Values = Mapping[Parameter, Tensor]


def differentiable_run(
    network: WiredCable, backend: TorchBackend, values: Values, settings: RunSettings, engine: str
) -> Tensor:
    """The voltage over (trial, cell, location, time). The network has these very values."""
    rates = settings.rates
    checked = replace(settings, rates=backend.numpy(rates) if isinstance(rates, Tensor) else rates)
    plan, (nodes, _) = plan_of(network, checked), recorded_places(network, settings)
    sampling = trace_sampling(plan, settings.record_every)
    observation = Observation(at_nodes(network, nodes), sampling, {"v": None})
    require_room(plan, observation, 4 * backend.dtype.itemsize, 0)
    return _voltage(plan, observation, settings, backend, values, engine)


def differentiable_outputs(
    network: WiredCable, backend: TorchBackend, values: Values, settings: RunSettings
) -> Tensor:
    """Over (trial, cell): the soma's mean voltage after the first quarter."""
    task = readout(network, settings, at_nodes(network, SOMA))
    return _voltage(*task, settings, backend, values, "auto")[..., 0, 0]


def _voltage(
    plan: Plan,
    observation: Observation,
    settings: RunSettings,
    backend: TorchBackend,
    values: Values,
    engine: str,
) -> Tensor:
    """In float64, "auto" is the torch engine, which has second derivatives."""
    obstacle = "" if backend.dtype.itemsize >= 4 else f"the fused engine has no {backend.dtype}"
    engine = "torch" if engine == "auto" and backend.is_double else engine
    if engine_despite(obstacle, engine, backend.device.type).name == "torch":
        on_torch = on_backend(plan, settings, backend, values)
        v = torch_engine.Simulation(on_torch, observation).forward().states["v"]
    else:
        # What is computed before the run, such as the initial state, is in float64 as on NumPy.
        doubles = {key: each.double() for key, each in values.items()}
        inputs = inputs_of(on_backend(plan, settings, backend.in_double(), doubles))
        arrays = {key: backend.numpy(each) for key, each in inputs.items()}
        credit: Credit | None = "exact" if backend.tracks(inputs.values()) else None
        plan = replace(plan, dtype="float64" if backend.is_double else "float32")
        fused = Simulation(plan, observation, torch.get_num_threads(), credit, arrays)
        v = _FusedAdjoint.apply(fused, list(inputs), *inputs.values())
    _require_finite_gradients(v, values)
    return v


def _require_finite_gradients(v: Tensor, learned: Values) -> None:
    """Unless that of the voltage was not finite to begin with, as loss scaling may intend."""
    is_sound = False

    def note(of_v: Tensor | None) -> None:
        nonlocal is_sound
        is_sound = of_v is not None and bool(of_v.isfinite().all())

    def check(name: str, gradient: Tensor | None) -> None:
        if is_sound and gradient is not None and not gradient.isfinite().all():
            raise gradient_not_finite(name)

    if v.requires_grad:
        v.register_hook(note)
        for key, values in learned.items():
            if values.requires_grad:
                values.register_hook(partial(check, "the weights" if key == WEIGHTS else key.label))


class _FusedAdjoint(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, simulation: Simulation, keys: list[Input], *values: Tensor) -> Tensor:
        context.simulation, context.keys, context.values = simulation, keys, values
        return torch.from_numpy(simulation.forward().states["v"])

    @staticmethod
    def backward(context: Any, *of_v: Tensor) -> tuple[Tensor | None, ...]:
        keys = context.keys
        wanted = [k for k, needed in zip(keys, context.needs_input_grad[2:], strict=True) if needed]
        found = context.simulation.backward(of_v[0].detach().numpy(), wanted)
        gradients = {
            key: _Final.apply(torch.from_numpy(found[key]), *of_v, *context.values)
            for key in wanted
        }
        return None, None, *map(gradients.get, keys)


class _Final(torch.autograd.Function):
    """A gradient that cannot be differentiated again.

    It hangs on all that it depends on. `once_differentiable` does not, so `autograd.grad` would
    pass its error by, and return a sum that lacks this term.
    """

    @staticmethod
    def forward(context: Any, gradient: Tensor, *depends_on: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(context: Any, *of_gradient: Tensor) -> None:
        raise DendrosimError(
            "The fused engine has first derivatives only. For a second one, compile the network "
            "with dtype=torch.float64, or give run engine='torch'."
        )


class TorchSimulation:
    """The torch engine with arrays in and out, by default in float64 wherever the device has it."""

    def __init__(
        self,
        plan: Plan,
        observation: Observation,
        settings: RunSettings,
        device: str,
        credit: Credit | None,
    ) -> None:
        self.plan, self.observation, self.settings = plan, observation, settings
        self.device, self.credit = device, credit

    @with_autograd
    def forward(self) -> Recorded:
        membrane, observation = self.plan.membrane, self.observation
        dtype = getattr(torch, self.plan.dtype) if self.plan.dtype else None
        backend = TorchBackend(membrane.cable.nodes.parent, self.device, dtype)
        values = {key: backend.array(each) for key, each in membrane.values.items()}
        self.weight = values[WEIGHTS].requires_grad_()
        with torch.set_grad_enabled(self.credit is not None):
            plan = with_meters(on_backend(self.plan, self.settings, backend, values), observation)
            simulation = torch_engine.Simulation(plan, observation, self.credit == "local")
            self.recorded = simulation.forward()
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
