"""Drawings of cells, in their real geometry."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import ArrayLike

from dendrosim.analysis.inputs import Blocks, Model, as_blocks, as_model
from dendrosim.cells.cell import Cell
from dendrosim.figures.style import LIGHT_GREY, PALETTE, axes_or_new, axis_label, colours
from dendrosim.models.stored import branches_of
from dendrosim.morphology.branches import LAYERS, Branch, layers, with_points
from dendrosim.network.network import Network
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

_N_COLOURED_BLOCKS = len(PALETTE)
_LARGE_WEIGHT = 2.5
"""Gets the largest marker, unless a weight is larger still. Drawings then share one scale."""


def _branches(source: Cell | Model) -> list[Branch]:
    if isinstance(source, Cell | Network):
        return (source if isinstance(source, Cell) else source.cells[0])._branches()
    model = as_model(source)
    if model["parent"].ndim > 1:
        raise DendrosimError(
            "Select one condition to draw, as in results['model'].isel(condition=0)."
        )
    return branches_of(model)


def _projected(branches: list[Branch]) -> list[np.ndarray]:
    """Each section's points, in the plane of the cell's two longest axes."""
    points = with_points(branches)
    extent = np.ptp(np.concatenate(points)[:, :3], axis=0)
    return [np.delete(each[:, :3], 2 - extent[::-1].argmin(), axis=1) for each in points]


def is_tall(cell: Cell | Model) -> bool:
    width, height = np.ptp(np.concatenate(_projected(_branches(cell))), axis=0)
    return bool(height > 1.2 * width)


def _draw_tree(ax: Axes, branches: list[Branch], section_colours: list[Any]) -> list[np.ndarray]:
    """Draw the tree, and return each section's path."""
    paths = _projected(branches)
    centre = paths[0].mean(axis=0)
    paths[1:] = [
        np.vstack([centre, path]) if branch.parent == 0 else path
        for branch, path in zip(branches[1:], paths[1:], strict=True)
    ]
    scale = np.clip(15 / np.sqrt(len(branches)) - 1, 1, 3)
    widths = [scale * np.clip(branch.diameter, 0.7, 3) for branch in branches[1:]]
    ax.add_collection(
        LineCollection(paths[1:], colors=section_colours[1:], linewidths=widths, capstyle="round")
    )
    span = max(np.ptp(np.concatenate(paths), axis=0).max(), 2 * branches[0].diameter, 1)
    radius = max(branches[0].diameter / 2, span / 100)
    ax.add_patch(Circle(centre, radius, color=section_colours[0], zorder=2))
    bar = float(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, span)[1])
    ax.add_artist(
        AnchoredSizeBar(
            ax.transData,
            bar,
            f"{bar:g} µm",
            "upper left",
            frameon=False,
            bbox_to_anchor=(0, 0.02),
            bbox_transform=ax.transAxes,
        )
    )
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
    paths[0] = centre + radius * np.array([[-0.8, 0], [0.8, 0]])
    return paths


def plot_cell(
    cell: Cell | Model,
    values: xr.DataArray | ArrayLike | None = None,
    *,
    cmap: str = "viridis",
    vmin: float | None = None,
    vmax: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a cell, with its sections coloured by `values` or else by layer.

    Parameters
    ----------
    cell
        A Cell, a Network, or the model of one condition of a run.
    values
        One number per section, such as a selection from an analysis. NaN is drawn grey.
    """
    ax, branches = axes_or_new(ax), _branches(cell)
    if values is None:
        by_layer = dict(zip(LAYERS, colours(LAYERS), strict=True))
        present = layers(np.array([branch.parent for branch in branches])).tolist()
        _draw_tree(ax, branches, [by_layer[layer] for layer in present])
        handles = [
            Line2D([], [], color=c, lw=3, label=name)
            for name, c in by_layer.items()
            if name in present
        ]
        ax.legend(handles=handles, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        return ax
    if (
        isinstance(values, xr.DataArray)
        and values.dims == ("section",)
        and "section_name" in values.coords
    ):
        position = {
            name: index for index, name in enumerate(values["section_name"].values.tolist())
        }
        numbers = np.append(values.values, np.nan)[[position.get(b.name, -1) for b in branches]]
    else:
        numbers = np.asarray(values, float)
    if numbers.shape != (len(branches),):
        raise DendrosimError(
            f"values needs one number for each of the {len(branches)} sections, and has the shape "
            f"{numbers.shape}. Select a cell, a valence and a class first."
        )
    scale = ScalarMappable(Normalize(vmin, vmax), cmap)
    scale.norm.autoscale_None(
        np.append(numbers[np.isfinite(numbers)], [] if np.isfinite(numbers).any() else [0])
    )
    _draw_tree(ax, branches, [scale.to_rgba(n) if np.isfinite(n) else LIGHT_GREY for n in numbers])
    label = axis_label(values) if isinstance(values, xr.DataArray) else ""
    ax.figure.colorbar(scale, cax=ax.inset_axes((1.04, 0.1, 0.04, 0.8)), label=label)
    return ax


def _along(path: np.ndarray, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points at these shares of a path's length, and the unit normal of its overall direction."""
    travelled = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
    points = [np.interp(positions * travelled[-1], travelled, axis) for axis in path.T]
    direction = path[-1] - path[0]
    return np.transpose(points), direction[::-1] * [-1, 1] / max(np.linalg.norm(direction), 1e-9)


def plot_synapses(
    model: Model, blocks: Blocks, *, cell: int = 0, label: object = None, ax: Axes | None = None
) -> Axes:
    """Draw one cell's synapses, coloured by their channel's block in the class `label`.

    The default class is the one that the cell prefers. Area shows weight. The blocks with the
    most weight get a colour each, and the rest are grey. A section is one compartment, so its
    synapses are simply lined up by block: excitation on one side, inhibition on the other.
    """
    block = as_blocks(blocks, cell + 1)
    data = as_model(model, block.sizes["channel"])
    if data["synapse_section"].ndim > 3 or block.ndim > 2:
        raise DendrosimError("Select one condition and seed to draw, in the model and the blocks.")
    data = data.isel(cell=checks.integer("cell", cell, at_most=data.sizes["cell"] - 1))
    of_channel = (
        block.dropna("label", how="all").isel(label=cell)
        if label is None
        else block.sel(label=label)
    ).values
    ax, branches = axes_or_new(ax), _branches(data)
    paths = _draw_tree(ax, branches, ["#E2E2E2"] * len(branches))
    used = data["synapse_section"].notnull().values
    section, channel, weight = (
        data[f"synapse_{n}"].values[used] for n in ("section", "channel", "weight")
    )
    valence, group = np.nonzero(used)[0], of_channel[channel.astype(int)].astype(int)
    heaviest = np.argsort(-np.bincount(group, weight), stable=True)[:_N_COLOURED_BLOCKS]
    rank = np.array(
        [np.append(np.flatnonzero(heaviest == g), _N_COLOURED_BLOCKS)[0] for g in group], int
    )
    span = max(np.ptp(np.concatenate(paths), axis=0).max(), 1e-9)
    crowding = min(1, np.sqrt(15 / len(branches)))
    area = crowding**2 * 70 * weight / weight.max(initial=_LARGE_WEIGHT) + 3 * crowding
    for index, (marker, side) in enumerate([("o", 1), ("v", -1)]):
        places = np.zeros((len(section), 2))
        for s in np.unique(section[valence == index]):
            own = np.flatnonzero((section == s) & (valence == index))
            own = own[np.lexsort((group[own], rank[own]))]
            points, normal = _along(paths[int(s)], np.linspace(0.2, 1.02, len(own) + 2)[1:-1])
            places[own] = points + side * normal * span * 0.016 * crowding**2
        chosen = valence == index
        face = np.array([*PALETTE, "#A8A8A8"])[rank[chosen]]
        ax.scatter(
            places[chosen, 0],
            places[chosen, 1],
            area[chosen],
            face,
            marker=marker,
            lw=0.3 * crowding,
            edgecolors="white",
            zorder=3,
        )
    handles = [
        Line2D([], [], ls="", marker=marker, mfc="white", mec="black", label=name)
        for marker, name in (("o", "excitatory"), ("v", "inhibitory"))
    ]
    ax.legend(
        handles=handles,
        frameon=False,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=1.6,
        ncols=2,
        columnspacing=0.5,
        handletextpad=0,
    )
    return ax
