"""Figures of a cable cell's voltage: over its dendrites, in time, and as a distribution."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from dendrosim.figures import plot_cell, plot_curves, plot_raster, plot_traces
from dendrosim.figures.cells import is_tall
from dendrosim.figures.style import plain_text
from dendrosim.report.section_figures import TIPS_FIRST, condition_rows
from dendrosim.report.view import Drawn, View, new_figure, one_legend

_MOST_CELLS = 8
_MOST_TRIALS = 400


def potentials(view: View) -> Iterator[Drawn]:
    if not view.has("potentials", "ei"):
        return
    density, omitted = view.with_values(view.group("potentials")["density"])
    if not density.sizes["condition"]:
        return
    seen = density["potential"][(density > 0).any([d for d in density.dims if d != "potential"])]
    figure, axes = condition_rows(density["condition"], len(TIPS_FIRST), width=10)
    for row, of_condition in zip(axes, density, strict=True):
        for ax, layer in zip(row, TIPS_FIRST, strict=True):
            values = of_condition.sel(layer=layer)
            plot_curves(values, "potential", hue="preference", bounds=(0, None), ax=ax)
            ax.set(xlabel=f"{layer} voltage (mV)", ylabel="", yticks=[], ylim=(0, None))
        row[0].set_ylabel("probability density")
    if seen.size:
        axes[0, 0].set_xlim(float(seen.min()) - 2, float(seen.max()) + 2)
    one_legend(figure)
    caption = f"Each section's mean voltage. Every panel has its own vertical scale.{omitted}"
    yield Drawn("potentials", "Voltages", caption, figure)


def recordings(view: View) -> Iterator[Drawn]:
    if "recordings" not in view.results.children or "v" not in (data := view.group("recordings")):
        return
    has_values = np.array([one.notnull().any() for one in data["v"]])
    if (at := view.first_trained(has_values)) is None:
        return
    data = data.isel(at).set_coords(["section", "x", "area"])
    data = data.isel(location=data["x"].notnull().values)
    labels, firsts = np.unique(
        data["sample_label"].dropna(data["sample_label"].dims[0]), return_index=True
    )
    if "time" in data["v"].dims:
        yield from _in_time(
            data, dict(zip(labels[:2].tolist(), firsts, strict=False)), view.which(at)
        )
        return
    model = view.group("model").isel(at)
    v = data["v"].isel(cell=0, sample=firsts[:2])
    figure = new_figure(8, 5.5 if is_tall(model) else 4)
    roles = zip(labels, ("the preferred", "another"), strict=False)
    for ax, values, (label, role) in zip(figure.subplots(1, 2), v, roles, strict=False):
        is_last = role == "another"
        plot_cell(model, values, vmin=float(v.min()), vmax=float(v.max()), colorbar=is_last, ax=ax)
        ax.set_title(f"A sample of {role}\nclass ({plain_text(label)})")
    caption = f"The steady state of the first cell of {view.which(at)}, for two test samples."
    yield Drawn("cell_voltage", "Voltage along the dendrites", caption, figure)


def _in_time(data: xr.Dataset, trials: dict[object, int], which: str) -> Iterator[Drawn]:
    """At the first location that was recorded, which is usually the soma."""
    data = data.isel(location=0, cell=slice(_MOST_CELLS))
    place = data["location"].item()
    figure = new_figure(10, 3.4)
    axes = figure.subplots(1, len(trials), sharey=True, squeeze=False)[0]
    for ax, (label, trial) in zip(axes, trials.items(), strict=True):
        v = data["v"].isel(trial=trial).dropna("cell", how="all").dropna("time", how="all")
        v = v.assign_coords(cell=[f"cell {number}" for number in v["cell"].values])
        plot_traces(v, hue="cell", ax=ax).set_title(f"A trial of class {plain_text(label)}")
        ax.label_outer()
    one_legend(figure, _MOST_CELLS)
    caption = (
        f"Each cell of {which}, at {place}. Cell 0 prefers the first class, and cell 1 the second. "
        "The answer is the cell with the highest mean at the soma, after the trial's first quarter."
    )
    yield Drawn("traces", "Voltage in time", caption, figure)
    if "spike_times" in data and data["spike_times"].isel(cell=0).notnull().any():
        order = np.argsort(data["sample_label"].values, stable=True)[:_MOST_TRIALS]
        figure = new_figure(8, 3.5)
        ax = plot_raster(data["spike_times"].isel(cell=0, trial=order), ax=figure.subplots())
        labels, firsts = np.unique(data["sample_label"].values[order], return_index=True)
        ax.set_yticks(firsts, [f"class {plain_text(label)}" for label in labels])
        ax.set(xlim=(0, float(data["time"].max())), ylabel="test trials")
        caption = f"The spikes of the first cell of {which}, at {place}."
        yield Drawn("output_spikes", "Output spikes", caption, figure)
