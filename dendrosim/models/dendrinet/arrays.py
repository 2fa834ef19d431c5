"""The arrays that describe one network."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dendrosim.cells.mechanisms import Mechanism
from dendrosim.morphology.branches import Branch, layers

EMPTY = -1
"""Section index of an unused synapse slot, and order of a mechanism that is not inserted."""


@dataclass(frozen=True)
class FlatMechanism:
    """One kind of mechanism throughout a network. Arrays are over (cell, section)."""

    kind: type[Mechanism]
    order: np.ndarray
    """Rank among the section's mechanisms, or EMPTY."""
    parameters: dict[str, np.ndarray]
    """NaN where the mechanism is absent, or where wiring is still to choose the value."""

    @property
    def inserted(self) -> np.ndarray:
        return self.order != EMPTY


@dataclass(frozen=True)
class FlatNetwork:
    """Cells that share one tree. The arrays are never changed in place.

    Synapses lie in slots over (cell, valence, synapse). Rewiring changes what a slot holds, never
    how many are in use.
    """

    branches: list[Branch]
    n_channels: int
    section: np.ndarray
    """Per slot: the section's index, or EMPTY."""
    channel: np.ndarray
    weight: np.ndarray
    coupling: np.ndarray
    """Over (cell, section): conductance to the parent. The soma's entry has no effect."""
    gain: np.ndarray
    """Over (cell,)."""
    mechanisms: tuple[FlatMechanism, ...]

    @property
    def n_cells(self) -> int:
        return self.coupling.shape[0]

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

    def mechanism(self, kind: type[Mechanism]) -> FlatMechanism | None:
        return next((m for m in self.mechanisms if m.kind is kind), None)

    def with_gain(self, gain: float) -> Self:
        return replace(self, gain=np.full(self.n_cells, gain))
