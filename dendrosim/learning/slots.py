"""The synapse table as arrays, and the free places for new synapses."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from dendrosim.cells.selection import axon_mask
from dendrosim.learning.sites import Sites
from dendrosim.morphology.branches import Branch, layers

EMPTY = -1
"""Section index of an unused synapse slot."""
MIDDLE = 0.5


class Places(NamedTuple):
    """Where some synapses of one cell and valence are, or could be."""

    section: np.ndarray
    position: np.ndarray
    channel: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Slots:
    """The synapses of cells that share one tree. The arrays are never changed in place.

    Synapses lie in slots over (cell, valence, synapse), the used ones first. Rewiring changes what
    a slot holds, never how many are in use.
    """

    is_spatial: ClassVar[bool]
    """Whether the position along a section matters.

    If so, new synapses fall uniformly by length, and may share a section and an input. If not, a
    site is a section and an input, it holds one synapse, and a section keeps its last one.
    """

    branches: list[Branch]
    n_channels: int
    sites: Sites
    section: np.ndarray
    """Per slot: the section's index, or EMPTY."""
    position: np.ndarray
    """Per slot: along the section, from 0 to 1."""
    channel: np.ndarray
    weight: np.ndarray
    gain: np.ndarray
    """Over (cell,): the factor from somatic output to logit."""
    transmission: np.ndarray | None = None
    """Per slot: the synapse's own `Transmission`, or None. Itself None if no synapse has one."""

    @property
    def n_cells(self) -> int:
        return len(self.gain)

    @property
    def n_sections(self) -> int:
        return len(self.branches)

    @property
    def parent(self) -> np.ndarray:
        return np.array([branch.parent for branch in self.branches])

    @property
    def names(self) -> list[str]:
        return [branch.name for branch in self.branches]

    @property
    def layers(self) -> np.ndarray:
        return layers(self.parent)

    @property
    def used(self) -> np.ndarray:
        return self.section != EMPTY

    def with_gain(self, gain: float) -> Self:
        return replace(self, gain=np.full(self.n_cells, gain))

    def with_places(self, places: dict[tuple[int, int], Places]) -> Self:
        """The same cells with these synapses alone, given by (cell, valence), all of weight 0."""
        shape = (self.n_cells, 2, max([1, *(len(each.section) for each in places.values())]))
        arrays = empty_slots(shape)
        for at, each in places.items():
            for name, values in each._asdict().items():
                arrays[name][at][: len(values)] = values
        return replace(self, transmission=None, **arrays)  # type: ignore[arg-type]

    def growth_shares(self, valence: int) -> np.ndarray:
        """Per section of a spatial model: the chance that a new synapse falls on it.

        The soma and the axon get none, unless the valence is confined to sections that include
        them. In a cell without dendrites the soma gets all.
        """
        allowed = self.sites.sections[valence]
        length = np.array([branch.length for branch in self.branches]) * allowed
        if allowed.all():
            length[axon_mask(self.branches)] = 0
            if length[1:].any():
                length[0] = 0
        return length / length.sum() if length.any() else allowed / allowed.sum()

    def free_places(
        self, rng: np.random.Generator, valence: int, count: int, held: Places
    ) -> Places:
        """Uniformly random allowed places beside those `held`; fewer if there are no more."""
        sections, channels = self.sites.of(valence)
        if self.is_spatial:
            section = rng.choice(self.n_sections, count, p=self.growth_shares(valence))
            inside = random_positions(rng, count)
            return Places(section, inside, channels[rng.integers(len(channels), size=count)])
        taken = np.sort(
            sections.searchsorted(held.section) * len(channels)
            + channels.searchsorted(held.channel)
        )
        n_free = len(sections) * len(channels) - len(taken)
        nth_free = rng.choice(n_free, min(count, n_free), replace=False)
        site = nth_free + (taken - np.arange(len(taken))).searchsorted(nth_free, "right")
        section, channel = np.divmod(site, len(channels))
        return Places(sections[section], np.full(len(site), MIDDLE), channels[channel])


def random_positions(rng: np.random.Generator, count: int) -> np.ndarray:
    """Never at a section's ends, which are nodes of their own. float32 holds them exactly."""
    return rng.integers(1, 2**24, count) / 2**24


def empty_slots(shape: tuple[int, int, int]) -> dict[str, np.ndarray]:
    """The four arrays of `Slots` that hold the synapses, with none in use."""
    return {
        "section": np.full(shape, EMPTY),
        "position": np.full(shape, MIDDLE),
        "channel": np.zeros(shape, np.int64),
        "weight": np.zeros(shape),
    }


NO_PLACES = Places(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64))
