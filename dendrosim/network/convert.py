"""Between objects and flat arrays."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.state import replace_synapses, shape_of, transmission_of
from dendrosim.cells.synapse import VALENCES
from dendrosim.learning.budget import budget_of
from dendrosim.learning.sites import SiteSpec, allowed_sites, channels_needed
from dendrosim.learning.slots import MIDDLE, empty_slots
from dendrosim.models.circuit.sources import joined_sites, own_sites
from dendrosim.models.interface import FlatNetwork
from dendrosim.models.registry import model_class
from dendrosim.network.encoding import Encoding
from dendrosim.network.state import NetworkState
from dendrosim.network.table import Columns, require_allowed, with_synapses
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError

_BYTES_PER_SYNAPSE_OBJECT = 600


def bare_arrays(
    cells: Sequence[Cell], n_channels: int, sites: SiteSpec | None = None
) -> FlatNetwork:
    """The cells without their synapses. Values that wiring is to choose are NaN."""
    branches = shape_of(cells[0])
    for index, cell in enumerate(cells):
        if cell is not cells[0] and [b[:2] for b in shape_of(cell)] != [b[:2] for b in branches]:
            raise DendrosimError(
                f"Cell {index} has another tree than cell 0, but a network's cells share one. "
                "Connect sections to the template cell before you build the Network."
            )
    model = model_class(cells[0].model)
    return model.of_cells(
        cells,
        branches=branches,
        n_channels=n_channels,
        sites=allowed_sites(sites or {}, branches, n_channels, model.is_spatial),
        gain=np.ones(len(cells)),
        **empty_slots((len(cells), 2, 0)),
    )


def bare_of(network: NetworkState, n_channels: int) -> FlatNetwork:
    sites = joined_sites(network.sites, n_channels, network._first_inh)
    return bare_arrays(network.cells, n_channels, sites)


def in_arrays(synapses: Columns, first_inh: int, n_channels: int | None) -> Columns:
    """With the inputs of a population's inhibition where the arrays have them."""
    counts = np.array([first_inh, (n_channels or 0) - first_inh])[synapses.valence]
    for row in np.flatnonzero(synapses.channel >= counts) if first_inh else ():
        raise DendrosimError(
            f"Input {synapses.channel[row]} of an {VALENCES[synapses.valence[row]]} synapse is "
            f"out of range: its sources have inputs 0 to {counts[row] - 1}."
        )
    return synapses._replace(channel=synapses.channel + first_inh * synapses.valence)


def placed_synapses(cells: Sequence[Cell]) -> Columns:
    placed = [
        (c, s, synapse)
        for c, cell in enumerate(cells)
        for s, section in enumerate(cell)
        for synapse in section.synapses
    ]
    rows = [(c, s, y.x, y.channel, VALENCES.index(y.valence), y.weight) for c, s, y in placed]
    own = [transmission_of(synapse) for *_, synapse in placed]
    return Columns.of(np.array(rows, float).reshape(-1, 6).T, own)


def fewest_channels(network: NetworkState, synapses: Columns) -> int:
    """The number of inputs, or else the least that there must be."""
    highest = int(synapses.channel.max(initial=0))
    return network.n_channels or max(highest + 1, channels_needed(network.sites))


def flatten(network: NetworkState, n_channels: int | None = None) -> FlatNetwork:
    """The network as arrays, for `n_channels` inputs."""
    if n_channels is not None and network.n_channels not in (None, n_channels):
        raise DendrosimError(
            f"There are {n_channels} inputs, but the network was wired for "
            f"{network.n_channels}."
            + " It is part of a circuit, whose task_of gives its inputs."
            * bool(network._first_inh)
        )
    synapses = in_arrays(placed_synapses(network.cells), network._first_inh, network.n_channels)
    n_channels = n_channels or fewest_channels(network, synapses)
    if (synapses.channel >= n_channels).any():
        row = synapses.channel.argmax()
        raise DendrosimError(
            f"Input {synapses.channel[row]} of a synapse on "
            f"{network.cells[0].sections[synapses.section[row]].name} is out of range: "
            f"the inputs are 0 to {n_channels - 1}."
        )
    bare = bare_of(network, n_channels).as_placed()
    readout: Any = {"gain": network.readout_gain, "dt": network._dt, "holding": network._holding}
    return replace(with_synapses(bare, synapses), **readout)


def require_on_sites(flat: FlatNetwork, network: NetworkState) -> None:
    """Synapses that were placed by hand may be anywhere."""
    if flat.sites.are_restricted:
        synapses = in_arrays(placed_synapses(network.cells), network._first_inh, network.n_channels)
        require_allowed(synapses, flat, lambda row: f"Row {row} of network.synapse_table()")


def wired(network: NetworkState, n_channels: int, seed: int) -> FlatNetwork:
    """The initial state that the network's budget gives."""
    n_channels = checks.integer("n_channels", n_channels, at_least=1, at_most=limits.CHANNELS)
    bare = bare_of(network, n_channels)
    budget = budget_of(*network._budget, bare)
    limits.require_memory(
        bare.n_cells * sum(budget) * _BYTES_PER_SYNAPSE_OBJECT,
        "This network",
        "Use fewer synapses.",
    )
    return bare.wired(budget, seed)


def write_synapses(flat: FlatNetwork, network: NetworkState, keep_positions: bool = False) -> None:
    channel = flat.channel - network._first_inh * np.arange(2)[:, None]
    position = np.full(flat.position.shape, MIDDLE) if keep_positions else flat.position
    valence = np.broadcast_to(np.array(VALENCES)[:, None], position.shape)
    own = np.full(position.shape, None) if flat.transmission is None else flat.transmission
    for c, (cell, used) in enumerate(zip(network.cells, flat.used, strict=True)):
        columns = (flat.section, position, channel, valence, flat.weight, own)
        rows = zip(*(values[c][used].tolist() for values in columns), strict=True)
        replace_synapses(cell, rows, keep_positions=keep_positions)


def write_back(flat: FlatNetwork, network: NetworkState, *, fix_channels: bool = True) -> None:
    """Give the objects the state of the arrays. Synapses whose site is still there live on."""
    flat.write_to(network.cells)
    write_synapses(flat, network, keep_positions=not flat.is_spatial)
    network._gain = np.array(flat.gain, dtype=float)
    network._dt, network._holding = flat.dt, flat.holding
    if fix_channels:
        network._n_channels = flat.n_channels


def restore(
    flat: FlatNetwork, network: NetworkState, encoding: Encoding | None, *, fix_channels: bool
) -> None:
    """Give new objects the state of the arrays, and the sites and the budget that they imply."""
    write_back(flat, network, fix_channels=fix_channels)
    if not flat.is_spatial and (flat.position != MIDDLE).any():
        write_synapses(flat, network)
    network._sites, network._encoding = own_sites(flat, network._first_inh), encoding
    budget = dict(zip(VALENCES, flat.used.sum(axis=2).max(axis=0).tolist(), strict=True))
    with suppress(DendrosimError):  # A few synapses placed by hand are no budget.
        if fix_channels or all(budget.values()):
            budget_of(None, budget, flat)
            network._budget = (None, budget)


def set_inputs(network: NetworkState, inputs: np.ndarray) -> None:
    network._inputs = inputs


def encoding_of(network: Any) -> Encoding | None:
    return network._encoding


def remember(encoding: Encoding, network: Any) -> None:
    network._encoding = encoding


def is_placed_by_hand(network: NetworkState) -> bool:
    return network.n_channels is None and not network._has_table
