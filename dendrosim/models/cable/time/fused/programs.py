"""From a list of passes to what the loops in `steps` call: machine code, and its coefficients."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from dendrosim.formulas.compiler import Format, Kernel, kernel_for
from dendrosim.formulas.elementary import Precision
from dendrosim.formulas.expression import evaluate
from dendrosim.formulas.memory import COEFFICIENTS, LANES, VARIED
from dendrosim.kernels.vector import aligned, round_up
from dendrosim.models.cable.time.fused.steps import Program
from dendrosim.models.cable.time.inputs import Input


class Domain(NamedTuple):
    """What a pass visits."""

    width: int
    rows: np.ndarray
    """Per entry: its row, and its parent's."""
    parameters: dict[str, Any]
    """Over (entry, node in the row, trial), or single numbers."""
    learned: dict[str, tuple[Input, np.ndarray]]
    """For a parameter: its input, and over (entry, node in the row) the cell's index, or −1."""
    starts: dict[str, int]
    """Of the tables that belong to it."""


Pass = tuple[Any, ...]
"""A domain, a function of `passes` and its arguments."""


class Listing(NamedTuple):
    """A program for every tile of trials."""

    shared: Program
    """With the coefficients that all trials have in common."""
    varied: np.ndarray
    """The others, over (coefficient, trial). In a tile's program they follow those."""
    lanes: int

    def of_tile(self, trials: range) -> Program:
        """The lanes without a trial repeat the last one."""
        if not len(self.varied):
            return self.shared
        shared, chosen = self.shared.coefficients, np.arange(self.lanes) + trials.start
        coefficients = aligned(len(shared) + len(self.varied) * self.lanes, dtype=shared.dtype)
        own = self.varied[:, chosen.clip(max=trials[-1])]
        np.concatenate([shared, own.ravel()], out=coefficients)
        return self.shared._replace(coefficients=coefficients)


def _table(kernel: Kernel, name: str, domain: Domain, *shape: int) -> np.ndarray:
    """Over (coefficient, trial), given the numbers of nodes in a row and of trials."""
    table = np.empty((len(domain.rows), len(kernel.coefficients[name]), *shape))
    for at, column in enumerate(evaluate(kernel.coefficients[name], domain.parameters)):
        table[:, at] = column
    return table.reshape(-1, shape[-1])


def listing_of(
    listed: list[Pass],
    tables: Mapping[str, int],
    lanes: int,
    precision: Precision,
    marks: tuple[int, int, int],
) -> Listing:
    """Given where the tables of a frame start, and the last three fields of a `Program`."""
    kernels, shared, varied = [], [], []
    trials = [{n: x.shape[-1] for n, x in each[0].parameters.items() if x.ndim} for each in listed]
    n_trials = max(count for counts in trials for count in counts.values())
    for (domain, *assignments), counts in zip(listed, trials, strict=True):
        names = frozenset(name for name, count in counts.items() if count > 1)
        form = Format(domain.width, domain.width // lanes, precision, names)
        kernels.append(kernel := kernel_for(form, *assignments))
        shared.append(_table(kernel, COEFFICIENTS, domain, form.coefficient_width, 1)[:, 0])
        varied.append(_table(kernel, VARIED, domain, form.coefficient_width, n_trials))
    coefficients = aligned(round_up(sum(map(len, shared)), LANES), dtype=precision.dtype)
    calls, first, starts = [], 0, {COEFFICIENTS: 0, VARIED: len(coefficients)}
    for (domain, *_), kernel, same, differing in zip(listed, kernels, shared, varied, strict=True):
        entries = range(first, first := first + len(domain.rows))
        calls.append(kernel.call(entries, {**tables, **domain.starts, **starts}))
        starts[COEFFICIENTS] += len(same)
        starts[VARIED] += len(differing) * lanes
    with np.errstate(over="ignore"):
        coefficients[: starts[COEFFICIENTS]] = np.concatenate(shared)
        by_trial = np.concatenate(varied, dtype=precision.dtype)
    rows = np.concatenate([each[0].rows for each in listed]).astype(np.int32)
    padded = np.array([call + [0] * (max(map(len, calls)) - len(call)) for call in calls], np.int64)
    return Listing(Program(padded, rows, coefficients, *marks), by_trial, lanes)
