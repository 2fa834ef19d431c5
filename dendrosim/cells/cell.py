"""Cells: trees of sections."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import networkx as nx

from dendrosim.cells.mechanisms import Mechanism, MechanismLike
from dendrosim.cells.section import Location, Section
from dendrosim.cells.selection import SectionArray, Selection, array_name, matching
from dendrosim.cells.synapse import Synapse
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.load import load_morphology
from dendrosim.morphology.swc import write_swc
from dendrosim.support.errors import DendrosimError, StrictAttributes, counted, suggest
from dendrosim.support.files import PathLike

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike

_DEEPEST_INDENT = 60


class _Text(str):
    """Text that an interactive session shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


class Cell(StrictAttributes):
    """A tree of sections with a soma at its root.

    Sections are reached by name: ``cell.soma``, ``cell.dend[3]`` or ``cell["dend[3]"]``.

    Parameters
    ----------
    morphology
        A shipped name (see ``dendrosim list``) or the path of a .swc, .asc or .yaml file.
    mechanisms
        Inserted into every section.
    scale
        Micrometres per unit of the file. The default is the header's unit, or else 1.
    axon
        Whether to keep the axon of a reconstruction.

    Examples
    --------
    >>> cell = Cell(morphology="binary_depth1")
    >>> print(cell.topology())
    soma
    |- dend[0]
    `- dend[1]
    """

    def __init__(
        self,
        morphology: PathLike = "binary_depth2",
        *,
        mechanisms: Iterable[MechanismLike] | MechanismLike = ("shunting", "poirazi"),
        scale: float | None = None,
        axon: bool = False,
    ) -> None:
        self._grow(load_morphology(morphology, scale, axon))
        for mechanism in (
            [mechanisms] if isinstance(mechanisms, str | Mechanism | type) else mechanisms
        ):
            self.insert(mechanism)

    @classmethod
    def _from_branches(cls, branches: Sequence[Branch]) -> Self:
        cell = cls.__new__(cls)
        cell._grow(branches)
        return cell

    def _grow(self, branches: Sequence[Branch]) -> None:
        sections = [Section(branch.name, branch.length, branch.diameter) for branch in branches]
        for section, branch in zip(sections, branches, strict=True):
            section._points = branch.points
            if branch.parent >= 0:
                section.connect(sections[branch.parent], branch.coupling)
        self._tree = sections[0]._tree
        self._tree.graph["is_cell"] = True

    def _branches(self) -> list[Branch]:
        index = {section: i for i, section in enumerate(self)}
        return [
            Branch(s.name, index[s.parent] if s.parent else -1, s.L, s.diam, s._points, s._coupling)
            for s in self
        ]

    @property
    def soma(self) -> Section:
        """The root section, whose output is the cell's output."""
        return next(iter(self))

    @property
    def sections(self) -> Selection:
        """All sections, with parents before their children."""
        return Selection(self)

    @property
    def synapses(self) -> list[Synapse]:
        return self.sections.synapses

    @property
    def graph(self) -> nx.DiGraph:
        """A live, read-only graph of the sections, with edges from parent to child."""
        return self._tree.copy(as_view=True)

    def select(self, *names: str) -> Selection:
        """Sections by layer (``"distal"``), array (``"apic"``) or name (``"dend[3]"``)."""
        chosen = matching(names, [s.name for s in self], [s.layer for s in self])
        return Selection(section for section, keep in zip(self, chosen, strict=True) if keep)

    def insert(self, mechanism: MechanismLike) -> Self:
        """Insert a mechanism into every section."""
        self.sections.insert(mechanism)
        return self

    def uninsert(self, mechanism: MechanismLike) -> Self:
        """Remove a mechanism from every section."""
        self.sections.uninsert(mechanism)
        return self

    def simulate(self, x: ArrayLike, *, engine: str = "auto", device: str = "cpu") -> xr.Dataset:
        """The steady state for input rates `x` of shape (sample, channel).

        Returns `g_exc`, `g_inh`, `v_inf` and `v_out` over (sample, section).
        """
        from dendrosim.network.network import Network

        recording = Network._of([self]).simulate(x, engine=engine, device=device)
        return recording.isel(cell=0, drop=True)

    def distance(self, a: Section | Location, b: Section | Location) -> float:
        """Path length in µm between two locations. A section stands for its middle.

        Dendrites start at the middle of the soma, and at the end of any other parent.
        """
        ends = [place(0.5) if isinstance(place, Section) else place for place in (a, b)]
        for end in ends:
            if not isinstance(end, Location) or end.sec not in self._tree:
                raise DendrosimError(f"{end!r} is not a location on this cell.")
        paths = [end.sec._path_to_root() for end in ends]
        shared = set(paths[0]) & set(paths[1])
        fork = next(section for section in paths[0] if section in shared)
        length, x_on_fork = 0.0, []
        for end, path in zip(ends, paths, strict=True):
            if end.sec is fork:
                x_on_fork.append(end.x)
            else:
                length += end.x * end.sec.L + sum(s.L for s in path[1 : path.index(fork)])
                x_on_fork.append(0.5 if fork is self.soma else 1.0)
        return length + abs(x_on_fork[0] - x_on_fork[1]) * fork.L

    def topology(self) -> str:
        """The tree as text."""
        lines = []
        pending = [(self.soma, "", "")]
        while pending:
            section, lead, indent = pending.pop()
            lines.append(lead + section.name)
            if len(indent) > 3 * _DEEPEST_INDENT:
                indent = "..." + indent[6:]
            for rank, child in enumerate(reversed(section.children())):
                twig, below = ("|- ", "|  ") if rank else ("`- ", "   ")
                pending.append((child, indent + twig, indent + below))
        return _Text("\n".join(lines))

    def to_swc(self, path: PathLike) -> None:
        """Write the cell's shape as SWC. Sections that were never traced fan out in a plane."""
        write_swc(self._branches(), Path(path))

    def copy(self) -> Self:
        """An independent cell with the same sections, mechanisms and synapses."""
        return copy.deepcopy(self)

    __copy__ = copy

    def __iter__(self) -> Iterator[Section]:
        return iter(self._tree)

    def __getitem__(self, name: str) -> Section:
        by_name = self._tree.graph["by_name"]
        if name not in by_name:
            raise KeyError(f"This cell has no section named {name!r}. {suggest(name, by_name)}")
        return by_name[name]

    def __getattr__(self, name: str) -> Any:
        if not name.startswith("_"):
            if name in self._tree.graph["by_name"]:
                return self[name]
            if members := [section for section in self if array_name(section.name) == name]:
                return SectionArray(sorted(members, key=lambda s: (len(s.name), s.name)))
        raise self._unknown(name)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *{array_name(section.name) for section in self}]

    def __repr__(self) -> str:
        n_tips = sum(section.layer == "distal" for section in self)
        mechanisms = dict.fromkeys(name for section in self for name in section.mechanisms)
        return (
            f"<Cell: {counted(len(self._tree), 'section')}, {counted(n_tips, 'tip')}, "
            f"{' + '.join(mechanisms) or 'bare'}, {counted(len(self.synapses), 'synapse')}>"
        )
