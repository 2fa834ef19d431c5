"""The cable in time, as `CableNetwork` calls it. The fused engine never loads torch."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import numpy as np
import xarray as xr

from dendrosim.labelled.aliases import with_aliases
from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.labelled.meanings.meaning import Meaning
from dendrosim.labelled.meanings.time import MEANINGS
from dendrosim.learning.settings import Credit
from dendrosim.models.cable.cable import WiredCable
from dendrosim.models.cable.locations import location_coordinates
from dendrosim.models.cable.time.diagnosis import gradient_not_finite
from dendrosim.models.cable.time.fused.engine import Simulation
from dendrosim.models.cable.time.plan import SOMA, Observation, Plan, Recorded
from dendrosim.models.cable.time.planning import (
    at_nodes,
    plan_of,
    readout,
    recorded_places,
    require_room,
    trace_sampling,
    with_meters,
)
from dendrosim.models.cable.time.variables import SPIKE_TIMES, Recorder
from dendrosim.models.cable.variants import with_trial_coordinates
from dendrosim.models.engine import Engine
from dendrosim.models.interface import Linearized, RunSettings
from dendrosim.support import checks
from dendrosim.support.console import ProgressLine

_TRIALS_AT_ONCE = 256
"""Of the torch engine, whose memory grows with them."""


class _Simulation(Protocol):
    def forward(self) -> Recorded: ...

    def linearized(self) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]: ...


def _simulation(
    plan: Plan,
    observation: Observation,
    settings: RunSettings,
    engine: Engine,
    credit: Credit | None = None,
) -> _Simulation:
    """With a `credit`, it can go backward."""
    if engine.name == "fused":
        return Simulation(with_meters(plan, observation), observation, engine.workers, credit)
    from dendrosim.models.cable.time.differentiable import TorchSimulation

    return TorchSimulation(plan, observation, settings, engine.device, credit)


def mean_voltage(
    network: WiredCable, settings: RunSettings, nodes: np.ndarray, engine: Engine
) -> np.ndarray:
    """Over (trial, cell, location), at `nodes` (cell, location). NaN if training has diverged."""
    spikes = settings.spikes
    assert spikes is not None
    means = np.full((len(spikes), *nodes.shape), np.nan, np.float32)
    size = len(spikes) if engine.name == "fused" else _TRIALS_AT_ONCE
    for first in range(0, len(spikes), size) if np.isfinite(network.weight).all() else ():
        rows = slice(first, first + size)
        settings = replace(settings, spikes=spikes if size >= len(spikes) else spikes[rows])
        recorded = _simulation(*readout(network, settings, nodes), settings, engine).forward()
        means[rows] = recorded.states["v"][..., 0]
    return means


def linearized(
    network: WiredCable, settings: RunSettings, credit: Credit, engine: Engine
) -> Linearized:
    if not np.isfinite(network.weight).all():
        outputs = np.full((len(settings.spikes or ()), network.n_cells), np.nan)
        return Linearized(outputs, lambda _: np.full(network.weight.shape, np.nan))
    task = readout(network, settings, at_nodes(network, SOMA))
    v, backward = _simulation(*task, settings, engine, credit).linearized()

    def of_weights(of_v: np.ndarray) -> np.ndarray:
        if not np.isfinite(gradient := backward(of_v)).all() and np.isfinite(of_v).all():
            raise gradient_not_finite("the weights")
        return gradient

    return Linearized(v, of_weights)


def run(network: WiredCable, settings: RunSettings, engine: Engine) -> xr.Dataset:
    plan, (nodes, aliases) = plan_of(network, settings), recorded_places(network, settings)
    recorder = Recorder(plan.membrane, settings.variables, nodes)
    threshold = checks.number("spike_threshold", settings.spike_threshold)
    sampling = trace_sampling(plan, settings.record_every)
    wants_spikes = SPIKE_TIMES in settings.variables
    observation = Observation(
        at_nodes(network, nodes), sampling, recorder.states, threshold if wants_spikes else None
    )
    n_derived = len(recorder.variables.keys() - {"v"})
    size = (8 if plan.dtype == "float64" else 4) if engine.name == "fused" else 24
    require_room(plan, observation, size, n_derived)
    with ProgressLine(settings.progress) as line:
        plan = replace(plan, on_progress=line.add)
        recorded = _simulation(plan, observation, settings, engine).forward()

    labels = {"trial": np.arange(plan.count), "cell": np.arange(network.n_cells)}
    arrays = {name: along(name, values) for name, values in labels.items()}
    dataset = to_dataset(arrays | location_coordinates(network, nodes))
    if recorder.variables:
        time = (np.arange(sampling.n_samples) * (sampling.every * plan.dt)).round(12)
        dataset.coords["time"] = _variable("time", time, MEANINGS["time"])
    for name, variable in recorder.variables.items():
        values = recorder.values(variable, recorded.states, plan.count, time)
        dataset[name] = _variable("trial cell location time", values, variable.meaning)
    if wants_spikes:
        dataset.update(_spike_variables(recorded, plan, observation))
    dataset = with_aliases(with_trial_coordinates(dataset, network, "trial"), "location", aliases)
    return dataset.assign_attrs(duration=round(plan.n_steps * plan.dt, 12), dt=plan.dt)


def _variable(dimensions: str, values: np.ndarray, meaning: Meaning) -> xr.Variable:
    attributes = {"long_name": meaning.long_name, "units": meaning.units}
    return xr.Variable(dimensions.split(), values, attributes)


def _spike_variables(
    recorded: Recorded, plan: Plan, observation: Observation
) -> dict[str, xr.Variable]:
    shape = (plan.count, *observation.nodes.shape)
    *place, step = recorded.crossings[np.lexsort(recorded.crossings.T[::-1])].T
    train = np.ravel_multi_index(tuple(place), shape)
    count = np.bincount(train, minlength=np.prod(shape)).reshape(shape)
    times = np.full((*shape, count.max(initial=0)), np.nan)
    times[(*place, np.arange(len(train)) - train.searchsorted(train))] = (step * plan.dt).round(12)
    return {
        SPIKE_TIMES: _variable("trial cell location spike", times, MEANINGS[SPIKE_TIMES]),
        "spike_count": _variable("trial cell location", count, MEANINGS["spike_count"]),
    }
