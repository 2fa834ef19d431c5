"""Tables in text files, as spreadsheets, pandas and R save them."""

import csv
import gzip
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import cast

from dendrosim.stimuli.numerals import is_numeral
from dendrosim.stimuli.table import OPENING_ROWS, Row, Table, filled_rows
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import read_text

_SEPARATORS = "\t;,| "
_MEMORY_PER_BYTE = 20


def read_delimited(path: Path, encoding: str | None) -> Table:
    _require_room(path, path.stat().st_size)
    with path.open("rb") as file:  # By content, as browsers unpack files and keep their names.
        source = cast(Path, _Gzipped(path)) if file.read(2) == b"\x1f\x8b" else path
    text = read_text(source, encoding, if_guessed="If its labels look wrong, give its encoding.")
    if text.count("\n") > limits.SAMPLES + OPENING_ROWS:
        limits.require_within(len(re.findall(r"(?m)^.", text)), limits.SAMPLES, f"{path}: rows")
    separator = max(_SEPARATORS, key=lambda candidate: _share_of_numerals(path, text, candidate))
    return Table(path, list(_rows(path, text, separator)), separator, text)


@dataclass(frozen=True)
class _Gzipped:
    """Stands for the unpacked file, under the name of the packed one."""

    path: Path

    def read_bytes(self) -> bytes:
        unpacked = bytearray()
        with gzip.open(self.path) as file:
            while chunk := file.read(2**24):
                unpacked += chunk
                _require_room(self.path, len(unpacked))
        return bytes(unpacked)

    def __str__(self) -> str:
        return str(self.path)


def _require_room(path: Path, n_bytes: int) -> None:
    limits.require_memory(_MEMORY_PER_BYTE * n_bytes, f"Reading {path}", "Save it as .npz.")


def _rows(path: Path, text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        yield from filled_rows(path, ((reader.line_num, cells) for cells in reader))
    except csv.Error as error:
        raise DendrosimError(
            f"{path}, line {reader.line_num}: {error}. Is a quote not closed?"
        ) from None


def _share_of_numerals(path: Path, text: str, separator: str) -> float:
    try:
        rows = list(islice(_rows(path, text[: 2**22], separator), OPENING_ROWS))
    except DendrosimError:
        return -1
    cells = [
        cell for row in rows[len(rows) // 2 :] if len(row.cells) > 1 for cell in row.cells[:50]
    ]
    # Any separator that splits the rows at all ranks above one that does not.
    return sum(map(is_numeral, cells)) / len(cells) if cells else -1
