"""What analyses accept, brought to one form."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.labelled.arrays import described
from dendrosim.models.stored import model_dataset
from dendrosim.network.convert import flatten
from dendrosim.network.network import Network
from dendrosim.stimuli.groups import given_groups
from dendrosim.stimuli.task import Task
from dendrosim.support.errors import DendrosimError

Model = Network | xr.Dataset | xr.DataTree
Blocks = Task | xr.DataArray | ArrayLike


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


def as_blocks(blocks: Blocks, n_labels: int = 1) -> xr.DataArray:
    if isinstance(blocks, Task):
        return blocks.block
    if isinstance(blocks, xr.DataArray) and {"label", "channel"} <= set(blocks.dims):
        return blocks
    names = np.array(blocks, dtype=object, ndmin=1)
    numbers = given_groups(names, len(names) if names.ndim == 2 else n_labels, names.shape[-1])
    return xr.DataArray(
        numbers, dims=("label", "channel"), coords={"label": np.arange(len(numbers))}
    )


def named(values: xr.DataArray, name: str) -> xr.DataArray:
    return described(values.to_dataset(name=name))[name]
