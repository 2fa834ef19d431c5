"""Results and networks on disk."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.models.stored import SLOTS, flat_from_dataset, model_dataset
from dendrosim.network.convert import flatten, synapse_slots, to_network
from dendrosim.network.network import Network
from dendrosim.support.errors import DendrosimError, abridge, suggest
from dendrosim.support.files import PathLike, existing_file, write_atomically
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


def _open(path: PathLike) -> xr.DataTree:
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
    with _open(path) as tree:
        return tree.load()


def save_network(network: Network, path: PathLike) -> None:
    """Write a network to a netCDF file that `load_network` reads."""
    flat = flatten(network)
    position = np.full(flat.section.shape, np.nan)
    for slot, (_, synapse) in synapse_slots(network).items():
        position[slot] = synapse.x
    model = model_dataset(flat).merge(to_dataset({"synapse_position": along(SLOTS, position)}))
    model.attrs["channels_are_fixed"] = int(network.n_channels is not None)
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=STAMP), "model": model})
    write_atomically(Path(path).expanduser(), netcdf_bytes(tree))


def load_network(
    source: PathLike | xr.DataTree, condition: str | int | None = None, seed: int | None = None
) -> Network:
    """A trained model as a `Network`.

    Parameters
    ----------
    source
        A run's results, its folder or its results.nc; or a file from `save_network`.
    condition
        A name from the `condition` coordinate, or a position along it. The default is the first.
    seed
        The default is the first.
    """
    if not isinstance(source, xr.DataTree):
        with _open(source) as tree:
            return load_network(tree, condition, seed)
    require_known_format(source.attrs.get("format_version"), "This DataTree")
    if "status" not in source:
        return _saved_network(source["model"].to_dataset().load())
    at = {"condition": _condition_index(source, condition), "seed": _seed_index(source, seed)}
    at = {name: index for name, index in at.items() if name in source.dims}  # Not yet selected.
    if source["status"].isel(at).item() == "failed":
        raise DendrosimError(
            f"That model failed, and has no state: {source['error'].isel(at).item()}"
        )
    return to_network(flat_from_dataset(source["model"].to_dataset().isel(at).load()))


def _saved_network(model: xr.Dataset) -> Network:
    network = to_network(flat_from_dataset(model))
    position = model["synapse_position"].values
    for slot, (_, synapse) in synapse_slots(network).items():
        synapse.loc(synapse.section(float(position[slot])))
    if not model.attrs["channels_are_fixed"]:
        network._n_channels = None
    return network


def _condition_index(results: xr.DataTree, condition: str | int | None) -> int:
    names = results.dataset["condition"].values.ravel().tolist()
    if condition is None or (
        isinstance(condition, int | np.integer) and -len(names) <= condition < len(names)
    ):
        return int(condition or 0)
    if condition not in names:
        raise DendrosimError(
            f"These results have no condition {condition!r}. {suggest(condition, names)}"
        )
    return names.index(condition)


def _seed_index(results: xr.DataTree, seed: int | None) -> int:
    seeds = results.dataset["seed"].values.ravel().tolist()
    if seed is not None and seed not in seeds:
        raise DendrosimError(f"These results have no seed {seed!r}, only {abridge(seeds)}.")
    return 0 if seed is None else seeds.index(seed)
