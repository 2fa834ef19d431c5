"""Lesions of a trained network. Each works on a copy."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.cells.mechanisms import MechanismLike, mechanism_name
from dendrosim.cells.section import Section
from dendrosim.cells.selection import matching
from dendrosim.cells.synapse import VALENCES
from dendrosim.models.dendrinet.arrays import EMPTY, FlatNetwork
from dendrosim.network.convert import flatten, write_back
from dendrosim.network.network import Network
from dendrosim.stimuli.groups import given_groups
from dendrosim.stimuli.task import Task
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError
from dendrosim.support.seeds import Stream, generator


class _Synapses(NamedTuple):
    """One cell's synapses of one valence, to change in place, and what a lesion needs to know."""

    section: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    covered: np.ndarray
    """The slots in the lesion's sections, in random order."""
    fraction: float
    rng: np.random.Generator
    regions: np.ndarray
    """Per section: its layer if the lesion covers it, else empty text."""
    block: np.ndarray
    """Per channel: its block in the cell's preferred class."""

    @property
    def chosen(self) -> np.ndarray:
        return self.covered[: round(self.fraction * len(self.covered))]


def _shuffle_weights(own: _Synapses) -> None:
    own.weight[own.chosen] = own.rng.permutation(own.weight[own.chosen])


def _shuffle_section_weights(own: _Synapses) -> None:
    dealt = own.rng.permutation(own.chosen)
    takers, givers = (s[np.argsort(own.section[s], kind="stable")] for s in (own.chosen, dealt))
    own.weight[takers] = own.weight[givers]


def _scatter(own: _Synapses, moving: np.ndarray, sections: np.ndarray) -> None:
    """Move these synapses to random sites of these sections that no other synapse holds."""
    n_channels = len(own.block)
    staying = np.isin(own.section, sections)
    staying[moving] = False
    held = np.sort(sections.searchsorted(own.section[staying]) * n_channels + own.channel[staying])
    nth_free = own.rng.choice(len(sections) * n_channels - len(held), len(moving), replace=False)
    site = nth_free + (held - np.arange(len(held))).searchsorted(nth_free, "right")
    own.section[moving], own.channel[moving] = sections[site // n_channels], site % n_channels


def _shuffle_connectivity(own: _Synapses) -> None:
    layer = own.regions[own.section[own.chosen]]
    for name in np.unique(layer):
        _scatter(own, own.chosen[layer == name], np.flatnonzero(own.regions == name))


def _shuffle_both(own: _Synapses) -> None:
    _scatter(own, own.chosen, np.flatnonzero(own.regions != ""))
    _shuffle_weights(own)


def _swap(own: _Synapses, within: bool) -> None:
    by_block = np.argsort(own.block, kind="stable")
    place = np.argsort(by_block)[own.channel[own.chosen]]
    block = own.block[own.channel[own.chosen]]
    first, end = (own.block[by_block].searchsorted(block, side) for side in ("left", "right"))
    # Draw a place in `by_block`, stepping over the synapse's own channel or its whole block.
    n_options = end - first - 1 if within else len(by_block) - (end - first)
    drawn = own.rng.integers(np.maximum(n_options, 1))
    if within:
        target = first + drawn + (first + drawn >= place)
    else:
        target = drawn + (drawn >= first) * (end - first)
    possible = n_options > 0
    section, channel = own.section.tolist(), own.channel.tolist()
    holder = {site: slot for slot, site in enumerate(zip(section, channel, strict=True))}
    for slot, new in zip(
        own.chosen[possible].tolist(), by_block[target[possible]].tolist(), strict=True
    ):
        here, old = section[slot], channel[slot]
        other = holder.pop((here, new), None)
        holder.pop((here, old), None)
        if other is not None:
            holder[here, old], channel[other] = other, old
        holder[here, new], channel[slot] = slot, new
    own.channel[:] = channel


def require_equal_blocks(blocks: np.ndarray) -> None:
    """`blocks` is over (label, channel)."""
    for row in blocks:
        if len(sizes := np.unique(np.unique(row, return_counts=True)[1])) > 1:
            raise DendrosimError(
                "relabel_blocks moves whole blocks onto one another, so they must be of one size. "
                f"These have {sizes[0]} to {sizes[-1]} channels."
            )


def _relabel_blocks(own: _Synapses) -> None:
    """Send the chosen blocks round one random cycle, so that none of them stays."""
    members = np.argsort(own.block, kind="stable").reshape(len(np.unique(own.block)), -1)
    cycle = own.rng.permutation(members)[: round(own.fraction * len(members))]
    if len(cycle) > 1:
        target = np.arange(len(own.block))
        target[cycle] = own.rng.permuted(np.roll(cycle, 1, axis=0), axis=1)
        own.channel[own.covered] = target[own.channel[own.covered]]


def _silence(own: _Synapses) -> None:
    own.weight[own.chosen] = 0


SWAPS = ("swap_within_block", "swap_across_blocks")
BY_BLOCKS = (*SWAPS, "relabel_blocks")
_SYNAPSE_LESIONS: dict[str, Callable[[_Synapses], None]] = {
    "shuffle_weights": _shuffle_weights,
    "shuffle_section_weights": _shuffle_section_weights,
    "shuffle_connectivity": _shuffle_connectivity,
    "shuffle_both": _shuffle_both,
    SWAPS[0]: lambda own: _swap(own, within=True),
    SWAPS[1]: lambda own: _swap(own, within=False),
    "relabel_blocks": _relabel_blocks,
    "silence": _silence,
}
KINDS = (*_SYNAPSE_LESIONS, "block")


@dataclass(frozen=True)
class Lesion:
    kind: str
    valence: str
    fraction: float
    sections: tuple[str, ...]
    """Selectors; none stands for the whole cell."""
    mechanism: str

    @classmethod
    def checked(
        cls,
        kind: str,
        valence: str = "both",
        fraction: float | None = None,
        sections: Iterable[str] = (),
        mechanism: MechanismLike | None = None,
    ) -> "Lesion":
        checks.choice("lesion", kind, KINDS)
        checks.choice("valence", valence, (*VALENCES, "both"))
        if kind == "block" and (valence != "both" or fraction not in (None, 1)):
            raise DendrosimError("block removes a mechanism, so it takes no valence or fraction.")
        if kind != "block" and mechanism is not None:
            raise DendrosimError(f"Only block takes a mechanism, and {kind} does not.")
        if fraction is None:
            fraction = 0.5 if kind in SWAPS else 1.0
        fraction = checks.number("fraction", fraction, at_least=0, at_most=1)
        blocked = mechanism_name(mechanism or "poirazi") if kind == "block" else ""
        return cls(kind, valence, fraction, tuple(sections), blocked)

    @property
    def name(self) -> str:
        share = f"{self.fraction:.12g}" if self.fraction < 1 or self.kind in BY_BLOCKS else ""
        parts = [self.kind, self.mechanism or self.valence, share, "+".join(self.sections)]
        return " ".join(filter(None, parts))

    @property
    def is_random(self) -> bool:
        return self.kind not in ("block", "silence") or self.fraction < 1

    def covered(self, network: FlatNetwork) -> np.ndarray:
        if not self.sections:
            return np.ones(network.n_sections, bool)
        return matching(self.sections, network.names, network.layers.tolist())

    def apply(
        self, network: FlatNetwork, blocks: np.ndarray | None, seed: int, repeat: int = 0
    ) -> FlatNetwork:
        covered = self.covered(network)
        if self.kind == "block":
            mechanisms = [
                replace(m, order=np.where(covered, EMPTY, m.order))
                if m.kind.name == self.mechanism
                else m
                for m in network.mechanisms
            ]
            return replace(network, mechanisms=tuple(mechanisms))
        if blocks is None:
            blocks = np.zeros((network.n_cells, network.n_channels), int)
        if self.kind == "relabel_blocks":
            require_equal_blocks(blocks)
        section, channel, weight = (
            network.section.copy(),
            network.channel.copy(),
            network.weight.copy(),
        )
        regions = np.where(covered, network.layers, "")
        for cell, valence in np.ndindex(section.shape[:2]):
            if self.valence not in (VALENCES[valence], "both"):
                continue
            at = (cell, valence)
            # In order of site, so that the choice does not depend on which slot holds what.
            slots = np.lexsort((channel[at], section[at]))
            slots = slots[(section[at][slots] != EMPTY) & covered[section[at][slots]]]
            # No kind enters this stream, so both arms of the matched swap choose alike.
            slots = generator(seed, Stream.LESION_CHOICE, repeat, *at).permutation(slots)
            rng = generator(seed, Stream.LESION_TARGET, repeat, *at)
            own = _Synapses(
                section[at],
                channel[at],
                weight[at],
                slots,
                self.fraction,
                rng,
                regions,
                blocks[cell],
            )
            _SYNAPSE_LESIONS[self.kind](own)
        return replace(network, section=section, channel=channel, weight=weight)


def lesion(
    network: Network,
    kind: str,
    *,
    valence: str = "both",
    fraction: float | None = None,
    sections: str | Section | Iterable[str | Section] | None = None,
    mechanism: MechanismLike | None = None,
    blocks: Task | ArrayLike | None = None,
    seed: int = 0,
) -> Network:
    """A lesioned copy of a network.

    Parameters
    ----------
    network
        It is left as it is.
    kind
        - ``"shuffle_weights"``: sites stay, and weights are permuted across each cell.
        - ``"shuffle_section_weights"``: the same, within each section.
        - ``"shuffle_connectivity"``: each synapse takes its weight to a free site of its layer.
        - ``"shuffle_both"``: random sites anywhere in the cell, and weights dealt anew.
        - ``"swap_within_block"``, ``"swap_across_blocks"``: each synapse keeps its section and
          weight, and takes another channel of the same block of the cell's preferred class, or
          of another block. With one seed, both choose the same synapses.
        - ``"relabel_blocks"``: all synapses of a valence move from each of those blocks to
          another, so every cluster stays whole. Each valence moves in its own way. The blocks
          must be of one size.
        - ``"silence"``: weights become 0. The sections still pass on their children's signals.
        - ``"block"``: a mechanism is removed.
    valence
        ``"exc"``, ``"inh"`` or ``"both"``. Valences are never mixed.
    fraction
        The share of synapses that is lesioned: by default all, and half for a swap. For
        ``"relabel_blocks"`` it is the share of blocks, and it takes two for any to move.
    sections
        Layers, section arrays or sections that the lesion is confined to. The default is all.
    mechanism
        What ``"block"`` removes. The default is ``"poirazi"``.
    blocks
        For the swaps and the relabelling: the task, or its `block` array.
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
    plan = Lesion.checked(kind, valence, fraction, selectors, mechanism)
    if kind in BY_BLOCKS and blocks is None:
        raise DendrosimError(f"{kind} needs the channels' blocks. Give blocks=task.")
    if kind != "block" and not network.synapses:
        raise DendrosimError("This network has no synapses to lesion. Train or wire it first.")
    groups = (
        None if blocks is None else np.asarray(blocks.block if isinstance(blocks, Task) else blocks)
    )
    flat = flatten(network, None if groups is None else groups.shape[-1])
    if groups is not None:
        groups = given_groups(groups, flat.n_cells, flat.n_channels)
    copy = network.copy()
    write_back(plan.apply(flat, groups, seed), copy)
    copy._n_channels = network.n_channels
    return copy
