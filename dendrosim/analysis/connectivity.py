"""Where the synapses are."""

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import SLOTS, Model, as_model, named, section_coordinates
from dendrosim.morphology.branches import LAYERS


def _tally(index: np.ndarray, n_bins: int) -> np.ndarray:
    """A histogram of the last axis, without its NaNs."""
    n_rows = int(np.prod(index.shape[:-1]))
    shifted = index.reshape(n_rows, -1) + n_bins * np.arange(n_rows)[:, None]
    counts = np.bincount(shifted[np.isfinite(shifted)].astype(np.int64), minlength=n_rows * n_bins)
    return counts.reshape(*index.shape[:-1], n_bins).astype(np.int32)


def _without_padding(counts: xr.DataArray, model: xr.Dataset, exists: xr.DataArray) -> xr.DataArray:
    exists = exists & model["gain"].notnull()
    return counts if exists.all() else counts.where(exists)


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
    counts = xr.apply_ufunc(
        _tally,
        model["synapse_section"],
        kwargs={"n_bins": model.sizes["section"]},
        input_core_dims=[SLOTS],
        output_core_dims=[["cell", "valence", "section"]],
    )
    counts = _without_padding(
        counts.assign_coords(section_coordinates(model)), model, model["layer"] != ""
    )
    return named(counts.transpose(..., "cell", "section", "valence"), "fan_in")


def synapses_per_channel(model: Model) -> xr.DataArray:
    """How often each channel is contacted, over (cell, layer, valence, channel)."""
    model = as_model(model)
    n_channels = int(model["n_channels"].max())

    def count(section: np.ndarray, channel: np.ndarray, layer: np.ndarray) -> np.ndarray:
        layer_index = (layer[:, None] == np.array(LAYERS)).argmax(axis=1)
        index = layer_index[np.nan_to_num(section).astype(int)] * n_channels + channel
        return _tally(index, len(LAYERS) * n_channels).reshape(*section.shape[:2], len(LAYERS), -1)

    counts = xr.apply_ufunc(
        count,
        model["synapse_section"],
        model["synapse_channel"],
        model["layer"].variable,
        input_core_dims=[SLOTS, SLOTS, ["section"]],
        output_core_dims=[["cell", "valence", "layer", "channel"]],
        vectorize=True,
    ).assign_coords(layer=list(LAYERS), channel=np.arange(n_channels))
    counts = _without_padding(counts, model, counts["channel"] < model["n_channels"])
    return named(
        counts.transpose(..., "cell", "layer", "valence", "channel"), "synapses_per_channel"
    )
