"""Generate morphologies/synthetic_pyramidal.swc."""

from pathlib import Path

import numpy as np

HEADER = """\
# A synthetic, pyramidal-like cell. It is generated, and not a reconstruction.
# Made by scripts/make_synthetic_pyramidal.py.
# Units: micrometres
# id type x y z radius parent
"""
SOMA, AXON, BASAL, APICAL = 1, 2, 3, 4
STEP = 12.0

rng = np.random.default_rng(7)
rows = [(SOMA, np.zeros(3), 9.0, -1)]


def grow(parent: int, kind: int, degrees: float, length: float, radius: float) -> int:
    """Add a gently wandering run, and return its last point's id."""
    heading = np.array(
        [np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), rng.normal(0, 0.15)]
    )
    for _ in range(round(length / STEP)):
        direction = heading + rng.normal(0, 0.2, 3)
        rows.append(
            (
                kind,
                rows[parent - 1][1] + STEP * direction / np.linalg.norm(direction),
                radius,
                parent,
            )
        )
        parent = len(rows)
    return parent


def fork(parent: int, kind: int, degrees: float, length: float, radius: float, levels: int) -> None:
    end = grow(parent, kind, degrees, length * rng.uniform(0.8, 1.2), radius)
    for side in (-1, 1) if levels else ():
        fork(
            end, kind, degrees + side * rng.uniform(15, 32), 1.4 * length, 0.7 * radius, levels - 1
        )


for degrees in (190, 235, 305, 350):
    fork(1, BASAL, degrees, 60, 0.9, levels=1)
trunk = 1
for index, degrees in enumerate((25, 150, 35, 145)):
    trunk = grow(trunk, APICAL, 90, 60, 2.0 - 0.2 * index)
    grow(trunk, APICAL, degrees, 110, 0.5)
fork(grow(trunk, APICAL, 90, 100, 1.2), APICAL, 90, 45, 1.1, levels=2)
grow(1, AXON, 270, 200, 0.4)

lines = [
    f"{number} {kind} {x:.2f} {y:.2f} {z:.2f} {radius:.2f} {parent}\n"
    for number, (kind, (x, y, z), radius, parent) in enumerate(rows, start=1)
]
(Path(__file__).parent.parent / "morphologies/synthetic_pyramidal.swc").write_text(
    HEADER + "".join(lines)
)
