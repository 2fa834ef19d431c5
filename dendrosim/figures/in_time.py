"""Traces and spikes against time."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from dendrosim.analysis.inputs import Blocks, as_blocks
from dendrosim.figures.style import (
    BLACK,
    PALETTE,
    add_legend,
    axes_or_new,
    axis_label,
    plain_text,
    series,
)
from dendrosim.figures.synapse_layout import block_colours, blocks_in_class
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

_MOST_TRACES = 5_000
_MOST_NAMED_ROWS = 20


def plot_traces(
    traces: xr.Dataset | xr.DataArray, *, hue: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw what `run` recorded against time, with a line for each trial, cell and location.

    Parameters
    ----------
    traces
        One variable, such as ``result.m_hh``. A whole result stands for its voltage.
    hue
        The dimension or coordinate that sets a line's colour. By default the first of `location`,
        `cell` and `trial` that has several entries. Trials are labelled by what was varied in them.
        More than eight entries get a colour bar, on which locations go by their distance.

    Examples
    --------
    >>> time = np.linspace(0, 50, 201)
    >>> v = xr.DataArray(-70 + 10 * (1 - np.exp(-time / 10)), {"time": time}, name="v")
    >>> len(plot_traces(v).lines)
    1
    """
    values = traces.get("v") if isinstance(traces, xr.Dataset) else traces
    if not isinstance(values, xr.DataArray) or "time" not in values.dims:
        raise DendrosimError("plot_traces takes the result of run, or a variable of it over time.")
    if values.size > _MOST_TRACES * values.sizes["time"]:
        raise DendrosimError(
            f"These are {values.size // values.sizes['time']:,} traces, and a plot takes "
            f"{_MOST_TRACES:,}. Select some, as in result.sel(trial=0)."
        )
    several = [dim for dim in values.dims if dim != "time" and values.sizes[dim] > 1]
    if hue is None:
        hue = next((str(d) for d in ("location", "cell", "trial", *several) if d in several), None)
        if hue == "trial":
            values, hue = _with_named_trials(values, values.sizes[hue] <= len(PALETTE))
    else:
        named = [n for n in (*values.dims, *values.coords) if values[n].ndim == 1 and n != "time"]
        checks.choice("hue", hue, list(dict.fromkeys(map(str, named))))
    ax = axes_or_new(ax)
    if hue is not None and values[hue].size > len(PALETTE):
        _on_a_colour_scale(ax, values, hue)
    else:
        _with_a_legend(ax, values, hue)
    ax.set(xlabel="time (ms)", ylabel=axis_label(values))
    ax.margins(x=0)
    return ax


def _with_named_trials(values: xr.DataArray, are_few: bool) -> tuple[xr.DataArray, str]:
    """And the coordinate that tells them apart: what was varied, or else their numbers."""
    coordinates = (each for each in values.coords.values() if each.attrs.get("varied"))
    varied = [each for each in coordinates if each.dims == ("trial",) and np.ptp(each.values)]
    if len(varied) == 1:
        return values, str(varied[0].name)
    if not varied or not are_few:
        return values, "trial"
    names = [
        ", ".join(f"{x:.4g}" for x in row) for row in zip(*(x.values for x in varied), strict=True)
    ]
    title = {"long_name": ",\n".join(map(axis_label, varied)), "varied": 1}
    return values.assign_coords(variant=("trial", names, title)), "variant"


def _rows(values: xr.DataArray) -> np.ndarray:
    return values.transpose(..., "time").values.reshape(-1, values.sizes["time"])


def _with_a_legend(ax: Axes, values: xr.DataArray, hue: str | None) -> None:
    title, along = None, None
    if hue is not None:
        along = str(values[hue].dims[0])
        needs_title = values[hue].dtype.kind in "iuf" or "varied" in values[hue].attrs
        title = axis_label(values[hue]) if needs_title else None
        names = [f"{n:.4g}" if isinstance(n, float) else n for n in values[hue].values.tolist()]
        values = values.assign_coords({along: names})
    for group, colour, name in series(values, along):
        rows = _rows(group)
        alpha = max(0.15, len(rows) ** -0.4)
        ax.plot(values["time"], rows.T, color=colour, lw=1.2, alpha=alpha)[0].set_label(name)
    add_legend(ax, title)


def _on_a_colour_scale(ax: Axes, values: xr.DataArray, hue: str) -> None:
    key = values["distance" if hue == "location" and "distance" in values.coords else hue]
    if key.dtype.kind not in "iuf":
        key = xr.DataArray(np.arange(key.size), dims=key.dims, name=f"{hue}, in order")
    scale = ScalarMappable(Normalize(float(key.min()), float(key.max())), "viridis")
    shades = _rows(key.variable.set_dims(values.sizes).transpose(..., "time")[..., :1])
    lines = [np.column_stack([values["time"], row]) for row in _rows(values)]
    ax.add_collection(LineCollection(lines, colors=scale.to_rgba(shades[:, 0]), linewidths=0.8))
    ax.autoscale_view()
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.03, 0, 0.03, 1)), label=axis_label(key))


def plot_raster(
    spikes: Spikes | Split | xr.Dataset | xr.DataArray,
    blocks: Blocks | None = None,
    *,
    trial: int = 0,
    label: object = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a tick for each spike: of one trial's inputs, or of what `run` recorded.

    Parameters
    ----------
    spikes
        `Spikes` or a split of a task of spikes, with a row per input. Or the result of a `run`
        that recorded `spike_times`, with a row per trial, cell and location.
    blocks
        A task, or a group for each input. The inputs are then sorted and coloured by block.
    trial
        Which trial of the input to draw.
    label
        The class whose blocks those are: by default that of a split's trial, or else the first.

    Examples
    --------
    >>> from dendrosim.stimuli.synchrony import Synchrony
    >>> task = Synchrony(seed=0, samples=100)
    >>> plot_raster(task.test, task).get_ylabel()
    'input, sorted by block'
    """
    if isinstance(spikes, xr.Dataset | xr.DataArray):
        if blocks is not None or label is not None or trial:
            raise DendrosimError(
                "blocks, trial and label are for input spikes. To choose among recorded ones, "
                "select them, as in result.sel(trial=3)."
            )
        return _recorded_raster(spikes, ax)
    every = spikes.spikes if isinstance(spikes, Split) else spikes
    if not isinstance(every, Spikes):
        raise DendrosimError(
            "plot_raster takes Spikes, a split of a task of spikes, or the result of run. "
            "Spikes.poisson makes spikes from rates."
        )
    one = every[checks.integer("trial", trial, at_most=len(every) - 1)]
    row, colours = np.arange(one.n_channels), np.full(one.n_channels, BLACK)
    if blocks is not None:
        block = as_blocks(blocks, 1, one.n_channels).dropna("channel", how="all")
        if block.ndim > 2 or block.sizes["channel"] != one.n_channels:
            raise DendrosimError(
                f"The spikes have {one.n_channels} inputs, and the blocks are over "
                f"{dict(block.sizes)}."
            )
        if label is None and isinstance(spikes, Split) and block.sizes["label"] > 1:
            label = block["label"].values.tolist()[spikes.y[trial]]
        of_channel = blocks_in_class(block, 0, label)
        row = of_channel.argsort(stable=True).argsort()
        colours = block_colours(of_channel, np.ones(len(row)))
    ax = axes_or_new(ax)
    _add_ticks(ax, one.time, row[one.channel], one.n_channels, colours[one.channel])
    ax.set(xlim=(0, one.duration), ylabel="input" + ", sorted by block" * (blocks is not None))
    return ax


def _recorded_raster(result: xr.Dataset | xr.DataArray, ax: Axes | None) -> Axes:
    times = result.get("spike_times") if isinstance(result, xr.Dataset) else result
    if times is None or "spike" not in times.dims:
        raise DendrosimError(
            "This result has no spike times. Run with variables=['v', 'spike_times']."
        )
    times = times.transpose(..., "spike")
    varied = [dim for dim in times.dims[:-1] if times.sizes[dim] > 1]
    rows = times.values.reshape(int(np.prod(times.shape[:-1])), times.sizes["spike"])
    ax = axes_or_new(ax)
    _add_ticks(ax, rows[np.isfinite(rows)], np.nonzero(np.isfinite(rows))[0], len(rows), BLACK)
    labels = {dim: times[dim] for dim in varied}
    if "trial" in varied:
        times, name = _with_named_trials(times, are_few=True)
        labels["trial"] = times[name]
    is_by_value = len(varied) == 1 and "varied" in labels[varied[0]].attrs
    if are_named := len(rows) <= _MOST_NAMED_ROWS or is_by_value:
        shown = range(0, len(rows), 1 if len(rows) <= _MOST_NAMED_ROWS else len(rows) // 6)
        at = (np.unravel_index(row, [times.sizes[dim] for dim in varied]) for row in shown)
        entries = ([x.values[i] for x, i in zip(labels.values(), each, strict=True)] for each in at)
        ax.set_yticks(shown, [", ".join(map(_as_text, each)) for each in entries])
    ax.set_ylabel(
        ", ".join(
            axis_label(x) if are_named and "varied" in x.attrs else str(d)
            for d, x in labels.items()
        )
    )
    ax.set_xlim(0, result.attrs.get("duration"))
    return ax


def _as_text(entry: object) -> str:
    return f"{entry:.3g}" if isinstance(entry, float) else plain_text(entry)


def _add_ticks(
    ax: Axes, time: np.ndarray, row: np.ndarray, n_rows: int, colours: np.ndarray | str
) -> None:
    reach = max(0.4, n_rows / 200)  # So that a tick among many rows is still a pixel high.
    ax.vlines(time, row - reach, row + reach, colours if len(time) else BLACK, lw=1.2)  # type: ignore[arg-type]
    ax.set(xlabel="time (ms)", ylim=(-0.1 - reach, n_rows - 0.9 + reach))
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
