"""The small picture with which a cell shows itself in a notebook. `figures` draws real ones."""

from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from dendrosim.morphology.branches import Branch, with_points
from dendrosim.morphology.segments import traced_profile
from dendrosim.morphology.soma import sphere_diameter

_WIDTH, _HEIGHT, _MARGIN, _FOOT = 560, 340, 14, 44
_MOST_POINTS = 20_000
_MOST_SYNAPSES = 3_000
_INK = "#444"
_COLOURS = {"exc": "#d55e00", "inh": "#0072b2"}


def sketch(
    branches: Sequence[Branch],
    attachment: np.ndarray,
    synapses: Sequence[tuple[int, float, str]],
    caption: str,
) -> str:
    """SVG of the x-y plane. A synapse is its section's index, its position and its valence."""
    placed = with_points(branches, attachment)
    centre, radius = placed[0][:, :2].mean(axis=0), sphere_diameter(branches[0]) / 2
    every = np.concatenate(
        [points[:, :2] for points in placed] + [[centre - radius, centre + radius]]
    )
    low, span = every.min(axis=0), np.maximum(np.ptp(every, axis=0), 1e-6)
    scale = float(np.min((np.array([_WIDTH, _HEIGHT]) - 2 * _MARGIN) / span))
    height = span[1] * scale + 2 * _MARGIN

    def on_page(points: np.ndarray) -> np.ndarray:
        x, y = ((np.atleast_2d(points)[:, :2] - low) * scale).T
        return np.column_stack([x + (_WIDTH - span[0] * scale) / 2, height - _MARGIN - y])

    stride = 1 + len(every) // _MOST_POINTS
    shapes = []
    for branch, points in zip(branches[1:], placed[1:], strict=True):
        line = on_page(np.concatenate([points[:-1:stride], points[-1:]]))
        if branch.parent == 0:
            line = np.concatenate([on_page(centre), line])
        width = max(branch.diameter * scale, 0.7)
        shapes.append(f'<polyline points="{_listed(line)}" stroke-width="{width:.2f}"/>')
    shapes.append(_dot(on_page(centre)[0], max(radius * scale, 2), _INK))
    for section, x, valence in synapses[:: 1 + len(synapses) // _MOST_SYNAPSES]:
        place = _point_at(placed[section], x) if section else centre
        shapes.append(_dot(on_page(place)[0], 1.8, _COLOURS[valence]))
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{height + _FOOT:.0f}" '
        'font-family="sans-serif" font-size="11"><rect width="100%" height="100%" fill="white"/>'
        f'<g fill="none" stroke="{_INK}" stroke-linecap="round" stroke-linejoin="round">'
        f"{''.join(shapes)}</g>{_scale_bar(scale, height + 8)}"
        f'<text x="{_MARGIN}" y="{height + 32:.0f}">{escape(caption)}</text></svg>'
    )


def _listed(points: Iterable[np.ndarray]) -> str:
    return " ".join(f"{x:.1f},{y:.1f}" for x, y in points)


def _dot(at: np.ndarray, radius: float, colour: str) -> str:
    place = f'cx="{at[0]:.1f}" cy="{at[1]:.1f}" r="{radius:.1f}"'
    return f'<circle {place} fill="{colour}" stroke="none"/>'


def _point_at(points: np.ndarray, x: float) -> np.ndarray:
    arc = traced_profile(points).arc
    return np.array([np.interp(x * arc[-1], arc, axis) for axis in points[:, :2].T])


def _scale_bar(scale: float, y: float) -> str:
    length = 10.0 ** np.floor(np.log10(0.4 * _WIDTH / scale))
    end = _MARGIN + length * scale
    return (
        f'<path d="M{_MARGIN} {y:.0f}H{end:.1f}" stroke="black" stroke-width="2"/>'
        f'<text x="{end + 6:.1f}" y="{y + 4:.0f}">{length:g} µm</text>'
    )
