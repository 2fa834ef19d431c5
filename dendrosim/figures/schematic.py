"""A cell without space: a disc for each section, joined as the tree is, with no lengths."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.patches import Circle
from scipy.spatial import KDTree

from dendrosim.figures.geometry import fit_without_axes
from dendrosim.figures.style import GREY, LIGHT_GREY

DISC_RADIUS = 0.46
"""Neighbouring discs' centres are 1 apart."""
_ROW_HEIGHT = 1.25


def disc_centres(parent: np.ndarray) -> np.ndarray:
    """In rows above the soma or in rings around it, whichever leaves the discs larger."""
    n_tips, height = np.zeros(len(parent)), np.zeros(len(parent))
    for index in range(len(parent) - 1, 0, -1):
        n_tips[index] = max(n_tips[index], 1)
        n_tips[parent[index]] += n_tips[index]
        height[parent[index]] = max(height[parent[index]], height[index] + 1)
    if len(parent) == 1:
        return np.zeros((1, 2))
    # Each subtree gets as many places as it has tips; `free` is where the unused ones begin.
    free, across = np.zeros(len(parent)), n_tips / 2
    for index in range(1, len(parent)):
        free[index] = free[parent[index]]
        free[parent[index]] += n_tips[index]
        across[index] += free[index]
    rows = np.column_stack([across, _ROW_HEIGHT * (height[0] - height)])
    outermost = max(height[0], n_tips[0] / (2 * np.pi) / _ROW_HEIGHT)
    radius = np.where(parent < 0, 0, outermost - height)
    angle = -np.pi / 2 - 2 * np.pi * across / n_tips[0]
    rings = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    rings /= KDTree(rings).query(rings, k=2)[0][:, 1].min()
    room = [((np.ptp(layout, axis=0) + 1) / [1.5, 1]).max() for layout in (rows, rings)]
    return rows if room[0] <= 1.2 * room[1] else rings


def _places_in_a_half_disc(n_places: int) -> tuple[np.ndarray, float]:
    """At least that many places in the right half of a disc, innermost first; and their spacing."""
    spacing = min(DISC_RADIUS * np.sqrt(np.pi / np.sqrt(3) / n_places), DISC_RADIUS / 2.5)
    while True:
        reach = int(DISC_RADIUS / spacing * 1.2) + 1
        column, row = np.mgrid[: reach + 1, -reach : reach + 1].reshape(2, -1)
        places = spacing * np.column_stack([0.65 + column * np.sqrt(0.75), row + column % 2 / 2])
        places = places[np.hypot(*places.T) < DISC_RADIUS - 0.55 * spacing]
        if len(places) >= n_places:
            return places[np.hypot(*(places - [0.42 * DISC_RADIUS, 0]).T).argsort()], spacing
        spacing *= 0.97


def places_in_discs(
    centres: np.ndarray, section: np.ndarray, is_excitatory: np.ndarray
) -> tuple[np.ndarray, float]:
    """A place for each synapse, with excitation on the left; and the distance between places.

    Places within a half of a disc are dealt out at random, so that they show nothing.
    """
    half = 2 * section + is_excitatory
    places, spacing = _places_in_a_half_disc(np.bincount(half).max(initial=1))
    order = np.lexsort((np.random.default_rng(0).random(len(half)), half))
    rank = np.empty(len(half), int)
    rank[order] = np.arange(len(half)) - np.searchsorted(half[order], half[order])
    side = np.column_stack([np.where(is_excitatory, -1, 1), np.ones(len(half))])
    return centres[section] + side * places[rank], spacing


def draw_discs(ax: Axes, parent: np.ndarray, colours: Sequence[Any] | None = None) -> None:
    """Without colours, each disc is empty and cut in two. The soma's has a dark rim."""
    centres = disc_centres(parent)
    edges = np.stack([centres[1:], centres[parent[1:]]], axis=1)
    ax.add_collection(LineCollection(list(edges), colors=LIGHT_GREY, linewidths=1.5, zorder=1))
    discs = PatchCollection(
        [Circle(centre, DISC_RADIUS) for centre in centres],
        facecolors="white" if colours is None else colours,
        edgecolors=[GREY] + [LIGHT_GREY] * (len(parent) - 1),
        linewidths=[1.6] + [0.7] * (len(parent) - 1),
        zorder=2,
    )
    ax.add_collection(discs)
    if colours is None:
        dividers = centres[:, None] + [[0, -DISC_RADIUS], [0, DISC_RADIUS]]
        ax.add_collection(LineCollection(list(dividers), colors=LIGHT_GREY, lw=0.7, zorder=2))
    ax.update_datalim(np.vstack([centres - 0.5, centres + 0.5]))
    ax.margins(0.01)
    fit_without_axes(ax)
