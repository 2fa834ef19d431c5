"""What a user writes in ``vary=``: which parameter, where, and its value in each trial."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dendrosim.cells.point_process import PointProcess
from dendrosim.cells.section import Location, Section
from dendrosim.cells.selection import Selection, array_name
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge

Vary = Mapping[Any, Any]

_NUMBERED = re.compile(r"(.+)\[(\d+)\]")


@dataclass(frozen=True, eq=False)
class Factor:
    """In ``vary=``: numbers that multiply a parameter, one for each trial.

    Unlike plain values, they keep the differences between segments, such as a gradient of Ih.

    Examples
    --------
    >>> from dendrosim import Cell
    >>> cell = Cell(model="cable")
    >>> cell.run(5, v_init="rest", vary={"g_pas": Factor([0.5, 1, 2])})["g_pas"].values.tolist()
    [0.5, 1.0, 2.0]
    """

    values: Any


class Request(NamedTuple):
    """One entry of ``vary=``, whose names have not been looked up yet."""

    label: str
    """Of its coordinate in the result."""
    parameter: str
    places: list[str]
    """Sections, groups of them or locations. None at all stand for the whole cell."""
    number: int | None
    """Of one point process, among a cell's others of its kind."""
    given: Any
    """The numbers, which a compiled module may get as a tensor."""
    is_factor: bool

    @property
    def values(self) -> np.ndarray:
        """Checked, over the trials."""
        given = self.given.detach().cpu().double() if hasattr(self.given, "detach") else self.given
        try:
            values = np.atleast_1d(np.asarray(given))
        except ValueError:
            values = np.zeros(0)
        if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size:
            raise DendrosimError(
                f"In vary, {self.label} takes a list with one number for each trial, or a Factor "
                f"of such a list, not {self.given!r:.80}. For a grid, use np.meshgrid and ravel."
            )
        limits.require_within(len(values), limits.SAMPLES, f"Trials of {self.label}")
        if not np.isfinite(values).all():
            raise DendrosimError(
                f"In vary, {self.label} must be finite, and holds NaN or infinity."
            )
        return values.astype(float)


def requests_in(vary: Vary, mechanisms: Collection[str], names: Collection[str]) -> list[Request]:
    """Given the cell's mechanisms and the names of its parameters, in which a dot may occur."""
    if not isinstance(vary, Mapping):
        raise DendrosimError(f"vary must be a dict such as {{'Ra': [100, 200]}}, not {vary!r:.80}.")
    requests = []
    for key, given in vary.items():
        meant = _of_text(key, mechanisms, names) if isinstance(key, str) else _of_objects(key)
        is_factor = isinstance(given, Factor)
        requests.append(Request(*meant, given.values if is_factor else given, is_factor))
    labels = [each.label for each in requests]
    for label in (label for label in labels if labels.count(label) > 1):
        raise DendrosimError(f"vary has {label} twice.")
    return requests


Meant = tuple[str, str, list[str], int | None]


def _of_text(key: str, mechanisms: Collection[str], names: Collection[str]) -> Meant:
    """Such as "Ra", "soma.gnabar_hh", "dend[3](0.7).cm" or "IClamp[1].amp"."""
    if key in names or "." not in key:
        return key, key, [], None
    dots = [at for at, letter in enumerate(key) if letter == "."]
    dot = next((at for at in dots if key[at + 1 :] in names), dots[-1])
    where, name = key[:dot], key[dot + 1 :]
    numbered = _NUMBERED.fullmatch(where)
    for mechanism in mechanisms:
        if mechanism.lower() == array_name(where).lower() and f"{name}_{mechanism}" in names:
            return key, f"{name}_{mechanism}", [], int(numbered[2]) if numbered else None
    return key, name, [where], None


def _of_objects(key: object) -> Meant:
    match key:
        case (PointProcess() as process, str(name)):
            sections = process.section._tree
            kin = [p for each in sections for p in each.point_processes if p.name == process.name]
            if process not in kin:
                raise DendrosimError(f"{process} was removed from its cell, and cannot be varied.")
            number = kin.index(process)
            return f"{process.name}[{number}].{name}", f"{name}_{process.name}", [], number
        case (Section() as section, str(name)):
            return f"{section.name}.{name}", name, [section.name], None
        case (Location() as location, str(name)):
            place = f"{location.sec.name}({location.x!r})"
            return f"{place}.{name}", name, [place], None
        case (Selection() as selection, str(name)) if len(selection):
            places = [section.name for section in selection]
            return f"{abridge(places)}.{name}", name, places, None
    raise DendrosimError(
        "A key of vary is a name such as 'Ra' or 'soma.gnabar_hh', or a pair such as "
        f"(cell.apic[:10], 'cm') or (clamp, 'amp'), not {key!r:.80}."
    )
