"""A morphology as plain data, before it has synapses or mechanisms."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np


class Branch(NamedTuple):
    """One section's shape. In a list the soma is first, and parents precede children."""

    name: str
    parent: int
    """Index of the parent branch; -1 for the soma."""
    length: float
    diameter: float
    points: np.ndarray | None = None
    """Rows of x, y, z and diameter in µm, where the shape was traced."""
    coupling: float | None = None


class Shape(list[Branch]):
    """Branches that remember the unit of their file."""

    def __init__(self, branches: Iterable[Branch], scale: float) -> None:
        super().__init__(branches)
        self.scale = scale


def file_scale(branches: Sequence[Branch]) -> float:
    """µm per unit of the file that they came from."""
    return branches.scale if isinstance(branches, Shape) else 1.0


def depths(parent: Sequence[int] | np.ndarray) -> np.ndarray:
    depth = np.zeros(len(parent), dtype=np.int64)
    for index in range(1, len(parent)):
        depth[index] = depth[parent[index]] + 1
    return depth


LAYERS = ("soma", "proximal", "distal")


def layers(parent: np.ndarray) -> np.ndarray:
    """``"soma"`` for the root, ``"distal"`` for tips and ``"proximal"`` for the rest."""
    has_children = np.isin(np.arange(len(parent)), parent)
    return np.where(parent < 0, "soma", np.where(has_children, "proximal", "distal"))


def shares_of_length(points: np.ndarray) -> np.ndarray:
    """The position of each point along the line through them, from 0 to 1."""
    travelled = np.append(0, np.linalg.norm(np.diff(points[:, :3], axis=0), axis=1).cumsum())
    return travelled / travelled[-1] if travelled[-1] else np.linspace(0, 1, len(points))


def with_points(
    branches: Sequence[Branch], attachment: np.ndarray | None = None
) -> list[np.ndarray]:
    """Every branch's points. Those that were never traced fan out in the x-y plane.

    They begin at the soma's middle, or at their `attachment` on a dendrite: by default its end.
    """
    parents = [branch.parent for branch in branches]
    n_tips = np.zeros(len(branches))
    for index in reversed(range(len(branches))):
        n_tips[index] = max(n_tips[index], 1)
        if index:
            n_tips[parents[index]] += n_tips[index]
    # Each subtree gets a sector in proportion to its tips; `free` is where the unused part begins.
    per_tip = min(np.radians(150) / n_tips[0], np.radians(40))
    free = np.full(len(branches), np.pi / 2 + per_tip * n_tips[0] / 2)
    centre = np.zeros(len(branches))
    placed: list[np.ndarray] = []
    for index, branch in enumerate(branches):
        if index:
            free[index] = free[branch.parent]
            free[branch.parent] -= per_tip * n_tips[index]
        centre[index] = free[index] - per_tip * n_tips[index] / 2
        if branch.points is not None:
            placed.append(branch.points)
        elif index == 0:
            placed.append(np.array([[0, 0, 0, branch.diameter]], dtype=float))
        else:
            above = placed[branch.parent][:, :3]
            start = above.mean(axis=0) if branch.parent == 0 else above[-1]
            angle = centre[index]
            if branch.parent > 0 and attachment is not None and attachment[index] < 1:
                along = shares_of_length(above)
                start = np.array([np.interp(attachment[index], along, axis) for axis in above.T])
                if n_tips[index] == n_tips[branch.parent]:  # It would lie on top of its parent.
                    angle += np.radians(40)
            if branch.parent > 0:  # Siblings part a little wider than their sectors.
                angle += 0.7 * (angle - centre[branch.parent])
            end = start + branch.length * np.array([np.cos(angle), np.sin(angle), 0])
            placed.append(np.array([[*start, branch.diameter], [*end, branch.diameter]]))
    return placed
