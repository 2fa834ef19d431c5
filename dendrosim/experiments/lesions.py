"""Lesions of a trained network. Each works on a copy."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.cells.inserting import Insertable, name_of, receptor_named
from dendrosim.cells.section import Section
from dendrosim.cells.selection import matching
from dendrosim.cells.synapse import VALENCES
from dendrosim.experiments.lesion_kinds import (
    BY_BLOCKS,
    KINDS,
    SWAPS,
    SYNAPSE_LESIONS,
    Synapses,
    require_equal_blocks,
)
from dendrosim.learning.slots import EMPTY
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.models.circuit.flat import FlatCircuit, readout_of
from dendrosim.models.interface import FlatNetwork
from dendrosim.network.circuit import Circuit
from dendrosim.network.convert import require_on_sites
from dendrosim.network.either import Flat, as_arrays, write
from dendrosim.network.network import Network
from dendrosim.stimuli.groups import given_groups, groups_shape
from dendrosim.stimuli.task import Task
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, warn
from dendrosim.support.seeds import Stream, generator

_CHANGED = ("section", "position", "channel", "weight")

Model = TypeVar("Model", Network, Circuit)
Blockable = Insertable | Receptor | type[Receptor]


def _blocked_name(mechanism: Blockable, model: str) -> str:
    kind = mechanism if isinstance(mechanism, type) else type(mechanism)
    given: Any = kind.name if issubclass(kind, Receptor) else mechanism
    return receptor_named(given, model) or name_of(given, model)


@dataclass(frozen=True)
class Lesion:
    kind: str
    valence: str
    fraction: float
    sections: tuple[str, ...]
    """Selectors; none stands for the whole cell."""
    mechanism: str
    population: str = ""
    """Of a circuit; none stands for the last."""

    @classmethod
    def checked(
        cls,
        model: Flat,
        kind: str,
        valence: str = "both",
        fraction: float | None = None,
        sections: Iterable[str] = (),
        mechanism: Blockable | None = None,
        population: str | None = None,
    ) -> "Lesion":
        checks.choice("lesion", kind, KINDS)
        if population is not None and not isinstance(model, FlatCircuit):
            raise DendrosimError("Only a circuit has populations, and this is a single network.")
        network = part_of(model, population)
        if kind == "silence_cells" and (
            network is readout_of(model) or valence != "both" or sections
        ):
            raise DendrosimError(
                "silence_cells takes a hidden population of a circuit, and no valence or sections."
            )
        checks.choice("valence", valence, (*VALENCES, "both"))
        if kind == "block" and (valence != "both" or fraction not in (None, 1)):
            raise DendrosimError("block removes a mechanism, so it takes no valence or fraction.")
        if kind != "block" and mechanism is not None:
            raise DendrosimError(f"Only block takes a mechanism, and {kind} does not.")
        if fraction is None:
            fraction = 0.5 if kind in SWAPS else 1.0
        fraction = checks.number("fraction", fraction, at_least=0, at_most=1)
        if kind == "shuffle_position":
            network.require("positions")
        removed = mechanism or network.nonlinearity
        blocked = _blocked_name(removed, network.model) if kind == "block" else ""
        return cls(kind, valence, fraction, tuple(sections), blocked, population or "")

    @property
    def name(self) -> str:
        share = f"{self.fraction:.12g}" if self.fraction < 1 or self.kind in BY_BLOCKS else ""
        what = "" if self.kind == "silence_cells" else self.mechanism or self.valence
        where = "+".join(self.sections), self.population and f"in {self.population}"
        return " ".join(filter(None, [self.kind, what, share, *where]))

    @property
    def is_random(self) -> bool:
        return self.kind not in ("block", "silence", "silence_cells") or self.fraction < 1

    def covered(self, network: FlatNetwork) -> np.ndarray:
        if not self.sections:
            return np.ones(network.n_sections, bool)
        return matching(self.sections, network.names, network.layers.tolist())

    def apply(self, model: Any, blocks: np.ndarray | None, seed: int, repeat: int = 0) -> Any:
        """`blocks` are over (class, input of the population)."""
        if not isinstance(model, FlatCircuit):
            return self._on_network(model, blocks, seed, repeat)
        name = self.population or model.last
        if self.kind == "silence_cells":
            rng = generator(seed, Stream.LESION_CHOICE, repeat)
            return _without_cells(model, name, self.fraction, rng)
        lesioned = self._on_network(part_of(model, name), blocks, seed, repeat)
        return model.with_networks({name: lesioned})

    def _on_network(
        self, network: FlatNetwork, blocks: np.ndarray | None, seed: int, repeat: int
    ) -> FlatNetwork:
        covered = self.covered(network)
        if self.kind == "block":
            return network.without(self.mechanism, covered)
        if blocks is None:
            blocks = np.zeros((network.n_cells, network.n_channels), int)
        arrays = {name: getattr(network, name).copy() for name in _CHANGED}
        for cell, valence in np.ndindex(network.n_cells, len(VALENCES)):
            if self.valence in (VALENCES[valence], "both"):
                own = [values[cell, valence] for values in arrays.values()]
                block = blocks[cell % len(blocks)]  # A hidden cell prefers no class.
                self._change(network, own, (repeat, cell, valence), covered, block, seed)
        return replace(network, **arrays)

    def _change(
        self,
        network: FlatNetwork,
        own: list[np.ndarray],
        draw: tuple[int, int, int],
        covered: np.ndarray,
        block: np.ndarray,
        seed: int,
    ) -> None:
        (section, position, channel, weight), valence = own, draw[-1]
        allowed = network.sites.of(valence)[1]
        if self.kind == "relabel_blocks":
            require_equal_blocks(block[None, allowed])
        # In order of site, so that the choice does not depend on which slot holds what.
        slots = np.lexsort((position, channel, section))
        slots = slots[(section[slots] != EMPTY) & covered[section[slots]]]
        synapses = Synapses(
            section,
            position,
            allowed.searchsorted(channel),
            weight,
            # No kind enters this stream, so both arms of the matched swap choose alike.
            covered=generator(seed, Stream.LESION_CHOICE, *draw).permutation(slots),
            fraction=self.fraction,
            rng=generator(seed, Stream.LESION_TARGET, *draw),
            regions=np.where(covered & network.sites.sections[valence], network.layers, ""),
            block=block[allowed],
            room=network.growth_shares(valence) if network.is_spatial else None,
        )
        SYNAPSE_LESIONS[self.kind](synapses)
        channel[slots] = allowed[synapses.channel[slots]]


def part_of(model: Flat, population: str | None) -> FlatNetwork:
    if population and isinstance(model, FlatCircuit):
        return model.populations[checks.choice("population", population, model.populations)].network
    return readout_of(model)


def _without_cells(
    circuit: FlatCircuit, name: str, fraction: float, rng: np.random.Generator
) -> FlatCircuit:
    """Every synapse that the chosen cells make gets a weight of 0."""
    n_cells, changed = circuit.sizes[name], {}
    chosen = rng.permutation(n_cells)[: round(fraction * n_cells)]
    for target, (network, *_) in circuit.populations.items():
        channels = [span.start + chosen for source, span in circuit.spans(target) if source == name]
        changed[target] = replace(
            network, weight=network.weight * ~np.isin(network.channel, channels)
        )
    return circuit.with_networks(changed)


def lesion(
    network: Model,
    kind: str,
    *,
    valence: str = "both",
    fraction: float | None = None,
    sections: str | Section | Iterable[str | Section] | None = None,
    mechanism: Blockable | None = None,
    blocks: Task | ArrayLike | None = None,
    population: str | None = None,
    seed: int = 0,
) -> Model:
    """A lesioned copy of a network or a circuit. Synapses move only within the network's `sites`.

    Parameters
    ----------
    network
        It is left as it is.
    kind
        - ``"shuffle_weights"``: sites stay, and weights are permuted across each cell.
        - ``"shuffle_section_weights"``: the same, within each section.
        - ``"shuffle_connectivity"``: each synapse takes its weight to a free site of its layer.
        - ``"shuffle_both"``: random sites anywhere in the cell, and weights dealt anew.
        - ``"shuffle_position"``: each synapse of a cable moves to a random place in its section.
        - ``"swap_within_block"``, ``"swap_across_blocks"``: each synapse keeps its section and
          weight, and takes another input of the same block of the cell's preferred class, or
          of another block. With one seed, both choose the same synapses.
        - ``"relabel_blocks"``: all synapses of a valence move from each of those blocks to
          another, so every cluster stays whole. Each valence moves in its own way. The blocks
          must be of one size.
        - ``"silence"``: weights become 0. The sections still pass on their children's signals.
        - ``"block"``: a mechanism, receptor or ion channel is removed.
        - ``"silence_cells"``: a hidden population's cells, or a `fraction` of them, drive nothing.
    valence
        ``"exc"``, ``"inh"`` or ``"both"``. Valences are never mixed.
    fraction
        The share of synapses that is lesioned: by default all, and half for a swap. For
        ``"relabel_blocks"`` it is the share of blocks, and it takes two for any to move.
    sections
        Layers, section arrays or sections that the lesion is confined to. The default is all.
    mechanism
        What ``"block"`` removes. The default is ``"poirazi"``, or in a cable ``"nmda"``.
    blocks
        For the swaps and the relabelling: the task, or its `block` array.
    population
        Of a circuit. The default is the last. In a hidden one, the cells take the classes' blocks
        in turn.
    seed
        Fixes the random choices.

    Examples
    --------
    >>> from dendrosim import Cell, Network
    >>> network = Network(Cell("binary_depth1"), n_cells=2).wire(n_channels=50)
    >>> list(lesion(network, "block", sections="distal").cells[0].dend[0].mechanisms)
    ['shunting']
    """
    named = [sections] if isinstance(sections, str | Section) else list(sections or ())
    if sections is not None and not named:
        raise DendrosimError("sections is empty. Leave it out to lesion the whole cell.")
    selectors = [each.name if isinstance(each, Section) else each for each in named]
    checks.choice("lesion", kind, KINDS)
    if kind in BY_BLOCKS and blocks is None:
        raise DendrosimError(f"{kind} needs the inputs' blocks. Give blocks=task.")
    part: Any = network
    if isinstance(network, Circuit):
        part = network[name := population or list(network)[-1]]
        blocks = network.task_of(name, blocks) if isinstance(blocks, Task) else blocks
    if kind != "block" and not part.synapses:
        raise DendrosimError("This network has no synapses to lesion. Train or wire it first.")
    given = blocks.block if isinstance(blocks, Task) else blocks
    shape = () if given is None else groups_shape(given, part.n_channels)
    flat = as_arrays(network, shape[-1] if shape and part is network else None)
    plan = Lesion.checked(flat, kind, valence, fraction, selectors, mechanism, population)
    own = part_of(flat, population)
    if kind == "block" and not own.has(plan.mechanism, plan.covered(own)):
        which = "These sections have" if selectors else "The cell has"
        warn(f"{which} no {plan.mechanism}, so blocking it changes nothing.")
    if isinstance(network, Network):
        require_on_sites(own, network)
    n_rows = readout_of(flat).n_cells
    groups = None if given is None else given_groups(given, n_rows, own.n_channels)
    copy = network.copy()
    write(plan.apply(flat, groups, seed), copy, fix_channels=False)
    return copy
