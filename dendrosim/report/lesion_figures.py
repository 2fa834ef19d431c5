"""Figures of lesions."""

from collections.abc import Iterator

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
    "swap_within_block": "within the block",
    "relabel_blocks": "with the whole block",
    _ACROSS: "across blocks",
}


def _omitted(view: View) -> str:
    return f" The first {MOST_LESIONED} conditions are shown." * (len(view.labels) > MOST_LESIONED)


def _dose_response(data: xr.Dataset) -> np.ndarray:
    """The lesions that belong to a matched swap of the whole cell at several fractions."""
    swaps = (data["kind"].isin(list(_ARMS)) & (data["sections"] == "")).values
    swaps &= np.asarray(data.get("population", "") == "")
    kinds, fractions = (set(data[name].values[swaps]) for name in ("kind", "fraction"))
    return swaps & (_ACROSS in kinds and len(kinds) > 1 and len(fractions) > 1)


def in_words(lesion: str) -> str:
    lesion, joint, population = lesion.partition(" in ")
    kind, *rest = lesion.split(" ")
    if rest and kind != "block":
        rest[0] = "exc. and inh." if rest[0] == "both" else plain_text(rest[0])
    return kind.replace("_", " ") + joint + population + f": {', '.join(rest)}" * bool(rest)


def lesions(view: View) -> Iterator[Drawn]:
    data = view.measured("lesions", "lesion")
    if data is None or _dose_response(data).all():
        return
    accuracy = data["accuracy"].isel(lesion=~_dose_response(data)).mean("repeat")
    rows = [
        view.group("/")["accuracy"].expand_dims(lesion=["intact"]),
        accuracy[..., :_MOST_LESIONS],
    ]
    values = xr.concat([row.reset_coords(drop=True) for row in rows], "lesion")
    names = [in_words(name) for name in values["lesion"].values]
    values = values.assign_coords(lesion=names).isel(condition=slice(MOST_LESIONED))
    hue = "condition" if values.sizes["condition"] > 1 else None
    figure = new_figure(8, 1.6 + len(names) * (0.22 + 0.08 * values.sizes["condition"]))
    ax = figure.subplots()
    plot_points(
        values if hue else values.isel(condition=0),
        "lesion",
        hue=hue,
        horizontal=True,
        ax=ax,
        **view.against_chance,
    )
    baselines = view.measured("baselines", "baseline")
    if baselines is not None and "lda" in baselines["baseline"]:
        ax.axvline(
            float(baselines["accuracy"].sel(baseline="lda")[0].mean()),
            color=GREY,
            ls=":",
            label="LDA",
        )
    ax.set(xlim=(0, 1.02), xlabel="test accuracy")
    ax.grid(axis="y", color="#EEEEEE")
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
            bottom.axhline(0, color=colours(["across blocks"])[0], lw=1, zorder=1)
            bottom.set(
                xlabel="share of synapses moved", ylabel="accuracy above that\nacross blocks"
            )
    for ax in axes[:, 1:].ravel():
        ax.set_ylabel("")
    one_legend(figure, 3)
    caption = (
        "Every arm moves synapses to other channels, and keeps each section's weights. Only the "
        "swap across blocks breaks clusters."
    )
    if "relabel_blocks" in kinds:
        caption += " Moving with the whole block keeps every cluster, but gives it another block."
    caption += f" The lower panels are differences within a seed. {POINTS}{_omitted(view)}"
    yield Drawn("matched_swap", "The matched swap", caption, figure)
