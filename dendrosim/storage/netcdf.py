"""netCDF files, and a run's results in them."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import PathLike, existing_file
from dendrosim.support.version import FORMAT_VERSION, __version__

RESULTS_FILE = "results.nc"
STAMP = {"format_version": FORMAT_VERSION, "dendrosim_version": __version__}

_COMPRESS_ABOVE = 10_000


def netcdf_bytes(tree: xr.DataTree) -> bytes | memoryview:
    """Made away from its final place, so that a full disk there is an ordinary OSError."""
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 1}
            for name, variable in node.data_vars.items()
            if variable.size > _COMPRESS_ABOVE and variable.dtype.kind in "fi"
        }
        for node in tree.subtree
    }
    try:
        with tempfile.TemporaryDirectory() as scratch:
            tree.to_netcdf(file := Path(scratch, RESULTS_FILE), engine="netcdf4", encoding=encoding)
            return file.read_bytes()
    except (OSError, RuntimeError):  # No room there. A file made in memory cannot be appended to.
        return tree.to_netcdf(engine="netcdf4", encoding=encoding)


def require_known_format(version: object, source: object) -> None:
    if not isinstance(version, int | np.integer):
        raise DendrosimError(f"{source} was not written by dendrosim: it has no format version.")
    if version > FORMAT_VERSION:
        raise DendrosimError(
            f"{source} has format version {version}, from a newer dendrosim. This one "
            f"({__version__}) reads up to version {FORMAT_VERSION}. Upgrade dendrosim."
        )


def open_tree(path: PathLike) -> xr.DataTree:
    path = Path(path).expanduser()
    path = existing_file(path / RESULTS_FILE if path.is_dir() else path)
    try:
        tree = xr.open_datatree(path, engine="netcdf4")
    except (OSError, ValueError, RuntimeError) as error:
        raise DendrosimError(
            f"{path} is damaged or is not netCDF ({error}). Running its protocol again rebuilds "
            "results from the saved models."
        ) from None
    try:
        require_known_format(tree.attrs.get("format_version"), path)
    except DendrosimError:
        tree.close()
        raise
    return tree


def load_results(path: PathLike) -> xr.DataTree:
    """Read a run's folder or its results.nc into memory, and close the file.

    Unlike plain `xarray.open_datatree`, this refuses a file of a newer format.
    """
    with open_tree(path) as tree:
        return tree.load()
