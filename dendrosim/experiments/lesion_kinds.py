"""What each kind of lesion does to one cell's synapses of one valence."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dendrosim.learning.slots import random_positions
from dendrosim.support.errors import DendrosimError


class Synapses(NamedTuple):
    """One cell's synapses of one valence, to change in place, and what a lesion needs to know."""

    section: np.ndarray
    position: np.ndarray
    channel: np.ndarray
    """Counted among the inputs that the valence is allowed."""
    weight: np.ndarray
    covered: np.ndarray
    """The slots in the lesion's sections, in random order."""
    fraction: float
    rng: np.random.Generator
    regions: np.ndarray
    """Per section: its layer if the lesion covers it and the valence may be there, else empty."""
    block: np.ndarray
    """Per input: its block in the cell's preferred class."""
    room: np.ndarray | None
    """Per section of a spatial model: its length, if synapses grow on it. Any number fit there."""

    @property
    def chosen(self) -> np.ndarray:
        return self.covered[: round(self.fraction * len(self.covered))]


def _shuffle_weights(own: Synapses) -> None:
    own.weight[own.chosen] = own.rng.permutation(own.weight[own.chosen])


def _shuffle_section_weights(own: Synapses) -> None:
    dealt = own.rng.permutation(own.chosen)
    takers, givers = (s[np.argsort(own.section[s], kind="stable")] for s in (own.chosen, dealt))
    own.weight[takers] = own.weight[givers]


def _scatter(own: Synapses, moving: np.ndarray, sections: np.ndarray) -> None:
    """Move these synapses to random sites of these sections that no other synapse holds."""
    n_channels = len(own.block)
    if own.room is not None:
        room = own.room[sections] if own.room[sections].any() else np.ones(len(sections))
        own.section[moving] = own.rng.choice(sections, len(moving), p=room / room.sum())
        own.position[moving] = random_positions(own.rng, len(moving))
        own.channel[moving] = own.rng.integers(n_channels, size=len(moving))
        return
    staying = np.isin(own.section, sections)
    staying[moving] = False
    held = np.sort(sections.searchsorted(own.section[staying]) * n_channels + own.channel[staying])
    nth_free = own.rng.choice(len(sections) * n_channels - len(held), len(moving), replace=False)
    site = nth_free + (held - np.arange(len(held))).searchsorted(nth_free, "right")
    own.section[moving], own.channel[moving] = sections[site // n_channels], site % n_channels


def _shuffle_connectivity(own: Synapses) -> None:
    layer = own.regions[own.section[own.chosen]]
    for name in np.unique(layer):
        _scatter(own, own.chosen[layer == name], np.flatnonzero(own.regions == name))


def _shuffle_both(own: Synapses) -> None:
    if len(own.chosen):
        _scatter(own, own.chosen, np.flatnonzero(own.regions != ""))
    _shuffle_weights(own)


def _shuffle_position(own: Synapses) -> None:
    own.position[own.chosen] = random_positions(own.rng, len(own.chosen))


def _swap(own: Synapses, within: bool) -> None:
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
    if own.room is not None:
        own.channel[own.chosen[possible]] = by_block[target[possible]]
        return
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
                f"These have {sizes[0]} to {sizes[-1]} inputs."
            )


def _relabel_blocks(own: Synapses) -> None:
    """Send the chosen blocks round one random cycle, so that none of them stays."""
    members = np.argsort(own.block, kind="stable").reshape(len(np.unique(own.block)), -1)
    cycle = own.rng.permutation(members)[: round(own.fraction * len(members))]
    if len(cycle) > 1:
        target = np.arange(len(own.block))
        target[cycle] = own.rng.permuted(np.roll(cycle, 1, axis=0), axis=1)
        own.channel[own.covered] = target[own.channel[own.covered]]


def _silence(own: Synapses) -> None:
    own.weight[own.chosen] = 0


SWAPS = ("swap_within_block", "swap_across_blocks")
BY_BLOCKS = (*SWAPS, "relabel_blocks")
SYNAPSE_LESIONS: dict[str, Callable[[Synapses], None]] = {
    "shuffle_weights": _shuffle_weights,
    "shuffle_section_weights": _shuffle_section_weights,
    "shuffle_connectivity": _shuffle_connectivity,
    "shuffle_both": _shuffle_both,
    "shuffle_position": _shuffle_position,
    SWAPS[0]: lambda own: _swap(own, within=True),
    SWAPS[1]: lambda own: _swap(own, within=False),
    "relabel_blocks": _relabel_blocks,
    "silence": _silence,
}
KINDS = (*SYNAPSE_LESIONS, "block", "silence_cells")
