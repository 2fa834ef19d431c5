"""Reading and writing SWC."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from scipy.sparse import csgraph

from dendrosim.morphology.branches import Branch, Shape, with_points
from dendrosim.morphology.point_types import DENDRITE, SECTION_NAMES, SOMA
from dendrosim.morphology.sections import to_branches
from dendrosim.morphology.soma import sphere_diameter
from dendrosim.morphology.swc_units import declared_scale
from dendrosim.morphology.tracing import Tracing, links
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, warn
from dendrosim.support.files import read_text, write_atomically

_COLUMNS = ("id", "type", "x", "y", "z", "radius", "parent")
_BLANK = ("nan", "na", "none", "null", "")
_UNSIGNED_MINUS_ONE = (2**32 - 1, float(2**64 - 1))
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def read_swc(path: Path, scale: float | None, axon: bool, kinds: Mapping[int, int]) -> list[Branch]:
    text = read_text(path)
    if text.count("\n") > limits.POINTS:
        limits.require_within(
            len(re.findall(r"(?m)^[ \t]*\d", text)), limits.POINTS, f"{path}: points"
        )
    rows, lines, comments = _rows(path, text)
    parent = _parents(path, rows, lines)
    unit = scale or declared_scale(str(path), comments)
    points = rows[:, 2:6] * unit
    points[:, 3] = 2 * np.maximum(points[:, 3], 0)  # Some tools write -1 for an unknown radius.
    tracing = Tracing(
        str(path), rows[:, 1].astype(np.int64), points, parent, np.full(len(rows), np.nan)
    )
    return Shape(to_branches(tracing, axon=axon, kinds=kinds, check_size=scale is None), unit)


def _fields(line: str) -> list[str]:
    line = line.replace('"', "").replace("\u2212", "-")
    spaced = line.replace(";", " ").split()
    if len(spaced) >= len(_COLUMNS) and not spaced[0].count(","):
        if "," in line and "," not in spaced:
            return [_DECIMAL_COMMA.sub(".", field) for field in spaced]
        return [field for field in spaced if field != ","]
    return [field.strip() for field in line.split(",")] if "," in line else spaced


def _rows(path: Path, text: str) -> tuple[np.ndarray, list[int], list[str]]:
    """The seven columns of every point, each point's line number, and the comments."""
    rows: list[list[float]] = []
    lines: list[int] = []
    comments: list[str] = []
    for number, line in enumerate(text.split("\n"), start=1):
        line, _, comment = line.partition("#")
        if comment:
            comments.append(comment)
        fields = _fields(line)
        if not any(fields):
            continue
        if not rows and fields[0][:1].isalpha() and sum(map(_is_number, fields)) < 5:
            comments.append(line)  # A title or column names, without the '#'.
            continue
        if not rows and len(fields) == len(_COLUMNS) - 1 and number < text.count("\n"):
            fields.append("")  # The root, with its parent left blank.
        rows.append(_row(fields, f"{path}, line {number}"))
        lines.append(number)
    if not rows:
        raise DendrosimError(f"{path} has no points. A row of SWC is: {', '.join(_COLUMNS)}.")
    if not text.endswith("\n") and lines[-1] == number and len(rows) > 2:
        if not fields[len(_COLUMNS) - 1]:
            raise DendrosimError(f"{path}, line {number}: no parent. Is the file cut off?")
        _warn_if_last_parent_is_cut(path, rows, number)
    return np.array(rows), lines, comments


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _row(fields: list[str], place: str) -> list[float]:
    if len(fields) < len(_COLUMNS):
        raise DendrosimError(
            f"{place}: the row has {len(fields)} of the 7 columns ({', '.join(_COLUMNS)}). "
            "Is the file cut off?"
        )
    row = []
    for column, field in zip(_COLUMNS, fields, strict=False):
        try:
            value = float(field)
        except ValueError:
            value = math.nan
        if column == "radius" and field.lower() in _BLANK:
            value = 0.0
        if column == "parent" and (field.lower() in _BLANK or value in _UNSIGNED_MINUS_ONE):
            value = -1.0
        whole = column in ("id", "type", "parent")
        if not abs(value) < 2**53 or (whole and not value.is_integer()):
            expected = "whole number below 2^53" if whole else "finite number"
            raise DendrosimError(f"{place}: {column} must be a {expected}, not {field!r}.")
        row.append(value)
    return row


def _warn_if_last_parent_is_cut(path: Path, rows: list[list[float]], line: int) -> None:
    """A file that ends in the middle of the last number still has seven columns."""
    written, usual = str(int(rows[-1][6])), str(int(rows[-2][0]))
    if written != usual and usual.startswith(written):
        parent = next((row for row in rows if row[0] == rows[-1][6]), rows[-1])
        if math.dist(parent[2:5], rows[-1][2:5]) > 5 * math.dist(rows[-2][2:5], rows[-1][2:5]):
            warn(f"{path}, line {line}: the file ends in parent {written}. Was {usual} cut off?")


def _parents(path: Path, rows: np.ndarray, lines: list[int]) -> np.ndarray:
    """The row of each point's parent, once the points are known to form trees."""
    ids, parent_ids = rows[:, 0].astype(np.int64).tolist(), rows[:, 6].astype(np.int64).tolist()
    row_of: dict[int, int] = {}
    for row, point in enumerate(ids):
        if row_of.setdefault(point, row) != row:
            raise DendrosimError(
                f"{path}, line {lines[row]}: duplicate id {point}, first used on line "
                f"{lines[row_of[point]]}."
            )
    for row, parent_id in enumerate(parent_ids):
        if parent_id > 0 and parent_id not in row_of:  # Where ids start at 1, a root may name 0.
            raise DendrosimError(
                f"{path}, line {lines[row]}: the parent of point {ids[row]}, {parent_id}, "
                "is missing from the file."
            )
    parent = np.array([row_of.get(point, -1) if point >= 0 else -1 for point in parent_ids])
    is_own_parent, is_soma = parent == np.arange(len(parent)), rows[:, 1] == SOMA
    parent[is_own_parent & (is_soma | (parent >= 0).all())] = -1  # Another way to mark a root.
    _, loop = csgraph.connected_components(links(parent), connection="strong")
    in_cycle = np.flatnonzero((np.bincount(loop)[loop] > 1) | (parent == np.arange(len(parent))))
    if len(in_cycle) > 2 and is_soma[in_cycle].all():  # Outlines that were closed.
        parent[in_cycle[np.unique(loop[in_cycle], return_index=True)[1]]] = -1
        return parent
    if len(in_cycle):
        raise DendrosimError(
            f"{path}, line {lines[in_cycle[0]]}: point {ids[in_cycle[0]]} is its own ancestor, "
            "so the points form a cycle and not a tree."
        )
    return parent


def write_swc(branches: Sequence[Branch], path: Path) -> None:
    """The soma becomes one point: the sphere of its area, which every reader takes alike."""
    kinds = {name: kind for kind, name in SECTION_NAMES.items()}
    lines = ["# Written by dendrosim", "# Units: micrometres", f"# {' '.join(_COLUMNS)}"]
    placed = with_points(branches)
    last_id: list[int] = []
    n_points = 0
    for branch, points in zip(branches, placed, strict=True):
        if branch.parent < 0:
            kind, above = SOMA, -1
            points = np.array([[*points[:, :3].mean(axis=0), sphere_diameter(branch)]])
        else:
            kind, above = kinds.get(branch.name.partition("[")[0], DENDRITE), last_id[branch.parent]
        if branch.parent == 0 and len(points) == 1:
            points = points.repeat(2, axis=0)  # A stem of one point would start at the centre.
        elif branch.parent > 0 and np.allclose(points[0], placed[branch.parent][-1]):
            points = points[1:] if len(points) > 1 else points
        for x, y, z, diameter in points:
            n_points += 1
            lines.append(f"{n_points} {kind} {x:.4f} {y:.4f} {z:.4f} {diameter / 2:.4f} {above}")
            above = n_points
        last_id.append(n_points)
    write_atomically(path, "\n".join([*lines, ""]).encode())
