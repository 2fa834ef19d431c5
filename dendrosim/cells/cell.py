"""Cells: trees of sections."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import networkx as nx

from dendrosim.cells.cable_cell import CableCell, load_for_cable
from dendrosim.cells.inserting import Insertable
from dendrosim.cells.section import Location, Section, coupling_on_a_cable
from dendrosim.cells.selection import SectionArray, Selection, array_name, matching
from dendrosim.cells.settings import CABLE, DENDRINET, CableSettings, settings_for
from dendrosim.cells.sketch import sketch
from dendrosim.cells.synapse import Synapse
from dendrosim.morphology.branches import Branch, Shape, file_scale
from dendrosim.morphology.load import load_morphology
from dendrosim.morphology.point_types import Types
from dendrosim.morphology.swc import write_swc
from dendrosim.support.errors import DendrosimError, counted, suggest, warn
from dendrosim.support.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from numpy.typing import ArrayLike

_DEEPEST_INDENT = 60
_DEFAULT_MECHANISMS = {DENDRINET: ("shunting", "poirazi"), CABLE: ("pas",)}


class _Text(str):
    """Text that an interactive session shows as it would be printed."""

    def __repr__(self) -> str:
        return str(self)


class Cell(CableCell):
    """A tree of sections with a soma at its root.

    Sections are reached by name: ``cell.soma``, ``cell.dend[3]`` or ``cell["dend[3]"]``.

    Parameters
    ----------
    morphology
        A shipped name (see ``dendrosim list``) or the path of a .swc, .asc, .h5 or .yaml file.
    model
        ``"dendrinet"``, the paper's model, or ``"cable"``, which has NEURON's physics and units.
    mechanisms
        Inserted into every section. By default shunting and Poirazi, or in a cable the leak `Pas`.
        ``"cortical"`` makes a cable fire adapting trains: it puts `cortical`'s ion channels into
        the soma and the apical tree, and a leak and Ih everywhere. We adapted their densities to
        ``"pyramidal"``, so this is not the fitted cell of Hay et al. (2011).
    scale
        Micrometres per unit of the file. The default is the header's unit, or else 1.
    axon
        Whether to keep the axon of a reconstruction.
    types
        What the point types of a reconstruction mean, such as ``{7: "apic"}``.
    Ra, cm, celsius
        For a cable: axial resistivity (150 Ω·cm), capacitance (1 µF/cm²) and temperature (6.3 °C).
    max_segment_length, d_lambda
        For a cable: the longest segment, in µm (20) or else in length constants at 100 Hz.
    max_rate
        For a cable: the firing rate that an input of 1 stands for (40 Hz).

    Examples
    --------
    >>> cell = Cell(morphology="binary_depth1")
    >>> print(cell.topology())
    soma
    |- dend[0]
    `- dend[1]
    >>> Cell("binary_depth1", model="cable", max_segment_length=10)
    <Cell: cable, 3 sections, 2 tips, 23 segments, pas, 0 synapses>
    >>> Cell("pyramidal", model="cable", mechanisms="cortical").apic[0].gbar_nat
    0.005
    """

    def __init__(
        self,
        morphology: PathLike = "binary_depth2",
        *,
        model: str = DENDRINET,
        mechanisms: Iterable[Insertable] | Insertable | None = None,
        scale: float | None = None,
        axon: bool = False,
        types: Types | None = None,
        Ra: float | None = None,
        cm: float | None = None,
        celsius: float | None = None,
        max_segment_length: float | None = None,
        d_lambda: float | None = None,
        max_rate: float | None = None,
    ) -> None:
        settings = settings_for(
            model,
            Ra=Ra,
            cm=cm,
            celsius=celsius,
            max_segment_length=max_segment_length,
            d_lambda=d_lambda,
            max_rate=max_rate,
        )
        load = load_for_cable if settings else load_morphology
        self._grow(load(morphology, scale, axon, types), settings)
        self._equip(mechanisms)

    @classmethod
    def _from_branches(
        cls, branches: Sequence[Branch], settings: CableSettings | None = None
    ) -> Self:
        cell = cls.__new__(cls)
        cell._grow(branches, settings)
        return cell

    def _grow(self, branches: Sequence[Branch], settings: CableSettings | None) -> None:
        if settings and any(branch.coupling is not None for branch in branches):
            raise coupling_on_a_cable()
        sections = [Section(branch.name, branch.length, branch.diameter) for branch in branches]
        for section, branch in zip(sections, branches, strict=True):
            section._points = branch.points
            if branch.parent >= 0:
                section.connect(sections[branch.parent], branch.coupling)
        self._tree = sections[0]._tree
        self._tree.graph.update(is_cell=True, file_scale=file_scale(branches))
        if settings:
            self._become_cable(settings)

    def _equip(self, mechanisms: Iterable[Insertable] | Insertable | None) -> None:
        given: Any = _DEFAULT_MECHANISMS[self.model] if mechanisms is None else mechanisms
        for each in [given] if isinstance(given, str) or not isinstance(given, Iterable) else given:
            self.insert(each)

    def _branches(self) -> list[Branch]:
        index = {section: i for i, section in enumerate(self)}
        branches = (
            Branch(s.name, index[s.parent] if s.parent else -1, s.L, s.diam, s._points, s._coupling)
            for s in self
        )
        return Shape(branches, self._tree.graph.get("file_scale", 1.0))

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

    def insert(self, mechanism: Insertable, **parameters: Any) -> Self:
        """Insert a mechanism or an ion channel into every section."""
        self.sections.insert(mechanism, **parameters)
        return self

    def uninsert(self, mechanism: Insertable) -> Self:
        """Remove a mechanism or an ion channel from every section, or block a receptor."""
        self.sections.uninsert(mechanism)
        return self

    def simulate(
        self,
        x: ArrayLike | None = None,
        *,
        vary: Mapping[Any, Any] | None = None,
        engine: str = "auto",
        device: str = "cpu",
    ) -> xr.Dataset:
        """The steady state for input rates `x` of shape (sample, channel).

        Returns `g_exc`, `g_inh`, `v_inf` and `v_out` over (sample, section), or for a cable `v`,
        `g_exc` and `g_inh` over (sample, location). There every clamp counts as on, and without
        `x` the synapses are silent. `vary` is as for `Network.run`, with a value for each sample.
        """
        from dendrosim.cell_methods import simulate_cell

        return simulate_cell(self, x, vary=vary, engine=engine, device=device)

    def run(self, duration: float | None = None, **options: Any) -> xr.Dataset:
        """Simulate a cable cell for `duration` ms. The result is over (trial, location, time).

        The options are those of `Network.run`: `dt`, `v_init`, `spikes`, `vary` and others.
        """
        from dendrosim.cell_methods import run_cell

        return run_cell(self, duration, **options)

    def distance(self, a: Section | Location, b: Section | Location) -> float:
        """Path length in µm between two locations. A section stands for its middle.

        Dendrites start at the middle of the soma, and at the end of any other parent, unless they
        were connected elsewhere in a cable.
        """
        ends = [place(0.5) if isinstance(place, Section) else place for place in (a, b)]
        for end in ends:
            if not isinstance(end, Location) or end.sec not in self._tree:
                raise DendrosimError(f"{end!r} is not a location on this cell.")
        paths = [end.sec._path_to_root() for end in ends]
        shared = set(paths[0]) & set(paths[1])
        fork = next(section for section in paths[0] if section in shared)
        length, x_on_fork = 0.0, []
        for end in ends:
            while end.sec is not fork:
                length += end.x * end.sec.L
                end = end.sec.parentseg() or end
            x_on_fork.append(end.x)
        return length + abs(x_on_fork[0] - x_on_fork[1]) * fork.L

    def locate(self, points: Any, *, scale: ArrayLike | None = None) -> pd.DataFrame:
        """The nearest place on the cell for each point in space.

        Returns a table of `section`, `x` and `offset`. That is the distance in µm from a
        dendrite's axis, or from the soma's surface. Points more than 5 µm from the membrane draw
        a warning.

        Parameters
        ----------
        points
            Rows of x, y and z, or a DataFrame or a table file with such columns.
        scale
            µm per unit of the points, as one number or one for each axis. By default the unit
            is the one that the columns name, as in ``x (nm)``, or else that of the cell's file.

        Examples
        --------
        >>> cell = Cell("pyramidal")
        >>> cell.locate([cell.apic[2](0.25).coordinates]).round(3)
           section     x  offset
        0  apic[2]  0.25     0.0
        """
        from dendrosim.morphology.point_table import located_points  # It loads pandas.

        return located_points(points, self._branches(), scale)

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
        for section in self.sections[1:] if self.model == CABLE else ():
            usual = section.parent(0.5 if section.parent is self.soma else 1)
            if section.parentseg() != usual or section._diameters is not None:
                warn(
                    f"{path} is not the same cable: in it, sections such as {section.name} start "
                    "at the end of their parent or the middle of the soma, and segments have no "
                    "diam of their own. save_network and to_neuron keep both."
                )
                break
        write_swc(self._branches(), Path(path))

    def to_neuron(self, folder: PathLike | None = None, *, spikes: Any = None) -> Any:
        """This cable cell in NEURON, with all of its mechanisms, synapses and clamps.

        Parameters
        ----------
        folder
            Where to write files that run in NEURON alone. Without it, the result is a live cell
            with `sections`, `synapses`, ``play(spikes[k])`` and ``run(duration)``.
        spikes
            `Spikes` to play into the synapses: one trial for a live cell, any number for a folder.
        """
        from dendrosim.cell_methods import export_cell

        self._cable("to_neuron")
        return export_cell(self, folder, spikes)

    @classmethod
    def from_neuron(cls, soma: Any, *, ignore: Iterable[str] | str = ()) -> Self:
        """A cell in NEURON as a cable cell, with all of its mechanisms, clamps and synapses.

        Parameters
        ----------
        soma
            A section, which becomes the root; a cell with a `soma`; or a .hoc or .py file that
            builds one, which is run.
        ignore
            Mechanisms, point processes and played variables to leave out. Otherwise one that
            cannot be imported is an error.
        """
        from dendrosim.cell_methods import import_cell

        return import_cell(cls, soma, ignore)

    def save(self, path: PathLike) -> None:
        """Write the cell to a netCDF file that `load_cell` reads.

        For a cable it holds the equations of the mechanisms, and each parameter by segment.
        """
        from dendrosim.cell_methods import save_cell

        save_cell(self, path)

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
        sizes = f"{counted(len(self._tree), 'section')}, {counted(n_tips, 'tip')}"
        if self.model == CABLE:
            sizes = f"cable, {sizes}, {counted(self.n_segments, 'segment')}"
        return (
            f"<Cell: {sizes}, {' + '.join(mechanisms) or 'bare'}, "
            f"{counted(len(self.synapses), 'synapse')}>"
        )

    def _repr_svg_(self) -> str:
        synapses = [(i, s.x, s.valence) for i, section in enumerate(self) for s in section.synapses]
        return sketch(self._branches(), self._attachments(), synapses, repr(self)[1:-1])
