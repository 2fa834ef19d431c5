"""What a plan still needs, given what its folder holds."""

import math

from dendrosim.labelled.arrays import Record
from dendrosim.protocol.plan import Condition, Plan, measures_key, model_key
from dendrosim.protocol.recipes import Stimulus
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
        self._models: dict[str, tuple[Condition, dict[int, Record | None]]] = {}
        self._baselines: dict[str, tuple[BaselineWork, Stimulus]] = {}
        self._folder, self._fresh = folder, fresh
        for condition in plan.conditions:
            if condition.recipe.key not in self._models:
                self._models[condition.recipe.key] = (condition, self._missing_seeds(condition))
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

    def _missing_seeds(self, condition: Condition) -> dict[int, Record | None]:
        missing = {}
        for seed in self.plan.study.seeds:
            trained = self._load(model_key(condition.recipe, seed))
            self.n_untrained += trained is None
            # What is trained anew is measured anew, since torch need not give the same bits.
            if (
                trained is None
                or self._load(measures_key(condition.recipe, condition.measures, seed)) is None
            ):
                missing[seed] = trained
        return missing

    def __len__(self) -> int:
        return len(self._baselines) + sum(len(missing) for _, missing in self._models.values())

    def works(self, n_workers: int, models_per_worker: int) -> list[tuple[Work, Stimulus]]:
        """In order of seed, so that neighbours share their data."""
        by_seed: dict[int, list[tuple[Work, Stimulus]]] = {
            seed: [] for seed in self.plan.study.seeds
        }
        for condition, missing in self._models.values():
            recipe, seeds, size = condition.recipe, list(missing), 1
            if recipe.engine.name == "torch" and seeds:
                largest = (
                    _LARGEST_CPU_BATCH if recipe.engine.device == "cpu" else _LARGEST_DEVICE_BATCH
                )
                size = min(math.ceil(len(seeds) / max(1, n_workers)), largest, models_per_worker)
            for first in range(0, len(seeds), size):
                batch = {seed: missing[seed] for seed in seeds[first : first + size]}
                by_seed[seeds[first]].append(
                    (ModelWork(recipe, condition.measures, batch), condition.stimulus)
                )
        for work, stimulus in self._baselines.values():
            by_seed[work.seed].append((work, stimulus))
        return [each for works in by_seed.values() for each in works]
