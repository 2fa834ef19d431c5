"""A network's mechanisms as arrays: from the sections, to them, and in files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.mechanisms import (
    Mechanism,
    class_path,
    find_class,
    parameter_names,
    with_values,
)
from dendrosim.labelled.arrays import Arrays, along
from dendrosim.support.errors import DendrosimError

ABSENT = -1
"""The order of a mechanism that is not inserted."""


@dataclass(frozen=True)
class FlatMechanism:
    """One kind of mechanism throughout a network. Arrays are over (cell, section)."""

    kind: type[Mechanism]
    order: np.ndarray
    """Rank among the section's mechanisms, or ABSENT."""
    parameters: dict[str, np.ndarray]
    """NaN where the mechanism is absent, or where wiring is still to choose the value."""

    @property
    def inserted(self) -> np.ndarray:
        return self.order != ABSENT

    @property
    def awaits_wiring(self) -> bool:
        return any(np.isnan(values[self.inserted]).any() for values in self.parameters.values())


def of_cells(cells: Sequence[Cell]) -> tuple[FlatMechanism, ...]:
    shape = (len(cells), len(cells[0].sections))
    found: dict[str, FlatMechanism] = {}
    for c, cell in enumerate(cells):
        for s, section in enumerate(cell):
            for rank, (name, mechanism) in enumerate(section.mechanisms.items()):
                kind: Any = type(mechanism)
                if name not in found:
                    absent = {key: np.full(shape, np.nan) for key in parameter_names(kind)}
                    found[name] = FlatMechanism(kind, np.full(shape, ABSENT), absent)
                if found[name].kind is not kind:
                    raise DendrosimError(
                        f"Two different classes are inserted under the name {name!r}. "
                        "Insert one of them everywhere, or rename the other."
                    )
                found[name].order[c, s] = rank
                for key, values in found[name].parameters.items():
                    if (value := getattr(mechanism, key)) != "auto":
                        values[c, s] = value
    return tuple(found.values())


def instances(mechanisms: Iterable[FlatMechanism], cell: int, section: int) -> list[Mechanism]:
    """Those of one section, in their order."""
    at = (cell, section)
    return [
        with_values(m.kind, {name: float(values[at]) for name, values in m.parameters.items()})
        for m in sorted(mechanisms, key=lambda m: m.order[at])
        if m.order[at] != ABSENT
    ]


def as_arrays(mechanisms: Sequence[FlatMechanism]) -> Arrays:
    arrays = {}
    if mechanisms:
        arrays["mechanism"] = along("mechanism", [m.kind.name for m in mechanisms])
        arrays["mechanism_class"] = along("mechanism", [class_path(m.kind) for m in mechanisms])
        arrays["mechanism_order"] = along("mechanism cell section", [m.order for m in mechanisms])
    if parameters := {f"{m.kind.name}.{k}": v for m in mechanisms for k, v in m.parameters.items()}:
        arrays["parameter"] = along("parameter", list(parameters))
        arrays["mechanism_parameter"] = along("parameter cell section", list(parameters.values()))
    return arrays


def from_arrays(
    values: Mapping[str, np.ndarray], kinds: Iterable[Any], nodes: Any
) -> tuple[FlatMechanism, ...]:
    """`nodes` selects the cells and sections that are not padding."""
    given = {kind.name: kind for kind in kinds}
    parameters = dict(
        zip(values.get("parameter", []), values.get("mechanism_parameter", []), strict=True)
    )
    mechanisms = []
    for index, name in enumerate(values.get("mechanism", [])):
        if path := values["mechanism_class"][index]:
            kind = given.get(name) or find_class(
                name, path, [p.partition(".")[2] for p in parameters if p.startswith(f"{name}.")]
            )
            own = {key: parameters[f"{name}.{key}"][nodes] for key in parameter_names(kind)}
            mechanisms.append(
                FlatMechanism(kind, values["mechanism_order"][index][nodes].astype(int), own)
            )
    return tuple(mechanisms)
