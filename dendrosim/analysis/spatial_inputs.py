"""What the analysis of clusters in space accepts, brought to one form."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.cells.cell import Cell
from dendrosim.cells.state import shape_of
from dendrosim.models.stored import model_dataset, position_arrays
from dendrosim.network.convert import bare_arrays, flatten
from dendrosim.network.network import as_network
from dendrosim.network.table import with_synapses
from dendrosim.network.table_reader import read_synapses
from dendrosim.stimuli.groups import by_position, find_groups, standardized
from dendrosim.stimuli.ids import positions_of_keys
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError

Samples = Split | Spikes | ArrayLike
Correlations = Callable[[int, np.ndarray], np.ndarray]
"""Given the index of a class and some inputs: columns whose products are their correlations."""

_MOST_WINDOWS = 4_000
_MOST_BINS = 1_000


def has_positions(model: xr.Dataset) -> bool:
    """Whether positions along a section enter a stored model; of several, any of them."""
    return "spatial" in model and bool((model["spatial"] == 1).any())


def attachments(model: xr.Dataset) -> np.ndarray:
    """Per section of one stored tree: where on its parent it begins."""
    parent = model["parent"].dropna("section").values
    stored = model["attachment"].values[: len(parent)] if "attachment" in model else np.nan
    return np.where(np.isnan(stored), np.where(parent == 0, 0.5, 1), stored)


def with_table(cell: Cell, table: Any, scale: Any) -> tuple[xr.Dataset, np.ndarray | None]:
    """The cell as a stored model, with its own synapses or a table's; and the ids of its inputs.

    A table's positions are the user's data, so they count whichever model the cell is of.
    """
    if table is None:
        return model_dataset(flatten(as_network(cell))), None
    read = read_synapses(table, shape_of(cell), None, limits.CHANNELS, scale=scale)
    synapses = read.synapses
    n_cells, n_channels = (1 + int(v.max(initial=0)) for v in (synapses.cell, synapses.channel))
    network = with_synapses(bare_arrays([cell] * n_cells, n_channels), synapses)
    model = model_dataset(network).assign(position_arrays(network) | {"spatial": 1})
    return model, read.inputs


def by_channel(inputs: np.ndarray, blocks: Any, samples: Any, window: float) -> tuple[Any, Any]:
    """From blocks and activity by id. An input without recorded activity has no known block."""
    is_recorded = np.ones(len(inputs), bool)
    if isinstance(samples, pd.DataFrame):
        at, values = (
            positions_of_keys(inputs, samples.columns, "samples"),
            activity(samples, window),
        )
        samples, is_recorded = np.zeros((len(values), len(inputs))), np.isin(range(len(inputs)), at)
        samples[:, at[at >= 0]] = values[:, at >= 0]
        if blocks is None:
            blocks = dict(
                zip(inputs[is_recorded], find_groups(samples[:, is_recorded]), strict=True)
            )
    return by_position(inputs, blocks, is_recorded), samples


def checked_edges(edges: ArrayLike) -> np.ndarray:
    try:
        values = np.array(edges, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not (
        values.ndim == 1
        and 2 <= len(values) <= _MOST_BINS + 1
        and np.isfinite(values).all()
        and values[0] >= 0
        and (np.diff(values) > 0).all()
    ):
        raise DendrosimError(
            f"edges must be 2 to {_MOST_BINS + 1:,} rising, finite distances in µm, such as "
            f"[0, 10, 30, 100], not {edges!r}."
        )
    return values


def activity(samples: Samples, window: float) -> np.ndarray:
    """Over (observation, channel): rates, or the counts of spikes in windows of that many ms."""
    spikes = samples.spikes if isinstance(samples, Split) else samples
    if isinstance(spikes, Spikes):
        per_trial = max(1, int(spikes.duration // window))
        spikes = spikes[: max(2, _MOST_WINDOWS // per_trial)]
        shape = (len(spikes) * per_trial, spikes.n_channels)
        limits.require_memory(24 * shape[0] * shape[1], "Counting spikes", "Use a longer window.")
        within = (spikes.time // window).astype(np.int64)
        row = spikes.trial.astype(np.int64) * per_trial + within
        at = (row * shape[1] + spikes.channel)[within < per_trial]
        return np.bincount(at, minlength=shape[0] * shape[1]).reshape(shape)
    try:
        values = np.asarray(samples, float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.ndim != 2 or not np.isfinite(values).all():
        raise DendrosimError("samples must be Spikes, or finite numbers over (sample, channel).")
    return values


def input_correlations(samples: Samples, block: xr.DataArray, window: float) -> Correlations:
    """Within each class of a split. Samples without classes stand for every class."""
    labels = block["label"].values.tolist()

    @lru_cache(maxsize=16)
    def of_class(index: int) -> np.ndarray:
        own = samples
        if isinstance(samples, Split) and samples.classes.tolist() == labels:
            own = samples[samples.y == index]
        values = activity(own, window)
        if values.shape[1] != block.sizes["channel"]:
            raise DendrosimError(
                f"The samples have {values.shape[1]} inputs, and the blocks cover "
                f"{block.sizes['channel']}."
            )
        return values

    def of_channels(index: int, channel: np.ndarray) -> np.ndarray:
        if len(values := of_class(index)) < 2:
            return np.full((1, len(channel)), np.nan)
        return standardized(values[:, channel])

    return of_channels
