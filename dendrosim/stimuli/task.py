"""What every stimulus provides: three splits of labelled samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.stimuli.pools import check_pools, draw_pools, with_commonest_blocks, with_means
from dendrosim.stimuli.rates import as_matrix, as_rates
from dendrosim.stimuli.rescaling import Rescaler
from dendrosim.stimuli.spikes import MAX_RATE, Spikes, poisson_spikes
from dendrosim.support.errors import DendrosimError, StrictAttributes, counted
from dendrosim.support.seeds import Stream, generator

__all__ = ["FEWEST_PER_CLASS", "HELD_OUT", "Split", "Task", "as_matrix", "as_rates", "stratified"]

HELD_OUT = 0.1
"""The share of each class that validation gets, and that testing gets."""
FEWEST_PER_CLASS = 3


@dataclass(frozen=True, eq=False)
class Split:
    """Labelled samples. It stands for its `x` wherever an array is expected.

    Attributes
    ----------
    x
        Input rates over (sample, channel).
    y
        Each sample's class, as an index into `classes`. That is also the index of its cell.
    classes
        The classes' labels, sorted.
    spikes
        In a task of spikes, each sample's trial. `x` then holds their counts as rates, for the
        models without time: 1 stands for 40 Hz, or for the `max_rate` of `Task.as_spikes`.
    """

    x: np.ndarray
    y: np.ndarray
    classes: np.ndarray
    spikes: Spikes | None = None

    def __len__(self) -> int:
        return len(self.y)

    def __getitem__(self, rows: int | slice | ArrayLike) -> "Split":
        """The samples at these positions, in this order."""
        chosen = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        if isinstance(chosen, np.ndarray) and not chosen.size:
            chosen = slice(0)
        spikes = None if self.spikes is None else self.spikes[chosen]
        return Split(self.x[chosen], self.y[chosen], self.classes, spikes)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.x, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Split: {counted(len(self), 'sample')} of {counted(self.x.shape[1], 'input')}>"


class Task(StrictAttributes):
    """A classification task, with its samples split 80/10/10 within each class."""

    _splits: tuple[Split, ...]
    _rescaler: Rescaler | None = None
    _poisson_rate: float | None = None
    _columns: tuple[str, ...] = ()

    @property
    def train(self) -> Split:
        return self._splits[0]

    @property
    def validation(self) -> Split:
        """The samples that decide when training stops, and which state is kept."""
        return self._splits[1]

    @property
    def test(self) -> Split:
        return self._splits[2]

    @property
    def classes(self) -> np.ndarray:
        """The labels, sorted. Cell ``k`` prefers ``classes[k]``."""
        return self.train.classes

    @property
    def n_classes(self) -> int:
        return len(self.classes)

    @property
    def n_channels(self) -> int:
        return self.train.x.shape[1]

    @property
    def rescaler(self) -> Rescaler | None:
        """What turned a user's samples into these rates. A generated task has none."""
        return self._rescaler

    @property
    def poisson_rate(self) -> float | None:
        """The `max_rate` of `as_spikes`, if that made this task."""
        return self._poisson_rate

    @property
    def block(self) -> xr.DataArray:
        """Over (label, channel): the group of correlated inputs that each input is in."""
        return xr.DataArray(
            self._blocks(),
            dims=("label", "channel"),
            coords={"label": self.classes, "channel": np.arange(self.n_channels)},
            name="block",
            attrs={"long_name": "block of correlated inputs", "units": "1"},
        )

    def as_spikes(
        self, duration: float = 600.0, max_rate: float = MAX_RATE, seed: int = 0
    ) -> "Task":
        """This task as Poisson spikes, with the same splits and blocks.

        Parameters
        ----------
        duration
            Of a trial, in ms.
        max_rate
            The firing rate in Hz of an input whose value is 1. Models without time get the
            counted rates over `max_rate`, which are the original inputs plus Poisson noise.
        seed
            Fixes the spikes.

        Examples
        --------
        >>> from dendrosim import PCC
        >>> PCC(seed=0, samples=200).as_spikes(duration=600, max_rate=40)
        <PoissonTask: 4 classes, 200 inputs, 160 + 20 + 20 samples>
        """
        return PoissonTask(self, duration, max_rate, seed)

    def with_pools(self, count: int, size: int, seed: int = 0) -> "Task":
        """This task with pooled inputs after its own, as a protocol's `inhibitory_pools` adds them.

        Use a network's `sites` to give inhibition the pools, and excitation the other inputs. In
        each class, a pool belongs to the block that most of its inputs are in.

        Parameters
        ----------
        count
            The number of pools.
        size
            Each pool is the mean of this many random inputs, the same ones in every sample.
        seed
            Fixes those inputs.

        Examples
        --------
        >>> from dendrosim import PCC
        >>> PCC(seed=0, samples=200).with_pools(count=20, size=100)
        <PooledTask: 4 classes, 220 inputs, 160 + 20 + 20 samples>
        """
        return PooledTask(self, count, size, seed)

    def _blocks(self) -> np.ndarray:
        raise NotImplementedError

    def __repr__(self) -> str:
        sizes = " + ".join(f"{len(split):,}" for split in self._splits)
        return (
            f"<{type(self).__name__}: {self.n_classes} classes, "
            f"{counted(self.n_channels, 'input')}, {sizes} samples>"
        )


class PoissonTask(Task):
    """What `Task.as_spikes` returns."""

    def __init__(self, source: Task, duration: float, max_rate: float, seed: int) -> None:
        def draw(part: int, split: Split) -> Split:
            rng = generator(seed, Stream.STIMULUS, part)
            spikes = poisson_spikes(split.x, duration, max_rate, rng)
            return Split(spikes.rates(max_rate), split.y, split.classes, spikes)

        self._source, self._rescaler, self._poisson_rate = source, source.rescaler, max_rate
        self._columns = source._columns
        # Stream 0 is that of Spikes.poisson, so a replay never repeats the training noise.
        self._splits = tuple(draw(part, split) for part, split in enumerate(source._splits, 1))

    def _blocks(self) -> np.ndarray:
        return self._source._blocks()


class PooledTask(Task):
    """What `Task.with_pools` returns. It has no rescaler, since raw samples lack the pools."""

    def __init__(self, source: Task, count: int, size: int, seed: int) -> None:
        if source.train.spikes is not None:
            raise DendrosimError(
                "A pool is a mean of rates, and this task has spikes. Pool the rates first, as in "
                "task.with_pools(20, 100).as_spikes()."
            )
        check_pools(count, size, source.n_channels, sum(map(len, source._splits)))
        self._source, self._members = source, draw_pools(count, size, source.n_channels, seed)
        self._splits = tuple(
            Split(with_means(split.x, self._members), split.y, split.classes)
            for split in source._splits
        )

    def _blocks(self) -> np.ndarray:
        return with_commonest_blocks(self._source._blocks(), self._members)


def columns_of(task: Task) -> tuple[str, ...]:
    """The headings of the DataFrame that it was made from, if any."""
    return task._columns


def stratified(y: np.ndarray, seed: int, shares: tuple[float, ...]) -> list[np.ndarray]:
    """Rows to train on, then a held-out set per share, from each class that can spare some."""
    shuffled = generator(seed, Stream.SPLIT).permutation(len(y))
    part = np.zeros(len(y), np.int8)
    by_class = np.argsort(y[shuffled], kind="stable")
    for rows in np.split(by_class, np.bincount(y).cumsum()[:-1]):
        taken = 0
        for index, share in enumerate(shares, start=1):
            count = min(max(1, round(share * len(rows))), len(rows) - taken - 1)
            part[rows[taken : taken + count]] = index
            taken += count
    return [shuffled[part == index] for index in range(len(shares) + 1)]
