"""Simulating a network: bringing what a user gives to the form that the models take."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from dendrosim.cells.cell import Cell
from dendrosim.cells.section import Location, Section
from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.learning.slots import MIDDLE
from dendrosim.models.engine import Engine
from dendrosim.models.interface import FlatNetwork, Place
from dendrosim.network.convert import fewest_channels, placed_synapses
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split, Task
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

if TYPE_CHECKING:
    from dendrosim.network.network import Network

_WRITTEN_LOCATION = re.compile(r"(.*)\((\d*\.?\d+(?:e-\d+)?)\)")


def record(network: FlatNetwork, x: np.ndarray | Split, engine: Engine) -> xr.Dataset:
    """The steady state, with each sample's class if that is known."""
    return with_labels(network.record(np.asarray(x), engine), x, "sample")


def with_labels(recording: xr.Dataset, samples: object, dimension: str) -> xr.Dataset:
    if not isinstance(samples, Split):
        return recording
    labels = to_dataset({"sample_label": along(dimension, samples.classes[samples.y])})
    return recording.assign_coords(labels.coords)


def refuse_whole_task(x: object) -> None:
    if isinstance(x, Task):
        raise DendrosimError("Simulate one split of a task, such as task.test, or an array.")


def spikes_for(network: Network, given: object) -> Spikes | None:
    """With all of the network's channels: spikes alone do not tell of the silent last ones."""
    refuse_whole_task(given)
    if given is None:
        return None
    spikes = given.spikes if isinstance(given, Split) else given
    if not isinstance(spikes, Spikes):
        raise DendrosimError(
            f"spikes must be Spikes, or a split of a task of spikes, not {type(given).__name__}. "
            "Spikes.poisson(x, duration=...) turns rates into spikes."
        )
    n_channels = network.n_channels or fewest_channels(network, placed_synapses(network.cells))
    if spikes.n_channels >= n_channels:
        return spikes
    sizes: Any = {"duration": spikes.duration, "n_trials": len(spikes), "n_channels": n_channels}
    return Spikes(spikes.trial, spikes.channel, spikes.time, unit="ms", **sizes)


def places(cell: Cell, given: Any) -> list[Place]:
    """One or several locations, sections or their names. ``"all"`` is every segment."""
    if isinstance(given, str) and given == "all":
        given = [segment for section in cell for segment in section]
    elif isinstance(given, str | Section | Location) or not isinstance(given, Iterable):
        given = [given]
    names = {section.name for section in cell}
    found = [_place(item, names) for item in given]
    if not found:
        raise DendrosimError("No location was given. Give one such as cell.soma(0.5).")
    return found


def _place(item: object, names: set[str]) -> Place:
    if isinstance(item, Location):
        name, x = item.sec.name, item.x
    elif isinstance(item, Section):
        name, x = item.name, MIDDLE
    elif isinstance(item, str):
        written = None if item in names else _WRITTEN_LOCATION.fullmatch(item)
        name, x = (written[1], float(written[2])) if written else (str(item), MIDDLE)
    else:
        raise DendrosimError(f"Expected a location such as cell.soma(0.5), not {item!r}.")
    if name not in names:
        checks.choice("section", name, sorted(names))
    return name, checks.number(f"The position on {name}", x, at_least=0, at_most=1)
