"""The ion channels that NEURON has built in, written as any user's ion channel is."""

from typing import Any

import numpy as np

from dendrosim.mechanisms.base import Gate
from dendrosim.mechanisms.channel import IonChannel, Parameter


class Pas(IonChannel):
    """The leak, ``i = g·(v − e)``. A cable cell has it everywhere from the start.

    Parameters
    ----------
    g
        In S/cm². NEURON's default is ten times this one.
    e
        In mV.

    Examples
    --------
    >>> Pas(g=2e-4)
    Pas(g=0.0002, e=-70.0)
    """

    g: Parameter = 1e-4
    e: Parameter = -70.0
    non_negative = ("g",)

    def current(self, v: Any) -> Any:
        return self.g * (v - self.e)


class HH(IonChannel):
    """Hodgkin and Huxley's sodium, potassium and leak currents: NEURON's hh, without its tables.

    Parameters
    ----------
    gnabar, gkbar, gl
        In S/cm².
    el, ena, ek
        In mV.

    Examples
    --------
    >>> steady, tau = HH().kinetics(-65)["n"]
    >>> round(float(steady), 3), round(float(tau), 2)
    (0.318, 5.46)
    """

    gnabar: Parameter = 0.12
    gkbar: Parameter = 0.036
    gl: Parameter = 0.0003
    el: Parameter = -54.3
    ena: Parameter = 50.0
    ek: Parameter = -77.0
    non_negative = ("gnabar", "gkbar", "gl")

    def gates(self, v: Any) -> dict[str, Gate]:
        speed = 3 ** ((self.celsius - 6.3) / 10)
        return {
            "m": Gate(
                alpha=0.1 * (v + 40) / (1 - np.exp(-(v + 40) / 10)),
                beta=4 * np.exp(-(v + 65) / 18),
                speed=speed,
            ),
            "h": Gate(
                alpha=0.07 * np.exp(-(v + 65) / 20),
                beta=1 / (1 + np.exp(-(v + 35) / 10)),
                speed=speed,
            ),
            "n": Gate(
                alpha=0.01 * (v + 55) / (1 - np.exp(-(v + 55) / 10)),
                beta=0.125 * np.exp(-(v + 65) / 80),
                speed=speed,
            ),
        }

    def current(self, v: Any, m: Any, h: Any, n: Any) -> dict[str, Any]:
        return {
            "ina": self.gnabar * m**3 * h * (v - self.ena),
            "ik": self.gkbar * n**4 * (v - self.ek),
            "il": self.gl * (v - self.el),
        }


BUILT_IN_CHANNELS = (Pas, HH)
