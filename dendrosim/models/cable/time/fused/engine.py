"""Runs every cell in every tile of trials, forward and backward, on several threads."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dendrosim.kernels.vector import aligned
from dendrosim.models.cable.time.diagnosis import not_finite
from dendrosim.models.cable.time.fused import steps
from dendrosim.models.cable.time.fused.layout import Backward, Layout, Values
from dendrosim.models.cable.time.fused.places import LANES
from dendrosim.models.cable.time.fused.steps import Detectors, Inputs, Probes, Program
from dendrosim.models.cable.time.trials import Recorded, Recording, Trials, channel_key
from dendrosim.support import limits

if TYPE_CHECKING:
    from dendrosim.learning.settings import Credit
    from dendrosim.models.cable.network import CableNetwork

Result = TypeVar("Result")

_FEWEST_IN_A_TILE = 7
"""Fewer trials are faster one by one."""
_FLOATS_PER_CALL = 2**24
"""Python gets a turn, and hears Ctrl-C, after this many floats of frames: about 10 ms."""
_FLOATS_OF_HISTORY = 2**19
"""A history of this size stays in the last cache. A long trial has a longer one."""
_NONE = np.zeros(0, np.int64)


def values_of(network: CableNetwork) -> Values:
    circuit = network.circuit
    values = {name: getattr(circuit, name) for name in ("axial", "capacitance", "leak", "e_pas")}
    for index, channel in enumerate(circuit.channels):
        values |= {channel_key(index, name): each for name, each in channel.parameters.items()}
    return values | {"weight": network.weight}


@dataclass
class _Task:
    """One cell in one tile."""

    layout: Layout
    inputs: Inputs
    bounds: list[int]
    """The steps at which its windows start, and the end of the last."""
    checkpoints: np.ndarray = field(init=False)
    """Per window: the frame at its start, and then the rounding."""


class Simulation:
    """Given a `credit`, `forward` keeps the checkpoints from which `backward` replays the steps."""

    def __init__(
        self,
        network: CableNetwork,
        trials: Trials,
        recording: Recording,
        workers: int,
        credit: Credit | None = None,
        values: Values | None = None,
    ) -> None:
        self.network, self.trials, self.recording = network, trials, recording
        self.workers, self.credit = workers, credit
        self.values = values_of(network) if values is None else values
        self.abandoned = threading.Event()
        tiles = list(_tiles(trials.count))
        self.layouts = [
            Layout(network, self.values, trials, cell, lanes)
            for lanes in sorted({lanes for lanes, _ in tiles}, reverse=True)
            for cell in range(network.n_cells)
        ]
        spikes = _spike_arrays(trials)
        self.tasks = [
            _Task(
                layout,
                Inputs(tile.start, len(tile), trials.dt, *spikes, np.zeros(lanes, np.int64)),
                self._bounds(layout),
            )
            for layout in self.layouts
            for lanes, tile in tiles
            if lanes == layout.lanes
        ]
        if credit:
            _require_floats(
                sum(
                    len(task.bounds) * (task.layout.frame_size + task.layout.table)
                    for task in self.tasks
                )
            )

    def _bounds(self, layout: Layout) -> list[int]:
        end = self.trials.n_steps + 1  # A step records the time at which it starts.
        if self.credit:
            window = max(
                math.isqrt(end // 3), min(_FLOATS_OF_HISTORY // layout.frame_size, 1024), 1
            )
        else:
            window = max(1, _FLOATS_PER_CALL // layout.frame_size)
        return [*range(0, end, window), end]

    def _each_task(self, function: Callable[[_Task], Result]) -> Iterator[Result]:
        """In the tasks' order, whichever thread is first."""
        if min(self.workers, len(self.tasks)) < 2:
            yield from map(function, self.tasks)
            return
        with ThreadPoolExecutor(self.workers) as pool:
            try:
                yield from pool.map(function, self.tasks)
            except BaseException:
                self.abandoned.set()
                pool.shutdown(cancel_futures=True)
                raise

    def _probes(self, layout: Layout, values: np.ndarray) -> Probes:
        nodes = self.recording.nodes[layout.cell]
        offsets = [_NONE, *(layout.offsets(state, nodes) for state in self.recording.states)]
        offset = np.concatenate(offsets)
        sums = np.zeros((len(offset), layout.lanes))
        return Probes(offset, self.recording.sampling, sums, values[layout.cell])

    def forward(self) -> Recorded:
        states, (n_cells, n_locations) = self.recording.states, self.recording.nodes.shape
        shape = (n_cells, self.recording.sampling.n_samples, len(states) * n_locations)
        # The trials come last in memory, as in a tile. The result is a transposed view.
        values = np.empty((*shape, self.trials.count), np.float32)
        crossings = self._each_task(lambda task: self._forward(task, values))
        found = np.concatenate([np.zeros((0, 4), np.int64), *crossings])
        by_trial = np.split(values.transpose(3, 0, 2, 1), max(1, len(states)), axis=2)
        return Recorded(dict(zip(states, by_trial, strict=False)), found)

    def _forward(self, task: _Task, values: np.ndarray) -> np.ndarray:
        layout, threshold = task.layout, self.recording.threshold
        frame, work = aligned(1, layout.frame_size), aligned(layout.rounding.stop)
        frame[0, : layout.spare] = self.trials.v_init
        probes, detectors = self._probes(layout, values), _detectors(_NONE, 0.0, 1, 0)
        if threshold is not None:
            offset = layout.offsets("v", self.recording.nodes[layout.cell])
            detectors = _detectors(offset, threshold, layout.lanes, task.bounds[1])
        crossings = [np.zeros((0, 4), np.int64)]
        if self.credit:
            size = layout.frame_size + layout.table
            task.checkpoints = np.empty((len(task.bounds) - 1, size), np.float32)
        for window, (first, end) in enumerate(pairwise(task.bounds)):
            if self.abandoned.is_set():
                break
            if self.credit:
                np.concatenate([frame[0], work[layout.rounding]], out=task.checkpoints[window])
            reached = _advance(layout.forward, task, probes, detectors, frame, work, first, end)
            if reached < end:
                lane = int(np.isfinite(work[: task.inputs.n_trials]).argmin())
                v = frame[0, layout.position * layout.lanes + lane].astype(float)
                trial, time = task.inputs.first_trial + lane, reached * self.trials.dt
                raise not_finite(self.network, layout.cell, trial, time, v)
            if count := detectors.count[0]:
                crossings.append(np.insert(detectors.crossings[:count], 1, layout.cell, axis=1))
                detectors.count[0] = 0
        return np.concatenate(crossings)

    def backward(
        self, of_v: np.ndarray, wanted: Collection[str] = ("weight",)
    ) -> dict[str, np.ndarray]:
        """The gradients of those `values`, given that of the recorded voltage."""
        seeds = np.array(of_v.transpose(1, 3, 2, 0), np.float32, order="C")
        programs = {
            layout: layout.backward(wanted, self.credit == "local") for layout in self.layouts
        }
        gradients = {key: np.zeros(self.values[key].shape) for key in {"weight", *wanted}}
        longest = max(
            (task.bounds[1] + 1) * programs[task.layout].frame_size for task in self.tasks
        )
        _require_floats(longest * min(self.workers, len(self.tasks)))
        threads = threading.local()

        def retrace(task: _Task) -> tuple[np.ndarray, list[np.ndarray]]:
            if not hasattr(threads, "memory"):  # Fresh memory costs as much as a short trial.
                threads.memory = aligned(longest)
            return self._backward(task, programs[task.layout], seeds, threads.memory)

        results = self._each_task(retrace)
        for (of_amount, totals), task in zip(results, self.tasks, strict=True):
            layout = task.layout
            of_weight = gradients["weight"][layout.cell].reshape(-1)
            np.add.at(of_weight, layout.target_slot, of_amount * layout.target_unit)
            for (domain, keys, _), total in zip(programs[layout].sums, totals, strict=True):
                count, n_nodes = domain.nodes.shape
                by_node = total.reshape(count, len(keys), n_nodes, -1)
                by_node = by_node[..., : task.inputs.n_trials].sum(axis=-1)
                for at, key in enumerate(keys):
                    real = domain.is_real
                    gradients[key][layout.cell, domain.nodes[real]] += by_node[:, at][real]
        return gradients

    def _backward(
        self, task: _Task, passes: Backward, seeds: np.ndarray, memory: np.ndarray
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        layout, sums, probes = task.layout, passes.sums, self._probes(task.layout, seeds)
        history = memory[: (task.bounds[1] + 1) * passes.frame_size].reshape(-1, passes.frame_size)
        history[:, layout.padding] = 0
        adjoint = aligned(layout.frame_size)
        work = aligned(max([layout.rounding.stop, *(each.place.stop for each in sums)]))
        of_amount = np.zeros(len(layout.target_slot))
        totals = [np.zeros(len(work[each.place])) for each in sums]
        unobserved = probes._replace(offset=_NONE), _detectors(_NONE, 0.0, 1, 0)
        windows = zip(pairwise(task.bounds), task.checkpoints, strict=True)
        for (first, end), checkpoint in reversed(list(windows)):
            if self.abandoned.is_set():
                break
            history[0, : layout.frame_size] = checkpoint[: layout.frame_size]
            work[layout.rounding] = checkpoint[layout.frame_size :]
            _advance(passes.replay, task, *unobserved, history, work, first, end)
            steps.retrace(
                *(passes.adjoint, task.inputs, layout.targets, probes),
                *(history, work, adjoint, of_amount, first, end),
            )
            for each, total in zip(sums, totals, strict=True):  # Long sums need float64.
                total += work[each.place]
                work[each.place] = 0
        return of_amount, totals


def _advance(program: Program, task: _Task, *arguments: object) -> int:
    return steps.advance(program, task.inputs, task.layout.targets, task.layout.clamps, *arguments)


def _require_floats(count: int) -> None:
    if count > 2**25:  # Asking the system takes longer than a short run.
        limits.require_memory(4 * count, "The gradient", "Use fewer or shorter trials at a time.")


def _tiles(n_trials: int) -> Iterator[tuple[int, range]]:
    """Their lanes and their trials. They never depend on the threads, so neither do the sums."""
    for first in range(0, n_trials, LANES):
        tile = range(first, min(first + LANES, n_trials))
        if len(tile) >= _FEWEST_IN_A_TILE:
            yield LANES, tile
        else:
            yield from ((1, range(trial, trial + 1)) for trial in tile)


def _spike_arrays(trials: Trials) -> list[np.ndarray]:
    """Always of one type, since each other would be compiled anew."""
    spikes = trials.spikes
    given = (np.zeros(trials.count + 1), _NONE, _NONE)
    if spikes is not None:
        given = (spikes.starts, spikes.channel, spikes.time)
    kinds = (np.int64, np.int32, np.float64)
    arrays = [np.ascontiguousarray(*each).view() for each in zip(given, kinds, strict=True)]
    for array in arrays:
        array.flags.writeable = False
    return arrays


def _detectors(offset: np.ndarray, threshold: float, lanes: int, n_steps: int) -> Detectors:
    is_below = np.zeros((len(offset), lanes), bool)
    crossings = np.empty((is_below.size * (n_steps // 2 + 1), 3), np.int64)
    return Detectors(offset, threshold, is_below, crossings, np.zeros(1, np.int64))
