"""A protocol's cell, as the arrays of a network that is not yet wired."""

from dataclasses import replace

import numpy as np

from dendrosim.cells.access import cell_from
from dendrosim.cells.cell import Cell
from dendrosim.cells.inserting import resolve, with_parameters
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.cells.receptors import RECEPTORS, Receptor
from dendrosim.cells.settings import CABLE, DENDRINET
from dendrosim.learning.sites import checked_spec
from dendrosim.models.interface import FlatNetwork
from dendrosim.morphology.branches import Branch
from dendrosim.network.convert import bare_arrays
from dendrosim.network.table import require_allowed, with_synapses
from dendrosim.network.table_reader import read_synapses
from dendrosim.protocol.cell_keys import CABLE_SETTINGS, ONLY_IN, CellKeys
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError


def bare_network(keys: CellKeys, tree: list[Branch], n_cells: int, n_channels: int) -> FlatNetwork:
    for model, own in ONLY_IN.items():
        given = [key for key in own if key in keys.model_fields_set]
        if given and model != keys.model:
            raise DendrosimError(
                f"{given[0]} would have no effect: it is a setting of model: {model}, and this "
                f"cell has model: {keys.model}. To compare the two, name them under 'conditions'."
            )
    limits.require_memory(200 * n_cells * len(tree), "This network", "Use fewer sections.")
    cell = _cable_cell(keys, tree) if keys.model == CABLE else _papers_cell(keys, tree)
    for entry in keys.mechanisms:
        sections = cell.select(*entry.sections) if entry.sections else cell.sections
        sections.insert(with_parameters(resolve(entry.name, keys.model), entry.parameters))
    sites = {
        valence: {"sections": allowed.sections or None, "channels": allowed.channels}
        for valence, allowed in keys.sites
    }
    return bare_arrays([cell] * n_cells, n_channels, checked_spec(sites))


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


def with_coupling(bare: FlatNetwork, keys: CellKeys) -> FlatNetwork:
    if keys.coupling == "auto":
        return bare
    return replace(bare, coupling=np.nan_to_num(bare.coupling, nan=keys.coupling))  # type: ignore[attr-defined, call-arg]


def with_table(bare: FlatNetwork, path: str) -> FlatNetwork:
    read = read_synapses(path, bare.names, bare.n_cells, bare.n_channels)
    require_allowed(read.synapses, bare, read.row_name)
    return with_synapses(bare.as_placed(), read.synapses)
