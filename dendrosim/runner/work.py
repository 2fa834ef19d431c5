"""The pieces of work that a run hands out. They are the same on a thread and on a cluster."""

import gc
import platform
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from importlib import metadata
from typing import Any, ClassVar, Self

from dendrosim.cells.fingerprint import is_users
from dendrosim.experiments.baselines import (
    PERCEPTRONS,
    discriminant_accuracy,
    n_weights,
    train_perceptron,
)
from dendrosim.experiments.training import curve_arrays, outcome_arrays
from dendrosim.labelled.arrays import Record, along, merged
from dendrosim.learning.fitting import Job
from dendrosim.learning.rules import Rewiring
from dendrosim.learning.settings import Training
from dendrosim.mechanisms.channel import Density
from dendrosim.models.circuit.flat import FlatCircuit
from dendrosim.models.circuit.stored import circuit_groups, group_of
from dendrosim.models.engine import Engine
from dendrosim.models.interface import FlatNetwork
from dendrosim.models.stored import flat_from_arrays, learned_arrays
from dendrosim.models.training import train_jobs
from dendrosim.network.either import Flat
from dendrosim.protocol.comparisons import Baseline
from dendrosim.protocol.default_measures import default_measures
from dendrosim.protocol.measuring import Measures, measure
from dendrosim.protocol.plan import measures_key, model_key
from dendrosim.protocol.recipes import Recipe
from dendrosim.protocol.stimuli import Stimulus, task_for
from dendrosim.protocol.trained_model import TrainedModel
from dendrosim.stimuli.task import Task
from dendrosim.support.errors import concerning
from dendrosim.support.version import __version__

OnProgress = Callable[[float], None]
"""Told the share of the most epochs that are done. It may raise Cancelled."""

UserCode = type | Rewiring


class Cancelled(BaseException):
    """Unwinds a worker's training. Like KeyboardInterrupt, it is no failure of a model."""


@dataclass
class Outcome:
    """By key: what was computed, and why the rest was not."""

    records: dict[str, Record] = field(default_factory=dict)
    errors: dict[str, str] = field(default_factory=dict)
    lost: bool = False
    """Whether it went down with its worker, which other work there may have caused."""


def _reason(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "MemoryError: out of memory. Use fewer workers, or a smaller model"
    return f"{type(error).__name__}: {error}"


@cache
def library_versions() -> str:
    names = ("numpy", "scipy", "numba", "torch", "scikit-learn", "xarray")
    versions = [f"{name} {metadata.version(name)}" for name in names]
    return ", ".join([f"dendrosim {__version__}", f"python {platform.python_version()}", *versions])


@cache
def _trained_with(engine: Engine) -> str:
    from llvmlite.binding import get_host_cpu_name

    processor = f"{platform.machine()} {get_host_cpu_name()}"
    return f"{engine.name} on {engine.device}, {processor}, {library_versions()}"


@dataclass(frozen=True)
class ModelWork:
    """Train some seeds of one recipe, unless they were trained before, and measure them."""

    recipe: Recipe
    measures: Measures
    trained: dict[int, Record | None]
    """By seed."""
    measured: dict[int, Record] = field(default_factory=dict)
    """By seed: measures from an older format, which are kept and only completed."""
    condition: str = ""
    """Its name, for warnings, if the plan has several."""

    @property
    def keys(self) -> list[str]:
        """One for each model. It is there once all of that model's work is done."""
        return [measures_key(self.recipe, self.measures, seed) for seed in self.trained]

    @property
    def user_code(self) -> list[UserCode]:
        """What a worker must have in the version that the key was made from.

        A cable's equations are data, and travel with the work.
        """
        kinds = [kind for bare, _ in self.recipe.parts for kind in bare.kinds]
        rule = self.recipe.plasticity
        rules = [rule] if rule is not None and is_users(type(rule)) else []
        return [*(k for k in kinds if is_users(k) and not issubclass(k, Density)), *rules]

    @property
    def n_threads(self) -> int:
        return self.recipe.engine.workers

    def on_threads(self, n_threads: int) -> Self:
        engine = replace(self.recipe.engine, workers=n_threads)
        return replace(self, recipe=replace(self.recipe, engine=engine))

    def only(self, seeds: list[int]) -> Self:
        measured = {seed: self.measured[seed] for seed in seeds if seed in self.measured}
        return replace(self, trained={s: self.trained[s] for s in seeds}, measured=measured)

    def one_by_one(self) -> list[Self]:
        return [self.only([seed]) for seed in self.trained]

    def perform(self, stimulus: Stimulus, on_progress: OnProgress) -> Outcome:
        with concerning(self.condition):
            try:
                return self._together(stimulus, on_progress)
            except Exception as error:
                if len(self.trained) == 1:
                    return Outcome(errors={self.keys[0]: _reason(error)})
        # Find out which of the batch it was, now that the error no longer holds the batch's memory.
        outcome = Outcome()
        for single in self.one_by_one():
            gc.collect()
            alone = single.perform(stimulus, on_progress)
            outcome.records |= alone.records
            outcome.errors |= alone.errors
        return outcome

    def _together(self, stimulus: Stimulus, on_progress: OnProgress) -> Outcome:
        outcome = Outcome()
        tasks = {seed: task_for(stimulus, seed) for seed in self.trained}
        new = self._train(
            {s: tasks[s] for s, done in self.trained.items() if not done}, on_progress
        )
        outcome.records = {model_key(self.recipe, seed): record for seed, record in new.items()}
        for key, (seed, task) in zip(self.keys, tasks.items(), strict=True):
            try:
                outcome.records[key] = self._measure(
                    self.trained[seed] or new[seed], task, seed, stimulus
                )
            except Exception as error:
                outcome.errors[key] = _reason(error)
        return outcome

    def _train(self, tasks: dict[int, Task], on_progress: OnProgress) -> dict[int, Record]:
        recipe, training = self.recipe, self.recipe.training
        jobs: list[Job[Any]] = [
            Job(recipe.start(seed), task.train, task.validation, seed)
            for seed, task in tasks.items()
        ]
        fits = train_jobs(
            recipe.engine,
            jobs,
            training,
            recipe.plasticity,
            on_epoch=lambda epoch: on_progress(epoch / training.max_epochs),
        )
        provenance = {"trained_with": along("", _trained_with(recipe.engine))}
        return {
            seed: {
                "/": outcome_arrays(fit, recipe.engine, task.test) | provenance,
                "curves": curve_arrays(fit),
            }
            | _stored(fit.best)
            for (seed, task), fit in zip(tasks.items(), fits, strict=True)
        }

    def _measure(self, trained: Record, task: Task, seed: int, stimulus: Stimulus) -> Record:
        if trained["/"]["status"][1] != "ok":
            return default_measures(None, task, stimulus)
        model = TrainedModel(_restored(trained, self.recipe), task, self.recipe.engine, seed)
        asked = self.measured.get(seed) or measure(model, self.measures)
        return merged(default_measures(model, task, stimulus), asked)


def _stored(model: Flat) -> Record:
    """Without the trees, which the plan has."""
    if isinstance(model, FlatCircuit):
        return circuit_groups(model, learned_arrays)
    return {"model": learned_arrays(model)}


def _restored(record: Record, recipe: Recipe) -> Flat:
    def network(group: str, bare: FlatNetwork) -> FlatNetwork:
        return flat_from_arrays(record[group], bare.branches, bare.kinds)

    if (circuit := recipe.circuit) is None:
        return network("model", recipe.bare)
    each = circuit.populations.items()
    return circuit.with_networks({n: network(group_of(circuit, n), own.network) for n, own in each})


@dataclass(frozen=True)
class BaselineWork:
    baseline: Baseline
    seed: int
    keys: list[str]

    n_threads: ClassVar[int] = 1

    @property
    def user_code(self) -> list[UserCode]:
        return []

    def on_threads(self, n_threads: int) -> Self:
        return self

    def one_by_one(self) -> list[Self]:
        return [self]

    def perform(self, stimulus: Stimulus, on_progress: OnProgress) -> Outcome:
        try:
            values = self._values(task_for(stimulus, self.seed), on_progress)
        except Exception as error:
            return Outcome(errors={self.keys[0]: _reason(error)})
        return Outcome(
            {self.keys[0]: {"/": {name: along("", value) for name, value in values.items()}}}
        )

    def _values(self, task: Task, on_progress: OnProgress) -> dict[str, float]:
        name, width = self.baseline.name, self.baseline.width
        if name not in PERCEPTRONS:
            return {"accuracy": discriminant_accuracy(name, task)}
        training = Training(*self.baseline.stopping)
        accuracy, rate = train_perceptron(
            name,
            width,
            task,
            training,
            self.seed,
            lambda epoch: on_progress(epoch / training.max_epochs),
        )
        size = n_weights(name, width, task.n_channels, task.n_classes)
        return {
            "accuracy": accuracy,
            "learning_rate": rate,
            "hidden_units": width,
            "n_weights": size,
        }


Work = ModelWork | BaselineWork
