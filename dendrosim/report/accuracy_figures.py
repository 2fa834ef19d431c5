"""Figures of accuracy: by condition, by size, by readout and over training."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.experiments.baselines import ARCHITECTURES
from dendrosim.figures import plot_curves, plot_points
from dendrosim.report.view import Drawn, View, new_figure, one_legend

POINTS = "Dots are single seeds; circles and bars are the mean and its 95% interval."
_CHANCE = "The dashed line is chance."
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


def accuracy(view: View) -> Iterator[Drawn]:
    if _is_gain_control(view) or view.measured("lesions", "lesion") is not None:
        return
    rows = accuracy_rows(view)
    if len(rows) == 1:
        return
    figure = new_figure(8, 1 + 0.3 * min(len(rows), _MOST_ROWS))
    ax = plot_points(
        rows[:_MOST_ROWS], "model", reference=view.chance, horizontal=True, ax=figure.subplots()
    )
    ax.set_xlim(0, 1.02)
    ax.grid(axis="y", color="#EEEEEE")
    omitted = (
        f" The first {_MOST_ROWS} of {len(rows)} rows are shown." if len(rows) > _MOST_ROWS else ""
    )
    yield Drawn("accuracy", "Accuracy", f"{POINTS} {_CHANCE}{omitted}", figure)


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
    figure = new_figure(7.5, 4)
    ax = plot_curves(values, "size", hue="family", reference=view.chance, ax=figure.subplots())
    sizes = np.unique(root["n_parameters"])
    ax.set(xscale="log", xlabel="trained weights", ylim=(0, 1.02))
    ax.set_xticks(sizes, [f"{size:,}" for size in sizes])
    ax.minorticks_off()
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1))
    yield Drawn("scaling", "Accuracy against size", f"{POINTS} {_CHANCE}", figure)


def readout_gain(view: View) -> Iterator[Drawn]:
    if not _is_gain_control(view):
        return
    values = view.group("/")["accuracy"].assign_coords(condition=view.switch_labels)
    by_readout = {
        f"{kind} gain": values[values["readout"].values == kind] for kind in ("fixed", "learned")
    }
    values = _stacked(by_readout, "gain_is").sel(condition=list(dict.fromkeys(view.switch_labels)))
    figure = new_figure(8, 1.3 + 0.42 * values.sizes["condition"])
    ax = plot_points(
        values,
        "condition",
        hue="gain_is",
        reference=view.chance,
        horizontal=True,
        ax=figure.subplots(),
    )
    ax.set_xlim(0, 1.02)
    one_legend(figure)
    yield Drawn(
        "readout_gain",
        "Accuracy with a fixed and with a learned gain",
        f"{POINTS} {_CHANCE}",
        figure,
    )


def learning(view: View) -> Iterator[Drawn]:
    alone = view.results["experiments"].sizes["experiment"] == 1
    if "curves" not in view.results.children or not (alone or "connectivity" in view.measures):
        return
    curves = view.shown("curves").dropna("epoch", how="all")
    if not curves.sizes["epoch"]:
        return
    curves = curves.isel(epoch=slice(None, None, 1 + curves.sizes["epoch"] // _MOST_EPOCHS_DRAWN))
    hue = "condition" if curves.sizes["condition"] > 1 else None
    figure = new_figure(11, 3 + 0.6 * bool(hue))
    names = ("validation_accuracy", "validation_loss", "turnover")
    for ax, name in zip(figure.subplots(1, 3), names, strict=True):
        plot_curves(curves[name] if hue else curves[name][0], "epoch", hue=hue, ax=ax)
    loss = curves["validation_loss"]
    ceiling = -1.05 * np.log(view.chance or 1e-3)
    if cut := loss.min() < ceiling < loss.max() / 2:  # Without shunting, losses dwarf the rest.
        figure.axes[1].set_ylim(0.97 * float(loss.min()), ceiling)
    figure.axes[0].set_ylim(0, 1.02)
    figure.axes[2].set_ylim(bottom=0)
    one_legend(figure, 4)
    caption = (
        f"The mean over seeds and its 95% interval, for as long as most seeds train.{view.omitted}"
    )
    caption += " Losses far above that of guessing are off the scale." if cut else ""
    yield Drawn("learning", "Learning curves", caption, figure)
