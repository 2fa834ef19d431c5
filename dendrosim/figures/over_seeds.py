"""Values that vary over seeds: single seeds as points, with the mean and its 95% interval."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dendrosim.analysis.summaries import mean_interval
from dendrosim.figures.style import (
    GREY,
    add_legend,
    axes_or_new,
    axis_label,
    legend_label,
    plain_text,
    require_dimensions,
    series,
)

_MOST_MARKED_POSITIONS = 25
"""A curve with more positions than this gets a band, and no points."""


Bounds = tuple[float | None, float | None]


def _over_seeds(
    values: xr.DataArray, along: str, bounds: Bounds | None
) -> tuple[np.ndarray, xr.Dataset]:
    """The single seeds, and their summary with the interval cut to the quantity's range."""
    values = values if "seed" in values.dims else values.expand_dims("seed")
    summary = mean_interval(values)
    low, high = bounds or _known_bounds(values)
    if low is not None:
        summary["low"] = np.minimum(np.maximum(summary["low"], low), summary["mean"])
    if high is not None:
        summary["high"] = np.maximum(np.minimum(summary["high"], high), summary["mean"])
    return values.transpose(along, "seed").values, summary


def _known_bounds(values: xr.DataArray) -> Bounds:
    """Never a lower bound: a difference may carry the name and attributes of its terms."""
    is_accuracy = "accuracy" in f"{values.name} {values.attrs.get('long_name')}".lower()
    return None, 1 if is_accuracy and not (values > 1).any() else None


def _error_bars(summary: xr.Dataset) -> np.ndarray:
    mean = summary["mean"].values
    return np.nan_to_num([mean - summary["low"].values, summary["high"].values - mean])


def _explain_intervals(ax: Axes, values: xr.DataArray, remark: str = "") -> None:
    """A legend entry that says what the intervals are, and of how many seeds."""
    if "seed" not in values.dims:
        return
    counts = values.count("seed").values
    if not (counts := counts[counts > 0]).size:
        return
    n = "–".join(map(str, np.unique([counts.min(), counts.max()])))
    text = "n = 1 seed" if n == "1" else f"mean, 95% CI, n = {n} seeds"
    ax.plot([], [], "|", color=GREY, ms=0 if n == "1" else 9, zorder=0, label=text + remark)


def _reference_line(reference: float, label: str | None) -> dict[str, Any]:
    name = f"reference, {reference:.3g}" if label is None else legend_label(label)
    return {"color": GREY, "lw": 0.8, "ls": "--", "zorder": 0, "label": name}


def plot_points(
    values: xr.DataArray,
    x: str,
    *,
    hue: str | None = None,
    reference: float | None = None,
    reference_label: str | None = None,
    bounds: Bounds | None = None,
    show_n: bool = True,
    horizontal: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Compare the categories along dimension `x`, and side by side those along `hue`.

    Parameters
    ----------
    reference, reference_label
        A dashed line, and its name in the legend, such as ``"chance"``.
    bounds
        The least and greatest value that the quantity can take, or None for either. Intervals
        are cut there. An accuracy's are cut at 1 without it.
    show_n
        Whether the legend explains the intervals and states the number of seeds.
    horizontal
        Suits long category names.
    """
    require_dimensions(values, x, hue, optional="seed")
    ax, groups = axes_or_new(ax), series(values, hue)
    width, positions = (0.7 - 0.5 / len(groups) ** 2) / len(groups), np.arange(values.sizes[x])
    order = slice(None, None, -1 if horizontal else 1)
    for index, (group, colour, name) in enumerate(groups):
        single, summary = _over_seeds(group, x, bounds)
        centres = positions + width * (index - (len(groups) - 1) / 2)
        spread = (0.4 * width if hue else 0.2) * np.linspace(-1, 1, single.shape[1] + 2)[1:-1]
        ax.plot(
            *((centres[:, None] + spread).ravel(), single.ravel())[order],
            ".",
            color=colour,
            alpha=0.4,
            ms=5,
            mew=0,
        )
        across, up = (centres, summary["mean"].values)[order]
        ax.errorbar(
            across,
            up,
            **{"xerr" if horizontal else "yerr": _error_bars(summary)},  # type: ignore[arg-type]
            fmt="o",
            ms=5,
            mfc=colour,
            mew=0.8,
            color="black",
            lw=1,
            label=name,
        )
    categories, numbers = (ax.yaxis, ax.xaxis) if horizontal else (ax.xaxis, ax.yaxis)
    categories.set_ticks(positions, [plain_text(name) for name in values[x].values])
    numbers.set_label_text(axis_label(values))
    if horizontal:
        ax.set_ylim(len(positions) - 0.5, -0.5)
    else:
        ax.set(xlim=(-0.5, len(positions) - 0.5), xlabel=axis_label(values[x]))
    if reference is not None:
        (ax.axvline if horizontal else ax.axhline)(
            reference, **_reference_line(reference, reference_label)
        )
    if show_n:
        _explain_intervals(ax, values)
    add_legend(ax)
    return ax


def _held_after_stopping(values: xr.DataArray, along: str) -> xr.DataArray:
    """Each seed keeps its last value for as long as another seed of its curve goes on."""
    step = xr.DataArray(np.arange(values.sizes[along]), dims=along)
    last = step.where(values.notnull(), -1).max(along)
    return values.where(
        (step <= last) | (step > last.max("seed")), values.where(step == last).max(along)
    )


def plot_curves(
    values: xr.DataArray,
    x: str,
    *,
    hue: str | None = None,
    reference: float | None = None,
    reference_label: str | None = None,
    bounds: Bounds | None = None,
    show_n: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Values against the numeric coordinate `x`, with a curve for each entry along `hue`.

    Over `epoch`, a seed that has stopped keeps its last value, so every mean is of the same
    seeds. Elsewhere a mean is drawn where most seeds have a value. The other arguments are those
    of `plot_points`.
    """
    along = str(values[x].dims[0]) if x in values.coords else x
    require_dimensions(values, along, hue, optional="seed")
    ax, values = axes_or_new(ax), values.sortby(x) if x in values.coords else values
    n_measured = values.count()
    if along == "epoch" and "seed" in values.dims:
        values = _held_after_stopping(values, along)
    for group, colour, name in series(values, hue):
        single, summary = _over_seeds(group, along, bounds)
        kept = ((summary["n"] > 0) & (summary["n"] >= summary["n"].max() * 0.7)).values
        at, summary = values[x].values[kept], summary.isel({along: kept})
        if len(at) > _MOST_MARKED_POSITIONS:
            ax.fill_between(at, summary["low"], summary["high"], color=colour, alpha=0.25, lw=0)
            ax.plot(at, summary["mean"], color=colour, lw=1.2, label=name)
        else:
            ax.plot(
                at.repeat(single.shape[1]),
                single[kept].ravel(),
                ".",
                color=colour,
                alpha=0.25,
                ms=4,
                mew=0,
            )
            ax.errorbar(
                at,
                summary["mean"],
                _error_bars(summary),
                fmt="o-",
                ms=4,
                color=colour,
                lw=1.4,
                label=name,
            )
    ax.set(xlabel=axis_label(values[x]), ylabel=axis_label(values))
    if reference is not None:
        ax.axhline(reference, **_reference_line(reference, reference_label))
    if show_n:
        stopped = values.count() > n_measured
        _explain_intervals(ax, values, "\n(a stopped seed keeps its last value)" if stopped else "")
    add_legend(ax)
    return ax
