"""A model's synapses beside a task's blocks, for the analyses that relate the two."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import (
    SLOTS,
    Blocks,
    Model,
    as_model,
    blocks_for,
    group_of,
)
from dendrosim.analysis.per_model import per_model, preference, section_labels
from dendrosim.network.network import Network
from dendrosim.support.errors import DendrosimError


class Wiring(NamedTuple):
    """One model. `node`, `valence`, `channel` and `weight` are over the synapses with a weight."""

    n_cells: int
    n_sections: int
    node: np.ndarray
    """The index of the cell and section together."""
    valence: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    block: np.ndarray
    """Over (label, channel), padded with NaN."""
    allowed: np.ndarray
    """Over (valence, channel): 0 for an input that is ruled out. It may end early."""
    repeats_channels: bool
    """Whether a section can have two synapses of one valence from one input."""

    def classes(self) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Per class: its index, each channel's block, and allowed inputs by (valence, block)."""
        for label, padded in enumerate(self.block):
            names, of_channel = np.unique(padded[~np.isnan(padded)], return_inverse=True)
            if not len(names):
                continue
            if self.channel.max() >= len(of_channel):
                raise DendrosimError(
                    f"The blocks cover {len(of_channel)} inputs, "
                    f"but the model uses input {self.channel.max()}."
                )
            allowed = np.ones((2, len(of_channel)), bool)
            allowed[:, : self.allowed.shape[1]] = self.allowed[:, : len(of_channel)] != 0
            allowed[self.valence, self.channel] = True
            sizes = [np.bincount(of_channel[each], minlength=len(names)) for each in allowed]
            yield label, of_channel, np.array(sizes)


def _model_and_blocks(model: Model, blocks: Blocks | None) -> tuple[xr.Dataset, xr.DataArray]:
    if blocks is None:
        source = model.root if isinstance(model, xr.DataTree) else model
        blocks = group_of(source, "stimulus", ["block"], "blocks=task, or a run's results")["block"]
    n_cells = len(model.cells) if isinstance(model, Network) else as_model(model).sizes["cell"]
    block = blocks_for(model, blocks, n_cells)
    return as_model(model, block.sizes["channel"]), block


def per_wiring(
    function: Callable[[Wiring], np.ndarray],
    model: Model,
    blocks: Blocks | None,
    names: Sequence[str],
    dimensions: Sequence[str],
) -> xr.Dataset:
    """As `per_model`, with each cell's preferred class marked."""
    model, block = _model_and_blocks(model, blocks)
    n_cells, n_sections = model.sizes["cell"], model.sizes["section"]

    def one_model(*arrays: np.ndarray) -> np.ndarray:
        section, channel, weight, block, allowed, spatial = arrays
        cell, valence, _ = np.nonzero(present := weight > 0)
        node = cell * n_sections + section[present].astype(np.int64)
        synapses = (node, valence, channel[present].astype(np.int64), weight[present].astype(float))
        return function(Wiring(n_cells, n_sections, *synapses, block, allowed, bool(spatial == 1)))

    allowed = model.variables.get("allowed_channel", xr.Variable(SLOTS[1:], np.ones((2, 0))))
    # Under a name of its own, since a run may pad it to another length than the blocks.
    allowed = xr.Variable((*allowed.dims[:-1], "listed_channel"), allowed.values)
    arguments = [
        *((model[f"synapse_{name}"], SLOTS) for name in ("section", "channel", "weight")),
        (block, ["label", "channel"]),
        (xr.DataArray(allowed), ["valence", "listed_channel"]),
        (xr.DataArray(model.variables.get("spatial", 0)), []),
    ]
    preferred = preference(model["cell"], block.variable.notnull().any("channel"))
    labels = section_labels(model) | {"preferred": preferred} if "section" in dimensions else {}
    return per_model(one_model, arguments, names, dimensions, labels)
