"""Applying a NumPy function to each model of a run, and labelling what it gives.

`xr.apply_ufunc` on DataArrays does the same, but merges their coordinates at every step. For one
model that takes longer than the analysis, and it holds the GIL while other workers wait.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.labelled.schema import meaning_of

Argument = tuple[xr.DataArray, Sequence[str]]
"""Values, and the dimensions that the function gets of them, in order."""


def _each(
    function: Callable[..., Any], arguments: Sequence[Argument]
) -> tuple[list[str], list[np.ndarray]]:
    """The dimensions that were looped over, and the function's outputs with those in front."""
    loops = {str(d): n for a, core in arguments for d, n in a.sizes.items() if d not in core}
    if not loops:
        arrays = (a.values.transpose(a.get_axis_num(core)) for a, core in arguments)
        return [], list(function(*arrays))
    xr.align(*(a for a, _ in arguments), join="exact", copy=False)
    whole = [
        a.variable.set_dims(loops | {d: a.sizes[d] for d in core}).values for a, core in arguments
    ]
    shape = tuple(loops.values())
    found = [function(*(values[at] for values in whole)) for at in np.ndindex(shape)]
    outputs = (np.array(each) for each in zip(*found, strict=True))
    return list(loops), [each.reshape(*shape, *each.shape[1:]) for each in outputs]


def per_model(
    function: Callable[..., Any],
    arguments: Sequence[Argument],
    names: Sequence[str],
    dimensions: Sequence[str],
    labels: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """`function` returns an array over `dimensions` for each of `names`.

    The result has the `labels` that are given, and those of the arguments' coordinates that fit.
    """
    loops, outputs = _each(function, arguments)
    over = (*loops, *dimensions)
    coordinates = {
        name: variable
        for values, _ in arguments
        for name, variable in values.coords.variables.items()
        if set(variable.dims) <= set(over) and name != "threshold"
    }
    for name, given in (labels or {}).items():
        coordinates[name] = given if isinstance(given, xr.Variable) else xr.Variable(name, given)
    variables = {name: (over, values) for name, values in zip(names, outputs, strict=True)}
    result = xr.Dataset(variables, coordinates)
    for key, variable in result.variables.items():
        if meaning := meaning_of(str(key), variable.dims):
            variable.attrs = {"long_name": meaning.long_name, "units": meaning.units}
    return result


def section_labels(model: xr.Dataset) -> dict[str, xr.Variable]:
    names = ("section", "section_name", "layer")
    return {name: model.variables[name] for name in names if name in model.coords}


def preference(cell: xr.DataArray, present: xr.Variable) -> xr.Variable:
    """1 for each cell's class: cell k prefers the k-th of the labels that are `present`."""
    exists = present.any("seed") if "seed" in present.dims else present
    exists = exists.transpose(..., "label")
    flags = exists.values[..., None, :]
    preferred = (flags.cumsum(axis=-1) - 1 == cell.values[:, None]) & flags
    return xr.Variable((*exists.dims[:-1], "cell", "label"), preferred.astype(np.int8))
