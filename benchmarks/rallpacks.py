"""The Rallpacks (Bhalla, Bilitch and Bower, 1992), and the closed form of the first two."""

from typing import NamedTuple

import numpy as np

from dendrosim import HH, Cell, IClamp, Pas, Section

RA, RM, REST, CURRENT = 100.0, 40_000.0, -65.0, 0.1


class Rallpack(NamedTuple):
    cell: Cell
    ends: list
    """Where the current enters, and the point farthest from there."""
    length: float
    diam: float
    """Of the equivalent cylinder, in µm."""

    def closed_form(self, time: np.ndarray) -> np.ndarray:
        """The voltage of a sealed cylinder at both ends, over (location, time)."""
        space_constant = 100 * np.sqrt(RM * self.diam / (4 * RA))
        resistance = 0.04 * RA * space_constant / (np.pi * self.diam**2)
        length, x = self.length / space_constant, np.array([[0.0], [1.0]])
        elapsed = np.asarray(time) / (RM / 1000)
        left = np.exp(-elapsed) / length
        for n in range(1, 2000):
            rate = 1 + (n * np.pi / length) ** 2
            if rate * elapsed[elapsed > 0].min() > 40:
                break
            left = left + 2 / length * np.cos(n * np.pi * x) * np.exp(-rate * elapsed) / rate
        final = np.cosh(length * (1 - x)) / np.sinh(length)
        return REST + CURRENT * resistance * (final - left) * (elapsed > 0)


def _cylinder(length: float, diam: float, nseg: int) -> Cell:
    cell = Cell("point", model="cable", Ra=RA)
    cell.soma.L, cell.soma.diam, cell.soma.nseg = length, diam, nseg
    cell.soma.insert(Pas(g=1 / RM, e=REST))
    IClamp(cell.soma(0), amp=CURRENT)
    return cell


def cable() -> Rallpack:
    cell = _cylinder(1000, 1, 1000)
    return Rallpack(cell, [cell.soma(0), cell.soma(1)], 1000, 1)


def tree() -> Rallpack:
    cell = _cylinder(32, 16, 1)
    tips = [cell.soma]
    for level in range(1, 10):
        parents, tips = [tip for tip in tips for _ in range(2)], []
        for index, parent in enumerate(parents):
            length, diam = 32 / 2 ** (level / 3), 16 / 2 ** (2 * level / 3)
            tip = Section(f"dend[{2**level - 2 + index}]", L=length, diam=diam)
            tip.connect(parent(1))
            tip.nseg, tip.Ra = 1, RA
            tip.insert(Pas(g=1 / RM, e=REST))
            tips.append(tip)
    return Rallpack(cell, [cell.soma(0), tips[-1](1)], 320, 16)


def axon() -> Rallpack:
    rallpack = cable()
    rallpack.cell.soma.insert(HH(gl=0))
    return rallpack
