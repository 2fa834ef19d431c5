"""The analyses, lesions and recordings of each trained model, and the verdicts on all of them."""

import itertools
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.analysis.inhibition import inhibition_claims
from dendrosim.analysis.space import space_claims
from dendrosim.experiments.lesion_kinds import BY_BLOCKS
from dendrosim.experiments.lesions import Lesion
from dendrosim.labelled.arrays import Arrays, Record, along, from_dataset, to_dataset
from dendrosim.models.circuit.flat import FlatCircuit, readout_of
from dendrosim.models.stored import model_dataset
from dendrosim.network.either import Flat
from dendrosim.protocol.schema import Protocol, RecordingKeys, ReplayKeys
from dendrosim.protocol.study import Experiment
from dendrosim.protocol.trained_model import TrainedModel
from dendrosim.support import limits
from dendrosim.support.digest import digest
from dendrosim.support.errors import DendrosimError

_EI_SAMPLES_PER_CLASS = 100
"""As in the paper."""
NEED_SPACE = {"spatial_clustering", "shuffle_position", "replay", "redrawn_times"}
_NEED_BLOCKS = {"clustering", "placement", "stimulus", "spatial_clustering", "tuning"}
_REVISIONS = {"spatial_clustering": 2, "replay": 2}
"""Raised when a measure changes, so that a stored run measures again and trains nothing."""


@dataclass
class Measures:
    """What is done with a model once it is trained."""

    analyses: set[str] = field(default_factory=set)
    lesions: dict[Lesion, int] = field(default_factory=dict)
    """With the number of repeats."""
    recordings: RecordingKeys | None = None
    replay: ReplayKeys | None = None

    def add(self, other: "Measures") -> None:
        for name in ("recordings", "replay"):
            own, others = getattr(self, name), getattr(other, name)
            if own and others and own.model_dump() != others.model_dump():
                raise DendrosimError(f"Two experiments share a model but ask for different {name}.")
            setattr(self, name, own or others)
        self.analyses |= other.analyses
        for lesion, repeats in other.lesions.items():
            self.lesions[lesion] = max(repeats, self.lesions.get(lesion, 0))

    @property
    def needs_blocks(self) -> bool:
        swaps = any(lesion.kind in BY_BLOCKS for lesion in self.lesions)
        return swaps or not self.analyses.isdisjoint(_NEED_BLOCKS)

    @cached_property
    def key(self) -> str:
        lesions = [(asdict(lesion), repeats) for lesion, repeats in self.lesions.items()]
        for fields, _ in lesions:  # At its default it stays out, so that earlier keys hold.
            if not fields["population"]:
                del fields["population"]
        recordings = self.recordings and self.recordings.model_dump()
        replay = [self.replay.model_dump()] if self.replay else []
        names = self.analyses | ({"replay"} if self.replay else set())
        revisions = [revised for revised in _REVISIONS.items() if revised[0] in names]
        return digest(sorted(self.analyses), lesions, recordings, *replay, *revisions)


def _connectivity(trained: TrainedModel) -> dict[str, xr.Dataset]:
    return {
        "connectivity": analysis.fan_in(trained.dataset).to_dataset(),
        "channels": analysis.synapses_per_channel(trained.dataset).to_dataset(),
    }


def _placement(trained: TrainedModel) -> dict[str, xr.Dataset]:
    by_count = analysis.clustering(trained.dataset, trained.task, by="count")["h_norm"]
    overlap = analysis.block_overlap(trained.dataset, trained.task)
    placement = overlap.to_dataset().assign(h_count=by_count.variable)
    return {"placement": placement.assign_coords(valence=by_count["valence"].variable)}


def _spatial_clustering(trained: TrainedModel) -> dict[str, xr.Dataset]:
    """By counts too, since weights alone can make clusters; and against a null within sections."""
    model, task, seed = trained.dataset, trained.task, trained.seed
    counted = analysis.spatial_clustering(model, task.block, weighted=False, draws=100, seed=seed)
    inside = analysis.spatial_clustering(
        model, task.block, within_sections=True, draws=100, seed=seed
    )
    return {
        "spatial_clustering": analysis.spatial_clustering(model, task, seed=seed).assign(
            same_block_count=counted["same_block"].variable,
            same_block_count_null=counted["same_block_null"].variable,
            same_block_section_null=inside["same_block_null"].variable,
            length_scale_in_sections=inside["length_scale"].variable,
        )
    }


def _ei(trained: TrainedModel) -> dict[str, xr.Dataset]:
    recording = trained.by_section(_EI_SAMPLES_PER_CLASS)
    return {
        "ei": analysis.activity(recording).assign(
            correlation=analysis.ei_correlation(recording).variable
        ),
        "potentials" if "v" in recording else "voltages": (
            analysis.voltage_density(recording).to_dataset()
        ),
    }


def _redrawn_times(trained: TrainedModel) -> dict[str, xr.Dataset]:
    accuracy = along("", trained.accuracy_with_redrawn_times())
    return {"redrawn_times": to_dataset({"accuracy": accuracy})}


def _tuning(trained: TrainedModel) -> dict[str, xr.Dataset]:
    """The mean over each hidden population's cells."""
    if not isinstance(circuit := trained.model, FlatCircuit) or not circuit.hidden:
        return {}
    found = [
        analysis.tuning(model_dataset(each), trained.task_of(name), seed=trained.seed).mean("cell")
        for name, each in zip(circuit.hidden, circuit.networks, strict=False)
    ]
    return {"tuning": xr.concat(found, "population").assign_coords(population=circuit.hidden)}


ANALYSES: dict[str, Callable[[TrainedModel], dict[str, xr.Dataset]]] = {
    "connectivity": _connectivity,
    "clustering": lambda trained: {
        "clustering": analysis.clustering(trained.dataset, trained.task)
    },
    "placement": _placement,
    "spatial_clustering": _spatial_clustering,
    "ei": _ei,
    "tuning": _tuning,
    "redrawn_times": _redrawn_times,
    "stimulus": lambda trained: {"stimulus": analysis.jaccard(trained.task).to_dataset()},
}
"""By the name that protocols use: the groups of results that each analysis gives."""


def _lesions(trained: TrainedModel, lesions: dict[Lesion, int]) -> Arrays:
    accuracy = np.full((len(lesions), max(lesions.values())), np.nan)
    for index, (lesion, repeats) in enumerate(lesions.items()):
        needs_blocks = lesion.kind in BY_BLOCKS
        blocks = trained.task_of(lesion.population).block.values if needs_blocks else None
        accuracy[index, :repeats] = [
            lesion.apply(trained.model, blocks, trained.seed, repeat).accuracy(
                trained.whole_task.test, trained.engine
            )
            for repeat in range(repeats if lesion.is_random else 1)
        ]
    return {
        "lesion": along("lesion", [lesion.name for lesion in lesions]),
        "accuracy": along("lesion repeat", accuracy),
    }


def measure(trained: TrainedModel, measures: Measures) -> Record:
    result: Record = {}
    for name in sorted(measures.analyses):
        result |= {group: from_dataset(data) for group, data in ANALYSES[name](trained).items()}
    if measures.lesions:
        result["lesions"] = _lesions(trained, measures.lesions)
    if measures.recordings:
        result["recordings"] = trained.recordings(measures.recordings)
    if measures.replay:
        result["replay"] = trained.replay(measures.replay)
    return result


def has_population(model: Flat, name: str | None) -> bool:
    return name is None or (isinstance(model, FlatCircuit) and name in model.populations)


def measures_of(experiment: Experiment, model: Flat) -> Measures:
    """Less what needs space, time or a population that this model lacks."""
    protocol, network = experiment.protocol, readout_of(model)
    recordings = RecordingKeys() if protocol.recordings is True else protocol.recordings or None
    replay = ReplayKeys() if protocol.replay is True else protocol.replay or None
    lacking = set() if network.is_spatial else NEED_SPACE
    measures = Measures(
        set[str](protocol.analyses) - lacking, {}, recordings, None if lacking else replay
    )
    for index, keys in enumerate(protocol.lesions):
        with experiment.document.located("lesions", index):
            n_lesions = len(keys.kind) * len(keys.valence) * max(1, len(keys.fraction))
            limits.require_within(
                n_lesions * keys.repeats + sum(measures.lesions.values()),
                limits.LESIONS,
                "Lesions times repeats",
            )
            kinds = [kind for kind in keys.kind if kind not in lacking]
            kinds = kinds if has_population(model, keys.population) else []
            fractions: list[float | None] = [*keys.fraction] or [None]
            for kind, valence, fraction in itertools.product(kinds, keys.valence, fractions):
                lesion = Lesion.checked(
                    model, kind, valence, fraction, keys.sections, keys.mechanism, keys.population
                )
                measures.add(Measures(lesions={lesion: keys.repeats}))
    return measures


def verdicts(protocol: Protocol, results: xr.DataTree) -> xr.Dataset:
    own = {"space": space_claims, "inhibition": inhibition_claims}
    return own.get(str(protocol.claims), analysis.claims)(results)
