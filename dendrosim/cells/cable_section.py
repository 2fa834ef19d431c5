"""What a section has as a piece of cable: segments, `Ra`, `cm` and ion channels."""

from __future__ import annotations

from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import networkx as nx
import numpy as np

from dendrosim.cells import inserting
from dendrosim.cells.settings import CABLE, DENDRINET, CableSettings, cable_only, checked_setting
from dendrosim.mechanisms.channel import (
    Density,
    IonValues,
    fixing_class,
    sets_reversal,
    values_class,
)
from dendrosim.mechanisms.ions import BUILT_IN_IONS, Ion, concentrations_of, nernst, reversal_of
from dendrosim.mechanisms.lookup import described_once
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.morphology import segments
from dendrosim.morphology.branches import Branch
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, StrictAttributes, warn

if TYPE_CHECKING:
    from dendrosim.cells.clamp import IClamp, SEClamp
    from dendrosim.cells.point_process import PointProcess

_DEFAULTS = CableSettings()


def warn_of_raised_diameters(where: str) -> None:
    warn(
        f"Diameters of 0 in {where} were raised to {segments.RAISED_DIAMETER:g} µm, since no "
        "current could pass them. Set real diameters if the voltages there matter."
    )


class CableSection(StrictAttributes):
    """The part of `Section` that only the cable model uses."""

    _name: str
    _length: float
    _diameter: float
    _points: np.ndarray | None
    _mechanisms: dict[str, Any]
    _tree: nx.DiGraph

    # None stands for what the cell says.
    _nseg: int | None = None
    _Ra: float | None = None
    _cm: float | None = None
    _diameters: np.ndarray | None = None
    """Per segment, at the nseg of the time when they were set."""
    _capacitances: np.ndarray | None = None
    """Likewise, where cm varies along the section."""
    _clamps: tuple[Any, ...] = ()
    """All point processes."""
    _synapses: dict[tuple[Any, ...], Any]
    _blocked: frozenset[str] = frozenset()
    """The receptors that synapses lack here."""

    @property
    def _model(self) -> str | None:
        """None until the section is part of a cell."""
        if self._tree.graph.get("cable"):
            return CABLE
        return DENDRINET if self._tree.graph["is_cell"] else None

    @property
    def _may_be_cable(self) -> bool:
        return self._model != DENDRINET

    def _require_cable(self, what: str) -> None:
        if not self._may_be_cable:
            raise cable_only(what)

    @property
    def _settings(self) -> CableSettings:
        return self._tree.graph.get("cable") or _DEFAULTS

    @property
    def _is_soma(self) -> bool:
        return self._tree.graph["is_cell"] and not self._tree.pred[self]

    def _value(self, name: str) -> float:
        return getattr(self, f"_{name}") or getattr(self._settings, name)

    @property
    def nseg(self) -> int:
        """The number of segments. Until it is set, it follows the cell's rule; the soma has 1."""
        if self._nseg is not None:
            return self._nseg
        settings = self._settings
        if self._is_soma or not self._may_be_cable:
            return 1
        if settings.d_lambda is not None:
            Ra, cm = self._value("Ra"), self._value("cm")
            return segments.nseg_by_lambda(self._shape(), settings.d_lambda, Ra, cm)
        return segments.nseg_by_length(self._length, settings.max_segment_length or np.inf)

    @nseg.setter
    def nseg(self, value: int) -> None:
        self._require_cable("nseg")
        self._nseg = checks.integer("nseg", value, at_least=1, at_most=limits.SEGMENTS)

    @property
    def Ra(self) -> float | None:
        """Axial resistivity in Ω·cm: the cell's until it is set. None in the paper's model."""
        return self._value("Ra") if self._may_be_cable else None

    @Ra.setter
    def Ra(self, value: float) -> None:
        self._require_cable("Ra")
        self._Ra = checked_setting("Ra", value)

    @property
    def cm(self) -> float | None:
        """Capacitance in µF/cm²: the cell's until it is set. None in the paper's model.

        If the segments have their own, this reads the middle one's and sets them all.
        """
        if (own := self._segment_capacitances()) is not None:
            return float(own[len(own) // 2])
        return self._value("cm") if self._may_be_cable else None

    @cm.setter
    def cm(self, value: float) -> None:
        self._require_cable("cm")
        self._cm, self._capacitances = checked_setting("cm", value), None

    def _segment_capacitances(self) -> np.ndarray | None:
        """None if all segments have the section's cm."""
        own = self._capacitances
        return None if own is None else segments.resampled(own, self._checked_nseg())

    def _cm_per_segment(self) -> np.ndarray:
        own = self._segment_capacitances()
        return np.full(self._checked_nseg(), self.cm) if own is None else own

    def _set_cm_per_segment(self, values: np.ndarray) -> None:
        if np.ptp(values):
            self._capacitances = values
        else:
            self.cm = float(values[0])

    @property
    def clamps(self) -> list[IClamp | SEClamp]:
        """The current and voltage clamps here."""
        return [process for process in self._clamps if process._played]

    @property
    def point_processes(self) -> list[PointProcess]:
        """The clamps here, and any others."""
        return list(self._clamps)

    def _cable_state(self) -> str | None:
        """The name of something here that only a cable can use, but for ion channels."""
        state = {"nseg": self._nseg, "Ra": self._Ra, "cm": self._cm}
        state["An IClamp" if self.clamps else "A point process"] = bool(self._clamps)
        state["A synapse's own receptors or delay"] = any(
            synapse._transmission for synapse in self._synapses.values()
        )
        state["A segment's diam"] = self._diameters is not None
        state["A segment's cm"] = self._capacitances is not None
        return next((name for name, value in state.items() if value), None)

    # Geometry

    def _shape(self) -> Branch:
        parent = -1 if self._is_soma else 0
        return Branch(self._name, parent, self._length, self._diameter, self._points)

    def _set_shape(self, shape: Branch) -> None:
        self._length, self._diameter, self._points = shape.length, shape.diameter, shape.points

    def _raise_zero_diameters(self) -> bool:
        shape = self._shape()
        self._set_shape(raised := segments.with_membrane(shape))
        return raised.diameter != shape.diameter or raised.points is not shape.points

    def _after_reshaping(self) -> None:
        if self._model == CABLE and self._raise_zero_diameters():
            warn_of_raised_diameters(self._name)

    def _checked_nseg(self) -> int:
        limits.require_within(nseg := self.nseg, limits.SEGMENTS, f"Segments of {self._name}")
        return nseg

    def _segment_diameters(self) -> np.ndarray | None:
        return None if self._diameters is None else segments.resampled(self._diameters, self.nseg)

    def _halves(self, purpose: str) -> segments.Halves:
        self._require_cable(purpose)
        return segments.halves(self._shape(), self._checked_nseg(), self._segment_diameters())

    def _set_segment_diameter(self, index: int, value: float) -> None:
        """The section becomes a row of cylinders. Traced points keep its path, and show them."""
        diameters = self._halves("A segment's diam").diameter.mean(axis=1)
        diameters[index] = checks.number("A segment's diam", value, at_least=segments.NEGLIGIBLE)
        if self._points is not None and segments.follows_its_points(self._shape()):
            self._points = segments.with_diameters(self._points, diameters)
        self._diameters, self._diameter = diameters, float(diameters.mean())
        if self.nseg != len(diameters):  # By d_lambda, which would move the segments in a loop.
            self._nseg = len(diameters)

    def _distances(self, x: np.ndarray) -> np.ndarray:
        """Path lengths from the middle of the soma."""
        raise NotImplementedError

    # Ion channels

    def _channels(self) -> dict[str, Density]:
        """And pools."""
        return {
            name: each
            for name, each in self._mechanisms.items()
            if isinstance(each, Density) and not isinstance(each, IonValues)
        }

    def _receptors(self) -> list[Receptor]:
        """All that a synapse here has, or could have."""
        own = [receptor for each in self._synapses.values() for receptor in each.receptors or ()]
        return [*self._settings.receptors.every(), *own]

    def _ions(self) -> dict[Ion, bool]:
        """Those that something here reads, and whether their reversal potential is Nernst's.

        Synapses have no say in that, since they move.
        """
        users = (*self._channels().values(), *self._clamps, *self._receptors())
        ions: dict[Ion, bool] = {}
        descriptions = list(map(described_once, dict.fromkeys(map(type, users))))
        for description in descriptions:
            for ion in description.ions_read:
                decides = description.uses_amount(ion) and description.kind != "receptor"
                decides &= not any(sets_reversal(each, ion) for each in descriptions)
                ions[ion] = ions.get(ion, ion.e is None) or decides
        return ions

    def fix_reversal(self, ion: str, e: float) -> Self:
        """Hold an ion's reversal potential at `e` mV here, whatever its concentrations do.

        In NEURON, ``ion_style`` does that. ``uninsert("fixed_eca")`` undoes it.
        """
        ions = {each.name: each for each in self._ions() if each.e is not None}
        species, e = ions[checks.choice("ion", ion, ions)], checks.number("e", e)
        self._mechanisms[fixing_class(species).name] = fixing_class(species)()
        setattr(self, reversal_of(species), e)
        return self

    def _holder(self, name: str) -> Density:
        """The mechanism of that name, which for an ion holds defaults until a value is set."""
        if name in self._mechanisms:
            return self._mechanisms[name]
        return next(kind() for kind in map(values_class, self._ions()) if kind.name == name)

    def _range_variables(self) -> dict[str, tuple[str, str]]:
        """By NEURON's name, such as ``g_pas`` or ``ek``: the mechanism and its parameter."""
        variables = {
            f"{parameter}_{name}": (name, parameter)
            for name, channel in self._channels().items()
            for parameter in inserting.parameters_of(channel)
        }
        for ion in self._ions() if self._may_be_cable else ():
            variables |= {name: (values_class(ion).name, name) for name in ion.defaults}
        return variables

    def _following(self, name: str) -> Ion | None:
        """The ion whose reversal potential that is, if it follows the concentrations here."""
        ions = self._ions().items() if name.startswith("e") and "_" not in name else ()
        return next((ion for ion, follows in ions if follows and name == reversal_of(ion)), None)

    def _read(self, name: str) -> np.ndarray | None:
        """A range variable in each segment, as a run would start with it."""
        if ion := self._following(name):
            holder = values_class(ion).name
            inside, outside = (self._per_segment(holder, each) for each in concentrations_of(ion))
            return nernst(ion, inside, outside, self._settings.celsius)
        variable = self._range_variables().get(name)
        return self._per_segment(*variable) if variable else None

    def _per_segment(self, channel: str, parameter: str) -> np.ndarray:
        nseg = self._checked_nseg()
        return inserting.per_segment(
            self._holder(channel),
            parameter,
            nseg,
            lambda: self._distances(segments.centres(nseg)),
        )

    def _with_range_variable(self, name: str, value: object) -> inserting.Inserted:
        """The ion channel as it would be after ``section.name = value``."""
        if ion := self._following(name):
            raise DendrosimError(
                f"In {self._name}, {name} follows from {' and '.join(concentrations_of(ion))} by "
                f"Nernst's equation. Set those, or call fix_reversal({ion.name!r}, ...)."
            )
        if name not in (variables := self._range_variables()):
            raise self._unknown(name)
        channel, parameter = variables[name]
        changed = inserting.with_parameters(self._holder(channel), {parameter: value})
        inserting.require_one_per_segment(changed, [parameter], self.nseg, self._name)
        return changed

    def _unknown(self, name: str) -> AttributeError:
        if any(name in ion.defaults for ion in BUILT_IN_IONS) and self._may_be_cable:
            own = [each for each in self._range_variables() if each.startswith(f"{name}_")]
            remedy = f"Did you mean {own[0]!r}?" if own else "Insert one that does first."
            return AttributeError(f"No mechanism in {self._name} reads {name}. {remedy}")
        owners = [each for each in inserting.known_channels() if name.endswith(f"_{each}")]
        if name.startswith("_") or not owners or set(owners) & self._mechanisms.keys():
            return super()._unknown(name)
        channel = max(owners, key=len)
        advice = f"Call insert({channel!r}) first." if self._may_be_cable else cable_only(channel)
        return AttributeError(f"{self._name} has no {name}. {advice}")

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_") and (values := self._read(name)) is not None:
            return float(values[len(values) // 2])
        raise self._unknown(name)

    def __setattr__(self, name: str, value: object) -> None:
        if name.startswith("_") or hasattr(type(self), name):
            object.__setattr__(self, name, value)
        else:
            changed = self._with_range_variable(name, value)
            self._mechanisms[changed.name] = changed

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._range_variables()]

    def _cable_description(self) -> dict[str, Any]:
        halves = self._halves("psection()")
        optional = {
            "ions": {name: getattr(self, name) for ion in self._ions() for name in ion.defaults},
            "point_processes": [each for each in self._clamps if not each._played],
        }
        return {
            "nseg": self.nseg,
            "Ra": self.Ra,
            "cm": self.cm if self._capacitances is None else self._cm_per_segment().tolist(),
            "area": float(halves.area.sum()),
            "mechanisms": {
                name: {
                    key: value if isinstance(value, Real) else self._per_segment(name, key).tolist()
                    for key, value in inserting.parameters_of(channel).items()
                }
                for name, channel in self._channels().items()
            },
            "blocked_receptors": sorted(self._blocked),
            "clamps": self.clamps,
        } | {key: found for key, found in optional.items() if found}
