"""Sections, and the graph that joins them into a tree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import networkx as nx
import numpy as np

from dendrosim.cells.mechanisms import (
    Mechanism,
    MechanismLike,
    as_mechanism,
    integrates,
    mechanism_name,
    parameter_names,
)
from dendrosim.morphology.described import DEFAULT_DIAMETER, DEFAULT_LENGTH
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, StrictAttributes, counted

if TYPE_CHECKING:
    from dendrosim.cells.synapse import Synapse

UNSET_COUPLING = 1.0


@dataclass(frozen=True)
class Location:
    """A position along a section, as ``section(0.5)`` returns it."""

    sec: Section
    x: float

    def __repr__(self) -> str:
        return f"{self.sec.name}({self.x:g})"


class Section(StrictAttributes):
    """One compartment of a cell. A new section is bare: it has no mechanisms.

    Parameters
    ----------
    name
        Unique within its cell.
    L, diam
        Length and diameter in µm. They serve drawing and path distance, and do not enter the
        equations.

    Examples
    --------
    >>> trunk, tuft = Section("trunk"), Section("tuft", L=80)
    >>> tuft.connect(trunk, coupling=10).insert("shunting")
    <Section tuft: distal, L=80, diam=1, shunting, 0 synapses>
    """

    def __init__(
        self, name: str, L: float = DEFAULT_LENGTH, diam: float = DEFAULT_DIAMETER
    ) -> None:
        if not isinstance(name, str) or not name:
            raise DendrosimError(f"A section's name must be some text, not {name!r}.")
        self._name = name
        self._points: np.ndarray | None = None
        self.L = L
        self.diam = diam
        self._coupling: float | None = None
        self._mechanisms: dict[str, Mechanism] = {}
        self._synapses: dict[tuple[str, int], Synapse] = {}
        # Shared by all sections of a tree. Its nodes stay in an order with parents first.
        self._tree = nx.DiGraph(by_name={name: self}, is_cell=False)
        self._tree.add_node(self)

    @property
    def name(self) -> str:
        return self._name

    @property
    def L(self) -> float:
        """Length in µm. Setting it on a traced section discards the traced points."""
        return self._length

    @L.setter
    def L(self, value: float) -> None:
        self._length = checks.number("L", value, at_least=0)
        self._points = None

    @property
    def diam(self) -> float:
        """Diameter in µm; for a traced section, the mean along its length."""
        return self._diameter

    @diam.setter
    def diam(self, value: float) -> None:
        self._diameter = checks.number("diam", value, at_least=0)
        if self._points is not None:
            self._points = np.column_stack([self._points[:, :3], [value] * len(self._points)])

    @property
    def points(self) -> np.ndarray | None:
        """Traced rows of x, y, z and diameter in µm, or None if the section was not traced."""
        return None if self._points is None else self._points.copy()

    @property
    def coupling(self) -> float | None:
        """Conductance to the parent, or None without one. It is 1 until you or wiring set it."""
        return None if self.parent is None else self._coupling or UNSET_COUPLING

    @coupling.setter
    def coupling(self, value: float) -> None:
        if self.parent is None:
            raise DendrosimError(f"{self.name} has no parent to be coupled to.")
        self._coupling = checks.number("coupling", value, above=0)

    @property
    def parent(self) -> Section | None:
        return next(self._tree.predecessors(self), None)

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
        """Make this section, with all beyond it, a child at the end of `parent`.

        Signals flow from child to parent only. A `coupling` given here survives wiring.
        """
        if isinstance(parent, Location):
            parent = parent.sec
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
            raise DendrosimError(f"{problem}: it is the soma of a cell. The child is the caller.")
        for name in self._tree.graph["by_name"]:
            if name in parent._tree.graph["by_name"]:
                raise DendrosimError(f"{problem}: that tree already has a section named {name!r}.")
        if coupling is not None:
            self._coupling = checks.number("coupling", coupling, above=0)
        self._move_subtree(parent._tree)
        self._tree.add_edge(parent, self)
        return self

    def disconnect(self) -> Self:
        """Cut this section, with all beyond it, from its parent."""
        if self.parent is not None:
            self._move_subtree(nx.DiGraph(by_name={}, is_cell=False))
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
    def mechanisms(self) -> Mapping[str, Mechanism]:
        """The inserted mechanisms by name, in the order of insertion."""
        return MappingProxyType(self._mechanisms)

    def insert(self, mechanism: MechanismLike) -> Self:
        """Insert a mechanism, in place of any of the same name.

        Inserting by name one that is already there keeps its parameters, as in NEURON.
        """
        if isinstance(mechanism, str) and mechanism_name(mechanism) in self._mechanisms:
            return self
        mechanism = as_mechanism(mechanism)
        self._require_room_for(mechanism)
        self._mechanisms[mechanism.name] = mechanism
        return self

    def _require_room_for(self, new: Mechanism) -> None:
        for old in self._mechanisms.values():
            if old.name != new.name and integrates(type(old)) and integrates(type(new)):
                raise DendrosimError(
                    f"{old.name} and {new.name} both set the voltage of {self.name}. "
                    f"Call uninsert({old.name!r}) first."
                )

    def uninsert(self, mechanism: MechanismLike) -> Self:
        """Remove a mechanism if it is there."""
        self._mechanisms.pop(mechanism_name(mechanism), None)
        return self

    @property
    def synapses(self) -> list[Synapse]:
        """The synapses here: excitatory first, then by channel."""
        return [self._synapses[site] for site in sorted(self._synapses)]

    def __call__(self, x: float) -> Location:
        return Location(self, checks.number("A position along a section", x, at_least=0, at_most=1))

    def psection(self) -> dict[str, Any]:
        """Everything about this section, as a dictionary."""
        return {
            "name": self.name,
            "parent": None if self.parent is None else self.parent.name,
            "layer": self.layer,
            "L": self.L,
            "diam": self.diam,
            "coupling": self.coupling,
            "mechanisms": {
                name: {key: getattr(mechanism, key) for key in parameter_names(type(mechanism))}
                for name, mechanism in self._mechanisms.items()
            },
            "synapses": self.synapses,
        }

    def __repr__(self) -> str:
        place = self.layer if self.parent or self._tree.graph["is_cell"] else "unconnected"
        return (
            f"<Section {self.name}: {place}, L={self.L:.4g}, diam={self.diam:.3g}, "
            f"{' + '.join(self._mechanisms) or 'bare'}, {counted(len(self._synapses), 'synapse')}>"
        )
