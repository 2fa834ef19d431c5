"""Tables of trials, as spreadsheets, pandas and R save them. docs/own-data.md states the rules."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dendrosim.stimuli.numerals import is_numeral, numeral_translation
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, suggest, warn
from dendrosim.support.files import read_text

LABEL_NAMES = ("label", "labels", "class", "condition", "target", "y")

_SEPARATORS = "\t;,| "
_OPENING_ROWS = 100
"""The separator and the header are looked for among this many rows."""
_MISSING = {"", "na", "nan", "n/a", "#n/a", "null", "none", "-", "?"}
_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_delimited(
    path: Path, label: str | None, ignore: Sequence[str], encoding: str | None
) -> tuple[np.ndarray, np.ndarray]:
    text = read_text(path, encoding, if_guessed="If its labels look wrong, give its encoding.")
    if text.count("\n") > limits.SAMPLES + _OPENING_ROWS:
        limits.require_within(len(re.findall(r"(?m)^.", text)), limits.SAMPLES, f"{path}: rows")
    separator = max(_SEPARATORS, key=lambda candidate: _share_of_numerals(path, text, candidate))
    rows = list(_rows(path, text, separator))
    if not rows:
        raise DendrosimError(f"{path} is empty.")
    names, label_column, rows = _header(path, rows, label)
    channels = _channel_columns(path, names, label_column, ignore, rows)
    for row in rows:
        if len(row.cells) > len(names):
            raise DendrosimError(
                f"{path}, line {row.line}: the row has {len(row.cells)} values, but there are "
                f"{len(names)} columns. Is a separator inside a value not quoted?"
            )
        row.cells.extend([""] * (len(names) - len(row.cells)))
    x = _numbers(path, rows, names, channels, separator)
    for column, values in zip(channels, x.T, strict=True):
        if len(values) > 9 and (np.diff(values) == 1).all():
            warn(
                f"{path}: the column {names[column]!r} counts the rows, and was read as a channel. "
                "If it is none, name it under 'ignore'."
            )
    return x, _labels(path, rows, names[label_column], label_column)


def _rows(path: Path, text: str, separator: str) -> Iterator[_Row]:
    """The rows that hold anything, without their trailing empty cells."""
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells and (len(cells) > 1 or not cells[0].startswith("#")):
                limits.require_within(len(cells) - 2, limits.CHANNELS, f"{path}: channels")
                yield _Row(reader.line_num, cells)
    except csv.Error as error:
        raise DendrosimError(
            f"{path}, line {reader.line_num}: {error}. Is a quote not closed?"
        ) from None


def _share_of_numerals(path: Path, text: str, separator: str) -> float:
    try:
        rows = list(islice(_rows(path, text[: 2**22], separator), _OPENING_ROWS))
    except DendrosimError:
        return -1
    cells = [
        cell for row in rows[len(rows) // 2 :] if len(row.cells) > 1 for cell in row.cells[:50]
    ]
    # Any separator that splits the rows at all ranks above one that does not.
    return sum(map(is_numeral, cells)) / len(cells) if cells else -1


def _header(path: Path, rows: list[_Row], label: str | None) -> tuple[list[str], int, list[_Row]]:
    """The columns' names, the label's column, and the rows of samples."""
    opening = rows[:_OPENING_ROWS]
    width = int(np.median([len(row.cells) for row in opening[len(opening) // 2 :]]))
    full = [index for index, row in enumerate(opening) if len(row.cells) >= max(2, width - 1)]
    by_position = label is not None and re.fullmatch(r"-?\d+", label)
    for index in full:
        names = list(rows[index].cells)
        if by_position and not _could_be_header(names):
            break
        names[0] = names[0].lstrip("#").strip()
        if len(names) == width - 1 or (not names[0] and len(names) == width + 1):
            # R leaves its row names without a heading, and NumPy writes "# " before the header.
            names = ["", *names] if len(names) < width else names[1:]
        if (column := _named_column(path, names, label)) is not None:
            if len(rows) == index + 1:
                raise DendrosimError(f"{path} has a header and no samples.")
            return names, column, rows[index + 1 :]
    data = [index for index in full if not _could_be_header(rows[index].cells)]
    if by_position and data and -width <= int(by_position[0]) < width:
        headed = data[0] - 1 in full and len(rows[data[0] - 1].cells) == width
        names = rows[data[0] - 1].cells if headed else [str(column) for column in range(width)]
        return names, int(by_position[0]) % width, rows[data[0] :]
    headers = [index for index in full if not data or index < data[0]]
    if not headers:
        raise DendrosimError(
            f"{path} has no header row. Add one, or give 'label' as a column's position, from 0 "
            f"to {width - 1}."
        )
    names = rows[headers[-1]].cells
    if label is None:
        raise DendrosimError(
            f"{path}: say with 'label' which column holds the classes: {abridge(names)}."
        )
    raise DendrosimError(f"{path} has no column named {label!r}. {suggest(label, names)}")


def _could_be_header(cells: list[str]) -> bool:
    numerals = [cell for cell in cells if is_numeral(cell)]
    counting = len(numerals) > 2 and numerals == [str(n) for n in range(len(numerals))]
    return counting or len(numerals) < len(cells) / 2


def _named_column(path: Path, names: list[str], label: str | None) -> int | None:
    wanted = LABEL_NAMES if label is None else [label.strip().lower()]
    matches = [column for column, name in enumerate(names) if name == label] or [
        column for column, name in enumerate(names) if name.lower() in wanted
    ]
    if len(matches) > 1:
        raise DendrosimError(
            f"{path}: several columns could hold the classes: "
            f"{abridge(names[column] for column in matches)}. Name one, and only one, as 'label'."
        )
    return matches[0] if matches else None


def _channel_columns(
    path: Path, names: list[str], label_column: int, ignore: Sequence[str], rows: list[_Row]
) -> list[int]:
    lowered, ignored = [name.lower() for name in names], {name.lower() for name in ignore}
    for name in ignore:
        if name.lower() not in lowered:
            raise DendrosimError(f"{path} has no column {name!r} to ignore. {suggest(name, names)}")
    n_index = next((c for c, name in enumerate(lowered) if not _INDEX_NAME.fullmatch(name)), 0)
    channels = [
        column
        for column in range(n_index, len(names))
        if column != label_column
        and lowered[column] not in ignored
        and (names[column] or any(any(row.cells[column : column + 1]) for row in rows))
    ]
    if notes := [column for column in channels if _is_text_column(rows, column)]:
        channels = [column for column in channels if column not in notes]
        warn(
            f"{path}: left out the columns that hold text and no number: "
            f"{abridge(repr(names[column]) for column in notes)}. Name them under 'ignore'."
        )
    if not channels:
        raise DendrosimError(f"{path} has no column of rates beside the labels.")
    return channels


def _is_text_column(rows: list[_Row], column: int) -> bool:
    def cells() -> Iterator[str]:
        return (cell for row in rows for cell in row.cells[column : column + 1])

    if any(is_numeral(cell) for cell in cells()):
        return False
    return any(cell.lower() not in _MISSING and cell[0].isalpha() for cell in cells())


def _numbers(
    path: Path, rows: list[_Row], names: list[str], channels: list[int], separator: str
) -> np.ndarray:
    joined = ["\n".join([row.cells[column] for column in channels]) for row in rows]
    translation = numeral_translation("\n".join(joined), separator, path)
    x = np.empty((len(rows), len(channels)))
    for index, row in enumerate(rows):
        try:
            x[index] = translation(joined[index]).split("\n")
        except ValueError:
            x[index] = [_number(translation(row.cells[column])) for column in channels]
        if not np.isfinite(x[index]).all():
            column = channels[np.isfinite(x[index]).argmin()]
            cell = row.cells[column]
            problem = (
                f"{cell[:40]!r} is not a finite number. "
                "If the column is no channel, name it under 'ignore'."
            )
            if cell.lower() in _MISSING:
                problem = "the value is missing. Fill it in or delete the row."
            raise DendrosimError(f"{_place(path, row, index, names[column])}: {problem}")
    return x


def _place(path: Path, row: _Row, index: int, name: str) -> str:
    return f"{path}, line {row.line} (data row {index + 1}), column {name!r}"


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


def _labels(path: Path, rows: list[_Row], name: str, column: int) -> np.ndarray:
    """Numbers where every label is one, so that 10 sorts after 2; else text."""
    texts = [row.cells[column] for row in rows]
    values = {text: _number(text.replace(",", ".")) for text in dict.fromkeys(texts)}
    present = [value for text, value in values.items() if text.lower() not in _MISSING]
    numeric = len(present) > 1 and np.isfinite(present).all() and len(set(present)) == len(present)
    for index, text in enumerate(texts):
        if not text or (numeric and text.lower() in _MISSING - {"none"}):
            raise DendrosimError(f"{_place(path, rows[index], index, name)}: the label is missing.")
    if numeric and len(present) == len(values):
        return np.array([values[text] for text in texts])
    return np.array(texts)
