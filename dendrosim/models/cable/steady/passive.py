"""One linear cable, eliminated in plain Python, for any numbers and without compiling."""

from typing import Any, Self

import numpy as np

from dendrosim.models.cable.cable import Cable
from dendrosim.models.cable.membrane import Membrane


class PassiveCable:
    """`load` is each node's admittance: a number, or an array of them. The list is used up."""

    def __init__(self, parent: np.ndarray, resistance: np.ndarray, load: list[Any]) -> None:
        self.parent, self.resistance = parent.tolist(), resistance.tolist()
        self.attenuation = [1.0] * len(load)
        """Per node: its share of a voltage at its parent."""
        for node in range(len(load) - 1, 0, -1):
            self.attenuation[node] = 1 / (1 + load[node] * self.resistance[node])
            load[self.parent[node]] += self.attenuation[node] * load[node]
        self.somatic_resistance = 1 / load[0]

    @classmethod
    def of(cls, membrane: Membrane, cell: int, load: list[Any]) -> Self:
        """In the membrane's first trial."""
        resistance = np.append(0, 1 / membrane.axial[1:, cell, 0])
        return cls(membrane.cable.nodes.parent, resistance, load)

    def response(self, current: np.ndarray) -> np.ndarray:
        """Per node: the voltage in mV that these currents in nA add."""
        source = current.tolist()
        for node in range(len(source) - 1, 0, -1):
            source[self.parent[node]] += self.attenuation[node] * source[node]
        v = [self.somatic_resistance * source[0]]
        for node in range(1, len(source)):
            own = self.resistance[node] * source[node]
            v.append(self.attenuation[node] * (v[self.parent[node]] + own))
        return np.array(v)

    def input_resistance(self) -> np.ndarray:
        """Per node, in MΩ."""
        values = [self.somatic_resistance]
        for node, share in enumerate(self.attenuation[1:], start=1):
            values.append(share * (self.resistance[node] + share * values[self.parent[node]]))
        return np.array(values)


def responses(cable: Cable, conductance: np.ndarray, current: np.ndarray) -> np.ndarray:
    """`PassiveCable.response`, with all three over (cell, node)."""
    cells = zip(cable.axial_resistance, conductance.tolist(), strict=True)
    cables = (PassiveCable(cable.nodes.parent, *each) for each in cells)
    return np.array([each.response(own) for each, own in zip(cables, current, strict=True)])
