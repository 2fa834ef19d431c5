"""The kernels that Python calls: training, gradients and recording."""

from typing import NamedTuple

import numpy as np

from dendrosim.kernels import crew as crews
from dendrosim.kernels.crew import DISMISSED, N_KINDS, Crew
from dendrosim.kernels.jit import entry_point, inline, kernel, spliced
from dendrosim.kernels.poisson import replace_by_counts
from dendrosim.kernels.tiles import Samples, gather, move_rows
from dendrosim.kernels.vector import LANES, load, store
from dendrosim.learning.kernel_loop import BACKWARD, HELP, TRAIN, Learner, stages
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


@kernel
def _take_cells(model: Model, own: Own, sums: tuple[np.ndarray, np.ndarray], ticket: int) -> None:
    kind, passes_back = ticket % N_KINDS, model.activity.passes_back
    if own.crew.rank and kind == BACKWARD and (passes_back[0] or passes_back[1]):
        return  # All cells add to the gradient of the same inputs, and must do so in order.
    for attempt in range(model.cable.n_cells):
        cell = crews.take(own.crew, ticket, attempt)
        if cell < 0:
            continue
        if kind == BACKWARD:
            backward(model, cell, sums[0], sums[1])
        else:
            forward(model, cell)
        if kind == TRAIN:
            differentiate(model, cell, own.local_credit)
        crews.finish(own.crew)


@spliced
def _passes(model: Model, learner: Learner, stage: int, upcoming: int) -> None:
    (noise, _, crew), optimizer = learner.own, learner.optimizer
    sums = optimizer.weight.sums, optimizer.gain.sums
    if stage == HELP:
        ticket = crews.next_ticket(crew, np.int64(0))
        while ticket != DISMISSED:
            _take_cells(model, learner.own, sums, ticket)
            ticket = crews.next_ticket(crew, ticket)
    else:
        if stage == TRAIN and noise.mean_count:
            replace_by_counts(
                model.activity.tile, noise.mean_count, noise.scratch, noise.random_state
            )
        ticket = crews.post(crew, stage)
        _take_cells(model, learner.own, sums, ticket)
        crews.wait_for_round(crew, ticket)


_bind = stages(prepare, _passes, rewire)


@entry_point
def bind(handle: np.ndarray, model: Model, learner: Learner) -> None:
    _bind(handle, (model, learner))


@inline
def _on_tile(model: Model, kept: tuple[np.ndarray, ...], at: int) -> Model:
    cable, learned, grouped, reduced, activity, tolerance, takes_any = model
    rest = activity.of_tile, activity.passes_back
    own = Activity(kept[0][at], activity.work, kept[1][at], activity.soma, kept[2][at], *rest)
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
    model: Model,
    kept: tuple[np.ndarray, ...],
    weight_sums: np.ndarray,
    gain_sums: np.ndarray,
    of_tiles: np.ndarray,
) -> None:
    """From the gradient in the kept logits to the partial sums, and to `of_tiles`."""
    for at in range(len(kept[0])):
        for cell in range(model.cable.n_cells):
            backward(_on_tile(model, kept, at), cell, weight_sums, gain_sums)
        move_rows(model.activity.of_tile, of_tiles[at])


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
