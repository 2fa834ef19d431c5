"""What analyses accept, brought to one form."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.labelled.arrays import described
from dendrosim.models.stored import model_dataset
from dendrosim.network.convert import flatten
from dendrosim.network.network import Network
from dendrosim.stimuli.groups import by_position, given_groups, groups_shape, known_groups
from dendrosim.stimuli.task import Task
from dendrosim.support.errors import DendrosimError

Model = Network | xr.Dataset | xr.DataTree
Blocks = Task | xr.DataArray | ArrayLike | Mapping[int, object]


SLOTS = ["cell", "valence", "synapse"]


def group_of(source: object, group: str, needs: list[str], expected: str) -> xr.Dataset:
    """`source` as a Dataset. A run's whole results stand for their `group`."""
    if isinstance(source, xr.DataTree):
        source = (source[group] if group in source.children else source).to_dataset()
    if not isinstance(source, xr.Dataset) or any(name not in source.variables for name in needs):
        raise DendrosimError(f"This analysis takes {expected}, with {', '.join(needs)}.")
    return source


def as_model(model: Model, n_channels: int | None = None) -> xr.Dataset:
    if isinstance(model, Network):
        return model_dataset(flatten(model, n_channels))
    return group_of(
        model, "model", ["synapse_section", "layer"], "a Network, or the model of a run"
    )


def as_blocks(
    blocks: Blocks, n_labels: int = 1, n_channels: int | None = None, *, gaps: bool = False
) -> xr.DataArray:
    """Blocks by key cover `n_channels`. With `gaps`, an input of unknown block has NaN."""
    if isinstance(blocks, Task):
        return blocks.block
    labels = None
    if isinstance(blocks, xr.DataArray) and {"label", "channel"} <= set(blocks.dims):
        if np.array_equal(np.sort(blocks["channel"]), np.arange(blocks.sizes["channel"])):
            blocks = blocks.sortby("channel")
        rows = blocks.transpose(..., "label", "channel").values
        if rows.ndim > 2 or _is_numbered(rows):
            return blocks
        labels, blocks = blocks["label"].values, rows
    shape = groups_shape(blocks, n_channels)
    numbered = known_groups if gaps else given_groups
    numbers = numbered(blocks, shape[0] if len(shape) == 2 else n_labels, shape[-1])
    labels = np.arange(len(numbers)) if labels is None else labels
    return xr.DataArray(numbers, dims=("label", "channel"), coords={"label": labels})


def blocks_for(model: Model, blocks: Blocks, n_labels: int) -> xr.DataArray:
    """Keys are the ids of a network's inputs, if it has such."""
    if isinstance(model, Network) and (inputs := model.inputs) is not None:
        return as_blocks(by_position(inputs, blocks), n_labels, model.n_channels or len(inputs))
    return as_blocks(blocks, n_labels, wired_channels(model))


def _is_numbered(block: np.ndarray) -> bool:
    """Whether the rows are whole numbers, followed only by the NaN that a run pads them with."""
    if block.dtype.kind != "f":
        return block.dtype.kind in "iub"
    padding = np.isnan(block)
    return bool((padding[:, 1:] >= padding[:, :-1]).all() and not (block[~padding] % 1).any())


def wired_channels(model: Model) -> int | None:
    if isinstance(model, Network):
        return model.n_channels
    stored = as_model(model)
    return int(stored["n_channels"].max()) if "n_channels" in stored else None


def named(values: xr.DataArray, name: str) -> xr.DataArray:
    return described(values.to_dataset(name=name))[name]
