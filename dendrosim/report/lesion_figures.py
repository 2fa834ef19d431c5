"""Figures of lesions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.figures import plot_curves, plot_points
from dendrosim.figures.style import GREY, plain_text
from dendrosim.report.accuracy_figures import POINTS
from dendrosim.report.view import Drawn, View, new_figure, one_legend, panel_title

_MOST_CONDITIONS = 4
_MOST_LESIONS = 40
_ARMS = {"swap_within_block": "within the block", "swap_across_blocks": "across blocks"}


def _omitted(view: View) -> str:
    return f" The first {_MOST_CONDITIONS} conditions are shown." * (
        len(view.labels) > _MOST_CONDITIONS
    )


def _dose_response(data: xr.Dataset) -> np.ndarray:
    """The lesions that belong to a matched swap of the whole cell at several fractions."""
    swaps = (data["kind"].isin(list(_ARMS)) & (data["sections"] == "")).values
    complete = (
        len(set(data["kind"].values[swaps])) == 2 and len(set(data["fraction"].values[swaps])) > 1
    )
    return swaps & complete


def _in_words(lesion: str) -> str:
    kind, *rest = lesion.split(" ")
    if rest and kind != "block":
        rest[0] = "exc. and inh." if rest[0] == "both" else plain_text(rest[0])
    return f"{kind.replace('_', ' ')}: {', '.join(rest)}" if rest else kind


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
    names = [_in_words(name) for name in values["lesion"].values]
    values = values.assign_coords(lesion=names).isel(condition=slice(_MOST_CONDITIONS))
    hue = "condition" if values.sizes["condition"] > 1 else None
    figure = new_figure(8, 1.3 + len(names) * (0.22 + 0.08 * values.sizes["condition"]))
    ax = figure.subplots()
    plot_points(
        values if hue else values.isel(condition=0),
        "lesion",
        hue=hue,
        reference=view.chance,
        horizontal=True,
        ax=ax,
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
    one_legend(figure)
    caption = (
        f"Repeats are averaged within a seed. {POINTS} The dashed line is chance.{_omitted(view)}"
    )
    yield Drawn("lesions", "Accuracy after lesions", caption, figure)


def _by_fraction(values: xr.DataArray, at_zero: xr.DataArray) -> xr.DataArray:
    values = values.swap_dims(lesion="fraction").reset_coords(drop=True)
    start = at_zero.reset_coords(drop=True).expand_dims(fraction=[0.0])
    return xr.concat([start, values.isel(fraction=values["fraction"].values > 0)], "fraction")


def matched_swap(view: View) -> Iterator[Drawn]:
    data = view.measured("lesions", "lesion")
    if data is None or not _dose_response(data).any():
        return
    data = data.isel(lesion=_dose_response(data), condition=slice(_MOST_CONDITIONS))
    valences, n_rows = list(dict.fromkeys(data["valence"].values)), data.sizes["condition"]
    figure = new_figure(3 * (len(valences) + 1), 0.6 + 2.8 * n_rows)
    for index, row in enumerate(figure.subplots(n_rows, len(valences) + 1, squeeze=False)):
        one, intact = data.isel(condition=index), view.group("/")["accuracy"][index]
        accuracy, gap = one["accuracy"].mean("repeat"), analysis.swap_difference(one)
        for ax, valence in zip(row, valences, strict=False):
            arms = [
                _by_fraction(
                    accuracy.isel(
                        lesion=((one["kind"] == kind) & (one["valence"] == valence)).values
                    ),
                    intact,
                )
                for kind in _ARMS
            ]
            curves = xr.concat(arms, "arm", join="outer").assign_coords(arm=list(_ARMS.values()))
            plot_curves(curves, "fraction", hue="arm", reference=view.chance, ax=ax)
            title = filter(None, [panel_title(one["condition"]), f"{plain_text(valence)} swapped"])
            ax.set(ylim=(0, 1.02), ylabel="test accuracy", title="\n".join(title))
            ax.legend(loc="lower left", labelspacing=0.1, borderaxespad=0.1)
        gaps = [
            _by_fraction(gap.isel(lesion=(gap["valence"] == v).values), 0 * intact)
            for v in valences
        ]
        curves = xr.concat(gaps, "valence", join="outer").assign_coords(valence=valences)
        plot_curves(curves, "fraction", hue="valence", reference=0, ax=row[-1])
        row[-1].set(ylabel="accuracy, within − across", title="paired difference")
        row[-1].legend(loc="upper left", labelspacing=0.1, borderaxespad=0.1)
        row[-1].set_ylim(top=1.15 * row[-1].get_ylim()[1])
        for ax in row:
            ax.set_xlabel("share of synapses swapped")
    caption = (
        "Both arms move the same synapses to other channels, and keep every section's weights. "
        f"Only the swap across blocks breaks clusters. {POINTS}{_omitted(view)}"
    )
    yield Drawn("matched_swap", "The matched swap", caption, figure)
