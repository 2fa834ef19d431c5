"""The loop over epochs of the fused engine, for one network or for the populations of a circuit.

It knows a population by a handle, through which it asks for one of the stages below.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dendrosim.kernels.handles import binder, call, floats_at
from dendrosim.kernels.jit import entry_point, inline, kernel
from dendrosim.kernels.randomness import shuffle
from dendrosim.kernels.tiles import copy, gather
from dendrosim.kernels.vector import LANES, at_least, load, store, where
from dendrosim.kernels.vector_math import exp, without_tiny
from dendrosim.learning.fused import Optimizer, update
from dendrosim.learning.loss import cross_entropy
from dendrosim.learning.schedule import Part, Schedule

TRAIN, VALIDATE, BACKWARD, STEP, PREPARE, KEEP_AS_BEST, HELP = range(7)
FROM_INPUT = -1

POPULATION = np.dtype(
    [
        ("handle", np.int64),
        ("logits", np.int64),  # An address, as is the handle.
        ("n_cells", np.int64),
        ("first_rate", np.int64),  # Its row in `Layers.rates`.
        ("threshold", np.float32),
        ("width", np.float32),  # Of the sigmoid from output to rate. With 0 it only rectifies.
        ("learns", np.bool_),
        ("goes_back", np.bool_),  # Whether it, or any population that feeds it, learns.
    ],
    align=True,
)
LINK = np.dtype([(name, np.int64) for name in ("target", "source", "n_rows", "tile", "of_tile")])
"""Some rows of a population's tile, and of that tile's gradient, by their addresses."""


class Layers(NamedTuple):
    populations: np.ndarray
    links: np.ndarray
    tile: np.ndarray
    """Of the first population, which takes the input alone."""
    logits: np.ndarray
    """Of the last."""
    rates: np.ndarray
    """Of the cells of all others, as are their slopes."""
    slopes: np.ndarray


class Learner(NamedTuple):
    """All that a population's stages need besides its model."""

    rewirer: Any
    own: Any
    optimizer: Optimizer
    schedule: Schedule
    learned: tuple[np.ndarray, ...]
    """Viewed as words, so that all have one type. Likewise their best state so far."""
    best: tuple[np.ndarray, ...]


def stages(
    prepare: Callable[..., None],
    passes: Callable[..., None],
    rewire: Callable[..., int],
) -> Callable[..., None]:
    """``bind(handle, (model, learner))`` for one model's kernels. Its entry point caches them.

    ``passes(model, learner, stage, upcoming)`` does all stages that are not named here. Forward,
    it leads from ``model.activity.tile`` to its `logits`, and may fetch the samples from `upcoming`
    on. Backward, it adds to the optimizer's sums, and to ``model.activity.of_tile``.
    """

    @inline
    def stage(state: tuple[Any, Learner], which: int, upcoming: int) -> int:
        model, learner = state
        n_moved = 0
        if which == STEP:
            update(learner.optimizer, model.grouped.position)
            if learner.rewirer.enabled:
                n_moved = rewire(model, learner.optimizer.weight, learner.rewirer)
        if which in (STEP, PREPARE):
            prepare(model)
        elif which == KEEP_AS_BEST:
            for index in range(len(learner.learned)):
                copy(learner.learned[index], learner.best[index])
        else:
            passes(model, learner, which, upcoming)
        return n_moved

    return binder(stage)


@kernel
def _forward(layers: Layers, which: int, upcoming: int) -> None:
    for index in range(len(layers.populations)):
        for link in layers.links:
            if link.target == index:
                is_input = link.source == FROM_INPUT
                source = layers.tile if is_input else layers.rates
                first = 0 if is_input else layers.populations[link.source].first_rate
                for row in range(link.n_rows):
                    store(floats_at(link.tile), row, load(source, first + row))
        own = layers.populations[index]
        call(own.handle, which, upcoming)
        for cell in range(own.n_cells if index < len(layers.populations) - 1 else 0):
            output = load(floats_at(own.logits), cell)
            rate, slope = at_least(output, 0.0), where(output > 0.0, 1.0, 0.0)
            if own.width:
                rate = without_tiny(1.0 / (1.0 + exp((own.threshold - output) * (1 / own.width))))
                slope = rate * (1.0 - rate) * (1 / own.width)
            store(layers.rates, own.first_rate + cell, rate)
            store(layers.slopes, own.first_rate + cell, slope)


@kernel
def _backward(layers: Layers) -> None:
    """From the gradient in the last logits. Each hidden population's take theirs in turn."""
    for index in range(len(layers.populations) - 1, -1, -1):
        own = layers.populations[index]
        if not own.goes_back:
            continue
        logits = floats_at(own.logits)
        for cell in range(own.n_cells if index < len(layers.populations) - 1 else 0):
            store(logits, cell, 0.0)
        for link in layers.links:
            for cell in range(link.n_rows if link.source == index else 0):
                slope = load(layers.slopes, own.first_rate + cell)
                error = load(logits, cell) + slope * load(floats_at(link.of_tile), cell)
                store(logits, cell, without_tiny(error))
                store(floats_at(link.of_tile), cell, 0.0)
        call(own.handle, BACKWARD, 0)


@kernel
def _of_all(layers: Layers, which: int) -> int:
    n_moved = 0
    for each in layers.populations:
        if each.learns or which == PREPARE:
            n_moved += call(each.handle, which, 0)
    return n_moved


@entry_point
def train_epochs(
    layers: Layers, schedule: Schedule, best_loss: np.ndarray, curves: np.ndarray, part: Part
) -> None:
    """Take a part of an epoch for each row of `curves`, until a loss is not finite."""
    samples, held_out = schedule.training, schedule.validation
    n_samples, n_held_out = len(samples.order), len(held_out.order)
    _of_all(layers, np.int64(PREPARE))
    for row in curves:
        if part.first == 0:
            shuffle(samples.order, schedule.random_state)
        for step in range(part.first, part.end):
            start = step * schedule.batch_size
            end = min(start + schedule.batch_size, n_samples)
            for first in range(start, end, LANES):
                gather(samples, first, end, layers.tile)
                _forward(layers, np.int64(TRAIN), min(first + LANES, end))
                row[0] += cross_entropy(layers.logits, samples.labels, 1 / (end - start))[0]
                _backward(layers)
            if not math.isfinite(row[0]):
                row[1] = row[2] = math.nan
                return
            row[3] += _of_all(layers, np.int64(STEP))
        if not part.ends_epoch:
            return
        loss = n_right = 0.0
        for first in range(0, n_held_out, LANES):
            gather(held_out, first, n_held_out, layers.tile)
            _forward(layers, np.int64(VALIDATE), first + LANES)
            of_tile = cross_entropy(layers.logits, held_out.labels, 0.0)
            loss, n_right = loss + of_tile[0], n_right + of_tile[1]
        row[0], row[1], row[2] = row[0] / n_samples, loss / n_held_out, n_right / n_held_out
        if not math.isfinite(row[0] + row[1]):
            return
        if row[1] < best_loss[0]:
            best_loss[0] = row[1]
            _of_all(layers, np.int64(KEEP_AS_BEST))


@entry_point
def help_out(handle: int) -> None:
    """On a thread of its own, for a population that shares its passes."""
    call(handle, HELP, 0)
