"""Tables in Excel workbooks."""

import datetime
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from dendrosim.stimuli.table import OPENING_ROWS, Row, Table, filled_rows, folded
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, missing_extra, suggest


def read_workbook(path: Path, sheet: str | None, is_key: Callable[[str], bool]) -> Table:
    """The sheet that is named, or the only one in use, or the only one with the key column."""
    try:
        import openpyxl
    except ImportError:
        raise missing_extra("Reading .xlsx files", "openpyxl", "xlsx") from None

    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.require_memory(5 * unpacked, f"Reading {path}", "Save it as .npz.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # Of styles that it does not keep.
        with closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as workbook:
            sheets = {each.title: each for each in workbook.worksheets}
            title = _only(path, sheets, is_key) if sheet is None else _named(path, sheets, sheet)
            return Table(path, list(_rows(path, sheets[title])))


def _named(path: Path, sheets: dict[str, Any], wanted: str) -> str:
    for title in sheets:
        if folded(title) == folded(wanted):
            return title
    raise DendrosimError(f"{path} has no sheet named {wanted!r}. {suggest(wanted, sheets)}")


def _only(path: Path, sheets: dict[str, Any], is_key: Callable[[str], bool]) -> str:
    openings = {
        title: [cell for row in islice(_rows(path, sheet), OPENING_ROWS) for cell in row.cells]
        for title, sheet in sheets.items()
    }
    used = [title for title, cells in openings.items() if cells]
    if not used:
        raise DendrosimError(f"{path} is empty.")
    candidates = [title for title in used if any(map(is_key, openings[title]))] or used
    if len(candidates) > 1:
        raise DendrosimError(
            f"{path}: say with 'variable' which sheet to use, of: {abridge(candidates)}."
        )
    return candidates[0]


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # Some programs state a size that cuts the table short.
    lines = ([_text(value) for value in row] for row in sheet.iter_rows(values_only=True))
    return filled_rows(path, enumerate(lines, start=1))


def _text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)
