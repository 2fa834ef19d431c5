"""Input over (sample, channel), checked once where it enters."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, warn

_NETCDF_FILL = 9.969209968386869e36
_USUAL_FILLS = (-99, -999, -999.9, -999.99, -9999, -99999, -32767, -32768, 999, 9999, 99999, 1e20)


def as_matrix(x: ArrayLike) -> np.ndarray:
    """Finite numbers over (sample, channel). A single sample may be given as a vector."""
    if isinstance(x, xr.DataArray) and set(x.dims) == {"sample", "channel"}:
        x = x.transpose("sample", "channel")
    try:
        values = np.asarray(x.detach().cpu() if hasattr(x, "detach") else _unmasked(x))
        if values.dtype.kind in "mM":
            raise TypeError("they are dates or times")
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
    limits.require_within(matrix.shape[1], limits.CHANNELS, "Inputs")
    if not (usable := np.abs(matrix) < np.float32(0.999 * _NETCDF_FILL)).all():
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


def point_out_fill_values(matrix: np.ndarray) -> None:
    """Warn of a number such as −999, far from all others, which stands for a missing value."""
    for extreme in {float(matrix.min()), float(matrix.max())}:
        if np.isclose(extreme, _USUAL_FILLS, rtol=1e-6).any():
            filled = matrix == extreme
            beyond = np.sign(extreme) * matrix[~filled] > abs(extreme) / 5
            if not beyond.any():
                row, column = np.argwhere(filled)[0]
                warn(
                    f"The input is {extreme:g} at row {row}, column {column} (counted from 0), far "
                    "from all other values. If that marks a missing value, fill it in or leave "
                    "such samples out."
                )


def _unmasked(x: ArrayLike) -> ArrayLike:
    """With NaN for what is masked, as NumPy's conversion would uncover the values beneath."""
    if np.ma.is_masked(x) or (isinstance(x, list | tuple) and any(map(np.ma.is_masked, x))):
        return np.ma.array(x, dtype=float).filled(np.nan)
    return x
