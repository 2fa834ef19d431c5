"""Reading trials from a file. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from dendrosim.stimuli.delimited import LABEL_NAMES, read_delimited
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, suggest
from dendrosim.support.files import PathLike, existing_file

_TEXT, _NETCDF = (".csv", ".tsv", ".tab", ".txt"), (".nc", ".nc4", ".cdf", ".netcdf")
_TOO_LARGE = "Use fewer samples or channels."


def read_trials(
    path: PathLike,
    label: str | int | None = None,
    *,
    variable: str | None = None,
    ignore: Sequence[str] = (),
    encoding: str | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """Read samples and their labels from CSV, TSV, .npz or netCDF, for `Trials` or `train`.

    Parameters
    ----------
    path
        A table with a row per sample, or a file of named arrays.
    label
        The column or array that holds the labels. By default, the one named label, labels,
        class, condition, target or y. In a table without a header, the column's position from 0.
    variable
        The array over (sample, channel), if an .npz or netCDF file holds several.
    ignore
        Columns of a table that are not channels.
    encoding
        Of a table that is neither UTF-8 nor UTF-16.

    Returns
    -------
    x, labels
    """
    path = existing_file(path)
    suffix, label = path.suffix.lower(), None if label is None else str(label)
    if suffix in _TEXT:
        if variable is not None:
            raise DendrosimError(f"{path} is a table, so 'variable' does not apply. Use 'ignore'.")
        limits.require_memory(20 * path.stat().st_size, f"Reading {path}", "Save it as .npz.")
        return read_delimited(
            path, label, [ignore] if isinstance(ignore, str) else ignore, encoding
        )
    if suffix != ".npz" and suffix not in _NETCDF:
        raise DendrosimError(f"{path}: trials are read from .csv, .tsv, .txt, .npz or .nc files.")
    if ignore:
        raise DendrosimError(f"{path} has no named columns, so 'ignore' does not apply.")
    try:
        return (_read_npz if suffix == ".npz" else _read_netcdf)(path, label, variable)
    except DendrosimError:
        raise
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise DendrosimError(f"{path} is damaged, or is not a {suffix} file: {error}") from None


def _pick(
    path: Path, key: str, wanted: str | None, names: Collection[str], usual: list[str]
) -> str:
    if wanted is None:
        if len(usual) != 1:
            raise DendrosimError(
                f"{path}: say with '{key}' which array to use, of: {abridge(names)}."
            )
        return usual[0]
    matches = [wanted] if wanted in names else [n for n in names if n.lower() == wanted.lower()]
    if len(matches) != 1:
        raise DendrosimError(f"{path} has no array named {wanted!r}. {suggest(wanted, names)}")
    return matches[0]


def _choose(
    path: Path, shapes: dict[str, tuple[int, ...]], label: str | None, variable: str | None
) -> tuple[str, str]:
    """The names of the labels and of the samples, once their sizes are known to be in bounds."""
    label = _pick(path, "label", label, shapes, [n for n in shapes if n.lower() in LABEL_NAMES])
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and name != label]
    named_x = [name for name in matrices if name.lower() == "x"]
    variable = _pick(path, "variable", variable, shapes, named_x or matrices)
    size = np.prod(shapes[variable], dtype=float) + np.prod(shapes[label], dtype=float)
    limits.require_memory(24 * float(size), f"Reading {path}", _TOO_LARGE)
    return label, variable


def _read_npz(path: Path, label: str | None, variable: str | None) -> tuple[np.ndarray, np.ndarray]:
    headers = {}
    with zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as stream:
                    first_version = np.lib.format.read_magic(stream) == (1, 0)
                    read = getattr(
                        np.lib.format, f"read_array_header_{1 if first_version else 2}_0"
                    )
                    headers[member.removesuffix(".npy")] = read(stream)
    label, variable = _choose(path, {name: h[0] for name, h in headers.items()}, label, variable)
    for name in (label, variable):
        if headers[name][2].hasobject:
            raise DendrosimError(
                f"{path}: {name!r} holds Python objects, which are not loaded because that could "
                "run code. Save it with .astype(str) or .astype(float)."
            )
    with np.load(path, allow_pickle=False) as arrays:
        return arrays[variable], arrays[label]


def _read_netcdf(
    path: Path, label: str | None, variable: str | None
) -> tuple[np.ndarray, np.ndarray]:
    with xr.open_dataset(path, engine="netcdf4", decode_times=False) as dataset:
        shapes = {str(name): array.shape for name, array in dataset.variables.items()}
        labels, x = (dataset[name] for name in _choose(path, shapes, label, variable))
        if labels.ndim == 1 and labels.dims[0] in x.dims:
            x = x.transpose(labels.dims[0], ...)
        return x.values, labels.values
