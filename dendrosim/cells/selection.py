"""Groups of sections to act on together."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np

from dendrosim.cells.mechanisms import MechanismLike, as_mechanism, mechanism_name
from dendrosim.cells.section import Section
from dendrosim.cells.synapse import Synapse
from dendrosim.morphology.branches import LAYERS
from dendrosim.support.errors import DendrosimError, StrictAttributes, abridge, counted, suggest


def array_name(section_name: str) -> str:
    """``"dend"`` for ``"dend[3]"``."""
    return section_name.partition("[")[0]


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
    """Some sections of a cell, as ``cell.dend`` and ``cell.select("distal")`` return them."""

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

    def __add__(self, other: Iterable[Section]) -> Selection:
        return Selection(dict.fromkeys([*self, *other]))

    @property
    def synapses(self) -> list[Synapse]:
        return [synapse for section in self for synapse in section.synapses]

    def insert(self, mechanism: MechanismLike) -> Self:
        """Insert a mechanism into every section here, or on an error into none."""
        instance = as_mechanism(mechanism)
        for section in self:
            section._require_room_for(instance)
        for section in self:
            if not (isinstance(mechanism, str) and instance.name in section.mechanisms):
                section.insert(instance)
        return self

    def uninsert(self, mechanism: MechanismLike) -> Self:
        """Remove a mechanism from every section here."""
        name = mechanism_name(mechanism)
        for section in self:
            section._mechanisms.pop(name, None)
        return self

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
