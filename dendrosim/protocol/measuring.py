"""The analyses, lesions and recordings of one trained model."""

import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.cells.selection import matching
from dendrosim.experiments.baselines import DISCRIMINANTS
from dendrosim.experiments.lesions import BY_BLOCKS, Lesion, require_equal_blocks
from dendrosim.experiments.recording import first_of_each_class, record
from dendrosim.labelled.arrays import Arrays, Record, along, from_dataset
from dendrosim.models.dendrinet.arrays import FlatNetwork
from dendrosim.models.engine import Engine
from dendrosim.models.stored import model_dataset
from dendrosim.protocol.recipes import Recipe, Stimulus, located
from dendrosim.protocol.schema import RecordingKeys
from dendrosim.protocol.study import Experiment
from dendrosim.stimuli.groups import given_groups, require_groupable
from dendrosim.stimuli.task import Task
from dendrosim.support import limits
from dendrosim.support.digest import digest
from dendrosim.support.errors import DendrosimError

_EI_SAMPLES_PER_CLASS = 100
"""As in the paper."""


@dataclass
class Measures:
    """What is done with a model once it is trained."""

    analyses: set[str] = field(default_factory=set)
    lesions: dict[Lesion, int] = field(default_factory=dict)
    """With the number of repeats."""
    recordings: RecordingKeys | None = None

    def add(self, other: "Measures") -> None:
        if self.recordings and other.recordings and self.recordings != other.recordings:
            raise DendrosimError("Two experiments share a model but ask for different recordings.")
        self.analyses |= other.analyses
        self.recordings = self.recordings or other.recordings
        for lesion, repeats in other.lesions.items():
            self.lesions[lesion] = max(repeats, self.lesions.get(lesion, 0))

    @property
    def needs_blocks(self) -> bool:
        swaps = any(lesion.kind in BY_BLOCKS for lesion in self.lesions)
        return swaps or not self.analyses.isdisjoint({"clustering", "placement", "stimulus"})

    @cached_property
    def key(self) -> str:
        lesions = [(asdict(lesion), repeats) for lesion, repeats in self.lesions.items()]
        return digest(
            sorted(self.analyses), lesions, self.recordings and self.recordings.model_dump()
        )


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


def _placement(subject: _Subject) -> dict[str, xr.Dataset]:
    by_count = analysis.clustering(subject.model, subject.task, by="count")["h_norm"]
    overlap = analysis.block_overlap(subject.model, subject.task)
    return {"placement": overlap.to_dataset().assign(h_count=by_count.variable)}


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
    "placement": _placement,
    "ei": _ei,
    "stimulus": lambda subject: {"stimulus": analysis.jaccard(subject.task).to_dataset()},
}
"""By the name that protocols use: the groups of results that each analysis gives."""


def _lesions(subject: _Subject, lesions: dict[Lesion, int]) -> Arrays:
    blocks = subject.task.block.values if any(each.kind in BY_BLOCKS for each in lesions) else None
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


def measures_of(experiment: Experiment) -> Measures:
    protocol = experiment.protocol
    recordings = RecordingKeys() if protocol.recordings is True else protocol.recordings or None
    measures = Measures(set(protocol.analyses), {}, recordings)
    for index, keys in enumerate(protocol.lesions):
        with located(experiment.document, "lesions", index):
            n_lesions = len(keys.kind) * len(keys.valence) * max(1, len(keys.fraction))
            limits.require_within(
                n_lesions * keys.repeats + sum(measures.lesions.values()),
                limits.LESIONS,
                "Lesions times repeats",
            )
            fractions: list[float | None] = [*keys.fraction] or [None]
            for kind, valence, fraction in itertools.product(keys.kind, keys.valence, fractions):
                lesion = Lesion.checked(kind, valence, fraction, keys.sections, keys.mechanism)
                measures.add(Measures(lesions={lesion: keys.repeats}))
    return measures


def _require_equal_groups(stimulus: Stimulus) -> None:
    if not isinstance(groups := stimulus.options["groups"], list):
        raise DendrosimError(
            "relabel_blocks needs groups of one size, and those that are found need not be. "
            "List them in stimulus.groups."
        )
    require_equal_blocks(given_groups(groups, stimulus.n_classes, stimulus.n_channels))


def check_fit(
    experiment: Experiment, measures: Measures, recipe: Recipe, stimulus: Stimulus
) -> None:
    """Refuse now what would otherwise fail only after training."""
    protocol, bare = experiment.protocol, recipe.bare
    selections = {("lesions", index): keys.sections for index, keys in enumerate(protocol.lesions)}
    for at, selectors in [
        *selections.items(),
        (("recordings",), getattr(measures.recordings, "sections", [])),
    ]:
        if selectors:
            with located(experiment.document, *at):
                matching(selectors, bare.names, bare.layers.tolist())
    if measures.needs_blocks and not stimulus.has_blocks:
        with located(experiment.document, "stimulus"):
            require_groupable(stimulus.n_channels)
    for index, keys in enumerate(protocol.lesions):
        if "relabel_blocks" in keys.kind and stimulus.trials is not None:
            with located(experiment.document, "lesions", index):
                _require_equal_groups(stimulus)
    if "qda_z" in protocol.baselines and stimulus.trials is not None:
        raise experiment.document.error(
            ("baselines",), "qda_z needs PCC's Gaussian variables. Use qda."
        )
    if set(DISCRIMINANTS).intersection(protocol.baselines):
        needed = (
            8
            * stimulus.n_channels
            * (4 * stimulus.n_samples + stimulus.n_classes * stimulus.n_channels)
        )
        limits.require_memory(needed, "Discriminant analysis", "Leave out those baselines.")
