"""Scoring a network on labelled samples."""

import numpy as np

from dendrosim.models.engine import engine_for
from dendrosim.network.convert import encoding_of
from dendrosim.network.either import Either, as_arrays, ids_of_inputs, voters
from dendrosim.network.input_ids import require_order_of
from dendrosim.stimuli.task import Split, Task
from dendrosim.support.errors import DendrosimError


def accuracy(
    network: Either, samples: Task | Split, *, engine: str = "auto", device: str = "cpu"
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
    if isinstance(samples, Task):
        require_order_of(ids_of_inputs(network), samples)
    flat = as_arrays(network, split.x.shape[1])
    if encoding := encoding_of(network):
        encoding.point_out_other_classes(split.classes)
    return flat.accuracy(split, engine_for(flat, engine, device))


def require_cell_per_class(network: Either, split: Split) -> None:
    if (n_cells := len(voters(network).cells)) != (n_classes := len(split.classes)):
        which = "network" if voters(network) is network else "last population"
        raise DendrosimError(
            f"The task has {n_classes} classes and the {which} has {n_cells} cells. "
            f"Build it with n_cells={n_classes}."
        )


def first_of_each_class(split: Split, count: int) -> Split:
    rows = np.concatenate([np.flatnonzero(split.y == y)[:count] for y in range(len(split.classes))])
    return split[rows]
