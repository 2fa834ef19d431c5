"""From points in space to the nearest places on a reconstruction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dendrosim.morphology.branches import Branch, shares_of_length
from dendrosim.morphology.soma import sphere_diameter
from dendrosim.support.errors import DendrosimError, warn

FAR = 5.0
"""In µm from the membrane: more than a spine is long."""
_MOST_PIECES = 1_000_000
_CANDIDATES_AT_ONCE = 2**20


class Located(NamedTuple):
    section: np.ndarray
    x: np.ndarray
    offset: np.ndarray


class _Pieces(NamedTuple):
    """Short, straight parts of the sections."""

    section: np.ndarray
    start: np.ndarray
    """Rows of x, y and z, the diameter, and the position along the section. Likewise the end."""
    end: np.ndarray

    def nearest(self, points: np.ndarray, candidates: np.ndarray) -> tuple[np.ndarray, ...]:
        """Per point: its nearest candidate, its distance, and the row of the place on it."""
        start, along = self.start[candidates], (self.end - self.start)[candidates]
        away, step = points[:, None] - start[..., :3], along[..., :3]
        share = ((away * step).sum(-1) / (step**2).sum(-1).clip(1e-24)).clip(0, 1)[..., None]
        distance = np.linalg.norm(away - share * step, axis=-1)
        best = np.arange(len(points)), distance.argmin(axis=1)
        return candidates[best], distance[best], (start + share * along)[best]


def _pieces(branches: Sequence[Branch], sections: Sequence[int]) -> _Pieces:
    """No longer than the median link, so that a piece's middle tells how near it can be."""
    lines = []
    for points in (np.asarray(branches[index].points) for index in sections):
        points = points.repeat(2, axis=0) if len(points) == 1 else points
        lines.append(np.column_stack([points, shares_of_length(points)]))
    start, end = (np.concatenate([x[part] for x in lines]) for part in (np.s_[:-1], np.s_[1:]))
    length = np.linalg.norm((end - start)[:, :3], axis=1)
    longest = max(np.median(length), length.sum() / _MOST_PIECES, 1e-9)
    counts = np.ceil(length / longest).clip(1).astype(int)
    link = np.arange(len(length)).repeat(counts)
    rank = (np.arange(len(link)) - (counts.cumsum() - counts)[link])[:, None]
    step = ((end - start) / counts[:, None])[link]
    section = np.repeat(sections, [len(each) - 1 for each in lines])[link]
    return _Pieces(section, start[link] + rank * step, start[link] + (rank + 1) * step)


def _on(pieces: _Pieces, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The section, the distance from its axis, and the row of the place there."""
    tree = KDTree((pieces.start + pieces.end)[:, :3] / 2)
    reach = np.linalg.norm((pieces.end - pieces.start)[:, :3], axis=1).max() / 2
    piece, distance = np.zeros(len(points), int), np.zeros(len(points))
    place, unsure, count = np.zeros((len(points), 5)), np.arange(len(points)), 8
    while len(unsure):
        count, still = min(count, tree.n), []
        for rows in np.array_split(unsure, 1 + len(unsure) * count // _CANDIDATES_AT_ONCE):
            apart, candidates = (
                each.reshape(-1, count) for each in tree.query(points[rows], count)
            )
            piece[rows], distance[rows], place[rows] = pieces.nearest(points[rows], candidates)
            # No other piece can be nearer. For a point far off, a near tie does not matter.
            least = np.sqrt((apart[:, -1] ** 2 - reach**2).clip(0))
            least = np.where(distance[rows] > 20 * reach, least, apart[:, -1] - reach)
            still.append(rows[(least < distance[rows]) & (count < tree.n)])
        unsure, count = np.concatenate(still), 4 * count
    return pieces.section[piece], distance, place


def locate(branches: Sequence[Branch], points: np.ndarray) -> Located:
    """Points are in µm. A dendrite counts from its axis, and the soma from its surface."""
    traced = [index for index, each in enumerate(branches) if each.points is not None]
    if not traced:
        raise DendrosimError(
            "This cell has no traced points, so nothing can be located on it. Build it from a "
            "reconstruction, such as an .swc file."
        )
    section, x = np.zeros(len(points), int), np.full(len(points), 0.5)
    offset = gap = np.full(len(points), np.inf)
    if dendrites := [index for index in traced if index]:
        section, offset, place = _on(_pieces(branches, dendrites), points)
        x, gap = place[:, 4].clip(0, 1), offset - place[:, 3] / 2
    if (soma := branches[0].points) is not None:
        _, distance, place = _on(_pieces(branches, [0]), points)
        radius = sphere_diameter(branches[0]) / 2 if len(soma) == 1 else place[:, 3] / 2
        outside = (distance - radius).clip(0)
        is_nearer = outside < offset - 1e-9
        section, x = np.where(is_nearer, 0, section), np.where(is_nearer, 0.5, x)
        offset, gap = (np.where(is_nearer, outside, each) for each in (offset, gap))
    if (is_far := gap > FAR).any():
        cell = np.concatenate([np.asarray(branches[index].points)[:, :3] for index in traced])
        warn(
            f"{is_far.sum():,} of {len(points):,} points lie more than {FAR:g} µm from the cell, "
            f"by a median of {np.median(gap[is_far]):,.3g} µm. In µm, the points span "
            f"{_box(points)} and the cell {_box(cell)}. If these differ, give scale in µm per unit "
            "of the points. Otherwise the points may be on an axon that was left out (see "
            "axon=True), or on another cell."
        )
    return Located(section, x, offset)


def _box(points: np.ndarray) -> str:
    ends = (", ".join(f"{x:.4g}" for x in end) for end in (points.min(axis=0), points.max(axis=0)))
    return "({}) to ({})".format(*ends)


def in_micrometres(points: np.ndarray, scale: Any) -> np.ndarray:
    try:
        factors = np.broadcast_to(np.array(scale, float), 3)
    except (TypeError, ValueError):
        factors = np.zeros(3)
    if not (np.isfinite(factors) & (factors > 0)).all():
        raise DendrosimError(
            f"scale must be µm per unit: a positive number, or one each for x, y and z, not "
            f"{scale!r:.60}."
        )
    return points * factors
