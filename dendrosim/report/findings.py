"""What a run found, in a few computed sentences."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.analysis.spatial import SIGNIFICANT
from dendrosim.figures.style import plain_text
from dendrosim.models.interface import MOSTLY_TIED
from dendrosim.report.accuracy_figures import accuracy_rows
from dendrosim.report.comparison_figures import NEAR, among_neighbours
from dendrosim.report.lesion_figures import in_words
from dendrosim.report.section_figures import by_layer_and_preference
from dendrosim.report.view import View, interval
from dendrosim.support.errors import abridge


def _summarized(values: xr.DataArray, digits: int = 3) -> str:
    summary = analysis.mean_interval(values)
    mean, low, high = (summary[name].item() for name in ("mean", "low", "high"))
    bounds = (0, 1) if "accuracy" in str(values.name) else (0, np.inf)
    low, high = np.clip([low, high], *bounds)
    return interval(mean, low, high, digits)


def _means(values: xr.DataArray) -> np.ndarray:
    return analysis.mean_interval(values)["mean"].values


def _first_with(view: View, values: xr.DataArray) -> tuple[int, str] | None:
    """The first condition that has any of these values, and the words that name it."""
    for index, label in enumerate(view.labels):
        if values.isel(condition=index).notnull().any():
            return index, f" in “{label}”" * (len(view.labels) > 1)
    return None


def _accuracy(view: View) -> Iterator[str]:
    rows = accuracy_rows(view).rename("accuracy")
    ours, baselines = rows[: len(view.labels)], rows[len(view.labels) :]
    if np.isnan(means := _means(ours)).all():
        yield "No network gave a result."
    elif len(ours) == 1:
        yield f"Test accuracy was {_summarized(ours[0])}."
    else:
        best, worst = (ours[int(pick(means))] for pick in (np.nanargmax, np.nanargmin))
        yield (
            f"Test accuracy ranged from {_summarized(best)} in “{best['model'].item()}” to "
            f"{_summarized(worst)} in “{worst['model'].item()}”."
        )
    if baselines.notnull().any():
        best = baselines[int(np.nanargmax(_means(baselines)))]
        which = "best baseline" if len(baselines) > 1 else "baseline"
        yield f"The {which}, {best['model'].item()}, reached {_summarized(best)}."


def _ties(view: View) -> Iterator[str]:
    root = view.group("/")
    if "tied_share" not in root:
        return
    tied = root["condition"].values[(root["tied_share"] > MOSTLY_TIED).any("seed").values]
    if len(tied):
        where = f" in {abridge([f'“{name}”' for name in tied])}" * (len(view.labels) > 1)
        yield (
            f"The two highest outputs were equal on most samples for at least one seed{where}. "
            "Such cells are saturated or silent, so that accuracy says little about what they "
            "could learn."
        )


def _lesions(view: View) -> Iterator[str]:
    data = view.measured("lesions", "lesion")
    if data is not None and (first := _first_with(view, data["accuracy"])):
        left = data["accuracy"].isel(condition=first[0]).mean("repeat")
        worst = left.isel(lesion=int(np.nanargmin(_means(left))))
        which = "most harmful lesion" if left.sizes["lesion"] > 1 else "lesion"
        name = in_words(worst)
        yield f"The {which}{first[1]} ({name}) left {_summarized(worst)}."


def _entropy(view: View) -> Iterator[str]:
    if not view.has("clustering", "clustering"):
        return
    h_norm = by_layer_and_preference(view.group("clustering")["h_norm"])
    h_norm = h_norm.sel(layer="distal", preference="preferred")
    if first := _first_with(view, h_norm):
        parts = [
            f"{_summarized(one, 2)} for {plain_text(one['valence'].item())} synapses"
            for one in h_norm.isel(condition=first[0]).transpose("valence", ...)
            if one.notnull().any()
        ]
        yield (
            f"On the tips{first[1]}, normalized entropy for the preferred class was "
            f"{' and '.join(parts)}, where 1 is random and less is clustered."
        )


def _space(view: View) -> Iterator[str]:
    if not view.has("spatial_clustering", "spatial_clustering"):
        return
    data = view.group("spatial_clustering")
    if not (first := _first_with(view, data["same_block"])):
        return
    data = data.isel(condition=first[0])
    for pair in ("inh", "exc"):
        share, null = (
            float(among_neighbours(data, name).sel(pair=pair).mean())
            for name in ("same_block", "same_block_null")
        )
        if np.isnan(share):
            continue
        own = data[["p_value", "length_scale"]].sel(pair=pair).where(data["preferred"] == 1)
        text = (
            f"Of {plain_text(pair)} pairs within {NEAR:g} µm{first[1]}, {share:.0%} by weight were "
            f"from one block, against {null:.0%} with places shuffled"
        )
        if "same_block_count" in data:
            share, null = (
                float(among_neighbours(data, name).sel(pair=pair).mean())
                for name in ("same_block_count", "same_block_count_null")
            )
            text += f". By count, which weights cannot raise, it was {share:.0%} against {null:.0%}"
        text += (
            f". The shuffle test was significant on {int((own['p_value'] <= SIGNIFICANT).sum())} "
            f"of {int(own['p_value'].count())} cells"
        )
        if n_fitted := int(own["length_scale"].count()):
            text += (
                f". On {n_fitted} of these the clusters were strong enough to fit a length scale, "
                f"whose median was {float(own['length_scale'].median()):.0f} µm"
            )
        yield f"{text}."


def _replay(view: View) -> Iterator[str]:
    if not view.has("replay", "replay"):
        return
    data = view.group("replay").sortby("replay_rate")
    for name in view.with_values(data["accuracy"], 3)[0]["condition"].values:
        own = data.sel(condition=name).dropna("replay_rate", how="all", subset=["accuracy"])
        ends = own["accuracy"].isel(replay_rate=sorted({0, own.sizes["replay_rate"] - 1}))
        parts = [
            f"{_summarized(one, 2)} at {one['replay_rate'].item():g} Hz"
            for one in ends.transpose("replay_rate", ...)
        ]
        yield (
            f"On spikes{f' in “{name}”' * (len(view.labels) > 1)}, accuracy was "
            f"{' and '.join(parts)}, against {_summarized(own['accuracy_as_trained'], 2)} at "
            "steady state."
        )


def question(view: View) -> str:
    """What was asked, from the settings alone."""
    counts = " or ".join(map(str, sorted(view.class_counts))) or "the"
    varied = [key.rpartition(".")[2] for key in view.swept]
    varied = ["the condition" if key == "conditions" else key for key in varied]
    depends = f", and how does that depend on {' and '.join(varied)}" * bool(varied)
    return f"How well do dendritic cells learn to tell {counts} classes apart{depends}?"


def findings(view: View) -> list[str]:
    return [
        text
        for part in (_accuracy, _ties, _replay, _lesions, _space, _entropy)
        for text in part(view)
    ]


def chance(views: list[View]) -> str:
    counts = sorted({count for view in views for count in view.class_counts})
    if not counts:
        return "Unknown, since no network was trained."
    levels = ", ".join(f"{1 / count:.3g} among {count} classes" for count in counts)
    root = views[0].results.to_dataset()
    largest = root["largest_class_share"].max().item() if "largest_class_share" in root else 0
    if largest > 1.05 / counts[0]:
        return f"Guessing gives {levels}. Always naming the largest class gives {largest:.3g}."
    return f"Guessing gives an accuracy of {levels}."
