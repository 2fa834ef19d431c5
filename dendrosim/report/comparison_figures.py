"""Figures that set all conditions side by side: along a swept number, or on spikes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.figures import plot_curves, plot_points
from dendrosim.figures.style import GREY, PALETTE, colours, plain_text
from dendrosim.report.accuracy_figures import POINTS
from dendrosim.report.view import Drawn, View, new_figure, one_legend

NEAR = 30.0
"""Synapses up to this many µm apart are called neighbours."""

_MOST_ROWS = 40
_UNITS = {"jitter": "ms", "duration": "ms", "Ra": "Ω·cm", "max_rate": "Hz"}


def among_neighbours(data: xr.Dataset, name: str, preference: str = "preferred") -> xr.DataArray:
    """The mean over cells and the chosen classes, with each bin weighted by its pairs."""
    near = data.isel(pair_distance=data["pair_distance"].values < NEAR)
    return analysis.by_preference(
        near[name].weighted(near["n_pairs"].fillna(0)).mean("pair_distance")
    ).sel(preference=preference)


def excess_among_neighbours(
    data: xr.Dataset, share: str = "same_block", null: str = "", preference: str = "preferred"
) -> xr.DataArray:
    found, shuffled = (
        among_neighbours(data, name, preference) for name in (share, null or f"{share}_null")
    )
    name = f"share from one block within {NEAR:g} µm,\nabove that with places shuffled"
    return (found - shuffled).sel(pair=["exc", "inh"]).assign_attrs(long_name=name)


def _swept_number(view: View) -> str | None:
    """The one swept key that is a number, if it takes at least three values."""
    root = view.group("/")
    keys = [k for k in view.swept if k in root.coords and root[k].dtype.kind in "iuf"]
    return keys[0] if len(keys) == 1 and len(set(root[keys[0]].values)) > 2 else None


def against_setting(view: View) -> Iterator[Drawn]:
    if (key := _swept_number(view)) is None:
        return
    root, short = view.group("/"), key.rpartition(".")[2]
    families = [
        ", ".join(
            part for part in label.split(", ") if not part.startswith((f"{short}=", f"{key}="))
        )
        for label in view.labels
    ]
    settings = root[key].values.tolist()
    if len(set(families)) > len(PALETTE) or len(set(zip(families, settings, strict=True))) < len(
        settings
    ):
        return
    short = f"cells in {key.split('.')[2]}" if short == "n_cells" else short
    panels: list[tuple[xr.DataArray, dict[str, Any]]] = [(root["accuracy"], view.against_chance)]
    if view.has("spatial_clustering", "spatial_clustering"):
        no_clusters = {"bounds": (-1, 1)}
        excess = excess_among_neighbours(view.group("spatial_clustering"))
        panels += [(excess.sel(pair=pair), no_clusters) for pair in ("inh", "exc")]
    figure = new_figure(max(6, 3.8 * len(panels)), 3.9)
    axes = figure.subplots(1, len(panels), squeeze=False)[0]
    hue = "family" if len(set(families)) > 1 else None
    for ax, (values, options) in zip(axes, panels, strict=True):
        title = f"{plain_text(values['pair'].item())}, by weight" if "pair" in values.coords else ""
        grid = values.reset_coords(drop=True).drop_vars("condition")
        grid = grid.assign_coords(family=("condition", families), setting=("condition", settings))
        grid = grid.set_index(condition=["family", "setting"]).unstack("condition")
        grid = grid.sel(family=list(dict.fromkeys(families)))
        plot_curves(grid if hue else grid.isel(family=0), "setting", hue=hue, ax=ax, **options)
        unit = f" ({_UNITS[short]})" if short in _UNITS else ""
        ax.set(xlabel=plain_text(short) + unit, title=title)
        if 0 < 15 * min(settings) < max(settings):
            ax.set_xscale("log")
        if len(ticks := sorted(set(settings))) <= 8:
            ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.minorticks_off()
    axes[0].set_ylim(0, 1.02)
    if len(axes) > 1:
        axes[2].sharey(axes[1])
        axes[1].update_datalim(axes[2].dataLim.get_points(), updatex=False)
        axes[1].update_datalim([(settings[0], 0)])
        axes[1].autoscale_view()
    one_legend(figure, 3 * len(panels))
    yield Drawn("sweep", f"Against {short}", POINTS, figure)


def clusters_by_condition(view: View) -> Iterator[Drawn]:
    if not view.has("spatial_clustering", "spatial_clustering") or _swept_number(view):
        return
    data = view.group("spatial_clustering")
    excess, omitted = view.with_values(excess_among_neighbours(data), _MOST_ROWS)
    if excess.sizes["condition"] < 2:
        return
    width = analysis.by_preference(data["length_scale"]).sel(preference="preferred")
    has_one = data["length_scale"].notnull().where(data["p_value"].notnull())
    is_usual = analysis.by_preference(has_one).sel(preference="preferred").mean("seed") >= 0.5
    width = width.where(is_usual).sel(pair=excess["pair"], condition=excess["condition"])
    shares = {"by weight": excess}
    if "same_block_count" in data:
        shares["by count"] = excess_among_neighbours(data, "same_block_count").sel(
            condition=excess["condition"]
        )
    if "same_block_section_null" in data:
        inside = excess_among_neighbours(data, null="same_block_section_null")
        shares["by weight, shuffled within sections"] = inside.sel(condition=excess["condition"])
    figure = new_figure(6 + 3 * len(shares), 2 + 0.36 * excess.sizes["condition"])
    *lefts, right = figure.subplots(1, len(shares) + 1, sharey=True)
    common: dict[str, Any] = {"hue": "pair", "horizontal": True}
    none: dict[str, Any] = {"reference": 0, "reference_label": "no clusters", "bounds": (-1, 1)}
    for ax, (title, values) in zip(lefts, shares.items(), strict=True):
        plot_points(values, "condition", ax=ax, **common | none).set_title(title)
    for ax in lefts[1:]:  # On its own scale, a negligible excess would look like clusters.
        ax.sharex(lefts[0])
        lefts[0].update_datalim(ax.dataLim.get_points(), updatey=False)
    lefts[0].autoscale_view(scaley=False)
    plot_points(width, "condition", bounds=(0, None), show_n=False, ax=right, **common)
    right.set_xlim(left=0)
    if width.isnull().all():
        right.set_xticks([])
        right.text(0.5, 0.5, "none found", ha="center", color=GREY, transform=right.transAxes)
    for ax in figure.axes:
        ax.grid(axis="y", color="#EEEEEE")
    one_legend(figure)
    caption = (
        "By the blocks of each cell's preferred class. Only synapses that move can raise the share "
        "by count. What a shuffle within sections leaves unexplained is clustering finer than a "
        "branch. A length scale is by weight, and is the mean over those of a "
        "seed's cells that have one. It is shown where at least half of all cells do. "
        f"{POINTS}{omitted}"
    )
    yield Drawn("clusters_by_condition", "Strength and width of clusters", caption, figure)


def replay(view: View) -> Iterator[Drawn]:
    if not view.has("replay", "replay"):
        return
    data = view.group("replay")
    accuracy, omitted = view.with_values(data["accuracy"])
    if not accuracy.sizes["condition"]:
        return
    hue = "condition" if len(view.labels) > 1 else None
    figure = new_figure(7, 4.2)
    ax = figure.subplots()
    plot_curves(
        accuracy if hue else accuracy[0], "replay_rate", hue=hue, ax=ax, **view.against_chance
    )
    names = accuracy["condition"].values
    for name, colour in zip(names, colours(names), strict=True):
        steady = analysis.mean_interval(data["accuracy_as_trained"].sel(condition=name))["mean"]
        ax.axhline(float(steady), color=colour, ls=":", lw=1.2)
    ax.plot([], [], color=GREY, ls=":", zorder=0, label="at steady state")
    rates = np.sort(data["replay_rate"].values)
    ax.set(xscale="log", ylim=(0, 1.02), ylabel="test accuracy on spikes")
    ax.set_xticks(rates[:: 1 + len(rates) // 8], [f"{r:g}" for r in rates[:: 1 + len(rates) // 8]])
    ax.minorticks_off()
    one_legend(figure, 3)
    caption = (
        "Cells that learned at steady state get the same samples as Poisson spikes, with weights "
        f"scaled to keep the mean conductance. {POINTS}{omitted}"
    )
    yield Drawn("replay", "Accuracy on spikes", caption, figure)
