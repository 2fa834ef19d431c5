"""Histograms and matrices."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from dendrosim.figures.style import (
    add_legend,
    axes_or_new,
    axis_label,
    plain_text,
    require_dimensions,
    series,
)

_MOST_BINS = 40
_MOST_ANNOTATED = 6


def bin_width_for(counts: xr.DataArray) -> int:
    return 1 + int(counts.fillna(0).max()) // _MOST_BINS


def plot_histogram(
    values: xr.DataArray,
    *,
    hue: str | None = None,
    bin_width: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The distribution of counts such as `fan_in`, for each entry of the coordinate `hue`.

    All other dimensions are pooled. Give panels that share their axes one `bin_width`.
    """
    ax, step = axes_or_new(ax), bin_width or bin_width_for(values)
    edges = np.arange(-0.5, int(values.fillna(0).max()) + step, step)
    ax.set(xlabel=axis_label(values), ylabel="share")
    if values.isnull().all():
        return ax
    if hue is not None and hue not in values.dims:
        names = [name for name in dict.fromkeys(values[hue].values.ravel().tolist()) if name != ""]
        parts = [values.where(values[hue] == name).drop_vars(hue) for name in names]
        values = xr.concat(parts, hue).assign_coords({hue: names})
    for group, colour, name in series(values, hue):
        counts = np.histogram(group.values[group.notnull().values], edges)[0]
        if counts.any():
            ax.stairs(counts / counts.sum(), edges, color=colour, fill=True, alpha=0.2, lw=0)
            ax.stairs(counts / counts.sum(), edges, color=colour, lw=1.2, label=name)
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    add_legend(ax)
    return ax


def plot_matrix(
    values: xr.DataArray, *, colorbar: bool = True, ax: Axes | None = None, **image: Any
) -> Axes:
    """Two-dimensional values as an image. Further keywords, such as `vmin`, go to ``imshow``."""
    require_dimensions(values, *map(str, values.dims[:2]))
    ax, (rows, columns) = axes_or_new(ax), (values[dim] for dim in values.dims)
    if small := max(values.shape) <= _MOST_ANNOTATED or rows.dtype.kind not in "if":
        ax.set_xticks(range(len(columns)), map(plain_text, columns.values))
        ax.set_yticks(range(len(rows)), map(plain_text, rows.values))
    else:
        image = {
            "extent": [*columns.values[[0, -1]], *rows.values[[0, -1]]],
            "origin": "lower",
        } | image
    shown = ax.imshow(values, **image)
    for (row, column), value in np.ndenumerate(values.values if small else np.empty((0, 0))):
        colour = "black" if value > np.mean(shown.get_clim()) else "white"
        ax.text(column, row, f"{value:.2f}", ha="center", va="center", color=colour, size=8)
    ax.set(xlabel=axis_label(columns), ylabel=axis_label(rows))
    if colorbar:
        ax.figure.colorbar(shown, cax=ax.inset_axes((1.04, 0, 0.05, 1)), label=axis_label(values))
    return ax
