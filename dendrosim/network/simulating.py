"""Simulating a network: bringing what a user gives to the form that the models take."""

from typing import Any

import numpy as np
import xarray as xr

from dendrosim.cells.cell import Cell
from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.models.engine import Engine, announce, engine_for
from dendrosim.models.interface import Classifier, FlatNetwork, Place
from dendrosim.models.named_locations import as_places
from dendrosim.network.convert import fewest_channels, placed_synapses
from dendrosim.network.state import NetworkState
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split, Task
from dendrosim.support.errors import DendrosimError, counted, warn


def record(network: FlatNetwork, x: np.ndarray | Split, engine: Engine) -> xr.Dataset:
    """The steady state, with each sample's class if that is known."""
    return with_labels(network.record(np.asarray(x), engine), x, "sample")


def with_labels(recording: xr.Dataset, samples: object, dimension: str) -> xr.Dataset:
    if not isinstance(samples, Split):
        return recording
    each = np.broadcast_to(samples.classes[samples.y], recording.sizes[dimension])
    labels = to_dataset({"sample_label": along(dimension, each.copy())})
    return recording.assign_coords(labels.coords)


def refuse_whole_task(x: object) -> None:
    if isinstance(x, Task):
        raise DendrosimError("Simulate one split of a task, such as task.test, or an array.")


def votes(model: Classifier, samples: Split, engine: str, device: str) -> np.ndarray:
    """Per sample, the cell with the highest logit."""
    logits = model.logits(samples, chosen := announce(engine_for(model, engine, device)))
    if not np.isfinite(logits).all():
        raise DendrosimError("The cells' outputs are not finite, so there is no prediction.")
    model.point_out_doubts(samples, chosen)
    return logits.argmax(axis=1)


def as_spikes(given: object) -> Spikes | None:
    refuse_whole_task(given)
    spikes = given.spikes if isinstance(given, Split) else given
    if given is not None and not isinstance(spikes, Spikes):
        raise DendrosimError(
            f"spikes must be Spikes, or a split of a task of spikes, not {type(given).__name__}. "
            "Spikes.poisson(x, duration=...) turns rates into spikes."
        )
    return spikes  # type: ignore[return-value]


def spikes_for(network: NetworkState, given: object) -> Spikes | None:
    """With all of the network's inputs: spikes alone do not tell of the silent last ones."""
    if (spikes := as_spikes(given)) is None:
        return None
    n_channels = network.n_channels or fewest_channels(network, placed_synapses(network.cells))
    if (ids := network.inputs) is not None and spikes.n_channels != len(ids):
        warn(
            f"The spikes have {counted(spikes.n_channels, 'input')}, and the network has ids for "
            f"{len(ids):,}, so they may be numbered differently. Read a table of spikes with "
            f"channels=network.inputs, or give Spikes n_channels={len(ids)}."
        )
    if spikes.n_channels >= n_channels:
        return spikes
    sizes: Any = {"duration": spikes.duration, "n_trials": len(spikes), "n_channels": n_channels}
    return Spikes(spikes.trial, spikes.channel, spikes.time, unit="ms", **sizes)


def places(cell: Cell, given: Any) -> list[Place]:
    """One or several locations, sections or their names. ``"all"`` is every segment."""
    if isinstance(given, str) and given == "all":
        given = [segment for section in cell for segment in section]
    return as_places(given, [s.name for s in cell], [s.layer for s in cell])
