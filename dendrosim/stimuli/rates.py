"""Input over (sample, channel), checked once where it enters."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError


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
