"""Figures of a trained cell's synapses, and of their clusters in space."""

import math
from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from dendrosim.figures import plot_cell, plot_spatial_clustering, plot_synapses
from dendrosim.figures.cells import is_tall
from dendrosim.figures.style import add_legend, plain_text
from dendrosim.report.accuracy_figures import POINTS
from dendrosim.report.explorer import explorer
from dendrosim.report.view import Drawn, View, new_figure, panel_title

_MOST_SYNAPSES_DRAWN = 20_000
_ROLES = ("the preferred", "another")


def _in_space(model: xr.Dataset, block: xr.DataArray) -> Figure:
    figure = new_figure(12, 6) if is_tall(model) else new_figure(11, 9)
    axes = figure.subplots(*((1, 4) if is_tall(model) else (2, 2))).reshape(2, 2)
    for row, valence in zip(axes, ("inh", "exc"), strict=True):
        for ax, label, role in zip(row, block["label"].values, _ROLES, strict=False):
            plot_synapses(model, block, label=label, valence=valence, legend=ax is row[0], ax=ax)
            kind = plain_text(valence).capitalize()
            ax.set_title(f"{kind}, by the blocks of\n{role} class ({plain_text(label)})")
    return figure


def _as_schematic(model: xr.Dataset, block: xr.DataArray, h_norm: xr.DataArray | None) -> Figure:
    figure = new_figure(11, 5.4 if h_norm is None else 8)
    if h_norm is None:
        axes = figure.subplots(1, 2, squeeze=False)
    else:
        axes = figure.subplots(2, 2, height_ratios=[2, 1])
        for ax, values in zip(axes[1], h_norm.transpose("valence", ...), strict=True):
            plot_cell(model, values, vmin=0, vmax=1.2, schematic=True, ax=ax)
            kind = plain_text(values["valence"].item()).capitalize()
            ax.set_title(f"{kind} clustering, preferred class")
    for ax, label, role in zip(axes[0], block["label"].values, _ROLES, strict=False):
        plot_synapses(model, block, label=label, legend=ax is axes[0, 0], ax=ax)
        ax.set_title(f"By the blocks of {role} class ({plain_text(label)})")
    return figure


def trained_cell(view: View) -> Iterator[Drawn]:
    """The first with positions and the first without, where an experiment has both."""
    has_entropy = view.has("clustering", "clustering")
    if not (has_entropy or view.has("stimulus", "spatial_clustering")):
        return
    firsts = [view.first_trained(view.is_spatial), view.first_trained(~view.is_spatial)]
    for number, at in enumerate(filter(None, firsts)):
        model, block = view.group("model").isel(at), view.group("stimulus")["block"].isel(at)
        if model.sizes["synapse"] > _MOST_SYNAPSES_DRAWN:
            continue
        block = block.dropna("label", how="all")
        if view.is_spatial[at["condition"]]:
            figure = _in_space(model, block)
            where = "Each is at its place along the cable. The more clustered kind is shown first."
        else:
            h_norm = None
            if has_entropy:
                h_norm = view.group("clustering")["h_norm"].isel(at | {"cell": 0})
                h_norm = h_norm.sel(label=block["label"].values[0])
            figure = _as_schematic(model, block, h_norm)
            where = (
                "This model has no positions: a disc is a section, the soma's has a dark rim, and "
                "places within a disc are random."
            )
        caption = (
            f"The first cell of {view.which(at)}. Circles are excitatory synapses, and triangles "
            f"inhibitory ones. Colour shows the block of a synapse's input, and area its weight. "
            f"{where}"
        )
        name = "trained_cell" + "_2" * number
        yield Drawn(name, "A trained cell", caption, figure, explorer(model, block))


def spatial_clustering(view: View) -> Iterator[Drawn]:
    if not view.has("spatial_clustering", "spatial_clustering"):
        return
    data = view.group("spatial_clustering")
    shares, omitted = view.with_values(data["same_block"])
    if not (shown := [view.labels.index(name) for name in shares["condition"].values]):
        return
    if len(shown) == 1:
        panels = [
            (shown[0], "same_block", "preferred", "The preferred class's blocks, by weight"),
            (shown[0], "same_block_count", "preferred", "The same, by count"),
            (shown[0], "same_block", "other", "The other classes' blocks, by weight"),
            (shown[0], "input_correlation", "preferred", "Correlation in the preferred class"),
        ]
    else:
        panels = [(c, "same_block", "preferred", panel_title(data["condition"][c])) for c in shown]
    panels = [panel for panel in panels if panel[1] in data]
    n_columns = 2 if len(panels) in (2, 4) else 3
    n_rows = math.ceil(len(panels) / n_columns)
    figure = new_figure(4.2 * n_columns, 3.5 * n_rows)
    for number, (index, quantity, preference, title) in enumerate(panels):
        ax = figure.add_subplot(n_rows, n_columns, number + 1)
        plot_spatial_clustering(data.isel(condition=index), quantity, preference=preference, ax=ax)
        add_legend(ax, loc="upper right", fontsize=8)
        ax.set(title=title, ylim=(None if quantity == "input_correlation" else 0, 1.02))
    caption = (
        "Pairs of synapses on one cell, weighted by the product of their weights, against their "
        "path distance. Weights alone can raise this share, without any synapse moving. λ is the "
        "median length scale among the cells whose excess is significant and strong. "
        f"{POINTS}"
    )
    if len(shown) > 1:
        caption += " The blocks are those of each cell's preferred class."
    yield Drawn("spatial_clustering", "Clusters in space", caption + omitted, figure)
