"""A network laid out for the kernels.

Nodes are numbered ``cell * n_nodes + node``. A group is a node's synapses of one valence, numbered
``2 * node + valence``. Voltages count from `Packed.origin`, near rest, where float32 is finest.
"""

from typing import NamedTuple

import numpy as np

from dendrosim.kernels.groups import Grouped

NODE = np.dtype(
    [
        ("parent", np.int64),  # Counted within the cell.
        ("resistance", np.float64),
        ("leak", np.float64),
        ("drive", np.float64),  # The leak times its reversal potential, plus the clamps' current.
        ("capacitance", np.float32),
        ("rest", np.float32),
        ("is_kept", np.bool_),  # Settling needs the capacitance and the channels where they are.
        ("table", np.int64),  # Where that of its ion channels starts among the cubics.
        ("scale", np.float32),  # Of that table; 0 without channels.
    ],
    align=True,
)
LINE = np.dtype([("conductance", np.float32), ("drive", np.float32)])
"""An outward current of ``conductance·V − drive``, for a summed ``weight·rate`` of 1."""
BLOCKED = np.dtype(
    [
        ("valence", np.int32),
        ("conductance", np.float32),
        ("e", np.float32),
        ("steepness", np.float32),
        ("log2_block", np.float32),  # The block is 2^(log2_block − log2_steepness·V).
        ("log2_steepness", np.float32),
    ]
)


class Packed(NamedTuple):
    n_cells: int
    origin: float
    output: tuple[float, float]
    """The factor and the offset that make the output of the soma's voltage from `origin`."""
    has_one_solution: bool
    nodes: np.ndarray
    """A NODE per node."""
    linear: np.ndarray
    """A LINE per group: its receptors that do not depend on voltage."""
    guessed: np.ndarray
    """A LINE per group: all of its receptors, by the first guess."""
    blocked: np.ndarray
    """A BLOCKED per node and receptor that depends on voltage."""
    cubics: np.ndarray
    """The ion channels' tables, one after the other, over (interval, power)."""


class Learned(NamedTuple):
    """All that training changes. Synapses lie in slots, in no order."""

    group: np.ndarray
    section: np.ndarray
    position: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    gain: np.ndarray


POINT = np.dtype(
    [
        ("node", np.uint32),
        ("parent", np.uint32),  # A point, counted within the cell.
        ("resistance", np.float32),
        ("leak", np.float32),
        ("drive", np.float32),
        ("n_blocked", np.uint32),  # 0 if no synapse here has a receptor that depends on voltage.
        ("inbox", np.uint32),  # The box in which its children's branches are summed.
        ("siblings", np.uint32),  # The box with the siblings that are eliminated before it.
        ("outbox", np.uint32),  # Its parent's inbox.
    ]
)
"""A node of the tree that is solved. Points are in the order of their nodes."""
DRAFT = np.dtype(
    [(name, np.int64) for name in ("parent", "n_branches", "below", "point")]
    + [(name, np.float64) for name in ("resistance", "leak", "drive")]
)
"""A node while the tree is being reduced."""


class Reduced(NamedTuple):
    keeps_all: bool
    first: np.ndarray
    """Per cell, and one more: where its points start."""
    points: np.ndarray
    drafts: np.ndarray


VOLTAGE, ATTENUATION, OWN, ROWS_PER_POINT = 2, 3, 4, 5
"""A point's rows, after those with each valence's ``Σ weight·rate``.

The next voltage is ``attenuation·V_parent + own``. The root's attenuation is its input resistance.
"""
EMPTY_BOX = 0
"""Holds zeros, and is never written to."""


class Workspace(NamedTuple):
    """For solving one cell, a vector per row."""

    rows: np.ndarray
    shares: np.ndarray
    """Per point and receptor that depends on voltage: how much was open at the last tangent."""
    boxes: np.ndarray
    """Two rows each: the conductance and the drive that branches pass on to their parent."""
    settling: np.ndarray
    """Two rows: the pace, and the least pivot."""


class Activity(NamedTuple):
    """One tile's values, a vector per row."""

    tile: np.ndarray
    work: Workspace
    sensitivity: np.ndarray
    """Per point of all cells and valence: ∂V_soma/∂input."""
    soma: np.ndarray
    """Per cell, as is the next."""
    logits: np.ndarray
    of_tile: np.ndarray
    """The gradient of the tile, to which only the valences that `passes_back` add."""
    passes_back: np.ndarray


class Model(NamedTuple):
    cable: Packed
    learned: Learned
    grouped: Grouped
    reduced: Reduced
    activity: Activity
    tolerance: float
    """Newton's method ends with a step of less than this, in mV."""
    takes_any: bool
    """Whether any solution with positive pivots will do, or only the one reached from rest."""
