"""Reading trials from a file, by the reader that its name calls for."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dendrosim.stimuli import numpy_files
from dendrosim.stimuli.bookkeeping import suspects
from dendrosim.stimuli.delimited import read_delimited
from dendrosim.stimuli.headers import Key, label_key
from dendrosim.stimuli.labels import plain_labels
from dendrosim.stimuli.matlab import read_matlab
from dendrosim.stimuli.netcdf import read_netcdf
from dendrosim.stimuli.table import Table
from dendrosim.stimuli.trial_table import trials_of
from dendrosim.stimuli.workbook import read_workbook
from dendrosim.support.errors import DendrosimError, warn
from dendrosim.support.files import PathLike, existing_file
from dendrosim.support.hdf5 import require_not_held

_TEXT = (".csv", ".tsv", ".tab", ".txt")
_WORKBOOKS = (".xlsx", ".xlsm")
_TABLES = (*_TEXT, *(f"{suffix}.gz" for suffix in _TEXT), *_WORKBOOKS)
_NAMED_ARRAYS = {
    ".npz": numpy_files.read_npz,
    ".mat": read_matlab,
    **dict.fromkeys((".nc", ".nc4", ".cdf", ".netcdf"), read_netcdf),
}


def read_trials(
    path: PathLike,
    label: str | int | None = None,
    *,
    variable: str | None = None,
    ignore: Sequence[str] = (),
    keep: Sequence[str] = (),
    encoding: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Read samples and their labels from a table or a file of arrays, for `Trials` or `train`.

    Parameters
    ----------
    path
        A table with a row per sample (.csv, .tsv, .txt, any of them as .gz, or .xlsx), or arrays
        (.npz, .npy, .mat or .nc).
    label
        The column or array that holds the labels. By default, the one named label, labels,
        class, condition, target or y. In a table without a header, the column's position from 0.
        For an .npy file, such a position or the .npy file of the labels.
    variable
        The array over (sample, channel), or the sheet of a workbook, if there are several.
    ignore
        Columns of a table that are not inputs.
    keep
        Columns of a table that are inputs, although they look like ids or times.
    encoding
        Of a table that is neither UTF-8 nor UTF-16.

    Returns
    -------
    x, labels
    """
    path, label = existing_file(path), None if label is None else str(label)
    suffix = suffix_of(path)
    ignore, keep = ([v] if isinstance(v, str) else list(map(str, v)) for v in (ignore, keep))
    if suffix in _TABLES:
        table = read_table(path, label_key(label), variable, encoding)
        return trials_of(table, label, ignore, keep)
    if suffix == ".npy":
        if variable is not None:
            raise DendrosimError(f"{path} holds one array, so 'variable' does not apply.")
        with reading(path):
            array = numpy_files.read_npy(path)
            if array.dtype.kind in "VUS":
                return trials_of(numpy_files.as_table(path, array), label, ignore, keep)
    elif suffix not in _NAMED_ARRAYS:
        raise DendrosimError(
            f"{path}: trials are read from .csv, .tsv, .txt, .csv.gz, .xlsx, .npz, .npy, .mat or "
            ".nc files."
        )
    if ignore or keep:
        option = "ignore" if ignore else "keep"
        raise DendrosimError(f"{path} has no named columns, so '{option}' does not apply.")
    with reading(path):
        if suffix == ".npy":
            return _examined(path, *numpy_files.with_labels(path, array, label))
        return _examined(path, *_NAMED_ARRAYS[suffix](path, label, variable))


def read_table(path: Path, key: Key, sheet: str | None, encoding: str | None) -> Table:
    suffix = suffix_of(path)
    if suffix not in _TABLES:
        raise DendrosimError(f"{path}: tables are read from .csv, .tsv, .txt, .csv.gz or .xlsx.")
    if sheet is not None and suffix not in _WORKBOOKS:
        raise DendrosimError(f"{path} is a table, so 'variable' does not apply. Use 'ignore'.")
    with reading(path):
        if suffix in _WORKBOOKS:
            return read_workbook(path, sheet, key.matches)
        return read_delimited(path, encoding)


def suffix_of(path: Path) -> str:
    return "".join(path.suffixes[-2 if path.suffix.lower() == ".gz" else -1 :]).lower()


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """On a damaged file, the libraries raise errors of nearly every type."""
    try:
        yield
    except (DendrosimError, Warning, MemoryError):
        raise
    except Exception as error:
        require_not_held(path)
        raise DendrosimError(
            f"{path} is damaged, or is not a {suffix_of(path)} file: {error}"
        ) from error


def _examined(path: Path, x: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Missing values are only pointed out: a script may fill them in before `Trials` sees them."""
    if labels.ndim == 2 and len(labels) == 1:
        labels = labels[0]
    if labels.ndim == 1 and labels.dtype.kind in "mM":
        labels = plain_labels(labels)
    for name, values in (("samples", x), ("labels", labels)):
        if values.ndim and values.dtype.kind == "f" and (missing := np.isnan(values)).any():
            warn(
                f"{path}: the {name} have missing values, the first in row "
                f"{np.argwhere(missing)[0, 0]} (counted from 0). They were read as NaN."
            )
    if x.ndim == 2 and x.dtype.kind in "iuf" and len(x) == labels.size:
        for column, sign, _ in suspects(x, labels.ravel()):
            warn(
                f"{path}: column {column} (counted from 0) {sign}. If it is an id or a time, "
                "remove it: it can give the class away."
            )
    return x, labels
