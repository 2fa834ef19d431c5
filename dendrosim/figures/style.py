"""One look for every figure: Okabe and Ito's colour-blind-safe palette, and plain axes."""

from collections.abc import Iterable
from typing import Any

import xarray as xr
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

_FIXED_COLOURS = {
    "exc": VERMILION,
    "inh": BLUE,
    "both": GREEN,
    "distal": BLUE,
    "proximal": ORANGE,
    "soma": GREEN,
    "preferred": PURPLE,
    "other": GREY,
    "within the block": GREY,
    "across blocks": PURPLE,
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
        (values.isel({hue: index}), colour, plain_text(name))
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
