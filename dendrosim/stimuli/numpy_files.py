"""Trials in .npz and .npy files. Nothing is ever unpickled."""

import re
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from dendrosim.stimuli.named_arrays import choose, require_room
from dendrosim.stimuli.table import Table, filled_rows
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import existing_file


def read_npz(path: Path, label: str | None, variable: str | None) -> tuple[np.ndarray, np.ndarray]:
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    headers[member.removesuffix(".npy")] = _header(stream)
    label, variable = choose(path, {name: h[0] for name, h in headers.items()}, label, variable)
    for name in (label, variable):
        _require_plain(f"{path}: {name!r}", headers[name][1])
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[variable], arrays[label]


def read_npy(path: Path) -> np.ndarray:
    with path.open("rb") as stream:
        shape, dtype = _header(stream)
    _require_plain(str(path), dtype)
    require_room(path, (*shape, 1 + dtype.itemsize // 16))
    return np.load(path, allow_pickle=False)


def with_labels(path: Path, array: np.ndarray, label: str | None) -> tuple[np.ndarray, np.ndarray]:
    """The samples and labels of a plain array: `label` is a second file, or one of its columns."""
    if array.ndim != 2:
        raise DendrosimError(f"{path} must be over (sample, channel); its shape is {array.shape}.")
    if label is not None and label.lower().endswith(".npy"):
        beside = path.parent / Path(label).expanduser()
        return array, read_npy(existing_file(beside if beside.exists() else label))
    width = array.shape[1]
    if label is None or not re.fullmatch(r"-?\d+", label) or not -width <= int(label) < width:
        raise DendrosimError(
            f"{path} holds one array. Give 'label' as the .npy file of the labels, or as the "
            f"position of their column, from 0 to {width - 1}."
        )
    return np.delete(array, int(label), axis=1), array[:, int(label)].copy()


def as_table(path: Path, array: np.ndarray) -> Table:
    """An array of records, or one that is all text because its labels are."""
    names = array.dtype.names or ()
    columns = [array[name].ravel() for name in names] or list(np.atleast_2d(array).T)
    if any(column.ndim != 1 or len(column) != len(array) for column in columns):
        raise DendrosimError(f"{path} must have a row per sample, and one value in each cell.")
    texts = [(c.astype(float) if c.dtype.kind == "f" else c).astype(str).tolist() for c in columns]
    return Table(path, list(filled_rows(path, enumerate([names, *zip(*texts, strict=True)]))))


def _header(stream: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    if np.lib.format.read_magic(stream) == (1, 0):
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    else:
        shape, _, dtype = np.lib.format.read_array_header_2_0(stream)
    return shape, dtype


def _require_plain(what: str, dtype: np.dtype) -> None:
    if dtype.hasobject:
        raise DendrosimError(
            f"{what} holds Python objects, which are not loaded because that could run code. "
            "Save it with .astype(str) or .astype(float)."
        )
