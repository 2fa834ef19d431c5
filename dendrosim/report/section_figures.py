"""Figures of what the sections hold and do."""

import math
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dendrosim import analysis
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.figures import plot_cell, plot_curves, plot_histogram, plot_points, plot_synapses
from dendrosim.figures.cells import is_tall
from dendrosim.figures.distributions import bin_width_for
from dendrosim.figures.style import GREY, plain_text
from dendrosim.report.accuracy_figures import POINTS
from dendrosim.report.view import Drawn, View, new_figure, one_legend, panel_title

_TIPS_FIRST = ["distal", "proximal", "soma"]
_MOST_SYNAPSES_DRAWN = 20_000


def _valence_grid(values: xr.DataArray) -> tuple[Figure, list[tuple[Axes, xr.DataArray]]]:
    """A panel per condition and valence, with shared axes."""
    n_conditions = values.sizes["condition"]
    n_columns = 2 if n_conditions == 1 else min(4, n_conditions)
    n_rows = 1 if n_conditions == 1 else 2 * math.ceil(n_conditions / n_columns)
    figure = new_figure(max(7.5, 2.75 * n_columns), 1 + 2.1 * n_rows)
    axes = figure.subplots(n_rows, n_columns, sharex=True, sharey=True, squeeze=False)
    panels = []
    for index, valence in np.ndindex(n_conditions, 2):
        row, column = divmod(index, n_columns)
        ax = axes[0, valence] if n_conditions == 1 else axes[2 * row + valence, column]
        one = values.isel(condition=index, valence=valence)
        title = panel_title(one["condition"]) if valence == 0 else ""
        ax.set_title("\n".join(filter(None, [title, plain_text(one["valence"].item())])))
        panels.append((ax, one))
    for ax in axes.ravel():
        ax.set_visible(any(ax is used for used, _ in panels))
    return figure, panels


def _finish(figure: Figure) -> Figure:
    for ax in figure.axes:
        ax.label_outer()
    one_legend(figure)
    return figure


def _condition_rows(conditions: xr.DataArray, n_columns: int) -> tuple[Figure, np.ndarray]:
    """A titled row of panels per condition."""
    figure = new_figure(13, 1.2 + 2.1 * len(conditions))
    axes = figure.subplots(len(conditions), n_columns, sharex=True, squeeze=False)
    for row, condition in zip(axes, conditions, strict=True):
        row[0].set_title(panel_title(condition).replace("\n", " "), loc="left", weight="bold")
    return figure, axes


def by_layer_and_preference(values: xr.DataArray) -> xr.DataArray:
    means = analysis.by_preference(analysis.by_layer(values)).sel(layer=_TIPS_FIRST)
    return means.assign_coords(layer=("layer", _TIPS_FIRST, {"long_name": "layer"}))


def connectivity(view: View) -> Iterator[Drawn]:
    if not view.has("connectivity", "connectivity"):
        return
    pooled = f"Pooled over cells and seeds, as shares of each layer.{view.omitted}"
    for group, name, title in (
        ("connectivity", "fan_in", "Synapses per section"),
        ("channels", "synapses_per_channel", "Synapses per input channel"),
    ):
        counts = view.shown(group)[name]
        figure, panels = _valence_grid(counts)
        bin_width = bin_width_for(counts)
        for ax, values in panels:
            plot_histogram(values, hue="layer", bin_width=bin_width, ax=ax)
            ax.set_yscale("log" if group == "channels" and ax.patches else "linear")
            ax.minorticks_off()  # Hundreds of them would take seconds to lay out.
        yield Drawn(name, title, pooled, _finish(figure))


def clustering(view: View) -> Iterator[Drawn]:
    if not view.has("clustering", "clustering"):
        return
    figure, panels = _valence_grid(by_layer_and_preference(view.shown("clustering")["h_norm"]))
    for ax, values in panels:
        plot_points(values, "layer", hue="preference", reference=1, ax=ax)
    caption = (
        f"1 is random wiring with the same weights, and lower is clustered. {POINTS}{view.omitted}"
    )
    yield Drawn("clustering", "Clustering", caption, _finish(figure))


def trained_cell(view: View) -> Iterator[Drawn]:
    trained = np.argwhere(view.group("/")["status"].values == "ok")
    if not view.has("clustering", "clustering") or not len(trained):
        return
    at = {"condition": trained[0, 0], "seed": trained[0, 1]}
    model, block = view.group("model").isel(at), view.group("stimulus")["block"].isel(at)
    if model.sizes["synapse"] > _MOST_SYNAPSES_DRAWN:
        return
    labels = block.dropna("label", how="all")["label"].values
    figure = new_figure(12, 7.2)
    tall = is_tall(model)
    axes = (
        figure.subplots(1, 4).reshape(2, 2)
        if tall
        else figure.subplots(2, 2, height_ratios=[1.6, 1], gridspec_kw={"hspace": 0.1})
    )
    for ax, label, role in zip(axes[0], labels, ("the preferred", "another"), strict=False):
        plot_synapses(model, block, label=label, ax=ax)
        ax.set_title(f"By the blocks of\n{role} class ({plain_text(label)})")
    h_norm = view.group("clustering")["h_norm"].isel(at | {"cell": 0}).sel(label=labels[0])
    for ax, values in zip(axes[1], h_norm.transpose("valence", ...), strict=True):
        plot_cell(model, values, vmin=0, vmax=1.2, ax=ax)
        ax.set_title(
            f"{plain_text(values['valence'].item()).capitalize()} clustering,\npreferred class"
        )
    condition = "" if len(view.labels) == 1 else f" of the condition '{model['condition'].item()}'"
    yield Drawn(
        "trained_cell",
        "A trained cell",
        f"The first cell of seed {model['seed'].item()}{condition}. Each synapse has the "
        "colour of its channel's block, and an area that shows its weight. The eight blocks with "
        "the most weight are coloured and the rest grey. A section is one compartment, so the "
        "order along it means nothing. The other two panels show each section's entropy.",
        figure,
    )


def activity(view: View) -> Iterator[Drawn]:
    if not view.has("ei", "ei"):
        return
    ei = view.shown("ei")
    means, variance = by_layer_and_preference(ei["mean"]), by_layer_and_preference(ei["variance"])
    columns = {
        "mean excitation": means.sel(quantity="g_exc"),
        "mean inhibition": means.sel(quantity="g_inh"),
        "E/I correlation": by_layer_and_preference(ei["correlation"]),
        "mean voltage": means.sel(quantity="v_inf"),
        "s.d. of voltage": variance.sel(quantity="v_inf") ** 0.5,
        "mean output": means.sel(quantity="v_out"),
    }
    rows = _at_most_one_off(view, ei)
    figure, axes = _condition_rows(ei["condition"][rows], len(columns))
    for row, index in zip(axes, rows, strict=True):
        for ax, (name, values) in zip(row, columns.items(), strict=True):
            plot_points(values.isel(condition=index), "layer", hue="preference", ax=ax)
            ax.set(ylabel=name, xlabel="")
            ax.set_xticks(range(3), ["distal", "prox.", "soma"])
    one_legend(figure)
    caption = (
        "On up to 100 test samples per class. Conductances are relative to the leak. "
        f"{POINTS}{view.omitted}"
    )
    yield Drawn("activity", "Excitation, inhibition and voltage", caption, figure)


def _at_most_one_off(view: View, data: xr.Dataset) -> list[int]:
    """Of a full ablation, the conditions that the paper shows; else all."""
    if len(set(view.switch_labels)) < 8:
        return list(range(data.sizes["condition"]))
    n_on = sum(data[name].values.astype(int) for name in ("shunting", "poirazi", "deepst"))
    return np.flatnonzero(n_on >= 2).tolist() or [0]


def voltages(view: View) -> Iterator[Drawn]:
    if not view.has("voltages", "ei"):
        return
    data, model = view.shown("voltages"), view.shown("model")
    rows = [index for index in _at_most_one_off(view, data) if data["shunting"][index]]
    if not rows:
        return
    figure, axes = _condition_rows(data["condition"][rows], 6)
    for row, index in zip(axes, rows, strict=True):
        for ax, (layer, voltage) in zip(row, np.ndindex(3, 2), strict=True):
            density = (
                data["density"].sel(layer=_TIPS_FIRST[layer]).isel(condition=index, voltage=voltage)
            )
            plot_curves(density, "bin", hue="preference", ax=ax)
            ax.set(
                xlabel=f"{_TIPS_FIRST[layer]} {('voltage', 'output')[voltage]}",
                xlim=(0, 1),
                ylabel="",
                yticks=[],
                xticks=[0, 0.5, 1],
            )
            ax.set_ylim(bottom=0)
            if voltage == 0 and data["poirazi"][index]:
                _overlay_poirazi(ax, model.isel(condition=index))
        row[0].set_ylabel("probability density")
    one_legend(figure)
    caption = (
        "Voltage before the nonlinearity and output after it, for conditions with shunting. Bands "
        f"are 95% intervals over seeds, and each panel has its own vertical scale.{view.omitted}"
    )
    yield Drawn("voltages", "Where the voltages meet the nonlinearity", caption, figure)


def _overlay_poirazi(ax: Axes, model: xr.Dataset) -> None:
    values = model["mechanism_parameter"].sel(parameter=["poirazi.slope", "poirazi.threshold"])
    known = values.stack(site=["seed", "cell", "section"]).dropna("site")
    if known.size and (known == known[:, 0]).all():
        transfer = analysis.transfer_function(Poirazi(*known.values[:, 0].tolist()))
        style = {"color": GREY, "ls": "--", "lw": 1, "transform": ax.get_xaxis_transform()}
        ax.plot(transfer["v"], transfer["curve"], label="Poirazi curve, from 0 to 1", **style)  # type: ignore[arg-type]
