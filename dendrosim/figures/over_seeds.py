"""Values that vary over seeds: single seeds as points, with the mean and its 95% interval."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dendrosim.analysis.summaries import mean_interval
from dendrosim.figures.style import (
    GREY,
    axes_or_new,
    axis_label,
    plain_text,
    require_dimensions,
    series,
)

_MOST_MARKED_POSITIONS = 25
"""A curve with more positions than this gets a band, and no points."""


def _over_seeds(values: xr.DataArray, along: str) -> tuple[np.ndarray, xr.Dataset]:
    values = values if "seed" in values.dims else values.expand_dims("seed")
    return values.transpose(along, "seed").values, mean_interval(values)


def _error_bars(summary: xr.Dataset) -> np.ndarray:
    return np.nan_to_num((summary["high"] - summary["mean"]).values)


def plot_points(
    values: xr.DataArray,
    x: str,
    *,
    hue: str | None = None,
    reference: float | None = None,
    horizontal: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Compare the categories along dimension `x`, and side by side those along `hue`.

    `reference` draws a dashed line, such as chance. `horizontal` suits long category names.
    """
    require_dimensions(values, x, hue, optional="seed")
    ax, groups = axes_or_new(ax), series(values, hue)
    width, positions = (0.7 - 0.5 / len(groups) ** 2) / len(groups), np.arange(values.sizes[x])
    order = slice(None, None, -1 if horizontal else 1)
    for index, (group, colour, name) in enumerate(groups):
        single, summary = _over_seeds(group, x)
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
        (ax.axvline if horizontal else ax.axhline)(reference, color=GREY, lw=0.8, ls="--", zorder=0)
    if hue:
        ax.legend(frameon=False)
    return ax


def plot_curves(
    values: xr.DataArray,
    x: str,
    *,
    hue: str | None = None,
    reference: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Values against the numeric coordinate `x`, with a curve for each entry along `hue`.

    A mean is drawn only as far as most seeds go, since seeds stop at different epochs.
    """
    along = str(values[x].dims[0]) if x in values.coords else x
    require_dimensions(values, along, hue, optional="seed")
    ax, values = axes_or_new(ax), values.sortby(x) if x in values.coords else values
    for group, colour, name in series(values, hue):
        single, summary = _over_seeds(group, along)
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
        ax.axhline(reference, color=GREY, lw=0.8, ls="--", zorder=0)
    if hue:
        ax.legend(frameon=False)
    return ax
