"""Figures of accuracy: by condition, by size, by readout and over training."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dendrosim import analysis
from dendrosim.experiments.baselines import ARCHITECTURES
from dendrosim.figures import plot_curves, plot_points
from dendrosim.figures.style import add_legend
from dendrosim.report.view import Drawn, View, new_figure, one_legend, rows_of

POINTS = (
    "Circles and bars are the mean over seeds and its 95% interval. Single seeds are faint dots, "
    "where the circles do not hide them."
)
MOST_LESIONED = 4
"""Conditions in a figure of lesions, which also shows their intact accuracy."""
_MOST_ROWS = 40
_MOST_EPOCHS_DRAWN = 400
_BASELINES = {
    "lda": "LDA",
    "qda": "QDA",
    "qda_z": "QDA on z",
    "mlp1": "dense MLP, 1 layer",
    "mlp2": "dense MLP, 2 layers",
    "sparse_mlp": "sparse MLP",
    "masked_mlp": "masked MLP",
}
_BASELINES |= {f"{name}_raw": f"{_BASELINES[name]}, raw input" for name in ARCHITECTURES}


def _stacked(rows: dict[Any, xr.DataArray], dimension: str) -> xr.DataArray:
    stacked = xr.concat(
        [row.reset_coords(drop=True) for row in rows.values()], dimension, join="outer"
    )
    return stacked.assign_coords({dimension: list(rows)}).assign_attrs(long_name="test accuracy")


def accuracy_rows(view: View) -> xr.DataArray:
    """Over (model, seed): each condition, then each distinct baseline."""
    root = view.group("/")
    rows = dict(zip(view.labels, root["accuracy"], strict=True))
    if view.labels == ["default"]:
        rows = {"dendritic network": rows["default"]}
    if (baselines := view.measured("baselines", "baseline")) is not None:
        for name in baselines["baseline"].values:
            own = baselines.sel(baseline=name)
            distinct: dict[bytes, xr.Dataset] = {}
            for index in range(own.sizes["condition"]):
                one = own.isel(condition=index)
                distinct.setdefault(
                    one["accuracy"].values.tobytes() + one["n_weights"].values.tobytes(), one
                )
            for one in distinct.values():
                label = _BASELINES[name]
                if one["n_weights"].notnull():
                    label += f" ({float(one['n_weights']):,.0f} weights)"
                if label in rows or (len(distinct) > 1 and one["n_weights"].isnull()):
                    label += f", {one['condition'].item()}"
                rows[label] = one["accuracy"]
    return _stacked(rows, "model")


def _is_gain_control(view: View) -> bool:
    root = view.group("/")
    pairs = set(zip(view.switch_labels, root["readout"].values, strict=True))
    return len(pairs) == len(view.labels) == 2 * len(set(view.switch_labels))


def accuracy_table(view: View) -> list[dict[str, Any]]:
    summary = analysis.mean_interval(accuracy_rows(view))
    return rows_of(summary.assign(summary[["low", "high"]].clip(0, 1)), "model")


def _by_switches(view: View) -> xr.DataArray:
    return view.group("/")["accuracy"].assign_coords(condition=view.switch_labels)


def _with_shared_settings(view: View) -> xr.DataArray | None:
    """The accuracies of the ablation, if this is its tuned twin."""
    names = view.results["experiments"].dataset["experiment"].values.tolist()
    if view.name != "tuned_ablation" or "ablation" not in names:
        return None
    other = View(view.results, names.index("ablation"))
    is_twin = sorted(view.switch_labels) == sorted(set(other.switch_labels))
    return _by_switches(other) if is_twin and len(other.labels) == len(view.labels) else None


def _paired(view: View, arms: dict[str, xr.DataArray]) -> Figure:
    """The same switches in each arm, side by side."""
    values = _stacked(arms, "arm").sel(condition=list(dict.fromkeys(view.switch_labels)))
    figure = new_figure(8, 1.3 + 0.42 * values.sizes["condition"])
    ax = figure.subplots()
    plot_points(values, "condition", hue="arm", horizontal=True, ax=ax, **view.against_chance)
    ax.set_xlim(0, 1.02)
    one_legend(figure, 4)
    return figure


def accuracy(view: View) -> Iterator[Drawn]:
    has_lesions = view.measured("lesions", "lesion") is not None
    if _is_gain_control(view) or (has_lesions and len(view.labels) <= MOST_LESIONED):
        return
    if (shared := _with_shared_settings(view)) is not None:
        figure = _paired(
            view, {"the same settings in all": shared, "tuned for each": _by_switches(view)}
        )
        caption = f"Tuning chose each condition's settings on validation data. {POINTS}"
        yield Drawn("accuracy", "Accuracy with shared and with tuned settings", caption, figure)
        return
    rows = accuracy_rows(view)
    if len(rows) == 1:
        return
    figure = new_figure(8, 1.3 + 0.3 * min(len(rows), _MOST_ROWS))
    ax = plot_points(
        rows[:_MOST_ROWS], "model", horizontal=True, ax=figure.subplots(), **view.against_chance
    )
    one_legend(figure)
    ax.set_xlim(0, 1.02)
    ax.grid(axis="y", color="#EEEEEE")
    omitted = (
        f" The first {_MOST_ROWS} of {len(rows)} rows are shown." if len(rows) > _MOST_ROWS else ""
    )
    yield Drawn("accuracy", "Accuracy", POINTS + omitted, figure)


def scaling(view: View) -> Iterator[Drawn]:
    root = view.group("/")
    if view.swept != ["cell.morphology"] or len(set(root["n_parameters"].values)) < 2:
        return
    curves: dict[str, dict[float, xr.DataArray]] = {}
    for index, name in enumerate(root["morphology"].values):
        family = (
            "flat tree"
            if name.startswith("flat_")
            else "binary tree"
            if name.startswith(("point", "binary_"))
            else name
        )
        curves.setdefault(family, {})[float(root["n_parameters"][index])] = root["accuracy"][index]
    if (baselines := view.measured("baselines", "baseline")) is not None:
        for index, name in np.argwhere(baselines["n_weights"].notnull().values):
            one = baselines.isel(condition=index, baseline=name)
            curves.setdefault(_BASELINES[one["baseline"].item()], {})[float(one["n_weights"])] = (
                one["accuracy"]
            )
    values = _stacked({name: _stacked(curve, "size") for name, curve in curves.items()}, "family")
    figure = new_figure(8.2, 4)
    ax = plot_curves(values, "size", hue="family", ax=figure.subplots(), **view.against_chance)
    sizes = np.unique(root["n_parameters"])
    ax.set(xscale="log", xlabel="trained weights", ylim=(0, 1.02))
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.minorticks_off()
    add_legend(ax, loc="upper left", bbox_to_anchor=(1, 1))
    yield Drawn("scaling", "Accuracy against size", POINTS, figure)


def readout_gain(view: View) -> Iterator[Drawn]:
    if not _is_gain_control(view):
        return
    values = _by_switches(view)
    arms = {
        f"{kind} gain": values[values["readout"].values == kind] for kind in ("fixed", "learned")
    }
    title = "Accuracy with a fixed and with a learned gain"
    yield Drawn("readout_gain", title, POINTS, _paired(view, arms))


def learning(view: View) -> Iterator[Drawn]:
    alone = view.results["experiments"].sizes["experiment"] == 1
    if "curves" not in view.results.children or not (alone or "connectivity" in view.measures):
        return
    curves = view.shown("curves").dropna("epoch", how="all")
    if not curves.sizes["epoch"]:
        return
    curves = curves.isel(epoch=slice(None, None, 1 + curves.sizes["epoch"] // _MOST_EPOCHS_DRAWN))
    hue = "condition" if curves.sizes["condition"] > 1 else None
    figure = new_figure(11, 3.4 + 0.4 * bool(hue))
    names = ("validation_accuracy", "validation_loss", "turnover")
    for ax, name in zip(figure.subplots(1, 3), names, strict=True):
        limits = view.against_chance if "accuracy" in name else {"bounds": (0, None)}
        plot_curves(curves[name] if hue else curves[name][0], "epoch", hue=hue, ax=ax, **limits)
    loss = curves["validation_loss"]
    ceiling = -1.05 * np.log(view.chance or 1e-3)
    if cut := loss.min() < ceiling < loss.max() / 2:  # Without shunting, losses dwarf the rest.
        figure.axes[1].set_ylim(0.97 * float(loss.min()), ceiling)
    figure.axes[0].set_ylim(0, 1.02)
    figure.axes[2].set_ylim(bottom=0)
    one_legend(figure, 4)
    caption = f"The mean over seeds, and its 95% interval.{view.omitted}"
    caption += " Losses far above that of guessing are off the scale." if cut else ""
    yield Drawn("learning", "Learning curves", caption, figure)
