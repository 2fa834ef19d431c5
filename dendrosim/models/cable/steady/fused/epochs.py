"""The kernels that Python calls: training, gradients and recording."""

from typing import NamedTuple

import numpy as np

from dendrosim.kernels import crew as crews
from dendrosim.kernels.crew import DISMISSED, N_KINDS, Crew
from dendrosim.kernels.jit import entry_point, inline, kernel, spliced
from dendrosim.kernels.poisson import replace_by_counts
from dendrosim.kernels.tiles import Samples, gather
from dendrosim.kernels.vector import LANES, load, store
from dendrosim.learning.kernel_trainer import Learner, epoch_loop
from dendrosim.learning.loss import cross_entropy
from dendrosim.learning.schedule import Part
from dendrosim.models.cable.steady.fused.elimination import TANGENT, eliminate
from dendrosim.models.cable.steady.fused.passes import backward, differentiate, forward, per_input
from dendrosim.models.cable.steady.fused.reduction import prepare
from dendrosim.models.cable.steady.fused.rewiring import rewire
from dendrosim.models.cable.steady.fused.state import ROWS_PER_POINT, VOLTAGE, Activity, Model


class CountNoise(NamedTuple):
    mean_count: float
    """0 for none."""
    scratch: np.ndarray
    random_state: np.ndarray


class Own(NamedTuple):
    """Of a `Learner`."""

    noise: CountNoise
    local_credit: bool
    crew: Crew
    """Its tasks are the cells, whose sums are apart. So its size changes no bit."""


FORWARD, WITH_SENSITIVITY, BACKWARD = range(3)


@kernel
def _take_cells(model: Model, own: Own, sums: tuple[np.ndarray, np.ndarray], ticket: int) -> None:
    kind = ticket % N_KINDS
    for attempt in range(model.cable.n_cells):
        cell = crews.take(own.crew, ticket, attempt)
        if cell < 0:
            continue
        if kind == BACKWARD:
            backward(model, cell, sums[0], sums[1])
        else:
            forward(model, cell)
        if kind == WITH_SENSITIVITY:
            differentiate(model, cell, own.local_credit)
        crews.finish(own.crew)


@spliced
def _for_all_cells(model: Model, learner: Learner, kind: int) -> None:
    ticket, optimizer = crews.post(learner.own.crew, kind), learner.optimizer
    _take_cells(model, learner.own, (optimizer.weight.sums, optimizer.gain.sums), ticket)
    crews.wait_for_round(learner.own.crew, ticket)


@spliced
def _forward(model: Model, learner: Learner, upcoming: int) -> None:
    _for_all_cells(model, learner, FORWARD)


@spliced
def _learn(model: Model, learner: Learner, upcoming: int, scale: float) -> float:
    noise = learner.own.noise
    if noise.mean_count:
        replace_by_counts(model.activity.tile, noise.mean_count, noise.scratch, noise.random_state)
    _for_all_cells(model, learner, WITH_SENSITIVITY)
    loss = cross_entropy(model.activity.logits, learner.schedule.training.labels, scale)[0]
    _for_all_cells(model, learner, BACKWARD)
    return loss


_loop = epoch_loop(prepare, _forward, _learn, rewire)


@entry_point
def train_epochs(model: Model, learner: Learner, curves: np.ndarray, part: Part) -> None:
    """Or help the leader who does. An entry point for that alone would compile the passes again."""
    own, optimizer = learner.own, learner.optimizer
    if own.crew.rank == 0:
        _loop(model, learner, curves, part)
        return
    ticket = crews.next_ticket(own.crew, np.int64(0))
    while ticket != DISMISSED:
        _take_cells(model, own, (optimizer.weight.sums, optimizer.gain.sums), ticket)
        ticket = crews.next_ticket(own.crew, ticket)


@inline
def _on_tile(model: Model, kept: tuple[np.ndarray, ...], at: int) -> Model:
    cable, learned, grouped, reduced, activity, tolerance, takes_any = model
    own = Activity(kept[0][at], activity.work, kept[1][at], activity.soma, kept[2][at])
    return Model(cable, learned, grouped, reduced, own, tolerance, takes_any)


@entry_point
def forward_tiles(
    model: Model, samples: Samples, local_credit: bool, kept: tuple[np.ndarray, ...]
) -> None:
    """Fill `kept`: the inputs, sensitivities and logits, each with a leading axis of tiles."""
    prepare(model)
    for at in range(len(kept[0])):
        own = _on_tile(model, kept, at)
        gather(samples, at * LANES, len(samples.order), own.activity.tile)
        for cell in range(model.cable.n_cells):
            forward(own, cell)
            differentiate(own, cell, local_credit)


@entry_point
def backward_tiles(
    model: Model, kept: tuple[np.ndarray, ...], weight_sums: np.ndarray, gain_sums: np.ndarray
) -> None:
    """From the gradient in the kept logits to the partial sums."""
    for at in range(len(kept[0])):
        for cell in range(model.cable.n_cells):
            backward(_on_tile(model, kept, at), cell, weight_sums, gain_sums)


@entry_point
def fill_outputs(model: Model, samples: Samples, outputs: np.ndarray) -> None:
    """Over (tile, cell, lane)."""
    n_samples, n_cells = len(samples.order), model.cable.n_cells
    prepare(model)
    for at in range(len(outputs)):
        gather(samples, at * LANES, n_samples, model.activity.tile)
        for cell in range(n_cells):
            forward(model, cell)
            store(outputs, at * n_cells + cell, load(model.activity.soma, cell))


@entry_point
def record(model: Model, samples: Samples, recorded: np.ndarray) -> None:
    """Fill (tile, cell, point, quantity, lane) with v, g_exc and g_inh."""
    reduced, work, row = model.reduced, model.activity.work, 0
    n_samples = len(samples.order)
    prepare(model)
    for first in range(0, n_samples, LANES):
        gather(samples, first, n_samples, model.activity.tile)
        for cell in range(model.cable.n_cells):
            forward(model, cell)
            points = reduced.points[reduced.first[cell] : reduced.first[cell + 1]]
            eliminate(model.cable, points, work, np.int64(TANGENT))  # For the open shares.
            for index in range(recorded.shape[2]):
                v = load(work.rows, index * ROWS_PER_POINT + VOLTAGE)
                store(recorded, row, v + model.cable.origin)
                for valence in range(2):
                    summed = load(work.rows, index * ROWS_PER_POINT + valence)
                    g = summed * per_input(model.cable, work, points[index], index, valence)[0]
                    store(recorded, row + 1 + valence, g)
                row += 3
