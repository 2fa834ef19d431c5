"""What every stimulus provides: three splits of labelled samples."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, StrictAttributes, counted
from dendrosim.support.seeds import Stream, generator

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
    """

    x: np.ndarray
    y: np.ndarray
    classes: np.ndarray

    def __len__(self) -> int:
        return len(self.y)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.x, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        return f"<Split: {counted(len(self), 'sample')} of {counted(self.x.shape[1], 'channel')}>"


class Task(StrictAttributes):
    """A classification task, with its samples split 80/10/10 within each class."""

    _splits: tuple[Split, ...]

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
    def block(self) -> xr.DataArray:
        """Over (label, channel): the group of correlated channels that each channel is in."""
        return xr.DataArray(
            self._blocks(),
            dims=("label", "channel"),
            coords={"label": self.classes, "channel": np.arange(self.n_channels)},
            name="block",
            attrs={"long_name": "block of correlated channels", "units": "1"},
        )

    def _blocks(self) -> np.ndarray:
        raise NotImplementedError

    def __repr__(self) -> str:
        sizes = " + ".join(f"{len(split):,}" for split in self._splits)
        return (
            f"<{type(self).__name__}: {self.n_classes} classes, "
            f"{counted(self.n_channels, 'channel')}, {sizes} samples>"
        )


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


def as_matrix(x: ArrayLike) -> np.ndarray:
    """Finite numbers over (sample, channel). A single sample may be given as a vector."""
    if isinstance(x, xr.DataArray) and set(x.dims) == {"sample", "channel"}:
        x = x.transpose("sample", "channel")
    try:
        values = np.asarray(x.detach().cpu() if hasattr(x, "detach") else x)
        if values.dtype.kind == "c":
            raise TypeError("they are complex")
        matrix = np.atleast_2d(values if values.dtype.kind == "f" else values.astype(float))
    except (TypeError, ValueError) as error:
        raise DendrosimError(
            f"The input must be real numbers over (sample, channel): {error}."
        ) from None
    if matrix.ndim != 2 or not matrix.size:
        raise DendrosimError(
            f"The input must have the shape (sample, channel) and not be empty; "
            f"it has {matrix.shape}."
        )
    limits.require_within(matrix.shape[0], limits.SAMPLES, "Samples")
    limits.require_within(matrix.shape[1], limits.CHANNELS, "Channels")
    if not (usable := np.abs(matrix) <= np.finfo(np.float32).max).all():
        row, column = np.argwhere(~usable)[0]
        raise DendrosimError(
            f"The input is missing or not finite at row {row}, column {column} (counted from 0): "
            f"{matrix[row, column]}. Fill it in or leave that sample out."
        )
    return matrix


def as_rates(x: ArrayLike) -> np.ndarray:
    matrix = as_matrix(x)
    if matrix.min() < 0:
        row, column = np.argwhere(matrix < 0)[0]
        raise DendrosimError(
            f"Inputs are rates and cannot be negative, but row {row}, column {column} (counted "
            f"from 0) is {matrix[row, column]:g}. Give the option rescale, as 'minmax' or 'rank', "
            "to Trials or to the protocol's stimulus."
        )
    return np.ascontiguousarray(matrix, dtype=np.float32)
