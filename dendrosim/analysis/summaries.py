"""Averages over layers, classes and seeds."""

import numpy as np
import xarray as xr
from scipy import special

from dendrosim.analysis.inputs import group_of
from dendrosim.analysis.responses import PREFERENCES
from dendrosim.morphology.branches import LAYERS
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

_ARMS = {"swap_within_block": "within", "relabel_blocks": "relabelled"}


def _require_coordinate(values: xr.DataArray, name: str, over: set[str]) -> None:
    if name not in values.coords or not over <= set(values.dims):
        raise DendrosimError(
            f"This average needs an analysis's result over {' and '.join(sorted(over))}, with its "
            f"coordinate {name!r}."
        )


def _masked_means(
    values: xr.DataArray, masks: dict[str, xr.DataArray], over: list[str], new: str
) -> xr.DataArray:
    means = []
    for mask in masks.values():
        chosen = values.where(mask)
        count = chosen.count(over)
        means.append(chosen.sum(over) / count.where(count > 0))
    result = xr.concat(means, new, coords="minimal", compat="override").assign_coords(
        {new: list(masks)}
    )
    return result.transpose(..., new).rename(values.name).assign_attrs(values.attrs)


def by_layer(values: xr.DataArray) -> xr.DataArray:
    """The mean over each layer's sections, without NaNs. `layer` takes the place of `section`.

    A cable's `location` serves as well.
    """
    place = "location" if "location" in values.dims else "section"
    _require_coordinate(values, "layer", {place})
    layer = values["layer"].reset_coords(drop=True)
    masks = {name: layer == name for name in LAYERS}
    return _masked_means(values.drop_vars("layer"), masks, [place], "layer")


def by_preference(values: xr.DataArray) -> xr.DataArray:
    """The mean over cells, for the preferred class and for the others, without NaNs.

    `preference` takes the place of `cell` and `label`.
    """
    _require_coordinate(values, "preferred", {"cell", "label"})
    preferred = values["preferred"].reset_coords(drop=True)
    masks = dict(zip(PREFERENCES, (preferred == 1, preferred == 0), strict=True))
    return _masked_means(values, masks, ["cell", "label"], "preference")


def t_interval(values: np.ndarray, axis: int = -1) -> tuple[np.ndarray, ...]:
    """The mean without NaNs, the two ends of its 95% interval, and the number of values."""
    n = np.asarray((~np.isnan(values)).sum(axis))
    mean = np.nansum(values, axis) / np.where(n > 0, n, np.nan)
    freedom = np.where(n > 1, n - 1, np.nan)
    error = np.sqrt(np.nansum((values - np.expand_dims(mean, axis)) ** 2, axis) / freedom / n)
    half_width = special.stdtrit(freedom, 0.975) * error
    return mean, mean - half_width, mean + half_width, n


def mean_interval(values: xr.DataArray, dim: str = "seed") -> xr.Dataset:
    """`mean`, its 95% t interval from `low` to `high`, and the number `n` of finite values.

    The interval is NaN where there are fewer than two values.
    """
    rest = [name for name in values.dims if name != dim]
    found = t_interval(values.values, values.get_axis_num(dim))
    names = ("mean", "low", "high", "n")
    summary = {name: (rest, each) for name, each in zip(names, found, strict=True)}
    return xr.Dataset(summary, values.coords.to_dataset().drop_dims(dim, errors="ignore").coords)


def swap_difference(
    results: xr.DataTree | xr.Dataset, arm: str = "swap_within_block"
) -> xr.DataArray:
    """Accuracy after the within-block swap minus that after the matched across-block swap.

    It takes a run's results, and is averaged over repeats. `lesion` has an entry for each pair.
    With ``arm="relabel_blocks"`` it is what whole clusters are worth when they are in the wrong
    blocks.
    """
    checks.choice("arm", arm, _ARMS)
    lesions = group_of(
        results, "lesions", ["accuracy", "kind"], "the results of a run with lesions"
    )
    accuracy, names = lesions["accuracy"], lesions["lesion"].values.tolist()
    pairs = {
        name: partner
        for name in names
        if (partner := name.replace(arm, "swap_across_blocks", 1)) != name and partner in names
    }
    across = accuracy.sel(lesion=list(pairs.values())).variable
    difference = (
        (accuracy.sel(lesion=list(pairs)) - across).mean("repeat").rename("swap_difference")
    )
    return difference.assign_attrs(
        long_name=f"accuracy, {_ARMS[arm]} minus across blocks", units="1"
    )
