"""A network laid out for the kernels.

A node is one section of one cell, numbered ``section * n_cells + cell``: the somas come first,
and neighbouring nodes do not depend on each other. A group is a node's synapses of one valence,
numbered ``2 * node + valence``.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dendrosim.cells.mechanisms import Poirazi, Shunting
from dendrosim.kernels.groups import Grouped, new_grouped
from dendrosim.kernels.vector import BLOCK, LANES, aligned, round_up
from dendrosim.learning.fused import in_vectors
from dendrosim.learning.settings import Credit
from dendrosim.learning.slots import EMPTY, MIDDLE
from dendrosim.models.dendrinet.arrays import DendriArrays


class Tree(NamedTuple):
    """Per node."""

    n_cells: int
    local_credit: bool
    branch_credit: bool
    parent: np.ndarray
    children: np.ndarray
    """All nodes but the somas, sorted by parent."""
    first_child: np.ndarray
    """Per node, and one more: where its run in `children` starts."""
    shunting: np.ndarray
    poirazi: np.ndarray
    slope: np.ndarray
    threshold: np.ndarray
    resting_conductance: np.ndarray
    """The leak plus the children's couplings."""


class Learned(NamedTuple):
    """All that training changes. Synapses lie in slots, in no order; arrays fill whole vectors."""

    group: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    coupling: np.ndarray
    gain: np.ndarray


class Activity(NamedTuple):
    """One tile's values, a vector per row."""

    tile: np.ndarray
    voltage: np.ndarray
    """Per node, as are the next two."""
    output: np.ndarray
    sensitivity: np.ndarray
    """∂output/∂axial, which the backward pass replaces by ∂loss/∂axial."""
    logits: np.ndarray
    of_tile: np.ndarray
    """The gradient of the tile, to which only the valences that `passes_back` add."""
    passes_back: np.ndarray


class Model(NamedTuple):
    tree: Tree
    learned: Learned
    grouped: Grouped
    activity: Activity


def _by_node(values: np.ndarray, dtype: type) -> np.ndarray:
    return np.array(values.T.ravel(), dtype=dtype)


def _tree(network: DendriArrays, credit: Credit) -> Tree:
    n_cells, absent = network.n_cells, np.zeros(network.coupling.shape)
    shunting, poirazi = network.mechanism(Shunting), network.mechanism(Poirazi)
    parent = _by_node(network.parent.clip(0) * n_cells + np.arange(n_cells)[:, None], np.uint32)
    children = n_cells + np.argsort(parent[n_cells:], kind="stable")
    return Tree(
        n_cells=n_cells,
        local_credit=credit == "local",
        branch_credit=credit == "branch",
        parent=parent,
        children=children.astype(np.uint32),
        first_child=parent[children].searchsorted(np.arange(len(parent) + 1)).astype(np.uint32),
        shunting=_by_node(shunting.inserted if shunting else absent, np.bool_),
        poirazi=_by_node(poirazi.inserted if poirazi else absent, np.bool_),
        slope=_by_node(poirazi.parameters["slope"] if poirazi else absent, np.float32),
        threshold=_by_node(poirazi.parameters["threshold"] if poirazi else absent, np.float32),
        resting_conductance=_by_node(absent, np.float32),
    )


def learned_of(network: DendriArrays) -> Learned:
    used = network.used
    cell, valence, _ = np.nonzero(used)
    return Learned(
        group=(2 * (network.section[used] * network.n_cells + cell) + valence).astype(np.uint32),
        channel=network.channel[used].astype(np.uint32),
        weight=in_vectors(network.weight[used]),
        coupling=in_vectors(network.coupling.T.ravel()),
        gain=in_vectors(network.gain),
    )


def pack(network: DendriArrays, credit: Credit = "exact") -> Model:
    n_cells, n_nodes, learned = network.n_cells, network.coupling.size, learned_of(network)
    grouped = new_grouped(learned.group, 2 * n_nodes)
    rows = (round_up(network.n_channels, BLOCK), n_nodes, n_nodes, n_nodes, n_cells)
    arrays = [aligned(count, LANES) for count in (*rows, rows[0])]
    activity = Activity(*arrays, np.zeros(2, bool))  # type: ignore[call-arg]
    return Model(_tree(network, credit), learned, grouped, activity)


def unpack(learned: Learned, start: DendriArrays) -> DendriArrays:
    """The network that `start` has become."""
    used, (n_cells, n_sections) = start.used, start.coupling.shape
    section, channel = np.full(used.shape, EMPTY), np.zeros(used.shape, np.int64)
    weight = np.zeros(used.shape)
    section[used], channel[used] = learned.group // (2 * n_cells), learned.channel
    weight[used] = learned.weight[: len(learned.group)]
    return replace(
        start,
        section=section,
        position=np.full(used.shape, MIDDLE),
        channel=channel,
        weight=weight,
        coupling=learned.coupling[: n_cells * n_sections].reshape(-1, n_cells).T.astype(float),
        gain=learned.gain[:n_cells].astype(float),
    )
