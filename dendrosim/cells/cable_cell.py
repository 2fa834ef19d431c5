"""What a cell has as a cable: the settings that hold throughout it, and its checks."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np

from dendrosim.cells.cable_section import warn_of_raised_diameters
from dendrosim.cells.receptors import Listed, Receptors
from dendrosim.cells.settings import CABLE, DENDRINET, CableSettings, cable_only
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.load import load_morphology
from dendrosim.morphology.point_types import Types
from dendrosim.morphology.tracing import extent
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, StrictAttributes, abridge, counted
from dendrosim.support.files import PathLike

if TYPE_CHECKING:
    from dendrosim.cells.clamp import IClamp, SEClamp
    from dendrosim.cells.point_process import PointProcess

# Past these, in µm, a reconstruction is taken to be in a smaller unit.
_WIDEST_CELL = 10_000.0
_WIDEST_DENDRITES = 25.0


class _NotACable(DendrosimError, AttributeError):
    """Also an AttributeError, so that `hasattr` and `inspect` pass over a cable's attributes."""


def load_for_cable(
    morphology: PathLike, scale: float | None, axon: bool, types: Types | None
) -> list[Branch]:
    """Here a wrong unit is an error, which replaces the reader's warnings: sizes set voltages."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always")
        branches = load_morphology(morphology, scale, axon, types)
    if scale is None:
        require_micrometres(branches, morphology)
    for warning in held:
        warnings.warn(warning.message, stacklevel=3)
    return branches


def require_micrometres(branches: Sequence[Branch], source: PathLike) -> None:
    if traced := [branch.points for branch in branches[1:] if branch.points is not None]:
        span = extent(np.concatenate(traced))
        width = np.median([branch.diameter for branch in branches[1:]])
        if span >= _WIDEST_CELL or width > _WIDEST_DENDRITES:
            raise DendrosimError(
                f"{source} would span {span:,.0f} µm, with branches {width:,.3g} µm wide, so it "
                "is probably still in nanometres or voxels. Give scale, in µm per unit: 0.001 for "
                "nanometres. If the size is right, give scale=1."
            )


def _setting(name: str, description: str) -> Any:
    def get(cell: CableCell) -> float | None:
        return getattr(cell._tree.graph.get("cable"), name, None)

    def set_everywhere(cell: CableCell, value: float) -> None:
        cell._cable(name).set(name, value)
        if name in ("Ra", "cm"):
            for section in cell._tree:
                setattr(section, f"_{name}", None)
                if name == "cm":
                    section._capacitances = None

    return property(get, set_everywhere, doc=f"{description} None in the paper's model.")


class CableCell(StrictAttributes):
    """The part of `Cell` that only the cable model uses."""

    _tree: nx.DiGraph

    Ra = _setting("Ra", "Axial resistivity in Ω·cm. Setting it sets every section's.")
    cm = _setting("cm", "Capacitance in µF/cm². Setting it sets every section's.")
    celsius = _setting("celsius", "The temperature that ion channels see.")
    max_rate = _setting("max_rate", "The firing rate in Hz that an input of 1 stands for.")
    max_segment_length = _setting(
        "max_segment_length", "The longest segment in µm, unless nseg is set."
    )
    d_lambda = _setting("d_lambda", "The longest segment, in length constants at 100 Hz.")

    @property
    def model(self) -> str:
        """``"dendrinet"``, the paper's model, or ``"cable"``."""
        return CABLE if self._tree.graph.get("cable") else DENDRINET

    def _cable(self, purpose: str) -> CableSettings:
        if self.model != CABLE:
            raise _NotACable(str(cable_only(purpose)))
        return self._tree.graph["cable"]

    def _become_cable(self, settings: CableSettings) -> None:
        self._tree.graph["cable"] = settings
        if raised := [section.name for section in self._tree if section._raise_zero_diameters()]:
            warn_of_raised_diameters(f"{counted(len(raised), 'section')} ({abridge(raised, 3)})")
        self._checked_nseg()

    def _checked_nseg(self) -> list[int]:
        nseg = [section.nseg for section in self._tree]
        if sum(nseg) > limits.SEGMENTS:
            raise DendrosimError(
                f"This cell has {sum(nseg):,} segments, past the limit of {limits.SEGMENTS:,}. "
                "Lower nseg, or raise max_segment_length or d_lambda. If its lengths are not in "
                "µm, give scale."
            )
        return nseg

    def _attachments(self) -> np.ndarray:
        starts = [section.parentseg() for section in self._tree]
        return np.array([np.nan if start is None else start.x for start in starts])

    @property
    def receptors(self) -> Receptors:
        """For ``"exc"`` and ``"inh"``, the receptors of each synapse in a cable cell.

        Examples
        --------
        >>> from dendrosim import Cell
        >>> cell = Cell(model="cable")
        >>> cell.receptors["exc"] = ["ampa"]
        >>> cell.receptors["exc"]
        [AMPA(rise=0.1, decay=2.0, gmax=0.0005, e=0.0)]
        """
        return self._cable("receptors").receptors

    @receptors.setter
    def receptors(self, by_valence: Mapping[str, Listed]) -> None:
        self.receptors.update(by_valence)

    def _unknown(self, name: str) -> AttributeError:
        if name == "receptors":
            return _NotACable(str(cable_only(name)))
        if not name.startswith("_") and any(
            name in ("nseg", "L", "diam", *section._range_variables()) for section in self._tree
        ):
            return AttributeError(f"{name} belongs to sections. For all, use cell.sections.{name}.")
        return super()._unknown(name)

    @property
    def clamps(self) -> list[IClamp | SEClamp]:
        return [clamp for section in self._tree for clamp in section.clamps]

    @property
    def point_processes(self) -> list[PointProcess]:
        """The clamps, and any others."""
        return [process for section in self._tree for process in section.point_processes]

    @property
    def n_segments(self) -> int:
        """The number of compartments."""
        return sum(section.nseg for section in self._tree)

    def area(self) -> float:
        """The membrane area of a cable cell, in µm²."""
        return float(sum(section._halves("area()").area.sum() for section in self._tree))
