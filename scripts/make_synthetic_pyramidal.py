"""Generate morphologies/pyramidal.swc and morphologies/synthetic_pyramidal.swc."""

from pathlib import Path

import numpy as np

FOLDER = Path(__file__).parent.parent / "morphologies"
HEADER = """\
# {}. It is generated, and not a reconstruction.
# Made by scripts/make_synthetic_pyramidal.py.
# Units: micrometres
# id type x y z radius parent
"""
SOMA, AXON, BASAL, APICAL = 1, 2, 3, 4


class Neuron:
    """SWC rows that grow from a soma of one point, whose id is 1."""

    def __init__(self, seed: int, soma_radius: float, step: float) -> None:
        self.rng, self.step = np.random.default_rng(seed), step
        self.rows = [(SOMA, np.zeros(3), soma_radius, -1)]

    def grow(
        self, parent: int, kind: int, degrees: float, length: float, radius: float, taper: float = 1
    ) -> int:
        """Add a gently wandering run that narrows by `taper`, and return its last point's id."""
        angle = np.radians(degrees)
        heading = np.array([np.cos(angle), np.sin(angle), self.rng.normal(0, 0.15)])
        for local_radius in np.linspace(radius, taper * radius, round(length / self.step)):
            direction = heading + self.rng.normal(0, 0.2, 3)
            point = self.rows[parent - 1][1] + self.step * direction / np.linalg.norm(direction)
            self.rows.append((kind, point, local_radius, parent))
            parent = len(self.rows)
        return parent

    def fork(
        self,
        parent: int,
        kind: int,
        degrees: float,
        length: float,
        radius: float,
        *,
        levels: int,
        longer: float = 1.4,
        taper: float = 1,
    ) -> None:
        """A binary tree. Daughters start at 0.7 times the radius that their parent ends with."""
        end = self.grow(parent, kind, degrees, length * self.rng.uniform(0.8, 1.2), radius, taper)
        for side in (-1, 1) if levels else ():
            self.fork(
                end,
                kind,
                degrees + side * self.rng.uniform(15, 32),
                longer * length,
                0.7 * taper * radius,
                levels=levels - 1,
                longer=longer,
                taper=taper,
            )

    def write(self, name: str, description: str) -> None:
        lines = [
            f"{number} {kind} {x:.2f} {y:.2f} {z:.2f} {radius:.2f} {parent}\n"
            for number, (kind, (x, y, z), radius, parent) in enumerate(self.rows, start=1)
        ]
        (FOLDER / f"{name}.swc").write_text(HEADER.format(description) + "".join(lines))


def synthetic_pyramidal() -> Neuron:
    """Its dendrites are too thick for the cable model, but saved runs depend on its shape."""
    cell = Neuron(seed=7, soma_radius=9, step=12)
    for degrees in (190, 235, 305, 350):
        cell.fork(1, BASAL, degrees, 60, 0.9, levels=1)
    trunk = 1
    for index, degrees in enumerate((25, 150, 35, 145)):
        trunk = cell.grow(trunk, APICAL, 90, 60, 2.0 - 0.2 * index)
        cell.grow(trunk, APICAL, degrees, 110, 0.5)
    cell.fork(cell.grow(trunk, APICAL, 90, 100, 1.2), APICAL, 90, 45, 1.1, levels=2)
    cell.grow(1, AXON, 270, 200, 0.4)
    return cell


def pyramidal() -> Neuron:
    """A small cortical cell, with tapering dendrites that end about 0.45 µm wide."""
    cell = Neuron(seed=3, soma_radius=7, step=7)
    for degrees, levels in ((185, 1), (228, 2), (272, 1), (315, 2), (358, 1)):
        length, radius = (42, 0.4) if levels == 1 else (23, 0.62)
        cell.fork(1, BASAL, degrees, length, radius, levels=levels, longer=1.85, taper=0.88)
    trunk, radius = 1, 1.15
    for degrees in (25, 152, 35, 145):
        trunk = cell.grow(trunk, APICAL, 90, 49, radius, taper=0.92)
        cell.grow(trunk, APICAL, degrees, 91, 0.28, taper=0.75)
        radius *= 0.89
    trunk = cell.grow(trunk, APICAL, 90, 42, radius, taper=0.92)
    cell.fork(trunk, APICAL, 90, 38, 0.62, levels=2, taper=0.88)
    cell.grow(1, AXON, 255, 200, 0.35)
    return cell


if __name__ == "__main__":
    synthetic_pyramidal().write("synthetic_pyramidal", "A synthetic, pyramidal-like cell")
    pyramidal().write("pyramidal", "A small pyramidal cell with lifelike diameters")
