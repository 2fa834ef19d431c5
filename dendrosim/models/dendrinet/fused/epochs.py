"""The kernels that Python calls: training, gradients and recording."""

import numpy as np

from dendrosim.kernels.jit import entry_point, spliced
from dendrosim.kernels.tiles import Samples, gather, move_rows
from dendrosim.kernels.vector import LANES, load, store
from dendrosim.learning.kernel_loop import BACKWARD, TRAIN, Learner, stages
from dendrosim.models.dendrinet.fused.passes import backward, conductance, forward, prepare
from dendrosim.models.dendrinet.fused.rewiring import rewire
from dendrosim.models.dendrinet.fused.state import Model


@spliced
def _passes(model: Model, learner: Learner, stage: int, upcoming: int) -> None:
    schedule, optimizer = learner.schedule, learner.optimizer
    if stage == BACKWARD:
        backward(model, optimizer.weight.sums, optimizer.coupling.sums, optimizer.gain.sums)
    else:
        forward(model, schedule.training if stage == TRAIN else schedule.validation, upcoming)


_bind = stages(prepare, _passes, rewire)


@entry_point
def bind(handle: np.ndarray, model: Model, learner: Learner) -> None:
    _bind(handle, (model, learner))


@entry_point
def add_gradients(
    model: Model,
    samples: Samples,
    errors: np.ndarray,
    sums: tuple[np.ndarray, ...],
    of_tiles: np.ndarray,
) -> None:
    """From the logits' gradient (tile, cell, lane) to the sums of weights, couplings and gains,
    and to as many rows of the tiles' gradient as `of_tiles` has.
    """
    prepare(model)
    for at in range(len(errors)):
        gather(samples, at * LANES, len(samples.order), model.activity.tile)
        forward(model, samples, (at + 1) * LANES)  # It costs less to repeat than to keep.
        for cell in range(model.tree.n_cells):
            store(model.activity.logits, cell, load(errors[at], cell))
        backward(model, sums[0], sums[1], sums[2])
        move_rows(model.activity.of_tile, of_tiles[at])


@entry_point
def record(model: Model, samples: Samples, recorded: np.ndarray) -> None:
    """Fill (quantity, node, sample) with g_exc, g_inh, v_inf and v_out of the first nodes."""
    activity, n_samples = model.activity, len(samples.order)
    _, n_nodes, row_length = recorded.shape
    n_tiles = row_length // LANES
    prepare(model)
    for first in range(0, n_samples, LANES):
        gather(samples, first, n_samples, activity.tile)
        forward(model, samples, first + LANES)
        for node in range(n_nodes):
            row, stride = node * n_tiles + first // LANES, n_nodes * n_tiles
            store(recorded, row, conductance(model, node, 0))
            store(recorded, row + stride, conductance(model, node, 1))
            store(recorded, row + 2 * stride, load(activity.voltage, node))
            store(recorded, row + 3 * stride, load(activity.output, node))
