"""What a plan still needs, given what its folder holds."""

import math

from dendrosim.labelled.arrays import Record
from dendrosim.protocol.default_measures import has_default_measures
from dendrosim.protocol.plan import Condition, Plan, measures_key, model_key
from dendrosim.protocol.recipes import Recipe
from dendrosim.protocol.stimuli import Stimulus
from dendrosim.runner.folder import Folder
from dendrosim.runner.work import BaselineWork, ModelWork, Work

_LARGEST_CPU_BATCH = 20
"""Larger torch batches are no faster on a CPU, and more is lost when a run is stopped."""
_LARGEST_DEVICE_BATCH = 64


class Backlog:
    def __init__(self, plan: Plan, folder: Folder, fresh: bool = False) -> None:
        self.plan = plan
        self.records: dict[str, Record] = {}
        self.n_untrained = 0
        self._models: dict[str, tuple[ModelWork, Stimulus]] = {}
        self._baselines: dict[str, tuple[BaselineWork, Stimulus]] = {}
        self._folder, self._fresh = folder, fresh
        for condition in plan.conditions:
            if condition.recipe.key not in self._models:
                self._models[condition.recipe.key] = self._missing(condition), condition.stimulus
            for baseline in condition.baselines.values():
                for seed in plan.study.seeds:
                    key = baseline.key(condition.stimulus, seed)
                    if key not in self._baselines and self._load(key) is None:
                        self._baselines[key] = (
                            BaselineWork(baseline, seed, [key]),
                            condition.stimulus,
                        )

    def _load(self, key: str) -> Record | None:
        if self._fresh:
            return None
        if key not in self.records and (record := self._folder.load(key)) is not None:
            self.records[key] = record
        return self.records.get(key)

    def _missing(self, condition: Condition) -> ModelWork:
        recipe, measures = condition.recipe, condition.measures
        name = condition.name if len(self.plan.conditions) > 1 else ""
        work = ModelWork(recipe, measures, {}, condition=name)
        for seed in self.plan.study.seeds:
            trained = self._load(model_key(recipe, seed))
            self.n_untrained += trained is None
            # What is trained anew is measured anew, since torch need not give the same bits.
            measured = trained and self._load(measures_key(recipe, measures, seed))
            if not has_default_measures(measured or {}):
                work.trained[seed] = trained
                if measured:
                    work.measured[seed] = measured
        return work

    def __len__(self) -> int:
        return len(self._baselines) + sum(len(work.trained) for work, _ in self._models.values())

    def works(self, n_workers: int, models_per_worker: int) -> list[tuple[Work, Stimulus]]:
        """In order of seed, so that neighbours share their data."""
        by_seed: dict[int, list[tuple[Work, Stimulus]]] = {
            seed: [] for seed in self.plan.study.seeds
        }
        for work, stimulus in self._models.values():
            seeds = list(work.trained)
            even_share = math.ceil(len(seeds) / n_workers)
            size = max(1, min(even_share, _largest_batch(work.recipe), models_per_worker))
            for first in range(0, len(seeds), size):
                by_seed[seeds[first]].append((work.only(seeds[first : first + size]), stimulus))
        for baseline, stimulus in self._baselines.values():
            by_seed[baseline.seed].append((baseline, stimulus))
        return [each for works in by_seed.values() for each in works]


def _largest_batch(recipe: Recipe) -> int:
    if not recipe.model.trains_in_batches(recipe.engine):
        return 1
    return _LARGEST_CPU_BATCH if recipe.engine.device == "cpu" else _LARGEST_DEVICE_BATCH


def sharing_cores(
    works: list[tuple[Work, Stimulus]], n_cores: int, n_at_once: int
) -> list[tuple[Work, Stimulus]]:
    """Cores that no model would get go to those that run, as threads within each."""
    n_models = sum(isinstance(work, ModelWork) for work, _ in works)
    n_threads = n_cores // max(1, min(n_models, n_at_once))
    if n_threads <= 1:
        return works
    return [(work.on_threads(n_threads), stimulus) for work, stimulus in works]
