"""A table as rows of text, whichever kind of file it came from."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dendrosim.support import limits

MISSING = {"", "na", "nan", "n/a", "#n/a", "<na>", "null", "none", "-", "?"}
OPENING_ROWS = 100
"""The separator and the header are looked for among this many rows."""


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Table:
    """`separator` and `text` are those of a text file, where they hint at what a cell means."""

    path: Path
    rows: list[Row]
    separator: str = "\t"
    text: str = ""

    def place(self, row: Row, index: int, name: str) -> str:
        return f"{self.path}, line {row.line} (data row {index + 1}), column {name!r}"


def filled_rows(path: Path, lines: Iterable[tuple[int, Sequence[str]]]) -> Iterator[Row]:
    """The rows that hold anything but a comment, without their trailing empty cells."""
    for line, written in lines:
        cells = [cell.strip() for cell in written]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) > limits.CHANNELS:
            limits.require_within(len(cells) - 2, limits.CHANNELS, f"{path}: inputs")
        if cells and (len(cells) > 1 or not cells[0].startswith("#")):
            yield Row(line, cells)


def folded(name: str) -> str:
    """What is left of a name without its letter case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> list[str]:
    """The words of a column's name.

    >>> words("trialID"), words("Start_time (ms)")
    (['trial', 'id'], ['start', 'time', 'ms'])
    """
    return re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
