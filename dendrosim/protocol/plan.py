"""The plan of a run: its conditions, what is measured on each, and the key of every result."""

from dataclasses import dataclass, field
from typing import Any

from dendrosim.morphology.branches import Branch
from dendrosim.protocol.comparisons import Baseline, matched_baseline
from dendrosim.protocol.feasibility import (
    check_fit,
    recorded_values,
    require_populations,
    require_space,
)
from dendrosim.protocol.measuring import Measures, measures_of
from dendrosim.protocol.recipes import Recipe, RecipeBook
from dendrosim.protocol.simulation import plan_simulations
from dendrosim.protocol.stimuli import TASKS_KEPT, Stimulus
from dendrosim.protocol.study import Study
from dendrosim.protocol.variants import Variant
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, counted

_MOST_DESCRIBED = 30
_BYTES_PER_SECTION_AND_CLASS = {"clustering": 32, "placement": 24, "ei": 104}
_BASE_MEMORY = 5e8
"""Python and the libraries."""


@dataclass
class Condition:
    name: str
    variant: Variant
    tree: list[Branch]
    stimulus: Stimulus
    recipe: Recipe
    measures: Measures
    """Shared by all conditions that have the same recipe."""
    baselines: dict[str, Baseline] = field(default_factory=dict)
    labels: dict[str, str] = field(default_factory=dict)
    """By experiment: what it calls this condition."""


def model_key(recipe: Recipe, seed: int) -> str:
    return f"models/{recipe.key}-seed{seed}"


def measures_key(recipe: Recipe, measures: Measures, seed: int) -> str:
    return f"measures/{recipe.key}-seed{seed}-{measures.key}"


@dataclass(frozen=True)
class Plan:
    study: Study
    conditions: list[Condition]
    measured: dict[str, list[str]]
    """By experiment: the names of its analyses, lesions and baselines."""

    @property
    def n_models(self) -> int:
        return len({each.recipe.key for each in self.conditions}) * len(self.study.seeds)

    def describe(self) -> str:
        """What would run."""
        study = self.study
        lines = [
            f"{study.name} is valid: {counted(len(self.conditions), 'condition')} x "
            f"{counted(len(study.seeds), 'seed')}, {counted(self.n_models, 'model')} to train."
        ]
        for each in self.conditions[:_MOST_DESCRIBED]:
            bare, stimulus, engine = each.recipe.bare, each.stimulus, each.recipe.engine
            segments = f" and {counted(bare.n_compartments, 'segment')}" * bare.is_spatial
            lines += [
                f"  {each.name}",
                f"    {bare.n_cells} cells of {counted(bare.n_sections, 'section')}{segments}, "
                f"{counted(bare.n_cells * sum(each.recipe.budget), 'synapse')}; "
                f"{stimulus.n_samples:,} samples of {counted(stimulus.n_channels, 'input')}; "
                f"{engine.name} engine{f', because {engine.reason}' if engine.reason else ''}",
            ]
            names = each.recipe.circuit.hidden if each.recipe.circuit else []
            lines += [
                f"    fed by {name}: {counted(own.n_cells, 'cell')} of "
                f"{counted(own.n_sections, 'section')}, "
                f"{counted(own.n_cells * sum(budget), 'synapse')}"
                for name, (own, budget) in zip(names, each.recipe.parts, strict=False)
            ]
        if len(self.conditions) > _MOST_DESCRIBED:
            lines.append(f"  and {len(self.conditions) - _MOST_DESCRIBED:,} more")
        lines += [
            f"Measured for {name}: {abridge(['accuracy', *m], 12)}"
            for name, m in self.measured.items()
        ]
        return "\n".join(lines)

    def model_memory(self) -> float:
        """Bytes for the largest model while it is trained and measured."""
        return max(
            c.recipe.training_memory(c.stimulus) + _measuring_memory(c) for c in self.conditions
        )

    def fixed_memory(self) -> float:
        """Bytes for the tasks in use and the results, which are padded to the largest condition."""
        data = max(c.stimulus.n_bytes for c in self.conditions)
        n_seeds, largest = len(self.study.seeds), max(map(_result_size, self.conditions))
        return (
            _BASE_MEMORY
            + data * min(TASKS_KEPT, n_seeds)
            + 3 * largest * len(self.conditions) * n_seeds
        )


def _measuring_memory(condition: Condition) -> float:
    """The engines keep every quantity while they record, whichever ones are asked for."""
    recipe, stimulus, keys = condition.recipe, condition.stimulus, condition.measures.recordings
    n_samples = min(100 * stimulus.n_classes, stimulus.n_samples / 10)
    analysed = 64 * n_samples * recipe.bare.n_cells * recipe.bare.n_compartments
    per_value = 32 if recipe.engine.name == "fused" else 192
    return max(analysed, per_value * recorded_values(keys, recipe, stimulus) if keys else 0)


def _result_size(condition: Condition) -> float:
    recipe, measures, bare = condition.recipe, condition.measures, condition.recipe.bare
    n_cells, training = bare.n_cells, recipe.training
    n_nodes = n_cells * bare.n_compartments
    size: float = (
        16 * recipe.n_slots + 40 * n_nodes + 16 * min(training.max_epochs, 15 * training.patience)
    )
    size += n_cells * bare.n_channels * (4 + 24 * ("connectivity" in measures.analyses))
    per_section = sum(_BYTES_PER_SECTION_AND_CLASS.get(name, 0) for name in measures.analyses)
    size += n_cells**2 * bare.n_sections * per_section
    size += 8000 * bare.n_channels * (condition.stimulus.options.get("rescale") == "rank")
    size += 8 * len(measures.lesions) * max(measures.lesions.values(), default=0)
    if keys := measures.recordings:
        size += 4 * len(keys.variables) * recorded_values(keys, recipe, condition.stimulus)
    return size


def _require_alike_recordings(conditions: list[Condition]) -> None:
    """They share one group of the results, and so their dimensions."""
    kinds = {
        (c.recipe.bare.model, c.recipe.bare.is_spatial and c.stimulus.has_spikes)
        for c in conditions
        if c.measures.recordings
    }
    if len(kinds) > 1:
        raise DendrosimError(
            "recordings have other dimensions in each model, and in time than at steady state. "
            "Record each in a run of its own."
        )


def make_plan(study: Study, engine: str, device: str) -> Any:
    """A `Plan`, or a `SimulationPlan`."""
    if study.is_simulation:
        return plan_simulations(study, engine, device)
    book, conditions = RecipeBook(engine, device), []
    by_recipe: dict[str, list[Condition]] = {}
    measured = {}
    for experiment in study.experiments:
        baselines, of_any = experiment.protocol.baselines, Measures()
        recipes = [book.recipe(variant) for variant in experiment.variants]
        if not any(recipe.bare.is_spatial for recipe in recipes):
            require_space(experiment)
        require_populations(experiment, recipes)
        for variant, recipe in zip(experiment.variants, recipes, strict=True):
            stimulus, wanted = book.stimulus(variant), measures_of(experiment, recipe.model)
            of_any.add(wanted)
            check_fit(experiment, wanted, recipe, stimulus)
            alike = by_recipe.setdefault(recipe.key, [])
            condition = next((each for each in alike if experiment.name not in each.labels), None)
            if condition is None:
                prefix = f"{experiment.name}: " if len(study.experiments) > 1 else ""
                measures = alike[0].measures if alike else Measures()
                condition = Condition(
                    prefix + variant.label, variant, book.tree(variant), stimulus, recipe, measures
                )
                alike.append(condition)
                conditions.append(condition)
            condition.labels[experiment.name] = variant.label
            condition.measures.add(wanted)
            condition.baselines |= {name: matched_baseline(name, recipe) for name in baselines}
        lesions = [lesion.name for lesion in of_any.lesions]
        replay = ["replay"] if of_any.replay else []
        measured[experiment.name] = [*sorted(of_any.analyses), *lesions, *replay, *baselines]
    _require_alike_recordings(conditions)
    plan = Plan(study, conditions, measured)
    limits.require_memory(
        plan.fixed_memory() + plan.model_memory(),
        "This run",
        "Use fewer seeds, conditions, recordings, sections or samples.",
    )
    return plan
