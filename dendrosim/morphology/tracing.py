"""Traced points, as every reader hands them on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import coo_array, csgraph

from dendrosim.morphology.branches import Branch


@dataclass(frozen=True)
class Tracing:
    """Points joined into one or more trees, without cycles."""

    source: str
    kind: np.ndarray
    """SWC type of each point."""
    points: np.ndarray
    """Rows of x, y, z and diameter in µm."""
    parent: np.ndarray
    """Row of each point's parent; -1 for a root."""
    start_diameter: np.ndarray
    """Diameter at which the link from the parent begins; NaN for the parent's own."""
    soma: Branch | None = None
    """The soma, where the format says that its points are contours."""

    def subset(self, keep: np.ndarray) -> Self:
        """A point whose parent goes becomes a root."""
        new_row = np.append(np.where(keep, keep.cumsum() - 1, -1), -1)
        return replace(
            self,
            kind=self.kind[keep],
            points=self.points[keep],
            parent=new_row[self.parent[keep]],
            start_diameter=self.start_diameter[keep],
        )

    def link_lengths(self) -> np.ndarray:
        """Each point's distance from its parent; 0 for a root."""
        steps = np.linalg.norm(self.points[:, :3] - self.points[self.parent, :3], axis=1)
        return np.where(self.parent < 0, 0, steps)

    def n_neighbours(self) -> np.ndarray:
        linked = self.parent >= 0
        return linked + np.bincount(self.parent[linked], minlength=len(linked))

    def pieces(self) -> np.ndarray:
        """For each point, the number of its tree."""
        return csgraph.connected_components(links(self.parent), directed=False)[1]

    def parents_first(self, root: int) -> list[int]:
        return csgraph.breadth_first_order(links(self.parent), root, directed=False)[0].tolist()


def links(parent: np.ndarray) -> coo_array:
    """Adjacency matrix of the links from points to their parents."""
    child = np.flatnonzero(parent >= 0)
    return coo_array((np.ones(len(child)), (child, parent[child])), shape=(len(parent),) * 2)


def extent(points: np.ndarray) -> float:
    """The longest side of the box around the points."""
    return float(np.ptp(points[:, :3], axis=0).max())


def make_root(parent: np.ndarray, point: int, above: int = -1) -> None:
    """Turn the links between `point` and its root around, in place, and hang it on `above`."""
    while point >= 0:
        onward = parent[point]
        parent[point], above, point = above, point, onward
