"""Trials in netCDF files, in any of their groups."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from dendrosim.stimuli.named_arrays import choose
from dendrosim.support.hdf5 import HDF5_LOCK


def read_netcdf(
    path: Path, label: str | None, variable: str | None
) -> tuple[np.ndarray, np.ndarray]:
    with HDF5_LOCK, ExitStack() as files:
        groups = xr.open_groups(path, engine="netcdf4", decode_times=False)
        arrays = {
            f"{group}/{name}".lstrip("/"): array
            for group, dataset in groups.items()
            for name, array in files.enter_context(dataset).variables.items()
        }
        shapes = {name: array.shape for name, array in arrays.items()}
        labels, x = (_masked(arrays[name]) for name in choose(path, shapes, label, variable))
    if labels.ndim == 1 and labels.dims[0] in x.dims:
        x = x.transpose(labels.dims[0], ...)
    if " since " in str(labels.attrs.get("units")):
        labels = xr.coders.CFDatetimeCoder().decode(labels)
    return x.values, labels.values


def _masked(array: xr.Variable) -> xr.Variable:
    """With NaN where netCDF's conventions mean a missing value and xarray does not see it."""
    from netCDF4 import default_fillvals

    array = array.load()
    stored = np.dtype(array.encoding.get("dtype", array.dtype))
    if stored.kind not in "iuf" or array.dtype.kind not in "iuf":
        return array

    def unpacked(value: float) -> float:
        return value * array.encoding.get("scale_factor", 1) + array.encoding.get("add_offset", 0)

    values, missing = array.values, np.zeros(array.shape, bool)
    # What was never written. Bytes have no value to spare for that.
    if stored.itemsize > 1 and "_FillValue" not in array.encoding:
        fill = unpacked(float(default_fillvals[stored.str[1:]]))
        missing |= np.abs(values.astype(float) - fill) < abs(unpacked(0.5) - unpacked(0))
    low, high = array.attrs.get("valid_range", (-np.inf, np.inf))
    bounds = [unpacked(array.attrs.get(k, v)) for k, v in (("valid_min", low), ("valid_max", high))]
    missing |= (values < min(bounds)) | (values > max(bounds))
    return array.copy(data=np.where(missing, np.nan, values)) if missing.any() else array
