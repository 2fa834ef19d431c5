"""A cell's synapses, coloured by the block of their input."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.legend_handler import HandlerTuple
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import AffineDeltaTransform

from dendrosim.analysis.inputs import Blocks, Model
from dendrosim.figures.geometry import draw_tree
from dendrosim.figures.schematic import draw_discs
from dendrosim.figures.style import BLOCK_COLOURS, GREY, LIGHT_GREY, axes_or_new
from dendrosim.figures.synapse_layout import (
    TRIANGLE,
    SynapseLayout,
    block_colours,
    blocks_in_class,
    lay_out,
)

_CIRCLE = Path.unit_circle()
_TRIANGLE = Path(TRIANGLE[[0, 1, 2, 0]], closed=True)


def plot_synapses(
    model: Model,
    blocks: Blocks,
    *,
    cell: int = 0,
    label: object = None,
    valence: str | None = None,
    largest_weight: float | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Axes:
    """Draw one cell's synapses, coloured by their channel's block in the class `label`.

    On a cable cell each synapse is at its place along the dendrite, with excitation on one side and
    inhibition on the other. The paper's model has no positions, so it is drawn as a schematic: a
    disc for each section, with excitation in its left half and inhibition in its right, in random
    order.

    Parameters
    ----------
    model
        A Network, or the model of one condition and seed of a run.
    blocks
        A task, the `block` of a run's stimulus, or a group for each input.
    label
        By default the class that the cell prefers. Of more than 24 blocks, those with the most
        weight get a colour each, and the others are grey.
    valence
        ``"exc"`` or ``"inh"``, to draw those alone.
    largest_weight
        A marker's area shows its weight, from a sixteenth of this one up to it. Give it to panels
        that should share a scale.
    legend
        Turn it off for all but one of several panels.

    Examples
    --------
    >>> from dendrosim import PCC, Cell, Network
    >>> ax = plot_synapses(Network(Cell(), n_cells=4).wire(n_channels=200), PCC(samples=100))
    """
    layout = lay_out(model, blocks, cell, valence, largest_weight)
    colour = block_colours(blocks_in_class(layout.block, cell, label), layout.weight)
    ax = axes_or_new(ax)
    if layout.view is None:
        draw_discs(ax, layout.parent)
    else:
        draw_tree(ax, layout.view, [[LIGHT_GREY]] * len(layout.branches), thickness=0.7)
    _add_markers(ax, layout, colour)
    if legend:
        _add_legend(ax, layout, LIGHT_GREY in colour)
    return ax


def _add_markers(ax: Axes, layout: SynapseLayout, colours: np.ndarray) -> None:
    """Radii are in the drawing's units, so that markers crowd no more in a small panel."""
    shapes = [_CIRCLE if each else _TRIANGLE for each in layout.is_excitatory]
    markers = PathCollection(
        [Path(s.vertices * r, s.codes) for s, r in zip(shapes, layout.radius, strict=True)],
        offsets=layout.place,
        offset_transform=ax.transData,
        facecolors=colours,
        edgecolors="white",
        linewidths=0 if layout.view is None else 0.25,
        zorder=3,
        clip_on=False,
    )
    markers.set_transform(AffineDeltaTransform(ax.transData))  # type: ignore[arg-type]
    ax.add_collection(markers, autolim=False)


def _add_legend(ax: Axes, layout: SynapseLayout, has_grey: bool) -> None:
    def mark(marker: str, colour: str = GREY, size: float = 6) -> Line2D:
        return Line2D([], [], ls="", marker=marker, color=colour, ms=size, mew=0)

    entries: dict[str, Any] = {}
    if layout.is_excitatory.any():
        entries["excitatory"] = mark("o")
    if not layout.is_excitatory.all():
        entries["inhibitory"] = mark("v", size=7)
    entries["input block"] = tuple(mark("s", colour, 5) for colour in BLOCK_COLOURS[:4])
    entries["weight"] = (mark("o", size=3), mark("o", size=7))
    if has_grey:
        entries["other blocks"] = mark("s", LIGHT_GREY, 5)
    note = "A disc is a section (dark rim: soma).\nPlaces in it are random."
    ax.legend(
        entries.values(),
        entries,
        handler_map={tuple: HandlerTuple(ndivide=None, pad=0)},
        title=note if layout.view is None else None,
        title_fontsize="small",
        fontsize="small",
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=0.5 if layout.view is None else 2.5,  # Below the scale bar.
        ncols=2,
        columnspacing=1,
        handletextpad=0.5,
    ).get_title().set_multialignment("center")
