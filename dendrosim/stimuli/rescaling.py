"""Turning a user's measurements into rates between 0 and 1."""

from collections.abc import Mapping
from typing import Literal

import numpy as np

from dendrosim.stimuli.rates import as_rates
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

Rescale = Literal["minmax", "rank"] | None


class Rescaler:
    """Maps each input onto rates from 0 to 1, by what it saw of the training samples.

    With `method` None it passes rates on unchanged, and only remembers their range.
    """

    def __init__(self, method: Rescale, training: np.ndarray) -> None:
        self.method = (
            None if method is None else checks.choice("rescale", method, ("minmax", "rank"))
        )
        self.n_channels = training.shape[1]
        if method == "rank":
            self.sorted = np.sort(training.T, axis=1)
        self.low, self.high = training.min(axis=0).astype(float), training.max(axis=0).astype(float)

    def arrays(self) -> dict[str, np.ndarray]:
        """All that was fitted: `low` and `high` over channel, and `sorted` over (channel, rank)."""
        ranks = {"sorted": self.sorted} if self.method == "rank" else {}
        return {"low": self.low, "high": self.high, **ranks}

    @classmethod
    def from_arrays(cls, method: Rescale, arrays: Mapping[str, np.ndarray]) -> "Rescaler":
        """The rescaler whose `method` and `arrays` these are."""
        # The ranks, or else the two extremes, are samples that give the same fit.
        if method == "rank":
            return cls(method, np.asarray(arrays["sorted"]).T)
        return cls(method, np.array([arrays["low"], arrays["high"]]))

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if x.shape[1] != self.n_channels:
            raise DendrosimError(f"There are {x.shape[1]} inputs, not {self.n_channels}.")
        if self.method == "minmax":
            span = np.where(self.high > self.low, self.high - self.low, np.inf)
            x = ((x - self.low) / span).clip(0, 1)
        elif self.method == "rank":  # Ties share their middle rank.
            ranks = [
                seen.searchsorted(values, "left") + seen.searchsorted(values, "right")
                for seen, values in zip(self.sorted, x.T, strict=True)
            ]
            x = np.transpose(ranks) / (2 * self.sorted.shape[1])
        return as_rates(x)
