"""Choosing the samples and the labels among the named arrays of a file."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path

from dendrosim.stimuli.labels import LABEL_NAMES
from dendrosim.stimuli.table import folded
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, suggest, warn

Shapes = Mapping[str, tuple[int, ...]]
"""By name. That of an array in a group or a struct is a path, such as ``session1/rates``."""


def choose(path: Path, shapes: Shapes, label: str | None, variable: str | None) -> tuple[str, str]:
    """The names of the labels and of the samples, once their sizes are known to be in bounds."""
    if not shapes:
        raise DendrosimError(f"{path} holds no array of numbers or text.")
    labels = _named(path, label, shapes) or [n for n in shapes if _leaf(n) in LABEL_NAMES]
    matrices = _named(path, variable, shapes)
    if len(matrices) == 1:
        labels = _in_group(labels, _group(matrices[0])) or labels
    label = _only(path, "label", _in_group(labels, "") or labels, shapes)
    matrices = matrices or _matrices(shapes, label)
    near = _in_group(matrices, _group(label)) or matrices
    chosen = _only(path, "variable", [name for name in near if _leaf(name) == "x"] or near, shapes)
    if variable is None and not _group(chosen) and (others := [n for n in matrices if _group(n)]):
        warn(f"{path}: read {chosen!r}, and not {abridge(others)}. Choose with 'variable'.")
    require_room(path, shapes[chosen], shapes[label])
    return label, chosen


def require_room(path: Path, *shapes: tuple[int, ...]) -> None:
    size = sum(math.prod(map(int, shape)) for shape in shapes)
    limits.require_memory(24 * size, f"Reading {path}", "Use fewer samples or inputs.")


def _matrices(shapes: Shapes, label: str) -> list[str]:
    """MATLAB gives numbers and vectors two dimensions too, so those come last."""
    names = [name for name, shape in shapes.items() if len(shape) == 2 and name != label]
    return [name for name in names if min(shapes[name]) > 1 or _leaf(name) == "x"] or names


def _named(path: Path, wanted: str | None, names: Collection[str]) -> list[str]:
    if wanted is None:
        return []
    if wanted in names:
        return [wanted]
    ending = "/" + folded(wanted).replace(".", "/").strip("/")
    matches = [name for name in names if f"/{folded(name)}".replace(".", "/").endswith(ending)]
    if not matches:
        raise DendrosimError(f"{path} has no array named {wanted!r}. {suggest(wanted, names)}")
    return matches


def _only(path: Path, option: str, candidates: list[str], shapes: Shapes) -> str:
    if len(candidates) != 1:
        offered = abridge(f"{name} {shapes[name]}" for name in candidates or shapes)
        needed = " It must be over (sample, channel)." if option == "variable" else ""
        raise DendrosimError(
            f"{path}: say with '{option}' which array to use, of: {offered}.{needed}"
        )
    return candidates[0]


def _group(name: str) -> str:
    return name.rpartition("/")[0]


def _leaf(name: str) -> str:
    return name.rpartition("/")[2].lower()


def _in_group(names: list[str], group: str) -> list[str]:
    return [name for name in names if _group(name) == group]
