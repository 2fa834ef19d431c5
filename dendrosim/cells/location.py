"""Positions along a section, which on a cable also stand for the segment that holds them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from dendrosim.cells.inserting import parameters_of
from dendrosim.cells.settings import checked_setting
from dendrosim.mechanisms.ions import BUILT_IN_IONS
from dendrosim.morphology.branches import shares_of_length
from dendrosim.support.errors import DendrosimError, StrictAttributes

if TYPE_CHECKING:
    from dendrosim.cells.section import Section


@dataclass(unsafe_hash=True)
class Location(StrictAttributes):
    """A position along a section, as ``section(0.5)`` returns it.

    On a cable it is also NEURON's segment. An ion channel's parameters there are read and set as
    ``seg.g_pas`` or ``seg.pas.g``.

    Examples
    --------
    >>> from dendrosim import Cell
    >>> seg = Cell(model="cable").dend[2](0.5)
    >>> seg.g_pas = 2e-4
    >>> round(seg.area(), 2), round(seg.ri(), 2), seg.pas.g
    (62.83, 38.2, 0.0002)
    """

    sec: Section
    x: float

    @property
    def _index(self) -> int:
        nseg = self.sec.nseg
        return min(int(nseg * self.x), nseg - 1)

    @property
    def coordinates(self) -> np.ndarray:
        """x, y and z in µm, on the axis of a traced section."""
        if (points := self.sec.points) is None:
            raise DendrosimError(f"{self.sec.name} has no traced points, and so no coordinates.")
        along = shares_of_length(points)
        return np.array([np.interp(self.x, along, axis) for axis in points.T[:3]])

    def area(self) -> float:
        """The segment's membrane in µm². The two ends of a section, 0 and 1, have none."""
        halves = self.sec._halves("area()")
        return float(halves.area[self._index].sum()) if 0 < self.x < 1 else 0.0

    def ri(self) -> float:
        """The axial resistance in MΩ from this segment's middle to the node before it."""
        resistance = self.sec._halves("ri()").resistance
        if self.x == 0:
            above = self.sec.parentseg()
            return math.inf if above is None else above.ri()
        first = 2 * len(resistance) if self.x == 1 else 2 * self._index
        return float(
            self.sec._value("Ra") * resistance.ravel()[max(first - 1, 0) : first + 1].sum()
        )

    @property
    def diam(self) -> float:
        """The segment's mean diameter in µm. Set it in each segment to taper a section."""
        if not self.sec._may_be_cable:
            return self.sec.diam
        return float(self.sec._halves("diam").diameter[self._index].mean())

    @diam.setter
    def diam(self, value: float) -> None:
        self.sec._set_segment_diameter(self._index, value)

    @property
    def cm(self) -> float | None:
        """The segment's capacitance in µF/cm². None in the paper's model."""
        return float(self.sec._cm_per_segment()[self._index]) if self.sec._may_be_cable else None

    @cm.setter
    def cm(self, value: float) -> None:
        self.sec._require_cable("cm")
        values = self.sec._cm_per_segment()
        values[self._index] = checked_setting("cm", value)
        self.sec._set_cm_per_segment(values)

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and name not in ("sec", "x"):
            if name in self.sec._channels():
                return _ChannelInSegment(self, name)
            if (values := self.sec._read(name)) is not None:
                return float(values[self._index])
        raise self._unknown(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("sec", "x"):
            if name in vars(self):
                raise AttributeError("A location does not change. Call the section for another.")
            vars(self)[name] = value
        elif variable := self.sec._range_variables().get(name):
            values = self.sec._per_segment(*variable).tolist()
            values[self._index] = value
            setattr(self.sec, name, values)
        else:
            super().__setattr__(name, value)

    def _unknown(self, name: str) -> AttributeError:
        if name == "v":
            return AttributeError("A segment keeps no voltage. Cell.run and simulate return it.")
        is_of_an_ion = any(name in ion.defaults for ion in BUILT_IN_IONS)
        if is_of_an_ion or ("_" in name and not name.startswith("_")):
            return self.sec._unknown(name)
        return super()._unknown(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.sec._channels(), *self.sec._range_variables()]

    def __repr__(self) -> str:
        return f"{self.sec.name}({self.x:g})"


class _ChannelInSegment:
    """``seg.hh``, whose attribute ``gnabar`` is ``seg.gnabar_hh``."""

    def __init__(self, segment: Location, channel: str) -> None:
        vars(self).update(_segment=segment, _channel=channel)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._segment, f"{name}_{self._channel}")

    def __setattr__(self, name: str, value: object) -> None:
        setattr(self._segment, f"{name}_{self._channel}", value)

    def __dir__(self) -> list[str]:
        return list(parameters_of(self._segment.sec.mechanisms[self._channel]))

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={getattr(self, name):g}" for name in self.__dir__())
        return f"<{self._channel} at {self._segment}: {values}>"
