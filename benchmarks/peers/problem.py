"""What every simulator is asked, and how its answer is judged. Both environments import this."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

DT = 0.025

SPIKE_TOLERANCE = 0.25
"""In ms. NEURON's own rate tables move spikes by 0.1 ms in a trial of 100 ms."""
GRADIENT_TOLERANCE = 0.1
"""Relative, for each density's sum over segments. In 32 bits, Jaxley's is off by some per cent."""
NEGLIGIBLE_GRADIENT = 0.01
"""Of the largest such sum. A smaller difference counts as none."""


class Section(NamedTuple):
    """The soma is first, and has one segment. Stems attach at its middle, the rest at an end."""

    parent: int
    arc: list[float]
    diameter: list[float]
    """In µm, at each arc length."""
    area: list[float]
    """In µm², per segment."""
    resistance: list[list[float]]
    """In MΩ for an Ra of 1 Ω·cm, per segment and half."""
    Ra: float
    cm: float
    values: dict[str, list[float]]
    """Per segment, by NEURON's names such as ``gnabar_hh`` and ``ek``."""

    @property
    def nseg(self) -> int:
        return len(self.area)


class Problem(NamedTuple):
    """A cell, and for each trial a steady current into its soma and a factor on one density."""

    script: str | None
    """That builds the cell in NEURON. Without one, it has only HH in every segment."""
    saved: str
    """The cell as dendrosim's file."""
    builds: str
    """The folder for NEURON's compiled mechanisms."""
    sections: list[Section]
    v_init: float
    celsius: float
    duration: float
    amplitudes: list[float]
    varied: str | None
    factors: list[float]
    densities: list[str]
    """The conductances that a gradient is taken for."""
    wants_gradient: bool = False

    def only(self, trials: slice) -> "Problem":
        return self._replace(amplitudes=self.amplitudes[trials], factors=self.factors[trials])

    @property
    def n_steps(self) -> int:
        return round(self.duration / DT)


class Answer(NamedTuple):
    v: np.ndarray
    """At the soma, over (trial, time), from time 0."""
    gradient: np.ndarray | None = None
    """Of each trial's mean v², summed, by the logarithm of each density, summed over segments."""


Run = Callable[[], Answer]
"""What is timed. A driver's `prepare` returns it, with the model built and compiled."""


def spike_times(v: np.ndarray) -> np.ndarray:
    """Upward crossings of −20 mV, interpolated."""
    steps = np.flatnonzero((v[:-1] < -20) & (v[1:] >= -20))
    return DT * (steps + (-20 - v[steps]) / (v[steps + 1] - v[steps]))


def largest_spike_shift(v: np.ndarray, reference: dict[int, list[float]]) -> float:
    """In ms, over the trials of the reference. Large if a spike is missing or added."""
    largest = 0.0
    for trial, trace in reference.items():
        own, expected = spike_times(v[trial]), spike_times(np.array(trace))
        shared = min(len(own), len(expected))
        unmatched = np.append(own[shared:], expected[shared:])
        if not shared or not np.isfinite(v).all():
            return np.inf
        # A spike at the very end may fall just outside the other trace.
        shifts = np.append(own[:shared] - expected[:shared], DT * (len(trace) - 1) - unmatched)
        largest = max(largest, np.abs(shifts).max())
    return float(largest)
