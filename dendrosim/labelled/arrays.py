"""Named arrays: a light stand-in for a Dataset, since a run stacks thousands of them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.labelled.schema import meaning_of
from dendrosim.support import limits

Arrays = dict[str, tuple[tuple[str, ...], np.ndarray]]
"""By name: dimensions and values. An array named like its one dimension labels that dimension."""

Record = dict[str, Arrays]
"""By group."""


def along(dimensions: str, values: Any) -> tuple[tuple[str, ...], np.ndarray]:
    return tuple(dimensions.split()), np.asarray(values)


def described(dataset: xr.Dataset) -> xr.Dataset:
    """Give each variable its `long_name` and `units`, and make coordinates of those that are."""
    coordinates = []
    for name, variable in dataset.variables.items():
        if meaning := meaning_of(str(name), variable.dims):
            variable.attrs = {"long_name": meaning.long_name, "units": meaning.units}
            coordinates += [name] * meaning.is_coordinate
    return dataset.set_coords(coordinates)


def merged(*records: Record) -> Record:
    """Group by group. Of two arrays with one name, the later is kept."""
    whole: Record = {}
    for record in records:
        for group, arrays in record.items():
            whole[group] = whole.get(group, {}) | arrays
    return whole


def to_dataset(arrays: Arrays) -> xr.Dataset:
    return described(xr.Dataset(arrays))


def from_dataset(dataset: xr.Dataset) -> Arrays:
    """Without the labels of dimensions that results keep by position, as conditions may differ."""
    arrays = {
        str(name): (tuple(map(str, variable.dims)), _plain(variable.values))
        for name, variable in dataset.variables.items()
    }
    if "section" in dataset.dims:
        arrays.pop("section", None)
    return arrays


def _plain(values: np.ndarray) -> np.ndarray:
    return np.array(values.tolist()) if values.dtype.kind in "OT" else values


def stack(grid: Sequence[Sequence[Arrays]]) -> Arrays:
    """Join arrays given per condition and seed. What a model lacks is NaN, or empty text."""
    cells = {(c, s): arrays for c, row in enumerate(grid) for s, arrays in enumerate(row) if arrays}
    labels = _joined_labels(list(cells.values()))
    sizes = {dimension: len(positions) for dimension, positions in labels.items()}
    dimensions_of: dict[str, tuple[str, ...]] = {}
    for arrays in cells.values():
        for name, (dimensions, values) in arrays.items():
            dimensions_of[name] = dimensions
            for dimension, size in zip(dimensions, values.shape, strict=True):
                sizes[dimension] = max(size, sizes.get(dimension, 0))
    stacked = {
        dimension: along(dimension, list(positions)) for dimension, positions in labels.items()
    }
    for name, dimensions in dimensions_of.items():
        if name in labels:
            continue
        leading = {"condition": len(grid), "seed": len(grid[0])}
        if (meaning := meaning_of(name, dimensions)) and not meaning.varies_with_seed:
            del leading["seed"]
        parts = {at[: len(leading)]: arrays for at, arrays in cells.items() if name in arrays}
        shape = (*leading.values(), *(sizes[dimension] for dimension in dimensions))
        whole = _blank(shape, [arrays[name][1] for arrays in parts.values()])
        for at, arrays in parts.items():
            _place(whole, at, arrays, name, labels)
        stacked[name] = ((*leading, *dimensions), whole)
    return stacked


def _joined_labels(every: list[Arrays]) -> dict[str, dict[object, int]]:
    labels: dict[str, dict[object, int]] = {}
    for arrays in every:
        for name, (dimensions, values) in arrays.items():
            if dimensions == (name,):
                positions = labels.setdefault(name, {})
                for label in values.tolist():
                    positions.setdefault(label, len(positions))
    return labels


def _blank(shape: tuple[int, ...], parts: list[np.ndarray]) -> np.ndarray:
    dtype = np.result_type(*{part.dtype for part in parts})
    if dtype.kind == "U" or sum(part.size for part in parts) == np.prod(shape):
        return np.zeros(shape, dtype)
    return np.full(shape, np.nan, dtype if dtype.kind in "fc" else _exact_float(parts))


def _exact_float(parts: list[np.ndarray]) -> type[np.floating]:
    """The smaller float that holds these whole numbers without rounding, and NaN beside them."""
    largest = max(max(int(part.max(initial=0)), -int(part.min(initial=0))) for part in parts)
    limits.require_within(largest, 2**53, "A whole number that only some models have")
    return np.float32 if largest <= 2**24 else np.float64


def _place(
    whole: np.ndarray,
    at: tuple[int, ...],
    arrays: Arrays,
    name: str,
    labels: Mapping[str, Mapping[object, int]],
) -> None:
    dimensions, values = arrays[name]
    moved = {}
    for axis, dimension in enumerate(dimensions):
        if dimension in labels and dimension in arrays:
            positions = [labels[dimension][label] for label in arrays[dimension][1].tolist()]
            if positions != list(range(len(positions))):
                moved[axis] = positions
    if moved:
        whole[at][np.ix_(*(moved.get(a, range(n)) for a, n in enumerate(values.shape)))] = values
    else:
        corner: Any = (*at, *map(slice, values.shape))
        whole[corner] = values
