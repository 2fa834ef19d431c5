"""Runs every cell in every tile of trials, on several threads."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import TypeVar

import numpy as np

from dendrosim.formulas.elementary import DOUBLE, SINGLE
from dendrosim.formulas.memory import LANES
from dendrosim.formulas.simplify import LARGEST_SHIFT
from dendrosim.kernels.vector import aligned
from dendrosim.learning.settings import Credit
from dendrosim.mechanisms.description import WEIGHT
from dendrosim.models.cable.time.diagnosis import report_watches, warn_of_large_exponents
from dendrosim.models.cable.time.fused.grouping import members_of
from dendrosim.models.cable.time.fused.layout import Backward, Layout
from dendrosim.models.cable.time.fused.retracing import Retraced, Retracing, history_size
from dendrosim.models.cable.time.fused.steps import Tile
from dendrosim.models.cable.time.fused.tile_run import TileRun
from dendrosim.models.cable.time.fused.wiring import Wiring
from dendrosim.models.cable.time.inputs import Input, add_gradient, inputs_of
from dendrosim.models.cable.time.plan import Observation, Plan, Recorded
from dendrosim.support import limits

Result = TypeVar("Result")

_FEWEST_IN_A_TILE = 8
"""Fewer trials are faster one by one."""
_MOST_REPLAYS = 3
"""At once, for one tile. The gradient goes back through them no faster than that."""


class Simulation:
    """Given a `credit`, it can go backward after it has gone forward."""

    def __init__(
        self,
        plan: Plan,
        observation: Observation,
        workers: int,
        credit: Credit | None = None,
        inputs: Mapping[Input, np.ndarray] | None = None,
    ) -> None:
        """The plan is on NumPy. `inputs` stand in for its own."""
        self.plan, self.observation, self.credit = plan, observation, credit
        self.inputs, self.has_own_inputs = inputs or inputs_of(plan), inputs is None
        cable = plan.membrane.cable
        self.precision = DOUBLE if plan.dtype == "float64" else SINGLE
        self.dtype, bound = self.precision.dtype, self.precision.largest_exponent - LARGEST_SHIFT
        check = partial(warn_of_large_exponents, plan.membrane, plan.dt, bound)
        cable.remembered(("exponents", plan.dt, bound), check)
        self.abandoned = threading.Event()
        share = 1 / (plan.count * cable.n_cells * (plan.n_steps + 1))
        signals = self.abandoned, lambda n_steps: plan.on_progress(share * n_steps)
        tiles = list(_tiles(plan.count))
        wirings = {
            (lanes, cell): Wiring(plan, self.inputs, self._layout(cell, lanes))
            for lanes in {lanes for lanes, _ in tiles}
            for cell in range(cable.n_cells)
        }
        n_reversible = 0 if credit is None else len(tiles) * cable.n_cells
        self.tasks = [
            TileRun(wirings[lanes, cell], tile, observation, n_reversible, *signals)
            for lanes, tile in tiles
            for cell in range(cable.n_cells)
        ]
        self.workers = min(workers, len(self.tasks))
        self.threads_per_task = min(workers // self.workers, _MOST_REPLAYS)
        self.tile = lru_cache(self.workers + 1)(partial(_tile, plan))

    def _layout(self, cell: int, lanes: int) -> Layout:
        """The last one serves again, unless a synapse has moved to a node that had none."""
        plan, observed = self.plan, frozenset(self.observation.states)
        members = members_of(plan, self.inputs, cell)
        synapses = [
            (m.number, m.description, *(x.tobytes() for x in (m.node, *m.parameters.values())))
            for m in members
            if m.description.kind == "receptor"
        ]
        latest: dict[object, Layout] = {}
        if self.has_own_inputs:
            latest = plan.membrane.cable.remembered(("layout", cell, lanes), dict)
        key = plan.dt, self.precision, observed, *synapses
        if (layout := latest.get(key)) is None:
            latest.clear()
            layout = latest[key] = Layout(
                plan, self.inputs, members, cell, lanes, observed, self.precision
            )
        return layout

    def _each_task(self, function: Callable[[TileRun], Result]) -> Iterator[Result]:
        """In the tasks' order, whichever thread is first."""
        if self.workers < 2:
            yield from map(function, self.tasks)
            return
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                yield from pool.map(function, self.tasks)
            except BaseException:
                self.abandoned.set()
                pool.shutdown(cancel_futures=True)
                raise

    def _room_for_values(self) -> np.ndarray:
        """The trials come last in memory, as in a tile. The results are transposed views."""
        shape = self.observation.sampling.n_samples, sum(self._probe_counts()), self.plan.count
        return np.empty(shape, self.dtype)

    def _probe_counts(self) -> list[int]:
        observation = self.observation
        return [len(observation.probes(key, self.plan.membrane)[0]) for key in observation.states]

    def forward(self) -> Recorded:
        self._require_floats(sum(math.prod(task.checkpoint_shape) for task in self.tasks))
        observation, values = self.observation, self._room_for_values()
        crossings = self._each_task(lambda task: task.forward(self.tile(task.trials), values))
        found = np.concatenate([np.zeros((0, 4), np.int64), *crossings])
        self._report_watches()
        ends = np.cumsum(self._probe_counts(), dtype=int)
        parts = zip(observation.states, np.split(values.T, ends, axis=1), strict=False)
        return Recorded({key: observation.shaped(key, each) for key, each in parts}, found)

    def _report_watches(self) -> None:
        report_watches(self.plan.membrane, [each for task in self.tasks for each in task.watches])

    def _retraced(
        self, wanted: Collection[Input], seeds: np.ndarray, values: np.ndarray | None = None
    ) -> Iterator[tuple[TileRun, Backward, Retraced]]:
        learned = frozenset(each for each in wanted if each.kind in ("node", "parameter"))
        passes = {t.layout: t.layout.backward(learned, self.credit == "local") for t in self.tasks}
        longest = max(history_size(task, passes[task.layout]) for task in self.tasks)
        self._require_floats(2 * self.threads_per_task * longest * self.workers)
        threads = threading.local()

        def with_history(task: TileRun) -> tuple[TileRun, Backward, Retraced]:
            if not hasattr(threads, "memory"):  # Fresh memory costs as much as a short trial.
                threads.memory = aligned(self.threads_per_task, longest, dtype=self.dtype)
            own, tile = passes[task.layout], self.tile(task.trials)
            retracing = Retracing(task, tile, own, wanted, seeds, threads.memory)
            return task, own, retracing.gradients(values)

        return self._each_task(with_history)

    def backward(self, of_v: np.ndarray, wanted: Collection[Input]) -> dict[Input, np.ndarray]:
        """The gradients of those inputs, given that of the recorded voltage."""
        seeds = np.array(of_v.reshape(len(of_v), -1, of_v.shape[-1]).T, self.dtype, order="C")
        gradients = {key: np.zeros(self.inputs[key].shape) for key in wanted}
        for task, passes, (of_spikes, sums, of_start) in self._retraced(wanted, seeds):
            task.wiring.add_gradients(of_spikes, task.trials, gradients)
            for start in (each for each in wanted if each.kind == "start"):
                rows, offsets = task.places(start.key)
                own = gradients[start][task.own(start.key)]
                add_gradient(own, rows, task.trials, of_start[offsets])
            for (learned, _), total in zip(passes.sums, sums, strict=True):
                for at, (key, which) in enumerate(learned):
                    by_trial = total.reshape(len(which), len(learned), which.shape[1], -1)[:, at]
                    own = gradients[key].reshape(-1, gradients[key].shape[-1])[task.own(key.key)]
                    found = by_trial[which >= 0, : len(task.trials)]
                    add_gradient(own, which[which >= 0], task.trials, found)
        return gradients

    def linearized(self) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
        """One recorded voltage over (trial, cell), and the map from its gradient to the weights'.

        With one number per trial, the adjoint needs no error to start from: that only scales it.
        So each task goes back at once, while its history is in the cache, and then forgets it.
        """
        values, membrane = self._room_for_values(), self.plan.membrane
        per_weight = {Input("amount", key): jump for key, (_, jump) in self.plan.amounts.items()}
        for index, contacts in membrane.contacts():
            if not contacts.are_summed:
                per_weight[Input("parameter", (index, WEIGHT))] = 1
        results = [
            (task, retraced.of_spikes)
            for task, _, retraced in self._retraced(per_weight, np.ones_like(values), values)
        ]
        self._report_watches()

        def of_weights(of_v: np.ndarray) -> np.ndarray:
            gradients = {key: np.zeros(self.inputs[key].shape) for key in per_weight}
            for task, of_spikes in results:
                scaled = np.einsum("al,l->a", of_spikes, of_v[task.trials, task.layout.cell])
                task.wiring.add_gradients(scaled[:, None], task.trials, gradients)
            weight = np.zeros(membrane.network.weight.shape)
            for key, factor in per_weight.items():
                slot = dict(membrane.contacts())[int(key.key[0])].slot
                np.add.at(weight.reshape(-1), slot, (gradients[key] * factor)[:, 0])
            return weight

        return values[0].T, of_weights

    def _require_floats(self, count: int) -> None:
        if count > 2**25:  # Asking the system takes longer than a short run.
            size = count * np.dtype(self.dtype).itemsize
            limits.require_memory(size, "The gradient", "Use fewer or shorter trials at a time.")


def _tiles(n_trials: int) -> Iterator[tuple[int, range]]:
    """Their lanes and their trials. They never depend on the threads, so neither do the sums."""
    for first in range(0, n_trials, LANES):
        tile = range(first, min(first + LANES, n_trials))
        if len(tile) >= _FEWEST_IN_A_TILE:
            yield LANES, tile
        else:
            yield from ((1, range(trial, trial + 1)) for trial in tile)


def _tile(plan: Plan, chosen: range) -> Tile:
    step = source = lane = np.zeros(0, np.uint32)
    if (spikes := plan.spikes) is not None:
        starts = spikes.starts[chosen.start : chosen.stop + 1]
        step, source = (each[starts[0] : starts[-1]] for each in (spikes.step, spikes.source))
        # NumPy sorts 16 bits in linear time.
        order = step.astype(np.min_scalar_type(plan.n_steps + 1)).argsort(kind="stable")
        lane = np.arange(len(chosen), dtype=np.uint32).repeat(np.diff(starts))
        step, source, lane = (x.astype(np.uint32, copy=False)[order] for x in (step, source, lane))
    return Tile(chosen.start, len(chosen), plan.dt, step, source, lane)
