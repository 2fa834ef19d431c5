"""From a table with a row per trial to rates and labels. docs/own-data.md states the rules."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dendrosim.stimuli.bookkeeping import suspects
from dendrosim.stimuli.headers import Headed, label_key, split_header
from dendrosim.stimuli.labels import in_one_form
from dendrosim.stimuli.numerals import is_numeral, numeral_translation
from dendrosim.stimuli.table import MISSING, Row, Table, folded, number_or_nan
from dendrosim.support.errors import DendrosimError, abridge, suggest, warn

_INDEX_NAME = re.compile(r"|unnamed: \d+(\.\d+)?")
_DATE_OR_CLOCK = re.compile(r"\d{1,4}([-/.])\w{1,3}\1\d{1,4}\b|\d{1,2}:\d\d")
_NEVER_A_LABEL = {"", "nan", "NaN", "#N/A", "<NA>"}


def trials_of(
    table: Table, label: str | None, ignore: Sequence[str], keep: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    headed = split_header(table, label_key(label))
    ignored, kept = (
        _columns_named(table, headed.names, wanted, verb)
        for wanted, verb in ((ignore, "ignore"), (keep, "keep"))
    )
    channels = _channel_columns(table, headed, ignored, kept)
    x = _numbers(table, headed, channels)
    labels = labels_in(table, headed, headed.key_column)
    names, left_out = [headed.names[column] for column in channels], []
    for column, sign, certain in suspects(x, labels, names):
        if channels[column] in kept:
            continue
        left_out += [column] if certain else []
        outcome = "It was left out" if certain else "It was read as an input"
        warn(
            f"{table.path}: the column {names[column]!r} {sign}, and an id or a time can give the "
            f"class away. {outcome}. Name it under 'ignore', or under 'keep' if it is an input."
        )
    if len(left_out) == len(channels):
        raise DendrosimError(f"{table.path} has no column of rates beside the labels.")
    return (np.ascontiguousarray(np.delete(x, left_out, axis=1)) if left_out else x), labels


def _columns_named(table: Table, names: list[str], wanted: Sequence[str], verb: str) -> set[int]:
    columns: set[int] = set()
    plain = [folded(name) for name in names]
    for name in wanted:
        if (target := folded(name)) not in plain:
            raise DendrosimError(
                f"{table.path} has no column {name!r} to {verb}. {suggest(name, names)}"
            )
        columns.update(column for column, own in enumerate(plain) if own == target)
    return columns


def _channel_columns(table: Table, headed: Headed, ignored: set[int], kept: set[int]) -> list[int]:
    names, label_column, rows = headed
    n_index = next(
        (c for c, name in enumerate(names) if not _INDEX_NAME.fullmatch(name.lower())), 0
    )
    channels = [
        column
        for column in range(len(names))
        if (column >= n_index or column in kept)
        and column != label_column
        and column not in ignored
        and (names[column] or any(row.cells[column] for row in rows))
    ]
    if notes := [column for column in channels if _is_text_column(rows, column)]:
        channels = [column for column in channels if column not in notes]
        warn(
            f"{table.path}: left out the columns that hold text and no number: "
            f"{abridge(repr(names[column]) for column in notes)}. Name them under 'ignore'."
        )
    if not channels:
        raise DendrosimError(f"{table.path} has no column of rates beside the labels.")
    return channels


def _is_text_column(rows: list[Row], column: int) -> bool:
    def cells() -> Iterator[str]:
        return (row.cells[column] for row in rows)

    return not any(map(is_numeral, cells())) and any(
        cell.lower() not in MISSING and (cell[0].isalpha() or _DATE_OR_CLOCK.match(cell))
        for cell in cells()
    )


def _numbers(table: Table, headed: Headed, channels: list[int]) -> np.ndarray:
    joined = ["\n".join([row.cells[column] for column in channels]) for row in headed.rows]
    translation = numeral_translation("\n".join(joined), table.separator, table.path)
    x = np.empty((len(joined), len(channels)))
    for index, row in enumerate(headed.rows):
        try:
            x[index] = translation(joined[index]).split("\n")
        except ValueError:
            x[index] = [number_or_nan(translation(row.cells[column])) for column in channels]
        if not np.isfinite(x[index]).all():
            column = channels[np.isfinite(x[index]).argmin()]
            cell = row.cells[column]
            problem = (
                f"{cell[:40]!r} is not a finite number. "
                "If the column is no input, name it under 'ignore'."
            )
            if cell.lower() in MISSING:
                problem = "the value is missing. Fill it in or delete the row."
            raise DendrosimError(f"{table.place(row, index, headed.names[column])}: {problem}")
    return x


def labels_in(table: Table, headed: Headed, column: int, noun: str = "label") -> np.ndarray:
    """Numbers where every label is one, so that 10 sorts after 2; else text."""
    texts = [row.cells[column] for row in headed.rows]
    values = {text: number_or_nan(text.replace(",", ".")) for text in dict.fromkeys(texts)}
    present = [value for text, value in values.items() if text.lower() not in MISSING]
    numeric = len(present) > 1 and np.isfinite(present).all() and len(set(present)) == len(present)
    for text in values:
        if text.lower() not in MISSING - {"none"}:
            continue
        index = texts.index(text)
        place = table.place(headed.rows[index], index, headed.names[column])
        # R quotes its text, and so tells a class named NA from a missing label.
        quoted = {other for other in values if f'"{other}"' in table.text}
        if numeric or text in _NEVER_A_LABEL or (text == "NA" and quoted == set(values) - {text}):
            raise DendrosimError(f"{place}: the {noun} is missing.")
        if text not in quoted:
            warn(f"{place}: {text!r} was read as a {noun}. If it is missing, delete such rows.")
    if numeric and len(present) == len(values):
        return np.array([values[text] for text in texts])
    return in_one_form(texts)
