"""Figures of circuits, and of the tuning of their hidden cells."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.figures import plot_points
from dendrosim.figures.circuits import draw_circuit
from dendrosim.figures.style import plain_text
from dendrosim.labelled.arrays import Arrays, from_dataset
from dendrosim.models.circuit.stored import HIDDEN, in_order, sources_of
from dendrosim.report.accuracy_figures import POINTS
from dendrosim.report.view import Drawn, View, new_figure, one_legend, panel_title

_MOST_DIAGRAMS, _MOST_POPULATIONS, _MOST_ROWS = 4, 8, 40


def _kinds(view: View) -> dict[object, tuple[int, dict[str, Arrays]]]:
    """For each way of connecting populations, the first condition that has it."""
    names = ["model", *(name for name in view.results.children if name.startswith(HIDDEN))]
    found: dict[object, tuple[int, dict[str, Arrays]]] = {}
    for condition in range(len(view.labels)) if len(names) > 1 else ():
        if at := view.first_trained(np.arange(len(view.labels)) == condition):
            groups = {name: from_dataset(view.group(name).isel(at)) for name in names}
            kind = tuple((name, sources_of(groups[name])) for name in in_order(groups))
            if 1 < len(kind) <= _MOST_POPULATIONS:
                found.setdefault(kind, (condition, groups))
    return found


def circuit(view: View) -> Iterator[Drawn]:
    if not (shown := list(_kinds(view).values())[:_MOST_DIAGRAMS]):
        return
    n_columns, n_rows = min(len(shown), 2), math.ceil(len(shown) / 2)
    most = max(len(in_order(groups)) for _, groups in shown)
    figure = new_figure(n_columns * (3.2 + 1.1 * most), n_rows * (1.6 + 0.8 * most))
    for number, (condition, groups) in enumerate(shown):
        ax = draw_circuit(groups, figure.add_subplot(n_rows, n_columns, number + 1))
        ax.set_title(panel_title(view.group("/")["condition"][condition]))
    one_legend(figure)
    caption = (
        "Each way of connecting the populations is drawn once, for the first condition that has "
        "it. The numbers count the synapses of the first seed after training."
    )
    yield Drawn("circuit", "The circuit", caption, figure)


def tuning(view: View) -> Iterator[Drawn]:
    if not view.has("tuning", "tuning"):
        return
    data = view.group("tuning").dropna("population", how="all")
    shown, omitted = view.with_values(data["tuning"], _MOST_ROWS)
    if not shown.size:
        return
    data = data.sel(condition=shown["condition"]).isel(population=slice(_MOST_POPULATIONS))
    height = 1.3 + 0.36 * data.sizes["condition"]
    figure = new_figure(9.5, 0.5 + height * data.sizes["population"])
    axes = figure.subplots(data.sizes["population"], 2, sharex=True, sharey=True, squeeze=False)
    style: Any = {"hue": "wiring", "horizontal": True, "bounds": (0, 1)}
    for row, population in zip(axes, data["population"].values.tolist(), strict=True):
        own = data.sel(population=population)
        for ax, name, how in zip(row, ("tuning", "tuning_count"), ("weight", "count"), strict=True):
            pair = xr.concat([own[name], own[f"{name}_null"]], "wiring")
            pair = pair.assign_coords(wiring=["as trained", "on random inputs"])
            plot_points(pair, "condition", ax=ax, **style).grid(axis="y", color="#EEEEEE")
            ax.set(title=f"{plain_text(population)}, by {how}", xlim=(0, 1.02))
            ax.set_xlabel("largest share from one block")
    one_legend(figure)
    caption = (
        "The largest share of a hidden cell's excitation that comes from one block of any class, "
        f"as the mean over its population. Only synapses that move can raise it by count. {POINTS}"
    )
    yield Drawn("tuning", "Tuning of hidden cells", caption + omitted, figure)
