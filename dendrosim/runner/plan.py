"""The plan of a run: its conditions, what is measured on each, and the key of every result."""

import itertools
from dataclasses import asdict, dataclass, field
from functools import cached_property

from dendrosim.cells.selection import matching
from dendrosim.experiments.baselines import DISCRIMINANTS, PERCEPTRONS, matched_width
from dendrosim.experiments.lesions import SWAPS, Lesion
from dendrosim.morphology.branches import Branch
from dendrosim.protocol.schema import RecordingKeys
from dendrosim.protocol.study import Experiment, Study, Variant
from dendrosim.runner.identity import digest
from dendrosim.runner.recipes import TASKS_KEPT, Recipe, RecipeBook, Stimulus, located
from dendrosim.stimuli.groups import require_groupable
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, counted

_MOST_DESCRIBED = 30
_BASE_MEMORY = 5e8
"""Python and the libraries."""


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
        swaps = any(lesion.kind in SWAPS for lesion in self.lesions)
        return swaps or not self.analyses.isdisjoint({"clustering", "stimulus"})

    @cached_property
    def key(self) -> str:
        lesions = [(asdict(lesion), repeats) for lesion, repeats in self.lesions.items()]
        return digest(
            sorted(self.analyses), lesions, self.recordings and self.recordings.model_dump()
        )


@dataclass(frozen=True)
class Baseline:
    name: str
    width: int = 0
    stopping: tuple[int, int, int] = (0, 1, 1)
    """For a perceptron: `max_epochs`, `patience` and `batch_size`."""

    def key(self, stimulus: Stimulus, seed: int) -> str:
        return f"baselines/{self.name}-{digest(stimulus.key, self.width, self.stopping)}-seed{seed}"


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
            shape, engine = each.recipe.shape(each.stimulus), each.recipe.engine
            lines += [
                f"  {each.name}",
                f"    {shape.n_cells} cells of {counted(shape.n_sections, 'section')}, "
                f"{counted(shape.n_cells * sum(each.recipe.budget), 'synapse')}; "
                f"{shape.n_samples:,} samples of {counted(shape.n_channels, 'channel')}; "
                f"{engine.name} engine{f', because {engine.reason}' if engine.reason else ''}",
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
            c.recipe.engine.training_memory(
                c.recipe.shape(c.stimulus), c.recipe.training.batch_size
            )
            + 64
            * min(100 * c.stimulus.n_classes, c.stimulus.n_samples / 10)
            * c.recipe.bare.coupling.size
            for c in self.conditions
        )

    def fixed_memory(self) -> float:
        """Bytes for the tasks in use and the results, which are padded to the largest condition."""
        data = max(4 * c.stimulus.n_samples * c.stimulus.n_channels for c in self.conditions)
        n_seeds, largest = len(self.study.seeds), max(map(_result_size, self.conditions))
        return (
            _BASE_MEMORY
            + data * min(TASKS_KEPT, n_seeds)
            + 3 * largest * len(self.conditions) * n_seeds
        )


def _result_size(condition: Condition) -> float:
    shape, measures = condition.recipe.shape(condition.stimulus), condition.measures
    n_nodes, training = shape.n_cells * shape.n_sections, condition.recipe.training
    size = (
        12 * shape.n_synapses + 40 * n_nodes + 16 * min(training.max_epochs, 15 * training.patience)
    )
    size += shape.n_cells * shape.n_channels * (4 + 24 * ("connectivity" in measures.analyses))
    size += (
        n_nodes
        * shape.n_cells
        * (32 * ("clustering" in measures.analyses) + 104 * ("ei" in measures.analyses))
    )
    size += 8 * len(measures.lesions) * max(measures.lesions.values(), default=0)
    if recordings := measures.recordings:
        n_samples = min(recordings.samples_per_class * shape.n_cells, shape.n_samples // 10)
        size += 4 * len(recordings.variables) * n_nodes * n_samples
    return size


def _measures(experiment: Experiment) -> Measures:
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


def _check_fit(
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


def _baseline(name: str, recipe: Recipe) -> Baseline:
    if name not in PERCEPTRONS:
        return Baseline(name)
    width = matched_width(name, recipe.n_parameters, recipe.bare.n_channels, recipe.bare.n_cells)
    training = recipe.training
    return Baseline(name, width, (training.max_epochs, training.patience, training.batch_size))


def make_plan(study: Study, engine: str, device: str) -> Plan:
    book, conditions = RecipeBook(engine, device), []
    by_recipe: dict[str, list[Condition]] = {}
    measured = {}
    for experiment in study.experiments:
        wanted, baselines = _measures(experiment), experiment.protocol.baselines
        lesions = [lesion.name for lesion in wanted.lesions]
        measured[experiment.name] = [*sorted(wanted.analyses), *lesions, *baselines]
        for variant in experiment.variants:
            stimulus, recipe = book.stimulus(variant), book.recipe(variant)
            _check_fit(experiment, wanted, recipe, stimulus)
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
            condition.baselines |= {name: _baseline(name, recipe) for name in baselines}
    plan = Plan(study, conditions, measured)
    limits.require_memory(
        plan.fixed_memory() + plan.model_memory(),
        "This run",
        "Use fewer seeds, conditions, recordings, sections or samples.",
    )
    return plan
