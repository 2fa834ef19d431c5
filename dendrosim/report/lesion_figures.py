"""Figures of lesions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.figures import plot_curves, plot_points
from dendrosim.figures.style import GREY, colours, plain_text
from dendrosim.report.accuracy_figures import MOST_LESIONED, POINTS
from dendrosim.report.view import Drawn, View, new_figure, one_legend, panel_title

_MOST_LESIONS = 40
_ACROSS = "swap_across_blocks"
_ARMS = {
    "swap_within_block": "to another input of the same block",
    "relabel_blocks": "to another block, clusters kept",
    _ACROSS: "to other blocks, clusters broken",
}
_KINDS = {
    "shuffle_weights": "weights shuffled",
    "shuffle_section_weights": "weights shuffled within sections",
    "shuffle_connectivity": "synapses moved at random",
    "shuffle_both": "synapses moved and weights shuffled",
    "shuffle_position": "positions shuffled within sections",
    "silence": "synapses silenced",
    "silence_cells": "cells silenced",
} | {kind: f"moved {words}" for kind, words in _ARMS.items()}
_VALENCES = {"exc": "excitatory", "inh": "inhibitory", "both": "all synapses"}


def _omitted(view: View) -> str:
    return f" The first {MOST_LESIONED} conditions are shown." * (len(view.labels) > MOST_LESIONED)


def _dose_response(data: xr.Dataset) -> np.ndarray:
    """The lesions that belong to a matched swap of the whole cell at several fractions."""
    swaps = (data["kind"].isin(list(_ARMS)) & (data["sections"] == "")).values
    swaps &= np.asarray(data.get("population", "") == "")
    kinds, fractions = (set(data[name].values[swaps]) for name in ("kind", "fraction"))
    return swaps & (_ACROSS in kinds and len(kinds) > 1 and len(fractions) > 1)


def in_words(lesion: xr.Dataset | xr.DataArray, names_valence: bool = True) -> str:
    """Of one lesion, from its coordinates."""
    kind, valence, fraction, mechanism, sections = (
        lesion[name].item() for name in ("kind", "valence", "fraction", "mechanism", "sections")
    )
    details = [_VALENCES[valence]] * (names_valence and valence != "both")
    details += [sections.replace("+", " and ")] * bool(sections)
    details += [lesion["population"].item()] if "population" in lesion.coords else []
    details = [*filter(None, details), *[f"{100 * fraction:g}%"] * (fraction < 1)]
    return _KINDS.get(kind, f"{mechanism} blocked") + f": {', '.join(details)}" * bool(details)


def _by_valence(accuracy: xr.DataArray, intact: xr.DataArray) -> xr.DataArray:
    """Over (lesion, valence, condition, seed), where a lesion is a row of the figure."""
    lesioned = accuracy.transpose("lesion", ...)[:_MOST_LESIONS]
    found = {("intact", "both"): intact}
    found |= {(in_words(each, False), each["valence"].item()): each for each in lesioned}
    rows, valences = (list(dict.fromkeys(key[at] for key in found)) for at in (0, 1))
    valences = [each for each in _VALENCES if each in valences]
    values = [[found.get((row, v), np.nan * intact).values for v in valences] for row in rows]
    labels = {"lesion": rows, "valence": [_VALENCES[each] for each in valences]}
    return xr.DataArray(values, labels, [*labels, *intact.dims]).assign_coords(intact.coords)


def lesions(view: View) -> Iterator[Drawn]:
    data = view.measured("lesions", "lesion")
    if data is None or _dose_response(data).all():
        return
    accuracy = data["accuracy"].isel(lesion=~_dose_response(data)).mean("repeat")
    values = _by_valence(accuracy, view.group("/")["accuracy"].reset_coords(drop=True))
    values = values.isel(condition=slice(MOST_LESIONED))
    hue = "valence" if values.sizes["valence"] > 1 else None
    n_panels, baselines = values.sizes["condition"], view.measured("baselines", "baseline")
    figure = new_figure(4.2 + 3 * n_panels, 1.6 + len(values) * (0.42 if hue else 0.3))
    axes = figure.subplots(1, n_panels, sharey=True, squeeze=False)[0]
    for index, ax in enumerate(axes):
        own = values.isel(condition=index)
        options: Any = {"hue": hue, "horizontal": True, **view.against_chance}
        plot_points(own if hue else own.isel(valence=0), "lesion", ax=ax, **options)
        if baselines is not None and "lda" in baselines["baseline"]:
            linear = float(baselines["accuracy"].sel(baseline="lda")[index].mean())
            ax.axvline(linear, color=GREY, ls=":", label="linear classifier (LDA)", zorder=0)
        for row in range(1, len(values), 2):
            ax.axhspan(row - 0.5, row + 0.5, color="#F4F4F4", lw=0, zorder=-1)
        ax.set(xlim=(0, 1.03), xlabel="test accuracy", title=panel_title(own["condition"]))
    one_legend(figure, 3)
    caption = f"Repeats are averaged within a seed. {POINTS}{_omitted(view)}"
    yield Drawn("lesions", "Accuracy after lesions", caption, figure)


def _by_fraction(values: xr.DataArray, at_zero: xr.DataArray) -> xr.DataArray:
    values = values.swap_dims(lesion="fraction").reset_coords(drop=True)
    start = at_zero.reset_coords(drop=True).expand_dims(fraction=[0.0])
    return xr.concat([start, values.isel(fraction=values["fraction"].values > 0)], "fraction")


def _by_arm(arms: dict[str, xr.DataArray], valence: str, at_zero: xr.DataArray) -> xr.DataArray:
    curves = [
        _by_fraction(values.isel(lesion=(values["valence"] == valence).values), at_zero)
        for values in arms.values()
    ]
    return xr.concat(curves, "arm", join="outer").assign_coords(arm=[_ARMS[kind] for kind in arms])


def matched_swap(view: View) -> Iterator[Drawn]:
    data = view.measured("lesions", "lesion")
    if data is None or not _dose_response(data).any():
        return
    data = data.isel(lesion=_dose_response(data), condition=slice(MOST_LESIONED))
    valences, n_conditions = list(dict.fromkeys(data["valence"].values)), data.sizes["condition"]
    kinds = [kind for kind in _ARMS if kind in data["kind"].values]
    figure = new_figure(max(6, 3.2 * len(valences)), 0.9 + 4.8 * n_conditions)
    axes = figure.subplots(2 * n_conditions, len(valences), sharey="row", squeeze=False)
    for index, rows in enumerate(axes.reshape(n_conditions, 2, -1)):
        one, intact = data.isel(condition=index), view.group("/")["accuracy"][index]
        accuracy = one["accuracy"].mean("repeat")
        left = {kind: accuracy.isel(lesion=(one["kind"] == kind).values) for kind in kinds}
        gaps = {kind: analysis.swap_difference(one, kind) for kind in kinds if kind != _ACROSS}
        for (top, bottom), valence in zip(rows.T, valences, strict=True):
            curves = _by_arm(left, valence, intact)
            plot_curves(curves, "fraction", hue="arm", ax=top, **view.against_chance)
            title = filter(None, [panel_title(one["condition"]), f"{plain_text(valence)} moved"])
            top.set(ylim=(0, 1.02), xlabel="", ylabel="test accuracy", title="\n".join(title))
            differences = _by_arm(gaps, valence, 0 * intact)
            plot_curves(differences, "fraction", hue="arm", bounds=(-1, 1), ax=bottom)
            bottom.axhline(0, color=colours([_ARMS[_ACROSS]])[0], lw=1, zorder=1)
            bottom.set(
                xlabel="share of synapses moved", ylabel="accuracy above that\nwith clusters broken"
            )
    for ax in axes[:, 1:].ravel():
        ax.set_ylabel("")
    one_legend(figure, 2)
    caption = "Synapses get other inputs in each way, and every section keeps its weights."
    caption += f" The lower panels are differences within a seed. {POINTS}{_omitted(view)}"
    yield Drawn("matched_swap", "The matched swap", caption, figure)
