"""Sections, and the graph that joins them into a tree."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import networkx as nx
import numpy as np
from numpy.typing import ArrayLike

from dendrosim.cells import inserting
from dendrosim.cells.cable_section import CableSection
from dendrosim.cells.inserting import Insertable, Inserted
from dendrosim.cells.location import Location
from dendrosim.cells.mechanisms import Mechanism, integrates
from dendrosim.cells.settings import CABLE, DENDRINET, cable_only, dendrinet_only
from dendrosim.mechanisms import cortical
from dendrosim.mechanisms.channel import IonValues
from dendrosim.mechanisms.receptors import known_receptors
from dendrosim.morphology import segments
from dendrosim.morphology.described import DEFAULT_DIAMETER, DEFAULT_LENGTH
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, counted

if TYPE_CHECKING:
    from dendrosim.cells.synapse import Synapse

UNSET_COUPLING = 1.0


def coupling_on_a_cable() -> DendrosimError:
    return dendrinet_only("coupling", "There Ra and the geometry couple the sections.")


def as_location(place: object, what: str) -> Location:
    """A section stands for its middle."""
    if isinstance(place, Section):
        return place(0.5)
    if not isinstance(place, Location):
        raise DendrosimError(f"{what} goes at a location such as soma(0.5), not {place!r}.")
    return place


class Section(CableSection):
    """An unbranched piece of a cell. A new section is bare: it has no mechanisms, not even a leak.

    In the paper's model it is one compartment. In a cable cell it has `nseg` segments, which
    ``for seg in section`` visits, and the parameters of its ion channels are attributes with
    NEURON's names, such as ``section.g_pas``.

    Parameters
    ----------
    name
        Unique within its cell.
    L, diam
        Length and diameter in µm. In the paper's model they serve drawing and path distance only.

    Examples
    --------
    >>> trunk, tuft = Section("trunk"), Section("tuft", L=80)
    >>> tuft.connect(trunk, coupling=10).insert("shunting")
    <Section tuft: distal, L=80, diam=1, shunting, 0 synapses>
    """

    _attachment: float | None = None

    def __init__(
        self, name: str, L: float = DEFAULT_LENGTH, diam: float = DEFAULT_DIAMETER
    ) -> None:
        if not isinstance(name, str) or not name:
            raise DendrosimError(f"A section's name must be some text, not {name!r}.")
        self._name = name
        self._points = None
        self._length = checks.number("L", L, at_least=0)
        self._diameter = checks.number("diam", diam, at_least=0)
        self._coupling: float | None = None
        self._mechanisms = {}
        self._synapses: dict[tuple[Any, ...], Synapse] = {}
        # Shared by all sections of a tree. Its nodes stay in an order with parents first.
        self._tree = nx.DiGraph(by_name={name: self}, is_cell=False)
        self._tree.add_node(self)

    @property
    def name(self) -> str:
        return self._name

    @property
    def L(self) -> float:
        """Length in µm. Setting it stretches a cable's traced points, and discards others."""
        return self._length

    @L.setter
    def L(self, value: float) -> None:
        length, points = checks.number("L", value, at_least=0), self._points
        if points is not None and self._model == CABLE and self._has_shape(length):
            stretch = np.append([length / self._length] * 3, 1)
            moved = points * stretch + points[0] * (1 - stretch)
            self._set_shape(segments.with_traced(self._shape(), moved)._replace(length=length))
            if self._diameters is not None:
                self._diameter = float(self._diameters.mean())
        else:
            self._length, self._points = length, None
        self._after_reshaping()

    def _has_shape(self, new_length: float) -> bool:
        is_long = min(self._length, new_length) >= segments.NEGLIGIBLE
        return is_long and segments.follows_its_points(self._shape())

    @property
    def diam(self) -> float:
        """Diameter in µm; for a traced section, the mean along its length."""
        return self._diameter

    @diam.setter
    def diam(self, value: float) -> None:
        self._diameter = checks.number("diam", value, at_least=0)
        if self._points is not None:
            self._points = np.column_stack([self._points[:, :3], [value] * len(self._points)])
        self._diameters = None
        self._after_reshaping()

    @property
    def points(self) -> np.ndarray | None:
        """Traced rows of x, y, z and diameter in µm, or None. Setting them sets L and diam."""
        return None if self._points is None else self._points.copy()

    @points.setter
    def points(self, rows: ArrayLike) -> None:
        self._set_shape(segments.with_traced(self._shape(), segments.checked_points(rows)))
        self._diameters = None
        self._after_reshaping()

    @property
    def coupling(self) -> float | None:
        """Conductance to the parent, 1 until you or wiring set it. None in a cable or a soma."""
        if self.parent is None or self._model == CABLE:
            return None
        return self._coupling or UNSET_COUPLING

    @coupling.setter
    def coupling(self, value: float) -> None:
        if self._model == CABLE:
            raise coupling_on_a_cable()
        if self.parent is None:
            raise DendrosimError(f"{self.name} has no parent to be coupled to.")
        self._coupling = checks.number("coupling", value, above=0)

    @property
    def parent(self) -> Section | None:
        return next(self._tree.predecessors(self), None)

    def parentseg(self) -> Location | None:
        """Where on its parent this section starts."""
        if (parent := self.parent) is None:
            return None
        if self._attachment is not None and self._may_be_cable:
            return parent(self._attachment)
        return parent(0.5 if parent._is_soma else 1.0)

    def _distances(self, x: np.ndarray) -> np.ndarray:
        distance, section = 0.0, self
        while (above := section.parentseg()) is not None:
            distance, x, section = distance + x * section.L, above.x, above.sec  # type: ignore[assignment]
        return distance + np.abs(x - 0.5) * section.L

    def children(self) -> list[Section]:
        return list(self._tree.successors(self))

    def subtree(self) -> list[Section]:
        """This section and all beyond it, depth first."""
        return list(nx.dfs_preorder_nodes(self._tree, self))

    def _path_to_root(self) -> list[Section]:
        path = [self]
        while (above := path[-1].parent) is not None:
            path.append(above)
        return path

    @property
    def depth(self) -> int:
        """Steps to the soma, which has depth 0."""
        return len(self._path_to_root()) - 1

    @property
    def layer(self) -> str:
        """``"soma"``, ``"distal"`` for a tip, or ``"proximal"`` for the rest."""
        if self.parent is None:
            return "soma"
        return "proximal" if self.children() else "distal"

    def connect(self, parent: Section | Location, coupling: float | None = None) -> Self:
        """Make this section, with all beyond it, a child of `parent`.

        It starts at the middle of a soma and at the end of any other section, or in a cable at
        the position that ``parent(x)`` gives. In the paper's model signals flow from child to
        parent only, and a `coupling` given here survives wiring.
        """
        attachment = None
        if isinstance(parent, Location):
            parent, attachment = parent.sec, parent.x
        if not isinstance(parent, Section):
            raise DendrosimError(f"A section connects to another section, not to {parent!r}.")
        problem = f"Cannot connect {self.name} to {parent.name}"
        if parent._tree is self._tree and self in parent._path_to_root():
            raise DendrosimError(f"{problem}: that would make a cycle.")
        if self.parent is not None:
            raise DendrosimError(
                f"{problem}: it already has the parent {self.parent.name}. Call disconnect() first."
            )
        if self._tree.graph["is_cell"]:
            raise DendrosimError(
                f"{problem}: it is the soma of a cell. Write child.connect(parent)."
            )
        for name in self._tree.graph["by_name"]:
            if name in parent._tree.graph["by_name"]:
                raise DendrosimError(f"{problem}: that tree already has a section named {name!r}.")
        model = parent._model or self._model
        if coupling is not None and model == CABLE:
            raise coupling_on_a_cable()
        for section in [*self._tree, *(() if parent._model else parent._tree)] if model else ():
            section._require_suited_to(model)
        if coupling is not None:
            self._coupling = checks.number("coupling", coupling, above=0)
        if parent._model is None:
            parent._tree.graph["cable"] = self._tree.graph.get("cable")
        self._attachment, sections = attachment, self.subtree()
        self._move_subtree(parent._tree)
        self._tree.add_edge(parent, self)
        for section in sections:
            section._after_reshaping()
        return self

    def _require_suited_to(self, model: str | None) -> None:
        for instance in self._mechanisms.values():
            inserting.require_suited(instance, model)
        if model == CABLE and self._coupling is not None:
            raise coupling_on_a_cable()
        if model == DENDRINET and (setting := self._cable_state()):
            raise cable_only(f"{setting} of {self.name}")
        if model == DENDRINET and self._model == CABLE:
            raise cable_only(f"{self.name}, which was cut from a cable cell,")

    def disconnect(self) -> Self:
        """Cut this section, with all beyond it, from its parent."""
        if self.parent is not None:
            cable = self._tree.graph.get("cable")
            self._move_subtree(nx.DiGraph(by_name={}, is_cell=False, cable=cable))
        return self

    def _move_subtree(self, destination: nx.DiGraph) -> None:
        origin, sections = self._tree, self.subtree()
        destination.add_nodes_from(sections)
        destination.add_edges_from(list(origin.out_edges(sections)))
        origin.remove_nodes_from(sections)
        for section in sections:
            destination.graph["by_name"][section.name] = origin.graph["by_name"].pop(section.name)
            section._tree = destination

    @property
    def mechanisms(self) -> Mapping[str, Inserted]:
        """The inserted mechanisms or ion channels by name, in the order of insertion."""
        has_ions = any(isinstance(each, IonValues) for each in self._mechanisms.values())
        return MappingProxyType(self._channels() if has_ions else self._mechanisms)

    def insert(self, mechanism: Insertable, **parameters: Any) -> Self:
        """Insert a mechanism or an ion channel, in place of any of the same name.

        Inserting by name one that is already there keeps its parameters, as in NEURON. Keywords
        set parameters: ``insert("hh", gnabar=0.2)``.
        """
        insert_into([self], mechanism, parameters)
        return self

    def _with_inserted(self, new: Inserted, by_name: bool, parameters: dict[str, Any]) -> Inserted:
        """What `insert` would put here."""
        kept = self._mechanisms.get(new.name) if by_name else None
        new = inserting.with_parameters(kept or new, parameters)
        if not isinstance(new, Mechanism):
            given = parameters if kept else new.parameter_names()
            inserting.require_one_per_segment(new, given, self.nseg, self.name)
        elif integrates(type(new)):
            for old in self._mechanisms.values():
                if old.name != new.name and isinstance(old, Mechanism) and integrates(type(old)):
                    raise DendrosimError(
                        f"{old.name} and {new.name} both set the voltage of {self.name}. "
                        f"Call uninsert({old.name!r}) first."
                    )
        return new

    def uninsert(self, mechanism: Insertable) -> Self:
        """Remove a mechanism or an ion channel if it is there.

        In a cable, a receptor's name such as ``"nmda"`` blocks it in the synapses of this section,
        until it is inserted by name again.
        """
        uninsert_from([self], mechanism)
        return self

    @property
    def synapses(self) -> list[Synapse]:
        """The synapses here: excitatory first, then by input, then by position."""
        return sorted(self._synapses.values(), key=lambda s: (s.valence, s.channel, s.x))

    def __iter__(self) -> Iterator[Location]:
        return (Location(self, x) for x in segments.centres(self._checked_nseg()).tolist())

    def allseg(self) -> list[Location]:
        """The segments, and the two ends."""
        return [self(0), *self, self(1)]

    def __call__(self, x: float) -> Location:
        return Location(self, checks.number("A position along a section", x, at_least=0, at_most=1))

    def psection(self) -> dict[str, Any]:
        """Everything about this section, as a dictionary."""
        described: dict[str, Any] = {
            "name": self.name,
            "parent": None if self.parent is None else self.parent.name,
            "layer": self.layer,
            "L": self.L,
            "diam": self.diam,
        }
        if self._model == CABLE or self._cable_state() or self._channels():
            described |= {"parentseg": self.parentseg(), **self._cable_description()}
        else:
            described["coupling"] = self.coupling
            described["mechanisms"] = {
                name: inserting.parameters_of(each) for name, each in self._mechanisms.items()
            }
        return described | {"synapses": self.synapses}

    def __repr__(self) -> str:
        place = self.layer if self.parent or self._tree.graph["is_cell"] else "unconnected"
        nseg = f"nseg={self.nseg}, " if self._model == CABLE else ""
        return (
            f"<Section {self.name}: {place}, L={self.L:.4g}, diam={self.diam:.3g}, {nseg}"
            f"{' + '.join(self.mechanisms) or 'bare'}, {counted(len(self._synapses), 'synapse')}>"
        )


def _models_of(sections: list[Section], given: Insertable) -> list[str | None]:
    """With no sections, one in which the name can still be checked."""
    of_none = CABLE if inserting.receptor_named(given, CABLE) and not sections else None
    return list(dict.fromkeys(section._model for section in sections)) or [of_none]


def insert_into(sections: list[Section], given: Insertable, parameters: dict[str, Any]) -> None:
    """Into every section, or on an error into none."""
    if inserting.means_cortical(given) and not parameters:
        _insert_cortical(sections)
        return
    models = _models_of(sections, given)
    if not parameters and (receptor := inserting.receptor_named(given, models[0])):
        if sections and all(r.name != receptor for s in sections for r in s._receptors()):
            raise DendrosimError(
                f"This cell's synapses have no {receptor} receptor. Give it to them first, as in "
                f'cell.receptors["exc"].append({known_receptors()[receptor].__name__}()).'
            )
        for section in sections:
            section._blocked -= {receptor}
        return
    resolved = {model: inserting.resolve(given, model) for model in models}
    by_name = isinstance(given, str)
    inserted = [s._with_inserted(resolved[s._model], by_name, parameters) for s in sections]
    for section, instance in zip(sections, inserted, strict=True):
        section._mechanisms[instance.name] = instance


def _insert_cortical(sections: list[Section]) -> None:
    if any(section._model != CABLE for section in sections):
        raise cable_only("The set of ion channels 'cortical'")
    for section in sections:
        is_soma, is_apical = section.parent is None, section.name.startswith("apic")
        for channel in cortical.membrane(is_soma=is_soma, is_apical=is_apical):
            section.insert(channel)
        if is_soma or is_apical:
            section.ek = cortical.EK


def uninsert_from(sections: list[Section], given: Insertable) -> None:
    for model in _models_of(sections, given):
        receptor = inserting.receptor_named(given, model)
        name = receptor or inserting.name_of(given, model)
        for section in (section for section in sections if section._model == model):
            if receptor:
                section._blocked |= {receptor}
            else:
                section._mechanisms.pop(name, None)
