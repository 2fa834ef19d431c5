"""The columns of a table that hold x, y and z, under the names that connectomes give them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from dendrosim.morphology.branches import Branch, file_scale
from dendrosim.morphology.locating import Located, in_micrometres, locate
from dendrosim.stimuli.columns import TextColumns, read_columns
from dendrosim.stimuli.table import words
from dendrosim.support.errors import DendrosimError, abridge

AXES = ("coordinate x", "coordinate y", "coordinate z")
_UNITS = {"nm": 1e-3, "um": 1.0, "μm": 1.0}
_LARGEST = 1e15


def is_depth(heading: str) -> bool:
    return "z" in words(heading)


def coordinate_columns(source: object, headings: list[str]) -> dict[str, int]:
    """Plain x, y and z; or else those of the postsynaptic side, or of the synapse's centre."""
    triples: dict[tuple[str, ...], dict[str, int]] = {}
    for at, own in enumerate(map(words, headings)):
        for axis, name in zip("xyz", AXES, strict=True):
            if axis in own:
                found = triples.setdefault(tuple(word for word in own if word != axis), {})
                if found.setdefault(name, at) != at:
                    raise DendrosimError(f"{source} has several columns named {headings[at]!r}.")

    def rank(rest: tuple[str, ...]) -> tuple[bool, ...]:
        return set(rest) <= _UNITS.keys(), "post" in rest, "pre" not in rest

    whole = [rest for rest, found in triples.items() if len(found) == 3]
    best = [triples[rest] for rest in whole if rank(rest) == max(map(rank, whole))]
    if len(best) > 1:
        names = abridge(headings[each[AXES[0]]] for each in best)
        raise DendrosimError(f"{source} has several sets of coordinates: {names}. Keep one.")
    return best[0] if best else {}


def located_rows(text: TextColumns, branches: Sequence[Branch], scale: Any) -> Located:
    """Without `scale`, the unit is the one in the headings, or else that of the cell's file."""
    columns = {axis: text.floats(axis) for axis in AXES}
    for axis, values in columns.items():
        text.checked(axis, values, abs(values) < _LARGEST, "a finite number.")
    stated = [_UNITS[word] for word in words(text.headings[AXES[0]]) if word in _UNITS]
    scale = (stated or [file_scale(branches)])[0] if scale is None else scale
    return locate(branches, in_micrometres(np.column_stack(list(columns.values())), scale))


def located_points(points: Any, branches: Sequence[Branch], scale: Any) -> pd.DataFrame:
    def choose(source: object, headings: list[str]) -> dict[str, int]:
        if not (found := coordinate_columns(source, headings)):
            raise DendrosimError(f"{source} needs columns x, y and z, and has {abridge(headings)}.")
        return found

    if isinstance(points, np.ndarray | list | tuple):
        rows = np.atleast_2d(np.array(points, object))
        if rows.shape[1:] != (3,):
            raise DendrosimError(f"points must be rows of x, y and z, not of shape {rows.shape}.")
        points = pd.DataFrame(rows, columns=list("xyz"))
    found = located_rows(read_columns(points, choose, is_depth, AXES), branches, scale)
    columns = found._asdict() | {"section": np.array([x.name for x in branches])[found.section]}
    return pd.DataFrame(columns, points.index if isinstance(points, pd.DataFrame) else None)
