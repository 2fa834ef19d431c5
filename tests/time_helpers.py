"""Cells and spikes for the tests of the cable in time."""

import numpy as np
from cable_helpers import random_cable

from dendrosim import HH, Gate, IClamp, IonChannel, Spikes


class SlowK(IonChannel):
    gbar: float = 0.002
    half: float = -45.0
    e: float = -90.0

    def gates(self, v):
        steady = 1 / (1 + np.exp(-(v - self.half) / 10))
        return {"n": Gate(steady=steady, tau=8 / np.cosh((v - self.half) / 40))}

    def current(self, v, n):
        """Goldman, Hodgkin and Katz's, so that it is not linear in v."""
        return self.gbar * n * v * (1 - np.exp((self.e - v) / 25)) / (1 - np.exp(-v / 25))


def active_cell():
    """It spikes within 3 ms, and has each channel in some sections only."""
    cell = random_cable(1, n_sections=5, n_synapses=25)
    cell.celsius = 12
    for section in cell.sections[:4]:
        section.insert(HH(gnabar=lambda distance: 0.15 - 1e-4 * distance))
    for section in cell.sections[::2]:
        section.insert(SlowK())
    IClamp(cell.soma(0.5), delay=0.5, dur=2, amp=1)
    return cell


def poisson(n_trials, duration, seed=0):
    return Spikes.poisson(np.ones((n_trials, 5)), duration=duration, max_rate=300, seed=seed)
