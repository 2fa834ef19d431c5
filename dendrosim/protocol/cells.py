"""A protocol's cell: as a `Cell`, and as the arrays of a network that is not yet wired."""

from typing import Any

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.inserting import means_cortical, resolve, with_parameters
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.cells.settings import CABLE, DENDRINET
from dendrosim.cells.state import cell_from, load_shape, shape_of
from dendrosim.learning.sites import checked_spec
from dendrosim.mechanisms.receptors import RECEPTORS, Receptor
from dendrosim.models.circuit.sources import joined_sites
from dendrosim.models.interface import FlatNetwork
from dendrosim.morphology.branches import Branch
from dendrosim.network.convert import bare_arrays, in_arrays
from dendrosim.network.table import require_allowed, with_synapses
from dendrosim.network.table_reader import read_synapses, require_numbered
from dendrosim.protocol.cell_keys import CABLE_SETTINGS, ONLY_IN, CellKeys
from dendrosim.protocol.mechanism_files import classes_in
from dendrosim.protocol.saved_cells import insert_or_change, saved_cell
from dendrosim.storage.networks import load_cell
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, counted, warn
from dendrosim.support.yaml_reader import Document, KeyPath


class Trees:
    """Reads each morphology once."""

    def __init__(self) -> None:
        self._read: dict[str, list[Branch]] = {}

    def of(self, keys: CellKeys, document: Document, at: KeyPath) -> list[Branch]:
        source = (keys.morphology, keys.model, keys.scale, keys.axon, keys.types or None)
        if repr(source) not in self._read:
            with document.located(*at, "morphology"):
                self._read[repr(source)] = (
                    shape_of(load_cell(keys.morphology)) if keys.is_saved else load_shape(*source)
                )
        return stretched(self._read[repr(source)], keys.stretch)


def cell_of(keys: CellKeys, tree: list[Branch]) -> Cell:
    for model, own in ONLY_IN.items():
        given = [key for key in own if key in keys.model_fields_set]
        if given and model != keys.model:
            raise DendrosimError(
                f"{given[0]} would have no effect: it is a setting of model: {model}, and this "
                f"cell has model: {keys.model}. To compare the two, name them under 'conditions'."
            )
    own_classes: dict[str, Any] = classes_in(keys.mechanism_files)
    build = _cable_cell if keys.model == CABLE else _papers_cell
    cell = saved_cell(keys) if keys.is_saved else build(keys, tree)
    for entry in keys.mechanisms:
        sections = cell.select(*entry.sections) if entry.sections else cell.sections
        kind = own_classes.get(entry.name) or own_classes.get(entry.name.lower())
        if kind is None and means_cortical(entry.name):
            sections.insert(entry.name, **entry.parameters)
        elif keys.is_saved:
            insert_or_change(cell, entry, kind)
        else:
            sections.insert(
                with_parameters(resolve(kind or entry.name, keys.model), entry.parameters)
            )
    return cell


def bare_network(
    keys: CellKeys,
    tree: list[Branch],
    n_cells: int,
    n_channels: int,
    n_pools: int = 0,
    first_inh: int = 0,
) -> FlatNetwork:
    limits.require_memory(200 * n_cells * len(tree), "This network", "Use fewer sections.")
    cell = cell_of(keys, tree)
    if cell.synapses or cell.clamps:
        warn(
            f"The study leaves out the {counted(len(cell.synapses), 'synapse')} and "
            f"{counted(len(cell.clamps), 'clamp')} of {keys.morphology}: it places its own."
        )
    for clamp in cell.clamps:
        clamp.remove()
    channels = _allowed_channels(keys, n_channels, n_pools)
    sites = {
        valence: {"sections": allowed.sections or None, "channels": channels[valence]}
        for valence, allowed in keys.sites
    }
    bare = bare_arrays(
        [cell] * n_cells, n_channels, joined_sites(checked_spec(sites), n_channels, first_inh)
    )
    return bare if keys.coupling == "auto" else bare.with_coupling(keys.coupling)


def _allowed_channels(keys: CellKeys, n_channels: int, n_pools: int) -> dict[str, list[int] | None]:
    """By valence. With pools, `sites` may narrow what each has, and not widen it."""
    channels = {valence: allowed.channels for valence, allowed in keys.sites}
    first = n_channels - n_pools
    for valence, own in (
        [("exc", range(first)), ("inh", range(first, n_channels))] if n_pools else []
    ):
        if (given := channels[valence]) is None:
            channels[valence] = list(own)
        elif outside := [channel for channel in given if channel not in own]:
            raise DendrosimError(
                f"sites allows {valence} synapses from input {outside[0]}, but with "
                f"inhibitory_pools they come from inputs {own[0]} to {own[-1]}."
            )
    return channels


def _papers_cell(keys: CellKeys, tree: list[Branch]) -> Cell:
    """Without the traced points, which no worker needs."""
    cell = cell_from([branch._replace(points=None) for branch in tree], DENDRINET, ())
    if keys.shunting:
        cell.insert("shunting")
    if keys.poirazi:
        cell.insert(Poirazi() if keys.poirazi is True else Poirazi(**keys.poirazi.model_dump()))
    return cell


def _cable_cell(keys: CellKeys, tree: list[Branch]) -> Cell:
    def receptors(*names: str) -> list[Receptor]:
        return [
            RECEPTORS[name](**{} if given is True else given.model_dump(exclude_none=True))
            for name in names
            if (given := getattr(keys, name))
        ]

    cell = cell_from(tree, CABLE, **keys.model_dump(include=set(CABLE_SETTINGS)))
    cell.receptors.update({"exc": receptors("ampa", "nmda"), "inh": receptors("gaba")})
    return cell


def stretched(tree: list[Branch], factor: float) -> list[Branch]:
    """Traced points spread about the middle of the soma."""
    if factor == 1:
        return tree
    soma, *others = tree
    middle = np.zeros(4) if soma.points is None else soma.points.mean(axis=0)

    def spread(points: np.ndarray | None) -> np.ndarray | None:
        return None if points is None else middle + (points - middle) * [factor, factor, factor, 1]

    return [soma, *(b._replace(length=b.length * factor, points=spread(b.points)) for b in others)]


def with_table(bare: FlatNetwork, tree: list[Branch], path: str, first_inh: int = 0) -> FlatNetwork:
    read = read_synapses(path, tree, bare.n_cells, bare.n_channels)
    require_numbered(read, bare.n_channels)
    synapses = in_arrays(read.synapses, first_inh, bare.n_channels)
    require_allowed(synapses, bare, read.row_name)
    return with_synapses(bare.as_placed(), synapses)
