"""The analyses, lesions and recordings of one trained model."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.cells.selection import matching
from dendrosim.engines.choice import Engine
from dendrosim.experiments.lesions import SWAPS, Lesion
from dendrosim.experiments.recording import first_of_each_class, record
from dendrosim.flat.arrays import FlatNetwork
from dendrosim.protocol.schema import RecordingKeys
from dendrosim.results.arrays import Arrays, Record, along, from_dataset
from dendrosim.results.models import model_dataset
from dendrosim.runner.plan import Measures
from dendrosim.stimuli.task import Task

_EI_SAMPLES_PER_CLASS = 100
"""As in the paper."""


class _Subject:
    def __init__(self, network: FlatNetwork, task: Task, engine: Engine, seed: int) -> None:
        self.network, self.task, self.engine, self.seed = network, task, engine, seed

    @cached_property
    def model(self) -> xr.Dataset:
        return model_dataset(self.network)

    def recording(self, samples_per_class: int) -> xr.Dataset:
        return record(
            self.network, first_of_each_class(self.task.test, samples_per_class), self.engine
        )


def _connectivity(subject: _Subject) -> dict[str, xr.Dataset]:
    return {
        "connectivity": analysis.fan_in(subject.model).to_dataset(),
        "channels": analysis.synapses_per_channel(subject.model).to_dataset(),
    }


def _ei(subject: _Subject) -> dict[str, xr.Dataset]:
    recording = subject.recording(_EI_SAMPLES_PER_CLASS)
    return {
        "ei": analysis.activity(recording).assign(
            correlation=analysis.ei_correlation(recording).variable
        ),
        "voltages": analysis.voltage_density(recording).to_dataset(),
    }


ANALYSES: dict[str, Callable[[_Subject], dict[str, xr.Dataset]]] = {
    "connectivity": _connectivity,
    "clustering": lambda subject: {"clustering": analysis.clustering(subject.model, subject.task)},
    "ei": _ei,
    "stimulus": lambda subject: {"stimulus": analysis.jaccard(subject.task).to_dataset()},
}
"""By the name that protocols use: the groups of results that each analysis gives."""


def _lesions(subject: _Subject, lesions: dict[Lesion, int]) -> Arrays:
    blocks = subject.task.block.values if any(each.kind in SWAPS for each in lesions) else None
    accuracy = np.full((len(lesions), max(lesions.values())), np.nan)
    for index, (lesion, repeats) in enumerate(lesions.items()):
        accuracy[index, :repeats] = [
            subject.engine.accuracy(
                lesion.apply(subject.network, blocks, subject.seed, repeat), subject.task.test
            )
            for repeat in range(repeats if lesion.is_random else 1)
        ]
    return {
        "lesion": along("lesion", [lesion.name for lesion in lesions]),
        "accuracy": along("lesion repeat", accuracy),
    }


def _recordings(subject: _Subject, keys: RecordingKeys) -> Arrays:
    recording, network = subject.recording(keys.samples_per_class), subject.network
    if keys.sections:
        recording = recording.isel(
            section=matching(keys.sections, network.names, network.layers.tolist())
        )
    return from_dataset(recording[list(dict.fromkeys(keys.variables))])


def measure(
    network: FlatNetwork, task: Task, engine: Engine, seed: int, measures: Measures
) -> Record:
    subject = _Subject(network, task, engine, seed)
    result: Record = {}
    for name in sorted(measures.analyses):
        result |= {group: from_dataset(data) for group, data in ANALYSES[name](subject).items()}
    if measures.lesions:
        result["lesions"] = _lesions(subject, measures.lesions)
    if measures.recordings:
        result["recordings"] = _recordings(subject, measures.recordings)
    return result
