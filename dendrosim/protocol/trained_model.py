"""A trained model with its task, and what can be recorded from it."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.cells.selection import matching
from dendrosim.experiments.recording import first_of_each_class
from dendrosim.labelled.arrays import Arrays, along, from_dataset, to_dataset
from dendrosim.learning.slots import MIDDLE
from dendrosim.models.circuit.flat import FlatCircuit, readout_of
from dendrosim.models.circuit.population_task import PopulationTask
from dendrosim.models.engine import Engine
from dendrosim.models.interface import FlatNetwork, RunSettings
from dendrosim.models.stored import model_dataset, section_arrays
from dendrosim.morphology.segments import centres
from dendrosim.network.either import Flat
from dendrosim.network.simulating import record, with_labels
from dendrosim.protocol.schema import RecordingKeys, ReplayKeys
from dendrosim.stimuli.spikes import SETTLING, poisson_spikes, rates_while_read, redrawn
from dendrosim.stimuli.task import Split, Task
from dendrosim.support.seeds import Stream, generator

_TRIALS_PER_CLASS, _MOMENTS_PER_TRIAL = 10, 40
TRIALS_AT_ONCE = 64


def quantities_of(network: FlatNetwork) -> list[str]:
    return ["g_exc", "g_inh", *(["v"] if network.is_spatial else ["v_inf", "v_out"])]


class TrainedModel:
    """Of a circuit, `network` is the readout, and `task` is what that gets."""

    def __init__(self, model: Flat, task: Task, engine: Engine, seed: int) -> None:
        self.model, self.whole_task, self.engine, self.seed = model, task, engine, seed
        self.network, self._tasks = readout_of(model), dict[str, Task]()

    def task_of(self, population: str = "") -> Task:
        if not isinstance(self.model, FlatCircuit):
            return self.whole_task
        if (name := population or self.model.last) not in self._tasks:
            self._tasks[name] = PopulationTask(self.model, name, self.whole_task, self.engine)
        return self._tasks[name]

    @property
    def task(self) -> Task:
        return self.task_of()

    @cached_property
    def dataset(self) -> xr.Dataset:
        return model_dataset(self.network)

    @property
    def _is_timed(self) -> bool:
        return self.network.dt is not None

    def _run(self, samples: Split, **options: Any) -> xr.Dataset:
        settings = RunSettings(spikes=samples.spikes, dt=self.network.dt, **options)
        return with_labels(self.network.run(settings, self.engine), samples, "trial")

    def by_section(self, samples_per_class: int) -> xr.Dataset:
        """Over (sample, cell, section). In time, the moments of a few trials are the samples."""
        if self._is_timed:
            return self._summed_by_section(self._moments())
        samples = first_of_each_class(self.task.test, samples_per_class)
        recording = record(self.network, samples, self.engine)
        return self._summed_by_section(recording) if "location" in recording.dims else recording

    def _moments(self) -> xr.Dataset:
        trials = first_of_each_class(self.task.test, _TRIALS_PER_CLASS)
        assert trials.spikes is not None and self.network.dt is not None
        duration, dt = trials.spikes.duration, self.network.dt
        every = dt * max(1, round(duration / _MOMENTS_PER_TRIAL / dt))
        nseg = zip(self.network.names, self.dataset["nseg"].values.tolist(), strict=True)
        segments = [(name, x) for name, count in nseg for x in centres(count).tolist()]
        run = self._run(
            trials, record=segments, variables=quantities_of(self.network), record_every=every
        )
        settled = run.sel(time=slice(SETTLING * duration, None))
        return settled.stack(sample=("trial", "time"), create_index=False)

    def _summed_by_section(self, recording: xr.Dataset) -> xr.Dataset:
        """Conductances add up, and the voltage is the mean over a section's membrane."""
        index = {name: position for position, name in enumerate(self.network.names)}
        section = np.array([index[name] for name in recording["section"].values.tolist()])
        first = np.flatnonzero(np.diff(section, prepend=-1))
        area = recording["area"].values

        def summed(name: str, weight: np.ndarray | float = 1.0) -> np.ndarray:
            values = recording[name].transpose("sample", "cell", "location").values * weight
            whole = np.full((*values.shape[:2], len(index)), np.nan)
            whole[..., section[first]] = np.add.reduceat(values, first, axis=2)
            return whole

        membrane = np.bincount(section, area, len(index))[section]
        share = np.divide(area, membrane, out=np.zeros(len(area)), where=membrane > 0)
        sums = {"g_exc": summed("g_exc"), "g_inh": summed("g_inh"), "v": summed("v", share)}
        arrays = {name: along("sample cell section", values) for name, values in sums.items()}
        arrays["cell"] = along("cell", np.arange(self.network.n_cells))
        arrays["sample_label"] = along("sample", recording["sample_label"].values)
        return to_dataset(arrays | section_arrays(self.network))

    def recordings(self, keys: RecordingKeys) -> Arrays:
        network, samples = self.network, first_of_each_class(self.task.test, keys.samples_per_class)
        names = list(dict.fromkeys(chosen_quantities(keys, network)))
        chosen = np.ones(network.n_sections, bool)
        if keys.sections:
            chosen = matching(keys.sections, network.names, network.layers.tolist())
        sections = np.array(network.names)[chosen].tolist()
        if self._is_timed:
            places = [(name, MIDDLE) for name in sections] if keys.sections else None
            recording = self._run(samples, record=places, variables=[*names, "spike_times"])
            names += ["spike_times"] if recording["spike_count"].any() else []
        else:
            recording = record(network, samples, self.engine)
        if "location" not in recording.dims:
            return from_dataset(recording.isel(section=chosen)[names])
        recording = recording.isel(location=np.isin(recording["section"], sections))[names]
        return from_dataset(recording) | {
            "section": along("location", recording["section"].values.tolist())
        }

    def replay(self, keys: ReplayKeys) -> Arrays:
        samples = first_of_each_class(self.task.test, keys.samples_per_class)
        in_time, on_counts = np.transpose([self._on_spikes(samples, r, keys) for r in keys.rates])
        return {
            "replay_rate": along("replay_rate", keys.rates),
            "accuracy": along("replay_rate", in_time),
            "accuracy_on_counts": along("replay_rate", on_counts),
            "accuracy_as_trained": along("", self.network.accuracy(samples, self.engine)),
        }

    def _on_spikes(self, samples: Split, rate: float, keys: ReplayKeys) -> np.ndarray:
        """The accuracy in time, and that at steady state on the counts of the same spikes."""
        network = self.network
        scale = network.max_rate / rate
        network = replace(network, weight=network.weight * scale, dt=keys.dt or network.dt)
        rng, n_right = generator(self.seed, Stream.SPIKES), np.zeros(2)
        for start in range(0, len(samples), TRIALS_AT_ONCE):
            part = samples[start : start + TRIALS_AT_ONCE]
            spikes = poisson_spikes(part.x, keys.duration, rate, rng)
            logits = [
                network.logits(spikes, self.engine),
                self.network.logits(rates_while_read(spikes, rate), self.engine),
            ]
            n_right += (np.argmax(logits, axis=2) == part.y).sum(axis=1)
        return n_right / len(samples)

    def accuracy_with_redrawn_times(self) -> float:
        test = self.task.test
        assert test.spikes is not None
        spikes = redrawn(test.spikes, generator(self.seed, Stream.SPIKES, 2))
        return self.network.accuracy(replace(test, spikes=spikes), self.engine)


def chosen_quantities(keys: RecordingKeys, network: FlatNetwork) -> list[str]:
    return (
        quantities_of(network) if keys.variables == RecordingKeys().variables else [*keys.variables]
    )
