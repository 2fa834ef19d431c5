"""A soma as one cylinder, whose side has the area that NEURON's Import3d gives the soma."""

from collections.abc import Sequence

import numpy as np

from dendrosim.morphology.branches import Branch
from dendrosim.morphology.tracing import Tracing

# Import3d's choices, which the area depends on.
_POINTS_AROUND = 101
_SLICES = 21


def sphere_diameter(soma: Branch) -> float:
    """The diameter of the sphere that has the soma's area."""
    return float(np.sqrt(soma.length * soma.diameter))


def mean_radius(points: np.ndarray) -> float:
    return float(np.linalg.norm(points[:, :3] - points[:, :3].mean(axis=0), axis=1).mean())


def sphere(points: np.ndarray) -> Branch:
    """The sphere of the widest point or, if that is larger, of the points' mean radius."""
    diameter = float(max(points[:, 3].max(), 2 * mean_radius(points)))
    return Branch("soma", -1, diameter, diameter, points)


def _frusta(lengths: np.ndarray, start: np.ndarray, end: np.ndarray, points: np.ndarray) -> Branch:
    """The cylinder with the summed length and side area of these truncated cones."""
    length = float(lengths.sum())
    if length < 1e-3 * max(start.max(), end.max()) or not length:  # One point, written again.
        return sphere(points)
    area = np.sum(np.pi / 2 * (start + end) * np.hypot(lengths, (end - start) / 2))
    return Branch("soma", -1, length, float(area / (np.pi * length)), points)


def is_closed_chain(soma: Tracing) -> bool:
    """Whether the points form one unbranched line that comes back towards its start."""
    ends = soma.points[soma.n_neighbours() == 1, :3]
    return len(ends) == 2 and np.linalg.norm(ends[0] - ends[1]) < 0.6 * soma.link_lengths().sum()


def is_outline(soma: Tracing) -> bool:
    """Whether SWC points run around the soma, and not along its axis."""
    if len(soma.points) < 3:
        return False
    centred = soma.points[:, :3] - soma.points[:, :3].mean(axis=0)
    width = np.ptp(centred @ _principal_axes(centred)[1])
    is_line = (soma.n_neighbours() == 1).sum() == 2
    return width > 2 * np.median(soma.points[:, 3]) and (not is_line or is_closed_chain(soma))


def _is_three_point(soma: Tracing) -> bool:
    """NeuroMorpho's way to write a sphere: its centre, and two points on its surface."""
    diameters = soma.points[:, 3]
    return (
        len(diameters) == 3
        and soma.n_neighbours()[soma.parent < 0].tolist() == [2]
        and np.ptp(diameters) == 0
        and abs(soma.link_lengths().sum() - diameters[0]) < 0.01 * diameters[0]
    )


def from_swc_points(soma: Tracing) -> Branch:
    """Of a soma that was written more than once, the largest copy counts."""
    if is_outline(soma):
        return sphere(soma.points)
    piece = soma.pieces()
    copies = [_from_centres(soma.subset(piece == number)) for number in range(piece.max() + 1)]
    return max(copies, key=sphere_diameter)


def _from_centres(soma: Tracing) -> Branch:
    if len(soma.points) == 1 or _is_three_point(soma):
        return sphere(soma.points)
    linked, diameters = soma.parent >= 0, soma.points[:, 3]
    return _frusta(
        soma.link_lengths()[linked], diameters[soma.parent[linked]], diameters[linked], soma.points
    )


def from_contours(contours: Sequence[np.ndarray]) -> Branch:
    """One contour is turned about its long axis. A stack is a pile of circles."""
    points = np.concatenate(contours)
    closed = [contour for contour in contours if len(np.unique(contour[:, :2], axis=0)) > 2]
    if not closed:
        return sphere(points)
    circles = np.array(sorted(map(_circle, closed), key=lambda circle: circle[2]))
    if np.ptp(circles[:, 2]) > 0.01 * circles[:, 3].max():
        axis = circles
    else:  # Contours in one plane are tracings of the same outline.
        axis = _slices(max(closed, key=mean_radius))
    lengths = np.linalg.norm(np.diff(axis[:, :3], axis=0), axis=1)
    soma = _frusta(lengths, axis[:-1, 3], axis[1:, 3], points)
    return soma if soma.diameter > 1e-3 * soma.length else sphere(points)


def _evenly_spaced(contour: np.ndarray) -> np.ndarray:
    travelled = np.append(0, np.linalg.norm(np.diff(contour[:, :2], axis=0), axis=1).cumsum())
    at = np.linspace(0, travelled[-1], _POINTS_AROUND)
    return np.column_stack([np.interp(at, travelled, axis) for axis in contour[:, :3].T])


def _principal_axes(centred: np.ndarray) -> np.ndarray:
    """Unit vectors in rows, the longest axis first."""
    return np.linalg.eigh(centred.T @ centred)[1].T[::-1]


def _circle(contour: np.ndarray) -> np.ndarray:
    """Centre and diameter: the mean radius, plus the radius of a circle of equal perimeter."""
    around = _evenly_spaced(contour)
    perimeter = np.linalg.norm(contour[:, :3] - np.roll(contour[:, :3], 1, axis=0), axis=1).sum()
    return np.append(around.mean(axis=0), mean_radius(around) + perimeter / (2 * np.pi))


def _slices(contour: np.ndarray) -> np.ndarray:
    """Centres along the contour's long axis, each with the contour's width there."""
    around = _evenly_spaced(contour)
    centre = around.mean(axis=0)
    major, minor, _ = _principal_axes(around - centre)
    major = major * np.sign(major[np.abs(major).argmax()])
    minor = minor * [1, 1, 0] / max(np.hypot(*minor[:2]), 1e-12)
    flat = (around - centre) @ np.column_stack([major, minor])
    flat = np.roll(flat, -flat[:, 0].argmax(), axis=0)
    turn = flat[:, 0].argmin()
    sides = [_without_overhangs(side) for side in (flat[:turn][::-1], flat[turn:])]
    positions = np.sort(np.concatenate(sides)[:, 0])
    at = np.linspace(positions[1], positions[-2], _SLICES)
    width = np.abs(np.interp(at, *sides[0].T) - np.interp(at, *sides[1].T))
    width[[0, -1]] = (width[[0, -1]] + width[[1, -2]]) / 2  # So that no end closes to a point.
    return np.column_stack([centre + at[:, None] * major, width])


def _without_overhangs(side: np.ndarray) -> np.ndarray:
    return side[np.append(True, side[1:, 0] > np.maximum.accumulate(side[:-1, 0]))]
