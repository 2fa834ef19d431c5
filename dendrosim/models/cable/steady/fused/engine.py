"""The fused engine behind the functions that both engines share."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import partial
from typing import TypeVar

import numpy as np

from dendrosim.kernels.crew import Crew, new_crew, with_helpers
from dendrosim.kernels.handles import new_handle
from dendrosim.kernels.tiles import as_samples, by_sample, errors_in_tiles
from dendrosim.kernels.vector import LANES, PARTIAL, aligned
from dendrosim.learning.fitting import Job
from dendrosim.learning.kernel_loop import help_out
from dendrosim.learning.kernel_trainer import KernelTrainer
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Credit, Training
from dendrosim.learning.stepwise import noisy_validation
from dendrosim.models.cable.cable import Wired, WiredCable
from dendrosim.models.cable.steady.fused import epochs
from dendrosim.models.cable.steady.fused.packing import (
    Layout,
    layout_of,
    learned_of,
    new_model,
    unpack,
)
from dendrosim.models.cable.steady.fused.rewiring import new_rewirer
from dendrosim.models.cable.steady.fused.state import Learned, Model, Workspace
from dendrosim.models.cable.steady.method import not_converged
from dendrosim.models.cable.steady.samples import solved_batches
from dendrosim.models.engine import Engine
from dendrosim.models.interface import Linearized
from dendrosim.support.seeds import Stream, kernel_state

Item = TypeVar("Item")
Result = TypeVar("Result")

TOLERANCE = 0.01
"""Newton's last step, in mV. The error after it is about its square, which is below rounding."""
TRAINING_TOLERANCE = 2.0
"""The same while training. A batch's gradient is then within about 1%, far below its noise."""

_NODE_TILES_PER_TASK = 20_000
"""A few milliseconds of work, so that Python's share of a task is small."""
_PRODUCTS_PER_NODE = 20
"""What solving a node costs, in synapses."""
_PRODUCTS_PER_THREAD = 4000
"""With less to do for a sample, a thread would mostly wait."""


class Trainer(KernelTrainer[Wired]):
    bind = epochs.bind

    def __init__(
        self, job: Job[Wired], training: Training, rule: DeepST | None, workers: int = 1
    ) -> None:
        network, self.layout = job.network, layout_of(job.network.as_read_out())
        learned = self._pack(network)
        model = new_model(network, self.layout, learned, TRAINING_TOLERANCE, keeps_all=False)
        model = model._replace(takes_any=self.layout.may_descend)
        job = job._replace(validation=noisy_validation(job, training))
        cost = len(learned.group) + _PRODUCTS_PER_NODE * len(model.reduced.points)
        placement, n_slots = self.layout.placement, len(learned.weight)
        rewirer = new_rewirer(network, placement, n_slots, rule, job.seed)
        noise = epochs.CountNoise(
            float(training.count_noise or 0),
            aligned(model.activity.tile.size),
            kernel_state(job.seed, Stream.COUNT_NOISE, 1),
        )
        crew = new_crew(network.n_cells, min(workers, max(1, cost // _PRODUCTS_PER_THREAD)))
        own = epochs.Own(noise, training.credit == "local", crew)
        super().__init__(job, training, model, cost, rewirer, own)
        self._of_helpers = [self._for_helper(crew._replace(rank=n)) for n in range(1, crew.size)]

    def _for_helper(self, crew: Crew) -> tuple[np.ndarray, Model]:
        """Its handle, and the model with a workspace of its own, which must stay alive."""
        activity, handle = self.model.activity, new_handle()
        work = Workspace(*(aligned(*each.shape) for each in activity.work))
        model = self.model._replace(activity=activity._replace(work=work))
        epochs.bind(handle, model, self.learner._replace(own=self.learner.own._replace(crew=crew)))
        return handle, model

    def helpers(self) -> AbstractContextManager[None]:
        handles = [handle.ctypes.data for handle, _ in self._of_helpers]
        return with_helpers(self.learner.own.crew, [partial(help_out, each) for each in handles])

    def explain_failure(self) -> None:
        if len(self.model.cable.cubics):  # The general solver can name a channel's fault.
            next(solved_batches(self.start.as_read_out(), self.schedule.training.x[:1]))
        raise not_converged(None, self.start.weight.max(), self.schedule.training.x.max())

    def _pack(self, network: WiredCable) -> Learned:
        return learned_of(network, self.layout)

    def _unpack(self, learned: Learned) -> Wired:
        return unpack(learned, self.start)


def _on_threads(
    work: Callable[[Item], Result], items: Sequence[Item], engine: Engine
) -> list[Result]:
    if min(engine.workers, len(items)) <= 1:
        return list(map(work, items))
    with ThreadPoolExecutor(engine.workers) as threads:
        return list(threads.map(work, items))


def _in_parts(
    network: WiredCable,
    layout: Layout,
    work: Callable[[Model, slice], Result],
    n_samples: int,
    engine: Engine,
    keeps_all: bool = False,
) -> list[Result]:
    """Work through the samples on the engine's threads, in parts that do not depend on those."""
    learned = learned_of(network, layout)
    cost = len(layout.cable.nodes) + len(learned.group) // _PRODUCTS_PER_NODE
    size = LANES * min(max(_NODE_TILES_PER_TASK // cost, 2), 64)
    parts = [slice(first, min(first + size, n_samples)) for first in range(0, n_samples, size)]

    def task(rows: slice) -> Result:
        return work(new_model(network, layout, learned, TOLERANCE, keeps_all), rows)

    return _on_threads(task, parts, engine)


def record(network: WiredCable, x: np.ndarray, nodes: np.ndarray, engine: Engine) -> np.ndarray:
    """v, g_exc and g_inh, over (quantity, sample, cell, node)."""
    layout, n_nodes = layout_of(network), network.cable.n_nodes
    recorded = np.empty((3, len(x), network.n_cells, len(nodes)), np.float32)

    def work(model: Model, rows: slice) -> None:
        count = rows.stop - rows.start
        tiles = aligned(-(-count // LANES), network.n_cells, len(layout.host), 3, LANES)
        epochs.record(model, as_samples(x[rows]), tiles)
        values = tiles.transpose(3, 0, 4, 1, 2).reshape(3, -1, *tiles.shape[1:3])[:, :count]
        for annex, host in enumerate(layout.host[n_nodes:], start=n_nodes):
            values[1:, ..., host] += values[1:, ..., annex]
        recorded[:, rows] = values.take(nodes, axis=-1)
        recorded[0, rows][~np.isfinite(values[0, ..., 0])] = np.nan

    _in_parts(network, layout, work, len(x), engine, keeps_all=True)
    return recorded


def outputs(network: WiredCable, x: np.ndarray, engine: Engine) -> np.ndarray:
    """Over (sample, cell)."""
    soma = np.empty((len(x), network.n_cells))

    def work(model: Model, rows: slice) -> None:
        tiles = aligned(-(-(rows.stop - rows.start) // LANES), network.n_cells, LANES)
        epochs.fill_outputs(model, as_samples(x[rows]), tiles)
        soma[rows] = by_sample(tiles)[: rows.stop - rows.start]

    _in_parts(network, layout_of(network), work, len(x), engine)
    return soma


def linearized(network: WiredCable, x: np.ndarray, credit: Credit, engine: Engine) -> Linearized:
    """The outputs are not finite where the solver found none."""
    soma = np.empty((len(x), network.n_cells))

    def forward(model: Model, rows: slice) -> Callable[..., np.ndarray]:
        (tile, _, sensitivity, _, logits, *_), n_samples = model.activity, rows.stop - rows.start
        kept = tuple(aligned(-(-n_samples // LANES), *a.shape) for a in (tile, sensitivity, logits))
        epochs.forward_tiles(model, as_samples(x[rows]), credit == "local", kept)
        soma[rows] = by_sample(kept[-1])[:n_samples]

        def backward(errors: np.ndarray, of_inputs: np.ndarray | None) -> np.ndarray:
            sums = [aligned(len(a), PARTIAL) for a in (model.learned.weight, model.learned.gain)]
            model.activity.passes_back[:] = is_wanted = of_inputs is not None
            of_tiles = aligned(len(kept[0]), network.n_channels * is_wanted, LANES)
            epochs.backward_tiles(
                model, (*kept[:2], errors_in_tiles(errors[rows])), *sums, of_tiles
            )
            if of_inputs is not None:
                of_inputs[rows] += by_sample(of_tiles)[:n_samples]
            return sums[0].sum(axis=1)[model.grouped.position]

        return backward

    parts = _in_parts(network.with_gain(1.0), layout_of(network), forward, len(x), engine)

    def of_weights(errors: np.ndarray, of_inputs: np.ndarray | None = None) -> np.ndarray:
        weight = np.zeros(network.weight.shape)
        by_part = _on_threads(lambda backward: backward(errors, of_inputs), parts, engine)
        weight[network.used] = np.sum(by_part, axis=0, dtype=float)
        return weight

    return Linearized(soma, of_weights)
