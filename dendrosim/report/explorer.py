"""A trained cell as SVG, in which the reader can point at a synapse."""

from typing import Any

import numpy as np
import xarray as xr

from dendrosim.figures.geometry import Projection, scale_bar_length
from dendrosim.figures.schematic import DISC_RADIUS, disc_centres
from dendrosim.figures.synapse_layout import TRIANGLE, SynapseLayout, block_colours, lay_out

_MOST_CLASSES = 12
_SIZE = 1000
"""The longer side of the picture, in the SVG's units."""
_MARGIN = 30
_SCALE_BAR_ROOM = 50


class _Canvas:
    """From the drawing's units to the SVG's, whose y runs downward."""

    def __init__(self, points: np.ndarray) -> None:
        extent = np.ptp(points, axis=0)
        self.scale = _SIZE / max(extent.max(), 1e-9)
        self.width, self.height = (extent * self.scale + 2 * _MARGIN).round().tolist()
        self._corner = np.array([points[:, 0].min(), points[:, 1].max()])

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return ((points - self._corner) * [self.scale, -self.scale] + _MARGIN).round(2)

    def line(self, points: np.ndarray) -> str:
        """Without the traced points that lie too close together to be seen."""
        on_page = self(points).round(1)
        kept = np.append(True, np.diff(on_page // 2, axis=0).any(axis=1))
        kept[-1] = True
        return "M" + " ".join(f"{x:g},{y:g}" for x, y in on_page[kept])


def _dendrites(view: Projection, places: np.ndarray) -> tuple[_Canvas, dict[str, Any]]:
    around_soma = view.centre + view.soma_radius * np.array([[-1, -1], [1, 1]])
    canvas = _Canvas(np.concatenate([*view.paths, around_soma, places]))
    lines = [
        (canvas.line(view.between(section, 0, 1)), round(1.6 * view.line_widths[section], 1))
        for section in range(1, len(view.branches))
    ]
    bar = scale_bar_length(view.span)
    canvas.height += _SCALE_BAR_ROOM
    canvas.width = max(canvas.width, _SIZE / 3)
    return canvas, {
        "lines": lines,
        "discs": [],
        "soma": (*canvas(view.centre).tolist(), round(view.soma_radius * canvas.scale, 1)),
        "bar": {"length": round(bar * canvas.scale, 1), "text": f"{bar:g} µm"},
    }


def _discs(parent: np.ndarray) -> tuple[_Canvas, dict[str, Any]]:
    centres = disc_centres(parent)
    canvas = _Canvas(np.concatenate([centres - DISC_RADIUS, centres + DISC_RADIUS]))
    radius = round(DISC_RADIUS * canvas.scale, 1)
    return canvas, {
        "lines": [(canvas.line(centres[[s, parent[s]]]), 3) for s in range(1, len(parent))],
        "discs": [(x, y, radius) for x, y in canvas(centres).tolist()],
        "soma": None,
        "bar": None,
    }


def _markers(layout: SynapseLayout, canvas: _Canvas) -> list[str]:
    outlines = []
    for place, radius, is_excitatory in zip(
        layout.place, layout.radius, layout.is_excitatory, strict=True
    ):
        if is_excitatory:
            (x, y), r = canvas(place - [radius, 0]), radius * canvas.scale
            outlines.append(f"M{x:g},{y:g}a{r:.3g},{r:.3g} 0 1 0 0,-.01z")
        else:
            corners = canvas(place + radius * TRIANGLE)
            outlines.append("M" + " ".join(f"{x:g},{y:g}" for x, y in corners) + "z")
    return outlines


def _more_clustered(layout: SynapseLayout) -> str:
    """The valence with more of its weight in each section's main block."""
    shares = []
    for own in (layout.is_excitatory, ~layout.is_excitatory):
        mass = np.zeros((len(layout.branches), int(layout.block.values[0].max(initial=0)) + 1))
        at = layout.section[own], layout.block.values[0, own].astype(int)
        np.add.at(mass, at, layout.weight[own])
        shares.append(mass.max(axis=1).sum() / (mass.sum() or 1))
    return "exc" if shares[0] >= shares[1] else "inh"


def explorer(model: xr.Dataset, block: xr.DataArray) -> dict[str, Any]:
    """What explorer.html needs to draw the first cell of one model."""
    layout = lay_out(model, block, cell=0)
    if layout.view is None:
        canvas, shape = _discs(layout.parent)
    else:
        canvas, shape = _dendrites(layout.view, layout.place)
    blocks = layout.block[:_MOST_CLASSES]
    colours = [block_colours(row, layout.weight).tolist() for row in blocks.values]
    numbers = blocks.values.astype(int).tolist()
    return shape | {
        "width": canvas.width,
        "height": canvas.height,
        "is_spatial": layout.view is not None,
        # Along a dendrite, the markers of one valence cover those of the other.
        "first_shown": layout.view and _more_clustered(layout),
        "labels": blocks["label"].values.tolist(),
        "markers": list(zip(_markers(layout, canvas), colours[0], strict=True)),
        "data": {
            "place": canvas(layout.place).round(1).tolist(),
            "names": [branch.name for branch in layout.branches],
            "section": layout.section.tolist(),
            "x": None if layout.view is None else layout.position.round(3).tolist(),
            "channel": layout.channel.tolist(),
            "excitatory": layout.is_excitatory.astype(int).tolist(),
            "weight": [float(f"{weight:.3g}") for weight in layout.weight],
            "block": numbers,
            "colour": [
                dict(zip(*pair, strict=True)) for pair in zip(numbers, colours, strict=True)
            ],
        },
    }
