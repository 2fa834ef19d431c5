"""Recipes: a protocol's keys turned into what a worker needs, with every file read and checked."""

from dataclasses import dataclass
from typing import NamedTuple

from dendrosim.cells.selection import axon_mask
from dendrosim.learning.budget import budget_of
from dendrosim.learning.rules import Rewiring
from dendrosim.learning.settings import Training
from dendrosim.models.circuit.flat import FlatCircuit, Population, population_seed
from dendrosim.models.circuit.sources import INPUT, Output, checked_sources
from dendrosim.models.engine import Engine, engine_despite
from dendrosim.models.interface import FlatNetwork
from dendrosim.morphology.branches import Branch
from dendrosim.protocol.cell_keys import CellKeys, CircuitKeys, PopulationKeys
from dendrosim.protocol.cells import Trees, bare_network, with_table
from dendrosim.protocol.rules import rule_identity, rule_of
from dendrosim.protocol.stimuli import Labelled, Stimulus, stimulus_of
from dendrosim.protocol.variants import Variant
from dendrosim.support import limits
from dendrosim.support.digest import digest
from dendrosim.support.errors import DendrosimError
from dendrosim.support.yaml_reader import Document, KeyPath

_KEYED_IF_CHANGED = ("credit", "count_noise", "dt", "readout", "holding")
"""Earlier formats lacked these. Leaving their defaults out of a key keeps old keys valid."""
READOUT = "readout"


@dataclass(frozen=True)
class Recipe:
    """With a stimulus and a seed, this determines one trained model."""

    key: str
    bare: FlatNetwork
    """Without synapses, unless a table gave it some. Of a circuit, it is the readout."""
    budget: tuple[int, int]
    training: Training
    plasticity: Rewiring | None
    engine: Engine
    circuit: FlatCircuit | None = None
    """Likewise bare."""
    hidden_budgets: tuple[tuple[int, int], ...] = ()

    @property
    def model(self) -> FlatNetwork | FlatCircuit:
        return self.circuit or self.bare

    @property
    def parts(self) -> list[tuple[FlatNetwork, tuple[int, int]]]:
        """Each population, with its budget."""
        networks = self.circuit.networks if self.circuit else [self.bare]
        return list(zip(networks, [*self.hidden_budgets, self.budget], strict=True))

    def start(self, seed: int) -> FlatNetwork | FlatCircuit:
        names = list(self.circuit.populations) if self.circuit else [READOUT]
        wired = {
            name: bare
            if bare.used.any()
            else bare.wired(budget, population_seed(names, name, seed))
            for name, (bare, budget) in zip(names, self.parts, strict=True)
        }
        return self.circuit.with_networks(wired) if self.circuit else wired[READOUT]

    @property
    def n_parameters(self) -> int:
        """Synapses and couplings: the size that the perceptrons are matched to."""
        return sum(x.n_cells * (sum(budget) + x.n_other_parameters) for x, budget in self.parts)

    @property
    def n_slots(self) -> int:
        return sum(2 * bare.n_cells * max(budget) for bare, budget in self.parts)

    def training_memory(self, stimulus: Stimulus) -> float:
        sizes = self.n_slots, stimulus.n_samples, self.training.batch_size
        return self.model.training_memory(self.engine, *sizes)


class _Part(NamedTuple):
    """A network before training."""

    bare: FlatNetwork
    budget: tuple[int, int]
    key: str


class RecipeBook:
    """Reads each file, and builds each cell, once for all the conditions that share it."""

    def __init__(self, engine: str, device: str) -> None:
        self.engine, self.device = engine, device
        self._stimuli: dict[str, Stimulus] = {}
        self._files: dict[str, Labelled] = {}
        self._trees = Trees()
        self._cells: dict[object, _Part] = {}

    def stimulus(self, variant: Variant) -> Stimulus:
        keys = variant.settings.stimulus
        if (text := keys.model_dump_json()) not in self._stimuli:
            with variant.document.located("stimulus"):
                self._stimuli[text] = stimulus_of(keys, self._files)
        return self._stimuli[text]

    def tree(self, variant: Variant) -> list[Branch]:
        return self._trees.of(variant.settings.cell, variant.document, ("cell",))

    def _part(self, keys: CellKeys, document: Document, at: KeyPath, *sizes: int) -> _Part:
        """Given the numbers of cells, of inputs and of pools, and inhibition's first input."""
        if (source := (keys.model_dump_json(exclude_unset=True), sizes)) not in self._cells:
            tree = self._trees.of(keys, document, at)
            with document.located(*at):
                bare = bare_network(keys, tree, *sizes)
            further: list[object] = [list(bare.sites)] if bare.sites.are_restricted else []
            if bare.is_spatial and axon_mask(tree).any() and bare.sites.sections.all(axis=1).any():
                further.append("off the axon")  # Models under the plain key grew synapses on it.
            if keys.synapses:
                with document.located(*at, "synapses"):
                    bare = with_table(bare, tree, keys.synapses, sizes[-1])
                further += [bare.section, bare.position, bare.channel, bare.weight]
            with document.located(*at):
                self._cells[source] = _Part(
                    bare, _budget(keys, bare), digest(*bare.identity(), *further)
                )
        return self._cells[source]

    def _circuit(self, variant: Variant, stimulus: Stimulus) -> tuple[FlatCircuit, list[_Part]]:
        settings, document = variant.settings, variant.document
        keys = settings.circuit
        readout = PopulationKeys(
            n_cells=stimulus.n_classes, cell=settings.cell, sources=keys.sources, frozen=keys.frozen
        )
        with document.located("circuit"):
            if READOUT in keys.hidden:
                raise DendrosimError(f"{READOUT} is the name of the last population. Use another.")
            if stimulus.n_pools:
                raise DendrosimError(
                    "A circuit cannot have inhibitory_pools. Give one or the other."
                )
            limits.require_within(
                len(every := keys.hidden | {READOUT: readout}), limits.POPULATIONS, "Populations"
            )
            sources = checked_sources(list(every), {n: dict(x.sources) for n, x in every.items()})
        sizes = {INPUT: stimulus.n_channels} | {name: each.n_cells for name, each in every.items()}
        populations, parts = {}, []
        for name, own in every.items():
            at = () if name == READOUT else ("circuit", "hidden", name)
            n_channels, first_inh = sources[name].channels(sizes)
            parts.append(
                self._part(own.cell, document, (*at, "cell"), own.n_cells, n_channels, 0, first_inh)
            )
            with document.located(*at):
                if not parts[-1].bare.is_spatial and own.model_fields_set & {"threshold", "width"}:
                    raise DendrosimError("threshold and width are settings of a cable's output.")
                output = Output(own.threshold, own.width)
            populations[name] = Population(parts[-1].bare, sources[name], output, own.frozen)
        return FlatCircuit(populations), parts

    def recipe(self, variant: Variant) -> Recipe:
        stimulus, settings, circuit = self.stimulus(variant), variant.settings, None
        if settings.circuit.model_dump() == CircuitKeys().model_dump():
            sizes = stimulus.n_classes, stimulus.n_channels, stimulus.n_pools, 0
            parts = [self._part(settings.cell, variant.document, ("cell",), *sizes)]
        else:
            circuit, parts = self._circuit(variant, stimulus)
        *hidden, (bare, budget, cell_key) = parts
        model = circuit or bare
        learning = settings.training.model_dump()
        with variant.document.located("training"):
            training = Training(**learning)
            # Refuses now what it would later.
            model.prepared(training, stimulus.silent_sample(stimulus.duration))
        with variant.document.located("plasticity"):
            rule = rule_of(settings.plasticity)
        for name in _KEYED_IF_CHANGED:
            if learning[name] == getattr(Training, name):
                del learning[name]
        engine = engine_despite(model.obstacle_to_fusing(), self.engine, self.device)
        hardware = (engine.name, engine.device.partition(":")[0])
        rewiring = rule_identity(rule, settings.plasticity)
        places = [(n, *x[1:]) for n, x in circuit.populations.items()] if circuit else []
        further = [repr(places), [each[1:] for each in hidden]] if circuit else []
        key = digest(stimulus.key, cell_key, budget, learning, rewiring, hardware, *further)
        return Recipe(
            key, bare, budget, training, rule, engine, circuit, tuple(x.budget for x in hidden)
        )


def _budget(keys: CellKeys, bare: FlatNetwork) -> tuple[int, int]:
    given = keys.model_dump(include={"synapses_per_section", "synapses_per_cell"})
    per_section, per_cell = given["synapses_per_section"], given["synapses_per_cell"]
    by_section = "synapses_per_section" in keys.model_fields_set
    if per_cell and by_section:
        raise DendrosimError("Give synapses_per_cell or synapses_per_section, not both.")
    if not keys.synapses:
        return budget_of(per_section, per_cell, bare)
    if per_cell or by_section:
        raise DendrosimError("A table under synapses sets their number. Remove the budget.")
    exc, inh = bare.used.sum(axis=2).max(axis=0).tolist()
    return exc, inh
