"""Reading Neurolucida ASC.

MorphIO parses the trees. It refuses stacks of contours, and skips trees that have no type, so the
file's outermost blocks are sorted here first.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from dendrosim.morphology.branches import Branch
from dendrosim.morphology.morphio_files import parsed, traced
from dendrosim.morphology.point_types import APICAL, AXON, DENDRITE
from dendrosim.morphology.sections import to_branches
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, counted, warn
from dendrosim.support.files import read_text

_NO_TYPE = 0
_TREE_TYPES = {"axon": AXON, "dendrite": DENDRITE, "apical": APICAL}
_SOMA_NAME = re.compile(r"\W*(?:cell[ _-]?body|soma)[\W\d_]*", re.IGNORECASE)
_STRING_OR_COMMENT = re.compile(r'"[^"\n]*"|;[^\n]*')
_STRING_OR_BRACKET = re.compile(r'"[^"\n]*"|[()]')
_POINT = re.compile(r"\(\s*[-+.\d]")
_WORD = re.compile(r"\(\s*([A-Za-z]\w*)")
_DEEPEST_NESTING = 1_000
"""MorphIO's parser is recursive, and would overflow the stack."""


@dataclass
class _Block:
    """An outermost pair of brackets, with the spans of the brackets and strings directly inside."""

    start: int
    end: int = 0
    items: list[tuple[int, int]] = field(default_factory=list)


def read_asc(path: Path, scale: float | None, axon: bool, kinds: Mapping[int, int]) -> list[Branch]:
    if not (text := read_text(path)).strip():
        raise DendrosimError(f"{path} is empty.")
    text = _STRING_OR_COMMENT.sub(lambda found: found[0] if found[0][0] == '"' else "", text)
    text = text.replace("\xa0", " ").replace("\u2212", "-").encode("ascii", "replace").decode()
    limits.require_within(sum(1 for _ in _POINT.finditer(text)), limits.POINTS, f"{path}: points")
    contours, tree_texts, tree_types, done = [], [], [], 0
    for block in _blocks(path, text):
        items = [text[start:end] for start, end in block.items]
        points = [span for span in block.items if _POINT.match(text, span[0])]
        if not points or _WORD.match(text, block.start):  # A marker, or the file's settings.
            continue
        words = [word[1].lower() for item in items if (word := _WORD.match(item))]
        names = [item for item in items if item[0] == '"']
        stated = [_TREE_TYPES[word] for word in words if word in _TREE_TYPES]
        if "cellbody" in words or (not stated and _SOMA_NAME.fullmatch(items[0])):
            contours.append(np.array([_point(path, text, *span) for span in points]))
        elif stated or not (names or {"font", "closed"} & set(words)):  # Not a label or a contour.
            # Blank lines stand in for all before the first point, to keep MorphIO's line numbers.
            skipped = "\n" * text.count("\n", done, points[0][0])
            tree_texts.append(f"((Dendrite){skipped} {text[points[0][0] : block.end]}")
            tree_types.append(stated[-1] if stated else _NO_TYPE)
            done = block.end
    trees = " ".join(tree_texts) + "\n"
    roots = parsed(path, "Neurolucida", trees, "asc").root_sections if tree_texts else []
    if len(roots) != len(tree_types):
        raise _unreadable(path, f"{len(roots)} trees were parsed where it has {len(tree_types)}.")
    if _NO_TYPE in tree_types and _NO_TYPE not in kinds:
        warn(
            f"{path} has {counted(tree_types.count(_NO_TYPE), 'tree')} of no type, read as "
            "dendrite. Say what that is with types, as in {0: 'dend'} or {0: 'axon'}."
        )
    tracing = traced(path, contours, list(zip(roots, tree_types, strict=True)), scale or 1.0)
    kinds = {_NO_TYPE: DENDRITE, **kinds}
    return to_branches(tracing, axon=axon, kinds=kinds, check_size=scale is None)


def _unreadable(path: Path, reason: str) -> DendrosimError:
    return DendrosimError(f"{path} is not a readable Neurolucida file: {reason}")


def _line(text: str, position: int) -> str:
    return f"line {text.count(chr(10), 0, position) + 1}"


def _blocks(path: Path, text: str) -> Iterator[_Block]:
    opened: list[int] = []
    block = _Block(0)
    for token in _STRING_OR_BRACKET.finditer(text):
        start, end = token.span()
        if token[0] == "(":
            block = block if opened else _Block(start)
            opened.append(start)
            if len(opened) > _DEEPEST_NESTING:
                limits.require_within(len(opened), _DEEPEST_NESTING, f"{path}: nested brackets")
            continue
        if token[0] == ")":
            if not opened:
                raise _unreadable(path, f"{_line(text, start)}: a ')' closes nothing.")
            start = opened.pop()
            if not opened:
                block.end = end
                yield block
        if len(opened) == 1:
            block.items.append((start, end))
    if opened:
        raise _unreadable(path, f"{_line(text, opened[0])}: a '(' never closes. Is it cut off?")


def _point(path: Path, text: str, start: int, end: int) -> list[float]:
    """x, y, z and diameter. A contour's points may lack the diameter, or end in a slice's name."""
    fields = text[start + 1 : end - 1].replace(",", " ").split()
    try:
        x, y, z, diameter = (float(field) for field in [*fields, "0"][:4])
        if len(fields) > 4 and not fields[4][0].isalpha():
            raise ValueError
    except ValueError:
        raise _unreadable(
            path, f"{_line(text, start)}: {text[start:end][:60]} is not (x y z diameter)."
        ) from None
    return [x, y, z, max(diameter, 0)]
