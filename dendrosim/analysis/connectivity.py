"""Where the synapses are."""

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import SLOTS, Model, as_model
from dendrosim.analysis.per_model import per_model, section_labels
from dendrosim.morphology.branches import LAYERS


def _tally(index: np.ndarray, n_bins: int) -> np.ndarray:
    """A histogram of the last axis, without its NaNs."""
    n_rows = int(np.prod(index.shape[:-1]))
    shifted = index.reshape(n_rows, -1) + n_bins * np.arange(n_rows)[:, None]
    counts = np.bincount(shifted[np.isfinite(shifted)].astype(np.int64), minlength=n_rows * n_bins)
    return counts.reshape(*index.shape[:-1], n_bins).astype(np.int32)


def _without_padding(counts: xr.DataArray, model: xr.Dataset, exists: xr.Variable) -> xr.DataArray:
    has_cell = model.variables["gain"]
    if exists.values.all() and not np.isnan(has_cell.values).any():
        return counts
    return counts.copy(data=counts.variable.where(exists & has_cell.notnull()).values)


def fan_in(model: Model) -> xr.DataArray:
    """The number of synapses over (cell, section, valence). `by_layer` averages it per layer.

    Examples
    --------
    >>> from dendrosim import Cell, Network
    >>> network = Network(Cell("binary_depth2"), n_cells=4).wire(n_channels=200)
    >>> float(fan_in(network).mean())
    20.0
    """
    model = as_model(model)
    counts = per_model(
        lambda section: [_tally(section, model.sizes["section"]).swapaxes(1, 2)],
        [(model["synapse_section"], SLOTS)],
        ["fan_in"],
        ["cell", "section", "valence"],
        section_labels(model),
    )
    return _without_padding(counts["fan_in"], model, model.variables["layer"] != "")


def synapses_per_channel(model: Model) -> xr.DataArray:
    """How often each input is contacted, over (cell, layer, valence, channel)."""
    model = as_model(model)
    n_channels = int(np.nanmax(model["n_channels"].values))

    def count(section: np.ndarray, channel: np.ndarray, layer: np.ndarray) -> np.ndarray:
        layer_index = (layer[:, None] == np.array(LAYERS)).argmax(axis=1)
        index = layer_index[np.nan_to_num(section).astype(int)] * n_channels + channel
        counts = _tally(index, len(LAYERS) * n_channels)
        return counts.reshape(1, *section.shape[:2], len(LAYERS), -1).swapaxes(2, 3)

    slots = [(model[f"synapse_{name}"], SLOTS) for name in ("section", "channel")]
    channel = xr.Variable("channel", np.arange(n_channels))
    counts = per_model(
        count,
        [*slots, (model["layer"], ["section"])],
        ["synapses_per_channel"],
        ["cell", "layer", "valence", "channel"],
        {"layer": list(LAYERS), "channel": channel},
    )
    exists = channel < model.variables["n_channels"]
    return _without_padding(counts["synapses_per_channel"], model, exists)
