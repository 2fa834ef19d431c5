"""Groups of sections to act on together."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from dendrosim.cells.inserting import Insertable
from dendrosim.cells.section import Section, insert_into, uninsert_from
from dendrosim.cells.synapse import Synapse
from dendrosim.morphology.branches import LAYERS, Branch
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, StrictAttributes, abridge, counted, suggest

_OF_EACH_SECTION = ("L", "diam", "nseg", "Ra", "cm")
_AXON = re.compile(r"axon|myelin|^(ais|iseg|initseg|hill|hillock)(?![a-z])", re.IGNORECASE)
_DENDRITE = re.compile("dend|apic|basal", re.IGNORECASE)


def array_name(section_name: str) -> str:
    """``"dend"`` for ``"dend[3]"``."""
    return section_name.partition("[")[0]


def axon_mask(branches: Sequence[Branch]) -> np.ndarray:
    """The sections that are named as an axon, and all beyond them that is not named a dendrite."""
    is_axon = np.zeros(len(branches), bool)
    for index, branch in enumerate(branches[1:], 1):
        if not _DENDRITE.search(branch.name):
            is_axon[index] = is_axon[branch.parent] or bool(_AXON.search(branch.name))
    return is_axon


def matching(selectors: Iterable[str], names: Sequence[str], layers: Sequence[str]) -> np.ndarray:
    """A mask of the sections that any selector names: by layer, by array name or singly."""
    tags = [{name, array_name(name), layer} for name, layer in zip(names, layers, strict=True)]
    wanted = set(selectors)
    known = dict.fromkeys([*LAYERS, *map(array_name, names), *names])
    for selector in wanted:
        if selector not in known:
            raise DendrosimError(
                f"No section or layer is named {selector!r}. {suggest(selector, known)}"
            )
    return np.array([not wanted.isdisjoint(tag) for tag in tags])


class Selection(StrictAttributes, Sequence[Section]):
    """Some sections of a cell, as ``cell.dend`` and ``cell.select("distal")`` return them.

    Setting `L`, `diam`, `nseg`, `Ra`, `cm` or a channel's parameter such as `g_pas` sets it in all
    of them. Reading one gives an array over the sections.

    Examples
    --------
    >>> from dendrosim import Cell
    >>> cell = Cell(model="cable")
    >>> cell.select("distal").nseg = 9
    >>> cell.dend.nseg.tolist()
    [5, 5, 9, 9, 9, 9]
    """

    def __init__(self, sections: Iterable[Section]) -> None:
        self._sections = list(sections)

    def __len__(self) -> int:
        return len(self._sections)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return Selection(self._sections[index])
        if not -len(self) <= index < len(self):
            raise IndexError(f"There is no section {index} among these {len(self)}.")
        return self._sections[index]

    def __iter__(self) -> Any:
        return iter(self._sections)

    def __reversed__(self) -> Any:
        return reversed(self._sections)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash(tuple(self))

    def __add__(self, other: Iterable[Section] | Section) -> Selection:
        return Selection(
            dict.fromkeys([*self, *([other] if isinstance(other, Section) else other)])
        )

    @property
    def synapses(self) -> list[Synapse]:
        return [synapse for section in self for synapse in section.synapses]

    def insert(self, mechanism: Insertable, **parameters: Any) -> Self:
        """Insert a mechanism or an ion channel into all of these, or on an error into none."""
        insert_into(self._sections, mechanism, parameters)
        return self

    def uninsert(self, mechanism: Insertable) -> Self:
        """Remove a mechanism or an ion channel from every section here, or block a receptor."""
        uninsert_from(self._sections, mechanism)
        return self

    def _range_variables(self) -> set[str]:
        return {name for section in self for name in section._range_variables()}

    def __getattr__(self, name: str) -> Any:
        if name in _OF_EACH_SECTION or (name[0] != "_" and name in self._range_variables()):
            return np.array([getattr(section, name) for section in self])
        raise self._unknown(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _OF_EACH_SECTION:
            if name == "nseg":
                total = checks.integer("nseg", value, at_least=1) * len(self)
                limits.require_within(total, limits.SEGMENTS, "Segments")
            for section in self:
                setattr(section, name, value)
        elif name[0] != "_" and ("_" in name or name in self._range_variables()):
            changed = [section._with_range_variable(name, value) for section in self]
            for section, channel in zip(self, changed, strict=True):
                section._mechanisms[channel.name] = channel
        else:
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *_OF_EACH_SECTION, *self._range_variables()]

    def __repr__(self) -> str:
        return f"<{counted(len(self), 'section')}: {abridge(section.name for section in self)}>"


class SectionArray(Selection):
    """``cell.dend``: index 3 is the section named ``dend[3]``, also when others were cut off."""

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or index < 0:
            return super().__getitem__(index)
        first = self._sections[0]
        name = f"{array_name(first.name)}[{index}]"
        if name not in first._tree.graph["by_name"]:
            raise IndexError(f"There is no {name}. This cell has {first.name} to {self[-1].name}.")
        return first._tree.graph["by_name"][name]
