"""The paper's model as arrays, which its engines read: from objects, to them, and in files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.fingerprint import mechanism_code
from dendrosim.cells.mechanisms import Mechanism, Poirazi
from dendrosim.cells.section import UNSET_COUPLING
from dendrosim.cells.state import bare_cell, set_state, shape_of
from dendrosim.labelled.arrays import Arrays, along
from dendrosim.models.dendrinet import mechanisms as flat_mechanisms
from dendrosim.models.dendrinet.mechanisms import ABSENT, FlatMechanism
from dendrosim.models.interface import FlatNetwork
from dendrosim.support.errors import DendrosimError


@dataclass(frozen=True, kw_only=True)
class DendriArrays(FlatNetwork):
    """One compartment per section, evaluated from the tips to the soma."""

    model: ClassVar[str] = "dendrinet"
    nonlinearity: ClassVar[str] = Poirazi.name
    is_spatial: ClassVar[bool] = False

    coupling: np.ndarray
    """Over (cell, section): conductance to the parent, or NaN until wiring. The soma's is idle."""
    mechanisms: tuple[FlatMechanism, ...]

    def mechanism(self, kind: type[Mechanism]) -> FlatMechanism | None:
        return next((m for m in self.mechanisms if m.kind is kind), None)

    @classmethod
    def of_cells(cls, cells: Sequence[Cell], **slots: Any) -> Self:
        coupling = [[branch.coupling or np.nan for branch in shape_of(cell)] for cell in cells]
        return cls(coupling=np.array(coupling), mechanisms=flat_mechanisms.of_cells(cells), **slots)

    def as_placed(self) -> Self:
        if any(mechanism.awaits_wiring for mechanism in self.mechanisms):
            raise DendrosimError(
                "threshold='auto' gets its value when a network is wired. "
                "Call network.wire(), or give a number."
            )
        return self.with_coupling(UNSET_COUPLING)

    def with_coupling(self, coupling: float) -> Self:
        return replace(self, coupling=np.nan_to_num(self.coupling, nan=coupling))

    def new_cell(self) -> Cell:
        return bare_cell(self.branches)

    def write_to(self, cells: Sequence[Cell]) -> None:
        for c, cell in enumerate(cells):
            for s, section in enumerate(cell):
                coupling = float(self.coupling[c, s]) if s else None
                set_state(section, coupling, flat_mechanisms.instances(self.mechanisms, c, s))

    def arrays(self) -> Arrays:
        coupling = along("cell section", np.where(self.parent < 0, np.nan, self.coupling))
        return {"coupling": coupling} | flat_mechanisms.as_arrays(self.mechanisms)

    @classmethod
    def from_arrays(
        cls, values: Mapping[str, np.ndarray], kinds: Iterable[type], **slots: Any
    ) -> Self:
        nodes = np.s_[..., : len(slots["gain"]), : len(slots["branches"])]
        return cls(
            coupling=np.nan_to_num(values["coupling"][nodes], nan=UNSET_COUPLING),
            mechanisms=flat_mechanisms.from_arrays(values, kinds, nodes),
            **slots,
        )

    def identity(self) -> list[object]:
        mechanisms = [(mechanism_code(m.kind), m.order, m.parameters) for m in self.mechanisms]
        return [[branch[:2] for branch in self.branches], self.coupling, mechanisms]

    @property
    def kinds(self) -> list[type]:
        return [mechanism.kind for mechanism in self.mechanisms]

    def has(self, mechanism: str, sections: np.ndarray) -> bool:
        named = (m for m in self.mechanisms if m.kind.name == mechanism)
        return any(((m.order != ABSENT) & sections).any() for m in named)

    def without(self, mechanism: str, sections: np.ndarray) -> Self:
        mechanisms = [
            replace(m, order=np.where(sections, ABSENT, m.order)) if m.kind.name == mechanism else m
            for m in self.mechanisms
        ]
        return replace(self, mechanisms=tuple(mechanisms))

    @property
    def n_compartments(self) -> int:
        return self.n_sections

    @property
    def n_other_parameters(self) -> int:
        return self.n_sections - 1
