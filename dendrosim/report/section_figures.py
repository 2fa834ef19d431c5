"""Figures of what the sections hold and do."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dendrosim import analysis
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.figures import plot_curves, plot_histogram, plot_points
from dendrosim.figures.distributions import bin_width_for
from dendrosim.figures.over_seeds import Bounds
from dendrosim.figures.style import GREY, plain_text
from dendrosim.report.accuracy_figures import POINTS
from dendrosim.report.view import MOST_CONDITIONS, Drawn, View, new_figure, one_legend, panel_title

TIPS_FIRST = ["distal", "proximal", "soma"]
_PLACES = {"distal": "on the tips", "proximal": "on the other dendrites", "soma": "on the soma"}
_RANDOM: dict[str, Any] = {"reference": 1, "reference_label": "random wiring", "bounds": (0, None)}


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


def condition_rows(
    conditions: xr.DataArray, n_columns: int, width: float = 13
) -> tuple[Figure, np.ndarray]:
    """A titled row of panels per condition."""
    figure = new_figure(width, 1.2 + 2.1 * len(conditions))
    axes = figure.subplots(len(conditions), n_columns, sharex=True, squeeze=False)
    for row, condition in zip(axes, conditions, strict=True):
        row[0].set_title(panel_title(condition).replace("\n", " "), loc="left", weight="bold")
    return figure, axes


def by_layer_and_preference(values: xr.DataArray) -> xr.DataArray:
    means = analysis.by_preference(analysis.by_layer(values)).sel(layer=TIPS_FIRST)
    return means.assign_coords(layer=("layer", TIPS_FIRST, {"long_name": "layer"}))


def connectivity(view: View) -> Iterator[Drawn]:
    if not view.has("connectivity", "connectivity"):
        return
    pooled = f"Pooled over cells and seeds, as shares of each layer.{view.omitted}"
    for group, name, title in (
        ("connectivity", "fan_in", "Synapses per section"),
        ("channels", "synapses_per_channel", "Synapses per input"),
    ):
        counts = view.shown(group)[name]
        figure, panels = _valence_grid(counts)
        bin_width = bin_width_for(counts)
        for ax, values in panels:
            plot_histogram(values, hue="layer", bin_width=bin_width, ax=ax)
            ax.set_yscale("log" if group == "channels" and ax.patches else "linear")
            ax.minorticks_off()  # Hundreds of them would take seconds to lay out.
        yield Drawn(name, title, pooled, _finish(figure))


def _by_layer(values: xr.DataArray) -> Figure:
    figure, panels = _valence_grid(values)
    for ax, one in panels:
        plot_points(one, "layer", hue="preference", ax=ax, **_RANDOM)
    return _finish(figure)


def _by_condition(values: xr.DataArray, layers: list[str]) -> Figure:
    """A row of points per condition, and of panels per layer."""
    figure = new_figure(9.5, 0.8 + len(layers) * (0.7 + 0.36 * values.sizes["condition"]))
    axes = figure.subplots(len(layers), 2, sharex=True, sharey=True, squeeze=False)
    for (row, column), ax in np.ndenumerate(axes):
        one = values.sel(layer=layers[row]).isel(valence=column)
        plot_points(one, "condition", hue="preference", horizontal=True, ax=ax, **_RANDOM)
        ax.set_title(f"{plain_text(one['valence'].item())}, {_PLACES[layers[row]]}")
        ax.grid(axis="y", color="#EEEEEE")
    return _finish(figure)


def clustering(view: View) -> Iterator[Drawn]:
    if not view.has("clustering", "clustering"):
        return
    caption = (
        "1 is random wiring with the same weights, and lower is clustered. Weights alone can lower "
        f"it, without any synapse moving. {POINTS}{view.omitted}"
    )
    values = by_layer_and_preference(view.shown("clustering")["h_norm"])
    if values.sizes["condition"] <= 2 or values.sel(layer="distal").isnull().all():
        yield Drawn("clustering", "Clustering within sections", caption, _by_layer(values))
        return
    yield Drawn("clustering", "Clustering on the tips", caption, _by_condition(values, ["distal"]))
    nearer = _by_condition(values, TIPS_FIRST[1:])
    yield Drawn("clustering_proximal", "Clustering nearer the soma", caption, nearer)


def placement(view: View) -> Iterator[Drawn]:
    if not view.has("placement", "placement"):
        return
    data = view.shown("placement")
    counts, overlap = (by_layer_and_preference(data[name]) for name in ("h_count", "block_overlap"))
    figure, axes = condition_rows(data["condition"], 3, width=9.5)
    for index, row in enumerate(axes):
        panels = {
            "excitatory entropy, by counts": counts.isel(condition=index, valence=0),
            "inhibitory entropy, by counts": counts.isel(condition=index, valence=1),
            "E/I block overlap": overlap.isel(condition=index),
        }
        for ax, (name, values) in zip(row, panels.items(), strict=True):
            plot_points(values, "layer", hue="preference", ax=ax, **_RANDOM)
            ax.set(ylabel=name.replace(", ", ",\n"), xlabel="")
    one_legend(figure)
    caption = (
        "Entropy by counts ignores weights, so only synapses that move can lower it. An overlap "
        "below 1 says that a section's excitation and inhibition come from different blocks. "
        f"{POINTS}{view.omitted}"
    )
    yield Drawn("placement", "Where the synapses went", caption, figure)


def activity(view: View) -> Iterator[Drawn]:
    """A figure for each kind of model, since their quantities differ."""
    if not view.has("ei", "ei"):
        return
    kinds = [rows for rows in (~view.is_spatial, view.is_spatial) if rows.any()]
    for number, rows in enumerate(kinds):
        ei = view.group("ei").isel(condition=np.flatnonzero(rows)[:MOST_CONDITIONS])
        is_cable = bool(view.is_spatial[rows][0])
        if ("v" if is_cable else "v_inf") not in ei["quantity"]:
            continue
        units = (
            "Voltages are in mV, and a section's conductances in µS."
            if is_cable
            else ("Conductances are relative to the leak.")
        )
        omitted = f" The first {MOST_CONDITIONS} conditions are shown." * (
            int(rows.sum()) > MOST_CONDITIONS
        )
        yield Drawn(
            "activity" + "_2" * number,
            "Excitation, inhibition and voltage",
            f"On up to 100 test samples per class. {units} {POINTS}{omitted}",
            _activity(ei.isel(condition=_at_most_one_off(view, ei)), is_cable),
        )


def _activity(ei: xr.Dataset, is_cable: bool) -> Figure:
    means, variance = by_layer_and_preference(ei["mean"]), by_layer_and_preference(ei["variance"])
    voltage = "v" if is_cable else "v_inf"
    columns: dict[str, tuple[xr.DataArray, Bounds | None]] = {
        "mean excitation": (means.sel(quantity="g_exc"), (0, None)),
        "mean inhibition": (means.sel(quantity="g_inh"), (0, None)),
        "E/I correlation": (by_layer_and_preference(ei["correlation"]), (-1, 1)),
        "mean voltage": (means.sel(quantity=voltage), None),
        "s.d. of voltage": (variance.sel(quantity=voltage) ** 0.5, (0, None)),
    }
    if not is_cable:
        columns["mean output"] = (means.sel(quantity="v_out"), None)
    figure, axes = condition_rows(ei["condition"], len(columns))
    for index, row in enumerate(axes):
        for ax, (name, (values, bounds)) in zip(row, columns.items(), strict=True):
            plot_points(
                values.isel(condition=index), "layer", hue="preference", bounds=bounds, ax=ax
            )
            ax.set(ylabel=name, xlabel="")
            ax.set_xticks(range(3), ["distal", "prox.", "soma"])
    one_legend(figure)
    return figure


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
    rows = [
        i for i in _at_most_one_off(view, data) if data["shunting"][i] and not view.is_spatial[i]
    ]
    if not rows:
        return
    figure, axes = condition_rows(data["condition"][rows], 6)
    for row, index in zip(axes, rows, strict=True):
        for ax, (layer, voltage) in zip(row, np.ndindex(3, 2), strict=True):
            density = (
                data["density"].sel(layer=TIPS_FIRST[layer]).isel(condition=index, voltage=voltage)
            )
            plot_curves(density, "bin", hue="preference", bounds=(0, None), ax=ax)
            ax.set(
                xlabel=f"{TIPS_FIRST[layer]} {('voltage', 'output')[voltage]}",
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
