"""One look for every figure: Okabe and Ito's colour-blind-safe palette, and plain axes."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from dendrosim.support.errors import DendrosimError

BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, YELLOW, BLACK = PALETTE = (
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
    "#000000",
)
GREY, LIGHT_GREY = "#707070", "#C8C8C8"
# Okabe and Ito's come first. No palette of this many suits every eye.
BLOCK_COLOURS = (
    *(BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#E3D21F", "#222222"),
    *("#7B3FB8", "#8C510A", "#8FCB3C", "#E3217E", "#1B2A80", "#9E1030", "#3FD9C4", "#6B7A12"),
    *("#FF9E8A", "#B9A2F2", "#0B5345", "#F02DF0", "#C9B07A", "#4A5CFF", "#5E8088", "#9BE8A8"),
)
_ZERO_WIDTH_SPACE = "\u200b"

_FIXED_COLOURS = {
    "exc": VERMILION,
    "inh": BLUE,
    "both": GREEN,
    "mixed": GREEN,
    "distal": BLUE,
    "proximal": ORANGE,
    "soma": GREEN,
    "preferred": PURPLE,
    "other": GREY,
    "within the block": GREY,
    "across blocks": PURPLE,
    "to another input of the same block": GREY,
    "to other blocks, clusters broken": PURPLE,
    "to another block, clusters kept": ORANGE,
    "excitatory": VERMILION,
    "inhibitory": BLUE,
    "all synapses": BLACK,
    "excitatory, by the blocks of the other classes": GREY,
    "learning": BLACK,
    "frozen": ORANGE,
    "as trained": PURPLE,
    "on random inputs": GREY,
    "NMDA intact": BLACK,
    "NMDA blocked": ORANGE,
}
_WORDS = {
    "exc": "excitatory",
    "inh": "inhibitory",
    "preferred": "preferred class",
    "other": "other classes",
}

RC: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def colours(names: Iterable[object]) -> list[str]:
    """Valences, layers and preferences keep their colours from figure to figure."""
    texts = [str(name) for name in names]
    if all(text in _FIXED_COLOURS for text in texts):
        return [_FIXED_COLOURS[text] for text in texts]
    return [PALETTE[index % len(PALETTE)] for index in range(len(texts))]


def plain_text(name: object) -> str:
    """A user's text as it should be shown, and never as a formula."""
    text = _WORDS.get(str(name), str(name))
    return (text if len(text) <= 90 else text[:87] + "...").replace("$", r"\$")


def legend_label(name: object) -> str:
    """Matplotlib leaves out of its legends any label that starts with an underscore."""
    text = plain_text(name)
    return _ZERO_WIDTH_SPACE + text if text.startswith("_") else text


def is_explanation(handle: Artist) -> bool:
    """Reference lines and notes lie behind the data, and follow it in a legend."""
    return getattr(handle, "zorder", 1) == 0


def legend_entries(ax: Axes) -> list[tuple[Artist, str]]:
    entries = zip(*ax.get_legend_handles_labels(), strict=True)
    named = [(handle, label.removeprefix(_ZERO_WIDTH_SPACE)) for handle, label in entries]
    return sorted(named, key=lambda entry: is_explanation(entry[0]))


def add_legend(ax: Axes, title: str | None = None, **placement: Any) -> None:
    if entries := legend_entries(ax):
        ax.legend(*zip(*entries, strict=True), frameon=False, title=title, **placement)


def axis_label(values: xr.DataArray) -> str:
    name, units = values.attrs.get("long_name", values.name or ""), values.attrs.get("units", "1")
    return plain_text(name) + (f" ({plain_text(units)})" if len(units) < 8 and units != "1" else "")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def series(values: xr.DataArray, hue: str | None) -> list[tuple[xr.DataArray, str, str | None]]:
    """Each entry along `hue`, with its colour and its name in the legend."""
    if hue is None:
        return [(values, BLUE, None)]
    names = values[hue].values.tolist()
    return [
        (values.isel({hue: index}), colour, legend_label(name))
        for index, (name, colour) in enumerate(zip(names, colours(names), strict=True))
    ]


def require_dimensions(
    values: xr.DataArray, *wanted: str | None, optional: str | None = None
) -> None:
    needed = {name for name in wanted if name is not None}
    if set(values.dims) - {optional} != needed:
        raise DendrosimError(
            f"This plot takes values over {sorted(needed)}, "
            f"and these are over {list(values.dims)}. "
            "Select from the others, or average over them."
        )
