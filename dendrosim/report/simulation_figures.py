"""What the report shows of a protocol that trains nothing."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.figures import plot_raster, plot_traces
from dendrosim.figures.style import PALETTE, add_legend, axis_label, legend_label, plain_text
from dendrosim.report.view import Drawn, View, new_figure, panel_title
from dendrosim.support.errors import counted

_MOST_CONDITIONS, _MOST_ROWS, _MOST_TRIALS = 4, 8, 200
_CURVES = {
    "firing_rate": ("step_current", "f_i", "Firing rate against current", "firing rate (Hz)"),
    "late_v": ("step_current", "v_i", "Voltage against current", "somatic voltage (mV)"),
    "late_i_seclamp": ("step_voltage", "i_v", "Current against voltage", "clamp current (nA)"),
}


def _condition(view: View, index: int) -> xr.Dataset:
    """Without its padding."""
    one = view.group("/").isel(condition=index)
    one = one.drop_vars([name for name, each in one.coords.items() if each.isnull().all()])
    present = one["v"].notnull()
    sizes = ("trial", "location", "time")
    return one.isel({d: present.any([x for x in present.dims if x != d]).values for d in sizes})


def traces(view: View) -> Iterator[Drawn]:
    shown = [_condition(view, i).isel(seed=0) for i in range(len(view.labels))[:_MOST_CONDITIONS]]
    # Spike trains on top of each other would hide each other.
    by_trial = any((one["spike_count"].max("location") > 1).sum() > 1 for one in shown)
    note = f" The first {len(shown)} conditions are shown." * (len(view.labels) > len(shown))
    note += " These are of the first seed." * (view.results.sizes["seed"] > 1)
    for name in (str(n) for n, values in shown[0].data_vars.items() if "time" in values.dims):
        panels = [_panels(one, name, by_trial) for one in shown]
        if not (n_rows := max(map(len, panels))):
            continue
        figure = new_figure(max(9, 1.5 + 4.2 * len(shown)), 1.2 + (2.3 - by_trial) * n_rows)
        axes = figure.subplots(n_rows, len(shown), sharex="col", squeeze=False)
        for column, one, own in zip(axes.T, shown, panels, strict=True):
            for row, (ax, (title, values)) in enumerate(zip(column, own.items(), strict=False)):
                ax.sharey(axes[0 if by_trial else row, 0])
                plot_traces(values, ax=ax).set_ylabel(f"{name} ({values.attrs['units']})")
                ax.set_title(plain_text(title), loc="left", fontsize=9)
                ax.set_xlabel(ax.get_xlabel() * (row == len(own) - 1))
                if legend := ax.get_legend():
                    words = legend.get_title().get_text()
                    add_legend(ax, words, loc="upper left", bbox_to_anchor=(1, 1))
                    ax.get_legend().set_visible(row == 0)
            column[0].set_title(panel_title(one["condition"]), weight="bold")
            for ax in column[len(own) :]:
                ax.set_visible(False)
        n_drawn = sum(values.size for own in panels for values in own.values())
        caption = f"The {shown[0][name].attrs['long_name']}.{note}"
        if n_drawn < sum(_in_use(one[name]).size for one in shown):
            caption += " results.nc has more trials or locations."
        stem = "".join(letter if letter.isalnum() else "_" for letter in name)
        yield Drawn(f"traces_{stem}", f"Traces of {name}", caption, figure)


def _in_use(values: xr.DataArray) -> xr.DataArray:
    return values.isel(location=(values.fillna(0) != 0).any(["trial", "time"]).values)


def _panels(one: xr.Dataset, name: str, by_trial: bool) -> dict[str, xr.DataArray]:
    """By title: some trials with all their locations, or some locations with their trials."""
    values, names = _in_use(one[name]), _trial_names(one)
    places = values["location"].values.tolist()
    if places and (by_trial or (len(names) == 1 and len(places) > 1)):
        chosen = np.unique(np.linspace(0, len(names) - 1, _MOST_ROWS).round().astype(int))
        return {names[at]: values.isel(trial=at, location=slice(_MOST_TRIALS)) for at in chosen}
    return {place: values.sel(location=place)[:_MOST_TRIALS] for place in places[:_MOST_ROWS]}


def _trial_names(one: xr.Dataset) -> list[str]:
    varied, count = _varied(one), one.sizes["trial"]
    units = {name: f" {one[name].attrs['units']}".removesuffix(" 1") for name in varied}
    names = [
        ", ".join(f"{name}={x[at]:.4g}{units[name]}" for name, x in varied.items())
        for at in range(count)
    ]
    are_distinct = len(set(names)) == count
    return names if are_distinct else [f"trial {at} {x}".strip() for at, x in enumerate(names)]


def _varied(one: xr.Dataset) -> dict[str, np.ndarray]:
    """What differs between the trials."""
    listed = {str(n): x.values for n, x in one.coords.items() if x.attrs.get("varied")}
    return {n: x for n, x in listed.items() if np.isfinite(x).all() and np.ptp(x) > 0}


def _points(view: View, x: str, y: str) -> dict[str, list[tuple[float, float]]]:
    """By curve. A level may be swept, or be one of several things that differ between trials."""
    curves: dict[str, list[tuple[float, float]]] = {}
    for index, label in enumerate(view.labels):
        one = _condition(view, index)
        steps, found = one[x].mean("seed").values, one[y].mean("seed").values
        if y == "late_v":  # The mean of a spike train is no steady voltage.
            found = np.where(one["firing_rate"].max("seed") > 0, np.nan, found)
        others = {n: v for n, v in _varied(one).items() if not np.array_equal(v, steps)}
        parts = [
            p for p in label.split(", ") if not p.startswith(("amp=", "amp1=", "amp2=", "amp3="))
        ]
        for trial in np.flatnonzero(np.isfinite(steps + found)):
            name = ", ".join([*parts, *(f"{n}={v[trial]:.4g}" for n, v in others.items())])
            curves.setdefault(name, []).append((steps[trial], found[trial]))
    return {name: sorted(each) for name, each in curves.items() if len(dict(each)) > 1}


def curves(view: View) -> Iterator[Drawn]:
    for y, (x, name, title, y_label) in _CURVES.items():
        data = view.group("/")
        found = _points(view, x, y) if x in data and y in data else {}
        if not any(value for each in found.values() for _, value in each):
            continue
        figure = new_figure(5.5 + 2 * (len(found) > 1), 3.8)
        ax = figure.subplots()
        for (label, points), colour in zip(found.items(), PALETTE, strict=False):
            ax.plot(*zip(*points, strict=True), "o-", ms=4, color=colour, label=legend_label(label))
        ax.set(xlabel=axis_label(data[x]), ylabel=y_label)
        if len(found) > 1:
            add_legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
        caption = f"The {data[y].attrs['long_name'].removesuffix(' if any')}."
        caption += " Trials with spikes are left out." * (y == "late_v")
        caption += " These are means over seeds." * (data.sizes["seed"] > 1)
        caption += f" The first {len(PALETTE)} curves are shown." * (len(found) > len(PALETTE))
        yield Drawn(name, title, caption, figure)


def spikes(view: View) -> Iterator[Drawn]:
    runs = [_condition(view, i).isel(seed=0, location=0) for i in range(len(view.labels))]
    runs = [x for x in runs if x.sizes["trial"] > 1 and x["spike_count"].any()][:_MOST_CONDITIONS]
    if runs:
        n_rows = math.ceil(len(runs) / 2)
        figure = new_figure(9, 3 * n_rows)
        for number, one in enumerate(runs):
            ax = figure.add_subplot(n_rows, min(2, len(runs)), number + 1)
            plot_raster(one["spike_times"], ax=ax).set_title(panel_title(one["condition"]))
            ax.set_xlim(0, float(one["time"].max()))
        caption = f"At {runs[0]['location'].item()}, in up to {_MOST_CONDITIONS} conditions."
        yield Drawn("spikes", "Spike times", caption, figure)


def trial_table(view: View) -> tuple[list[str], list[list[Any]]]:
    """Of the first location, which is the soma, as means over seeds."""
    rows = []
    for index, label in enumerate(view.labels):
        one = _condition(view, index).isel(location=0)
        peak = one["v"].max("time")
        columns = [
            each.mean("seed").values for each in (one["spike_count"], one["firing_rate"], peak)
        ]
        for name, *numbers in zip(_trial_names(one), *columns, strict=True):
            parts = filter(None, [label * (label != "default" or not name), name])
            written = (f"{x:,.0f}" if abs(x) >= 100 else f"{x:.3g}" for x in numbers)
            rows.append([", ".join(parts), *(each.replace("-", "−") for each in written)])
    return ["Trial", "Spikes", "Firing rate (Hz)", "Highest voltage (mV)"], rows


def findings(view: View) -> list[str]:
    data = view.group("/").isel(location=0)
    fired, v = data["spike_count"] > 0, data["v"]
    n_trials = int(data["spike_count"].count())
    text = f"The soma fired in {int(fired.sum()):,} of {counted(n_trials, 'trial')}"
    if not fired.any():
        return [f"{text}, and stayed between {v.min():.1f} and {v.max():.1f} mV.".replace("-", "−")]
    lines = [f"{text}, at up to {data['firing_rate'].max():.3g} Hz."]
    if (
        "step_current" in data
        and (steps := data["step_current"].where(data["firing_rate"] > 0)).count()
    ):
        lines.append(f"The weakest step that made it fire was {steps.min():.4g} nA.")
    return lines


FIGURES = (traces, curves, spikes)
