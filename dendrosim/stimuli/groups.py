"""Groups of inputs: the counterpart, in a user's data, of PCC's blocks."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dendrosim.stimuli.ids import positions_of_keys
from dendrosim.stimuli.table import number_or_nan
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, warn

_KEYED = (Mapping, pd.Series)
_FEW_GROUPS = 10
"""So many distinct numbers are groups, however few inputs there are."""


def given_groups(
    groups: object, n_classes: int, n_channels: int, columns: Sequence[object] = ()
) -> np.ndarray:
    """Group numbers over (label, channel). An input of unknown group is in one of its own."""
    numbers = known_groups(groups, n_classes, n_channels, columns)
    if (unknown := np.isnan(numbers)).any():
        warn(
            f"The group of these inputs is unknown: {abridge(np.flatnonzero(unknown.any(axis=0)))}."
            " Each counts as a group of its own. Only analysis.spatial_clustering, given these "
            "groups, leaves such inputs out."
        )
        numbers = np.where(unknown, np.nanmax(numbers) + unknown.cumsum(axis=1), numbers)
    return numbers.astype(int)


def known_groups(
    groups: object, n_classes: int, n_channels: int, columns: Sequence[object] = ()
) -> np.ndarray:
    """Group numbers over (label, channel), or NaN. Keys are input numbers, or among `columns`."""
    rows = _keyed_rows(groups)
    in_order = [_by_key(row, n_channels, columns) for row in rows]
    names = np.array(in_order[0] if len(rows) == 1 else in_order or groups, dtype=object)
    if np.ma.isMaskedArray(groups):
        names[np.ma.getmaskarray(groups)] = None
    if names.shape not in ((n_channels,), (n_classes, n_channels)):
        raise DendrosimError(
            f"groups needs an entry for each of the {n_channels} inputs, or such a row for each "
            f"of the {n_classes} classes. It has the shape {names.shape}."
        )
    try:
        numbers = pd.factorize(names.ravel())[0].reshape(names.shape)
    except TypeError:
        raise DendrosimError("The group of an input must be one number or one text.") from None
    if (numbers < 0).all():
        raise DendrosimError("groups gives no input a group: all of its entries are missing.")
    for row in np.atleast_2d(names):
        _require_discrete(row[pd.notna(row)])
    return np.broadcast_to(np.where(numbers < 0, np.nan, numbers), (n_classes, n_channels)).copy()


def groups_shape(groups: object, n_channels: int | None) -> tuple[int, ...]:
    """Groups by key cover `n_channels`, or else the inputs up to their highest key."""
    if not (rows := _keyed_rows(groups)):
        return np.array(groups, dtype=object, ndmin=1).shape
    highest = max((number for row in rows for number in _input_numbers(row)), default=-1)
    width = n_channels or highest + 1 or len(rows[0])
    return (len(rows), width) if len(rows) > 1 else (width,)


def by_position(inputs: np.ndarray, groups: Any, is_kept: np.ndarray | bool = True) -> Any:
    """Groups whose keys are ids, keyed by position among `inputs`. A list stays as it is."""
    keyed = []
    for row in _keyed_rows(groups):
        at = positions_of_keys(inputs, row.keys(), "blocks")
        found = pd.Series([name for _, name in row.items()], at, object)
        keyed.append(found[(at >= 0) & np.broadcast_to(is_kept, len(inputs))[at]])
    return keyed[0] if len(keyed) == 1 else keyed or groups


def _keyed_rows(groups: Any) -> list[Any]:
    """The rows, if their entries have keys. Empty for groups that go by position."""
    if isinstance(groups, xr.DataArray) and groups.ndim == 1:
        groups = groups.to_series()
    if isinstance(groups, pd.DataFrame):
        return [row for _, row in groups.iterrows()]
    rows = groups if isinstance(groups, list | tuple) else [groups]
    return list(rows) if all(isinstance(row, _KEYED) for row in rows) else []


def _input_numbers(row: Any) -> list[int]:
    """Empty unless every key is the number of an input, which JSON writes as text."""
    numbers = [number_or_nan(str(key)) for key, _ in row.items()]
    valid = all(0 <= number < limits.CHANNELS and number % 1 == 0 for number in numbers)
    return list(map(int, numbers)) if valid else []


def _by_key(row: Any, n_channels: int, columns: Sequence[object]) -> np.ndarray:
    """An entry per input, which is None where there is no key."""
    keys, named = [key for key, _ in row.items()], {str(n): i for i, n in enumerate(columns)}
    is_named = len(named) == n_channels and all(str(key) in named for key in keys)
    places = [named[str(key)] for key in keys] if is_named else _input_numbers(row)
    values = np.fromiter((value for _, value in row.items()), object)
    if places and max(places) < n_channels:
        entries = np.full(n_channels, None)
        entries[places] = values
        if pd.Series(entries[places]).equals(pd.Series(values)):
            return entries
        problem = "An input has two different groups"
    else:
        problem = (
            f"The keys of the groups ({abridge(keys, 4)}) are not all "
            f"{'names of columns or ' * bool(named)}input numbers from 0 to {n_channels - 1}"
        )
    if isinstance(row, Mapping) or len(values) != n_channels:
        raise DendrosimError(f"{problem}.")
    warn(f"{problem}, so the groups were taken in their order. If that is right, give a list.")
    return values


def _require_discrete(names: np.ndarray) -> None:
    """A measured tuning would put nearly every input in a group of its own."""
    if not all(isinstance(name, Real) for name in names):
        return
    distinct = np.unique(names.astype(float))
    if len(distinct) <= max(_FEW_GROUPS, len(names) / 2):
        return
    problem = (
        f"The groups look like a continuous tuning: {len(names):,} inputs have {len(distinct):,} "
        "different values, and only equal values are one group. Bin them, with pandas.cut, or for "
        "orientations in degrees with np.round(angle / 22.5) % 8."
    )
    if (distinct != distinct.round()).any():
        raise DendrosimError(problem)
    if (np.diff(distinct) > 1).any():  # Whole degrees, or perhaps ids.
        warn(f"{problem} If they are ids, give them as text.")


def standardized(x: np.ndarray) -> np.ndarray:
    """Columns whose products are their correlations; 0 for an input that never varies."""
    centred = x - x.mean(axis=0, dtype=float)
    return centred / np.where(np.ptp(x, axis=0) > 0, np.linalg.norm(centred, axis=0), np.inf)


def correlation_matrix(x: np.ndarray) -> np.ndarray:
    """Pearson correlations between inputs."""
    unit = standardized(x)
    correlation = unit.T @ unit
    np.fill_diagonal(correlation, 1)
    return correlation.clip(-1, 1)


def require_groupable(n_channels: int) -> None:
    if n_channels > limits.GROUPED_CHANNELS:
        raise DendrosimError(
            f"Groups of inputs are found for at most {limits.GROUPED_CHANNELS:,} inputs, and there "
            f"are {n_channels:,}. Give groups yourself, or leave out the clustering and the swaps."
        )


def find_groups(x: np.ndarray, n_groups: int | None = None) -> np.ndarray:
    """Average-linkage clusters of the inputs, by the distance 1 − correlation.

    Without `n_groups`, the count with the best silhouette is taken, among a geometric series and
    the cuts at the widest gaps of the dendrogram.
    """
    from sklearn.cluster import AgglomerativeClustering
    from sklearn.metrics import silhouette_score

    n_channels = x.shape[1]
    require_groupable(n_channels)
    if n_channels < 3:
        return np.arange(n_channels) % (n_groups or n_channels)
    distance = 1 - correlation_matrix(x)

    def clustered(count: int) -> AgglomerativeClustering:
        return AgglomerativeClustering(
            count, metric="precomputed", linkage="average", compute_distances=True
        ).fit(distance)

    if n_groups is not None:
        return clustered(n_groups).labels_
    at_gaps = n_channels - 1 - np.argsort(np.diff(clustered(2).distances_))[-3:]
    counts = {*at_gaps.tolist(), *np.geomspace(2, n_channels - 1, 8).round().astype(int).tolist()}
    return max(
        (clustered(count).labels_ for count in sorted(counts)),
        key=lambda groups: silhouette_score(distance, groups, metric="precomputed"),
    )
