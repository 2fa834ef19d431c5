"""Some columns of a user's table as text, from a file or a data frame."""

import os
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np

from dendrosim.stimuli.files import read_table
from dendrosim.stimuli.headers import Key, split_header
from dendrosim.stimuli.numerals import numeral_translation
from dendrosim.stimuli.table import number_or_nan
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import existing_file

Chooser = Callable[[object, list[str]], dict[str, int]]
"""Given a table's name and its headings: the positions of the wanted columns, by their roles."""


class TextColumns(NamedTuple):
    """With numbers as Python writes them."""

    columns: dict[str, list[str]]
    headings: dict[str, str]
    row_name: Callable[[int], str]
    """Says where a row stands in what the user gave."""

    def checked(self, name: str, values: np.ndarray, valid: np.ndarray, want: str) -> np.ndarray:
        if not valid.all():
            row = int(valid.argmin())
            written = self.columns[name][row][:40]
            raise DendrosimError(f"{self.row_name(row)}: {name} is {written!r}, but must be {want}")
        return values

    def floats(self, name: str) -> np.ndarray:
        return np.array([number_or_nan(text) for text in self.columns[name]])

    def numbers(self, name: str, highest: float, want: str, whole: bool = False) -> np.ndarray:
        values = self.floats(name)
        valid = np.isfinite(values) & (values >= 0) & (values <= highest)
        return self.checked(name, values, valid & ((values == values.round()) | (not whole)), want)

    def indices(self, name: str, count: int) -> np.ndarray:
        return self.numbers(name, count - 1, f"a whole number from 0 to {count - 1:,}.", whole=True)


def read_columns(
    table: Any,
    choose: Chooser,
    marks_header: Callable[[str], bool],
    numeric: Collection[str],
    as_text: Callable[[object], str] = str,
) -> TextColumns:
    """The header is the row with a heading that `marks_header`."""
    if not isinstance(table, str | os.PathLike):
        return _of_frame(table, choose, as_text)

    class Marker(Key):
        def among(self, source: object, names: list[str]) -> int | None:
            return next((at for at, name in enumerate(names) if self.matches(name)), None)

        def not_found(self, source: object, names: list[str]) -> DendrosimError:
            choose(source, names)  # It names what is missing.
            return super().not_found(source, names)

    key = Marker("header", "the places", None, marks_header)
    table = read_table(existing_file(table), key, None, None)
    headed = split_header(table, key)
    positions = choose(table.path, headed.names)
    columns = {name: [row.cells[at] for row in headed.rows] for name, at in positions.items()}
    numbers = [name for name in numeric if name in columns]
    written = "\n".join(cell for name in numbers for cell in columns[name])
    translation = numeral_translation(written, table.separator, table.path)
    columns |= {name: [translation(cell) for cell in columns[name]] for name in numbers}
    headings = {name: headed.names[at] for name, at in positions.items()}
    return TextColumns(columns, headings, lambda row: f"{table.path}, line {headed.rows[row].line}")


def _of_frame(frame: Any, choose: Chooser, as_text: Callable[[object], str]) -> TextColumns:
    import pandas as pd

    try:
        frame = pd.DataFrame(frame)
    except (ValueError, TypeError) as error:
        raise DendrosimError(
            f"A table is a DataFrame, a dict of columns or a file's path: {error}."
        ) from None
    labels = frame.index.tolist() if frame.index.is_unique else range(len(frame))
    if moved := [name for name in frame.index.names if name is not None and name not in frame]:
        frame = frame.reset_index(moved)
    names, columns = [str(name) for name in frame], {}
    positions = choose("The table", names)
    for name, at in positions.items():
        values = frame.iloc[:, at]
        columns[name] = [as_text(each).strip() for each in values.tolist()]
        if values.dtype == np.float32:  # Beyond this it has no last digits to show.
            for row in np.flatnonzero(values.abs() > 2**24):
                columns[name][row] = f"{values.iloc[row]:.6e}"
    headings = {name: names[at] for name, at in positions.items()}
    return TextColumns(columns, headings, lambda row: f"Row {labels[row]} of the table")
