"""Networks on disk."""

from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.cells.cell import Cell
from dendrosim.cells.state import set_file_scale, shape_of
from dendrosim.labelled.arrays import Arrays, along, from_dataset, to_dataset
from dendrosim.models.circuit.flat import FlatCircuit
from dendrosim.models.circuit.stored import HIDDEN, circuit_from, circuit_groups, is_population
from dendrosim.models.interface import FlatNetwork
from dendrosim.models.stored import (
    flat_from_dataset,
    learned_arrays,
    position_arrays,
    section_arrays,
    tree_arrays,
)
from dendrosim.morphology.branches import file_scale
from dendrosim.network import encoding
from dendrosim.network.circuit import Circuit, to_circuit
from dendrosim.network.convert import encoding_of, set_inputs
from dendrosim.network.either import Either, as_arrays, voters
from dendrosim.network.network import Network, to_network
from dendrosim.storage.netcdf import STAMP, netcdf_bytes, open_tree, require_known_format
from dendrosim.storage.unfinished import is_simulation
from dendrosim.support.errors import DendrosimError, abridge, suggest
from dendrosim.support.files import PathLike, write_atomically


def _whole(network: FlatNetwork) -> Arrays:
    tree = tree_arrays(network.branches) | section_arrays(network)
    return (
        tree
        | learned_arrays(network)
        | position_arrays(network)
        | {"section": tree["section_name"]}
    )


def _by_group(model: Either) -> dict[str, Network]:
    hidden = list(model)[:-1] if isinstance(model, Circuit) else []
    return {"model": voters(model)} | {HIDDEN + name: model[name] for name in hidden}  # type: ignore[index]


def save_network(network: Either, path: PathLike) -> None:
    """Write a network or a circuit to a netCDF file that `load_network` reads."""
    if not isinstance(network, Network | Circuit):
        raise DendrosimError(
            f"save_network takes a Network and then a path, and was first given {network!r:.80}. "
            "To save one cell, use cell.save(path)."
        )
    flat = as_arrays(network)
    parts = (
        circuit_groups(flat, _whole) if isinstance(flat, FlatCircuit) else {"model": _whole(flat)}
    )
    groups = {"/": xr.Dataset(attrs=STAMP)} | {name: to_dataset(x) for name, x in parts.items()}
    groups["model"].attrs["channels_are_fixed"] = int(network.n_channels is not None)
    for name, own in _by_group(network).items():
        if (scale := file_scale(shape_of(own.cells[0]))) != 1:
            groups[name].attrs["file_scale"] = scale
        if own.inputs is not None:
            groups[name] = groups[name].merge(to_dataset({"input_id": along("input", own.inputs)}))
    if known := encoding_of(network):
        groups[encoding.GROUP] = to_dataset(known.arrays())
    tree = xr.DataTree.from_dict(groups)
    write_atomically(Path(path).expanduser(), netcdf_bytes(tree))


def load_network(
    source: PathLike | xr.DataTree, condition: str | int | None = None, seed: int | None = None
) -> Any:
    """A trained model as a `Network`, or as a `Circuit` if it is one.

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
        with open_tree(source) as tree:
            return load_network(tree, condition, seed)
    require_known_format(source.attrs.get("format_version"), "This DataTree")
    if is_simulation(source):
        raise DendrosimError("These results are of a simulation, which stores no network.")
    if "status" not in source:
        saved = _network_at(source, {})
        for name, own in _by_group(saved).items():
            for cell in own.cells:
                set_file_scale(cell, float(source[name].attrs.get("file_scale", 1)))
            if "input_id" in source[name]:
                set_inputs(own, np.array(source[name].dataset["input_id"].values.tolist()))
        return saved
    at = {"condition": _condition_index(source, condition), "seed": _seed_index(source, seed)}
    at = {name: index for name, index in at.items() if name in source.dims}  # Not yet selected.
    if source["status"].isel(at).item() == "failed":
        raise DendrosimError(
            f"That model failed, and has no state: {source['error'].isel(at).item()}"
        )
    return _network_at(source, at)


def load_cell(path: PathLike) -> Cell:
    """The cell that `Cell.save` wrote. A cable cell needs none of its mechanisms' classes."""
    if isinstance(network := load_network(path), Circuit):
        raise DendrosimError(f"{path} holds a circuit. Use load_network(path).")
    first, *others = network.cells
    if others:
        raise DendrosimError(
            f"{path} holds a network of {1 + len(others)} cells. Use load_network(path).cells[0]."
        )
    return first


def _network_at(source: xr.DataTree, at: dict[str, int]) -> Either:
    @cache
    def group(name: str) -> xr.Dataset:
        return source[name].to_dataset().isel(at, missing_dims="ignore").load()

    model, known = group("model"), None
    flat = flat_from_dataset(model)
    if encoding.GROUP in source.children:
        stored = {name: values for name, (_, values) in from_dataset(group(encoding.GROUP)).items()}
        known = encoding.Encoding.from_arrays(stored, flat.n_cells)
    are_fixed = bool(model.attrs.get("channels_are_fixed", 1))
    if not is_population(from_dataset(model)):
        return to_network(flat, known, fix_channels=are_fixed)
    names = ["model", *(name for name in source.children if name.startswith(HIDDEN))]
    groups = {name: from_dataset(group(name)) for name in names}
    circuit = circuit_from(groups, lambda name: flat_from_dataset(group(name)))
    return to_circuit(circuit, known, fix_channels=are_fixed)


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
