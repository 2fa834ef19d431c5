"""Simulating a network, and labelling what it recorded."""

import logging
from functools import cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.cells.mechanisms import Poirazi
from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.models.dendrinet.arrays import FlatNetwork
from dendrosim.models.engine import QUANTITIES, Engine, engine_for
from dendrosim.models.stored import section_arrays
from dendrosim.network.convert import flatten
from dendrosim.network.network import Network
from dendrosim.stimuli.task import Split, Task, as_rates
from dendrosim.support.errors import DendrosimError

_LOG = logging.getLogger("dendrosim")


@cache
def announce(engine: Engine) -> Engine:
    """Say once why `auto` took the slower engine. Logging shows warnings without being set up."""
    if engine.reason:
        _LOG.warning("Using the torch engine, because %s.", engine.reason)
    return engine


def simulate(network: Network, x: ArrayLike, engine: str, device: str) -> xr.Dataset:
    if isinstance(x, Task):
        raise DendrosimError("Simulate one split of a task, such as task.test, or an array.")
    rates = as_rates(x)
    flat = flatten(network, rates.shape[1])
    chosen = announce(engine_for(flat, engine, device))
    recording = record(flat, x if isinstance(x, Split) else rates, chosen)
    return recording.assign_attrs(engine=chosen.name)


def accuracy(
    network: Network, samples: Task | Split, *, engine: str = "auto", device: str = "cpu"
) -> float:
    """The share of samples for which the right cell has the highest logit.

    `samples` is a split, such as ``task.validation``. A task stands for its test split.
    """
    split = samples.test if isinstance(samples, Task) else samples
    if not isinstance(split, Split):
        raise DendrosimError(
            "accuracy needs labelled samples: a task, or a split such as task.test."
        )
    require_cell_per_class(network, split)
    flat = flatten(network, split.x.shape[1])
    return engine_for(flat, engine, device).accuracy(flat, split)


def require_cell_per_class(network: Network, split: Split) -> None:
    if len(network.cells) != (n_classes := len(split.classes)):
        raise DendrosimError(
            f"The task has {n_classes} classes and the network has {len(network.cells)} cells. "
            f"Build it with n_cells={n_classes}."
        )


def record(network: FlatNetwork, x: np.ndarray | Split, engine: Engine) -> xr.Dataset:
    recorded = engine.record(network, np.asarray(x))
    threshold = np.full(network.coupling.shape, Poirazi.threshold)
    if poirazi := network.mechanism(Poirazi):
        threshold = np.where(poirazi.inserted, poirazi.parameters["threshold"], threshold)
    arrays = section_arrays(network) | {
        name: along("sample cell section", np.ascontiguousarray(values))
        for name, values in zip(QUANTITIES, recorded, strict=True)
    }
    arrays["section"] = arrays["section_name"]
    arrays["cell"] = along("cell", np.arange(network.n_cells))
    arrays["threshold"] = along("cell section", threshold)
    if isinstance(x, Split):
        arrays["sample_label"] = along("sample", x.classes[x.y])
    return to_dataset(arrays)


def first_of_each_class(split: Split, count: int) -> Split:
    rows = np.concatenate([np.flatnonzero(split.y == y)[:count] for y in range(len(split.classes))])
    return Split(split.x[rows], split.y[rows], split.classes)
