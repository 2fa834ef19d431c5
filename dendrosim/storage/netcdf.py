"""netCDF files, and a run's results in them."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import PathLike, existing_file
from dendrosim.support.hdf5 import HDF5_LOCK, require_not_held
from dendrosim.support.version import FORMAT_VERSION, __version__

RESULTS_FILE = "results.nc"
STAMP = {"format_version": FORMAT_VERSION, "dendrosim_version": __version__}

_COMPRESS_ABOVE = 10_000
_NOT_UTF8 = re.compile("[\ud800-\udfff]")
"""What Python makes of the bytes in a file's name or an argument that are not UTF-8."""
_FAILURES = (OSError, ValueError, RuntimeError)


def _escaped(text: Any) -> Any:
    """Text with each such byte spelled out, as in ``caf\\xe9``."""
    if not isinstance(text, str):
        return text
    return _NOT_UTF8.sub(lambda stray: f"\\x{ord(stray[0]) % 256:02x}", text)


def storable(tree: xr.DataTree) -> xr.DataTree:
    """The tree with only such text as netCDF, a page and a figure can hold."""
    datasets = {}
    for node in tree.subtree:
        dataset = node.to_dataset(inherit=False)
        for name, variable in list(dataset.variables.items()):
            texts = variable.values.ravel().tolist() if variable.dtype.kind in "UO" else []
            if (escaped := list(map(_escaped, texts))) != texts:
                dataset[name] = variable.dims, np.reshape(escaped, variable.shape), variable.attrs
        dataset.attrs = {name: _escaped(value) for name, value in dataset.attrs.items()}
        datasets[node.relative_to(tree)] = dataset
    return xr.DataTree.from_dict(datasets)


def netcdf_bytes(tree: xr.DataTree) -> bytes | memoryview:
    """Made away from its final place, so that a full disk there is an ordinary OSError."""
    tree = storable(tree)
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 1}
            for name, variable in node.data_vars.items()
            if variable.size > _COMPRESS_ABOVE and variable.dtype.kind in "fi"
        }
        for node in tree.subtree
    }
    with HDF5_LOCK:
        try:
            with tempfile.TemporaryDirectory() as scratch:
                file = Path(scratch, RESULTS_FILE)
                tree.to_netcdf(file, engine="netcdf4", encoding=encoding)
                return file.read_bytes()
        except (OSError, RuntimeError, UnicodeError):
            # No room there. This is the second choice: a file made in memory cannot be appended to.
            return tree.to_netcdf(engine="netcdf4", encoding=encoding)


def require_known_format(version: object, source: object) -> None:
    if not isinstance(version, int | np.integer):
        raise DendrosimError(f"{source} was not written by dendrosim: it has no format version.")
    if version > FORMAT_VERSION:
        raise DendrosimError(
            f"{source} has format version {version}, from a newer dendrosim. This one "
            f"({__version__}) reads up to version {FORMAT_VERSION}. Upgrade dendrosim."
        )


@contextmanager
def open_tree(path: PathLike) -> Iterator[xr.DataTree]:
    """A file's tree, read on demand. Other threads' netCDF files wait until it is closed."""
    path = Path(path).expanduser()
    path = existing_file(path / RESULTS_FILE if path.is_dir() else path)
    with HDF5_LOCK, _opened(path) as tree:
        require_known_format(tree.attrs.get("format_version"), path)
        try:
            yield tree
        except RuntimeError as error:  # Damage to the values shows only when they are read.
            if not str(error).startswith("NetCDF"):
                raise
            raise _damaged(path, error) from None


def _opened(path: Path) -> xr.DataTree:
    try:
        return xr.open_datatree(path, engine="netcdf4")
    except _FAILURES as error:
        require_not_held(path)
        try:  # HDF5 also fails on a path that is not UTF-8, and on some mounts without locks.
            return xr.open_datatree(path.read_bytes(), engine="netcdf4")
        except _FAILURES:
            raise _damaged(path, error) from None


def _damaged(path: Path, error: Exception) -> DendrosimError:
    return DendrosimError(
        f"{path} is damaged or is not netCDF ({error}). Running its protocol again rebuilds "
        "results from the saved models."
    )


def load_results(path: PathLike) -> xr.DataTree:
    """Read a run's folder or its results.nc into memory, and close the file.

    Unlike plain `xarray.open_datatree`, this refuses a file of a newer format.
    """
    with open_tree(path) as tree:
        return tree.load()
