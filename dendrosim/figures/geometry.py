"""A cell's shape on the page."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from dendrosim.morphology.branches import Branch, shares_of_length, with_points
from dendrosim.morphology.soma import sphere_diameter


class Projection:
    """A cell seen in the plane of its two longest axes, in µm."""

    def __init__(self, branches: list[Branch], attachment: np.ndarray) -> None:
        points = [each[:, :3] for each in with_points(branches, attachment)]
        depth_axis = 2 - np.ptp(np.concatenate(points), axis=0)[::-1].argmin()
        self.branches = branches
        self.paths = [np.delete(each, depth_axis, axis=1) for each in points]
        self._shares = [shares_of_length(each) for each in points]
        self.centre = self.paths[0].mean(axis=0)
        self.extent = np.ptp(np.concatenate(self.paths), axis=0)
        diameter = sphere_diameter(branches[0])
        self.span = float(max(*self.extent, 2 * diameter, 1))
        self.soma_radius = max(diameter / 2, self.span / 100)

    def at(self, section: int, x: np.ndarray) -> np.ndarray:
        """Points at these shares of a section's length in space. The soma's lie across its disc."""
        if section == 0:
            return self.centre + np.outer(2 * x - 1, [0.8 * self.soma_radius, 0])
        along = self._shares[section]
        return np.column_stack([np.interp(x, along, axis) for axis in self.paths[section].T])

    def between(self, section: int, start: float, stop: float) -> np.ndarray:
        """The line from one position to another. A stem's is joined to the soma."""
        along = self._shares[section]
        line = self.at(section, np.r_[start, along[(start < along) & (along < stop)], stop])
        is_stem = start == 0 and self.branches[section].parent == 0
        return np.vstack([self.centre, line]) if is_stem else line

    def across(self, section: int, x: np.ndarray) -> np.ndarray:
        """Unit normals, smoothed so that a tracing's jitter does not turn them."""
        reach = 0.02 * self.span / max(self.branches[section].length, 1e-9)
        along = self.at(section, (x + reach).clip(0, 1)) - self.at(section, (x - reach).clip(0, 1))
        along[~along.any(axis=1)] = [1, 0]
        return along[:, ::-1] * [-1, 1] / np.linalg.norm(along, axis=1, keepdims=True)

    @property
    def line_widths(self) -> np.ndarray:
        """Per section, in points: wide enough for a colour to show."""
        scale = np.clip(15 / np.sqrt(len(self.branches)) - 1, 1, 3)
        return scale * np.clip([branch.diameter for branch in self.branches], 0.7, 3)


def draw_tree(
    ax: Axes, view: Projection, colours: Sequence[Sequence[Any]], thickness: float = 1
) -> None:
    """Each section is cut into as many equal pieces as it has colours. The soma is one disc."""
    pieces = [
        (section, piece, len(colours[section]))
        for section in range(1, len(colours))
        for piece in range(len(colours[section]))
    ]
    lines = LineCollection(
        [view.between(section, piece / n, (piece + 1) / n) for section, piece, n in pieces],
        colors=[colours[section][piece] for section, piece, _ in pieces],
        linewidths=thickness * view.line_widths[[section for section, _, _ in pieces]],
        capstyle="round",
    )
    ax.add_collection(lines)
    middle = colours[0][len(colours[0]) // 2]
    ax.add_patch(Circle(view.centre, view.soma_radius, color=middle, zorder=2))
    add_scale_bar(ax, view.span)
    fit_without_axes(ax)


def scale_bar_length(span: float) -> float:
    return float(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, span)[1])


def add_scale_bar(ax: Axes, span: float) -> None:
    bar = scale_bar_length(span)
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


def fit_without_axes(ax: Axes) -> None:
    ax.autoscale_view()
    ax.set_aspect("equal")
    ax.set_axis_off()
