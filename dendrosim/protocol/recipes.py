"""Recipes: a protocol's keys turned into what a worker needs, with every file read and checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.fingerprint import mechanism_code
from dendrosim.cells.mechanisms import (
    Poirazi,
    known_mechanisms,
    mechanism_name,
    parameter_names,
)
from dendrosim.learning.budget import synapse_budget
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Training
from dendrosim.models.dendrinet.arrays import FlatNetwork
from dendrosim.models.engine import Engine, Shape, choose_engine
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.load import load_morphology
from dendrosim.network.convert import bare_arrays
from dendrosim.protocol.schema import CellKeys, FileKeys, PccKeys
from dendrosim.protocol.variants import Variant, spelled_out
from dendrosim.stimuli.files import read_trials
from dendrosim.stimuli.pcc import PCC, check_pcc
from dendrosim.stimuli.task import Task
from dendrosim.stimuli.trials import Trials
from dendrosim.support import checks, limits
from dendrosim.support.digest import digest
from dendrosim.support.errors import DendrosimError
from dendrosim.support.yaml_reader import Document, KeyPath

TASKS_KEPT = 4


@dataclass(frozen=True)
class Stimulus:
    """Makes each seed's task. It carries a file's contents, so that workers need no file."""

    key: str
    n_samples: int
    n_channels: int
    n_classes: int
    options: dict[str, Any] = field(compare=False)
    trials: tuple[np.ndarray, np.ndarray] | None = field(compare=False, default=None)

    @property
    def has_blocks(self) -> bool:
        if self.trials is None or isinstance(self.options["groups"], list):
            return True
        return self.n_channels <= limits.GROUPED_CHANNELS


@lru_cache(maxsize=TASKS_KEPT)
def task_for(stimulus: Stimulus, seed: int) -> Task:
    """Cached, because the conditions of one seed are run one after another."""
    if stimulus.trials is None:
        return PCC(seed, **stimulus.options)
    return Trials(*stimulus.trials, seed=seed, **stimulus.options)


@dataclass(frozen=True)
class Recipe:
    """With a stimulus and a seed, this determines one trained model."""

    key: str
    bare: FlatNetwork
    budget: tuple[int, int]
    training: Training
    plasticity: DeepST | None
    engine: Engine

    @property
    def n_parameters(self) -> int:
        """Synapses and couplings: the size that the perceptrons are matched to."""
        return self.bare.n_cells * (sum(self.budget) + self.bare.n_sections - 1)

    def shape(self, stimulus: Stimulus) -> Shape:
        bare, n_slots = self.bare, 2 * self.bare.n_cells * max(self.budget)
        return Shape(bare.n_cells, bare.n_sections, n_slots, bare.n_channels, stimulus.n_samples)


@contextmanager
def located(document: Document, *path: str | int) -> Iterator[None]:
    """Give an error the line of the key under `path` that its message names first."""
    try:
        yield
    except DendrosimError as error:
        message = str(error)
        keys: list[KeyPath] = [
            at for at in document.places if at[:-1] == path and str(at[-1]) in message
        ]
        at = min(keys, key=lambda at: message.index(str(at[-1])), default=path)
        raise document.error(at, message) from None


class RecipeBook:
    """Reads each file, and builds each cell, once for all the conditions that share it."""

    def __init__(self, engine: str, device: str) -> None:
        self.engine, self.device = engine, device
        self._stimuli: dict[str, Stimulus] = {}
        self._files: dict[object, tuple[np.ndarray, np.ndarray]] = {}
        self._trees: dict[object, list[Branch]] = {}
        self._cells: dict[object, tuple[FlatNetwork, str]] = {}

    def stimulus(self, variant: Variant) -> Stimulus:
        keys = variant.settings.stimulus
        if (text := keys.model_dump_json()) not in self._stimuli:
            with located(variant.document, "stimulus"):
                self._stimuli[text] = (
                    _pcc(keys) if isinstance(keys, PccKeys) else self._from_file(keys)
                )
        return self._stimuli[text]

    def _from_file(self, keys: FileKeys) -> Stimulus:
        reading = keys.model_dump(include={"path", "label", "variable", "ignore", "encoding"})
        if (text := repr(reading)) not in self._files:
            self._files[text] = read_trials(**reading)
        trials, options = self._files[text], keys.model_dump(include={"rescale", "groups"})
        try:
            task = Trials(*trials, **options)
        except DendrosimError as error:
            raise DendrosimError(f"{keys.path}: {error}") from None
        key = digest(trials, options)
        return Stimulus(key, len(trials[0]), task.n_channels, task.n_classes, options, trials)

    def tree(self, variant: Variant) -> list[Branch]:
        keys = variant.settings.cell
        if (source := (keys.morphology, keys.scale, keys.axon)) not in self._trees:
            with located(variant.document, "cell", "morphology"):
                self._trees[source] = load_morphology(*source)
        return self._trees[source]

    def _bare(self, variant: Variant, stimulus: Stimulus) -> tuple[FlatNetwork, str]:
        """The unwired network, without the traced points that no worker needs; and its key."""
        keys = variant.settings.cell
        if (
            source := (keys.model_dump_json(), stimulus.n_classes, stimulus.n_channels)
        ) not in self._cells:
            branches = [branch._replace(points=None) for branch in self.tree(variant)]
            limits.require_memory(
                200 * stimulus.n_classes * len(branches), "This network", "Use fewer sections."
            )
            with located(variant.document, "cell"):
                cell = _equipped(Cell._from_branches(branches), keys, variant)
                bare = bare_arrays([cell] * stimulus.n_classes, stimulus.n_channels)
            if keys.coupling != "auto":
                bare = replace(bare, coupling=np.nan_to_num(bare.coupling, nan=keys.coupling))
            mechanisms = [(mechanism_code(m.kind), m.order, m.parameters) for m in bare.mechanisms]
            self._cells[source] = bare, digest([b[:2] for b in branches], bare.coupling, mechanisms)
        return self._cells[source]

    def recipe(self, variant: Variant) -> Recipe:
        stimulus, settings = self.stimulus(variant), spelled_out(variant.settings)
        bare, cell_key = self._bare(variant, stimulus)
        per_section, per_cell = (settings["cell"][f"synapses_per_{x}"] for x in ("section", "cell"))
        with located(variant.document, "cell"):
            if per_cell and "synapses_per_section" in variant.settings.cell.model_fields_set:
                raise DendrosimError("Give synapses_per_cell or synapses_per_section, not both.")
            budget = synapse_budget(per_section, per_cell, bare.n_sections, bare.n_channels)
        with located(variant.document, "training"):
            training = Training(**settings["training"])
        rule = settings["plasticity"]["deepst"]
        engine = choose_engine(self.engine, self.device, [m.kind for m in bare.mechanisms])
        hardware = (engine.name, engine.device.partition(":")[0])
        key = digest(stimulus.key, cell_key, budget, settings["training"], rule, hardware)
        return Recipe(key, bare, budget, training, DeepST(**rule) if rule else None, engine)


def _pcc(keys: PccKeys) -> Stimulus:
    options = keys.model_dump(exclude={"kind"})
    check_pcc(**options)
    return Stimulus(digest(options), keys.samples, keys.channels, keys.classes, options)


def _equipped(cell: Cell, keys: CellKeys, variant: Variant) -> Cell:
    if keys.shunting:
        cell.insert("shunting")
    if parameters := spelled_out(variant.settings)["cell"]["poirazi"]:
        cell.insert(Poirazi(**parameters))
    for entry in keys.mechanisms:
        kind = known_mechanisms()[mechanism_name(entry.name)]
        for name in entry.parameters:
            checks.choice(f"parameter of {kind.name}", name, parameter_names(kind))
        sections = cell.select(*entry.sections) if entry.sections else cell.sections
        sections.insert(kind(**entry.parameters))
    return cell
