"""One cell in one tile of trials, backward through time.

Each window is replayed from its checkpoint into a history, through which the gradient then goes
back. Replays do not depend on each other, so threads can share the windows. Each goes back through
its own history in its turn, since another core would have to fetch it.
"""

import threading
from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from dendrosim.kernels.vector import aligned
from dendrosim.models.cable.time.fused import steps
from dendrosim.models.cable.time.fused.layout import Backward
from dendrosim.models.cable.time.fused.steps import Tile
from dendrosim.models.cable.time.fused.tile_run import NO_DETECTORS, TileRun
from dendrosim.models.cable.time.inputs import Input

Window = tuple[int, int]

_STEPS_PER_SUM = 64
"""After about this many, the sums move on to float64."""


class Retraced(NamedTuple):
    of_spikes: np.ndarray
    """The gradient over (row of the `Wiring`, trial of the tile)."""
    sums: list[np.ndarray]
    """One for each of `Backward.sums`."""
    of_start: np.ndarray
    """The gradient of the first frame."""


def history_size(run: TileRun, passes: Backward) -> int:
    return (run.window + 1) * passes.frame_size


class Retracing:
    """`seeds` is the gradient of the recorded values. `memory` has a row for each thread."""

    def __init__(
        self,
        run: TileRun,
        tile: Tile,
        passes: Backward,
        wanted: Collection[Input],
        seeds: np.ndarray,
        memory: np.ndarray,
    ) -> None:
        self.run, self.tile, self.passes, self.layout = run, tile, passes, run.layout
        self.events, self.adjoint_events = run.wiring.events(tile, wanted)
        self.replay, self.program = (
            each.of_tile(run.trials) for each in (passes.replay, passes.adjoint)
        )
        self.targets, self.probes = run.wiring.targets_of(tile), run.probes(seeds)
        self.unobserved = self.probes._replace(offset=self.probes.offset[:0]), NO_DETECTORS
        size = history_size(run, passes)
        self.histories = [each[:size].reshape(-1, passes.frame_size) for each in memory]
        for history in self.histories:
            history[:, self.layout.padding] = 0
        self.places, events = [each.place for each in passes.sums], self.adjoint_events
        self.work = self._new_work(max((place.stop for place in self.places), default=0))
        n_rows = len(self.targets.offset) + len(events.calls) * len(events.scratch)
        self.of_spikes = np.zeros((n_rows, self.layout.lanes))
        self.adjoint = aligned(self.layout.frame_size, dtype=self.layout.dtype)
        self.sums = [np.zeros(len(self.work[place])) for place in self.places]

    def _new_work(self, size: int = 0) -> np.ndarray:
        return aligned(max(size, self.layout.work_size), dtype=self.layout.dtype)

    def _checkpoints(self, end: int) -> Iterator[tuple[Window, np.ndarray]]:
        """Of the windows before `end`, from the last. Those that were not kept are found again."""
        run, layout = self.run, self.layout
        if run.span == 1:
            yield from zip(run.windows[:end][::-1], run.checkpoints[:end][::-1], strict=True)
            return
        program, work = layout.forward.of_tile(run.trials), self._new_work()
        frame = aligned(1, layout.frame_size, dtype=layout.dtype)
        found = np.empty((run.span, layout.checkpoint_size), layout.dtype)
        for first in reversed(range(0, end, run.span)):
            windows = run.windows[first : min(first + run.span, end)]
            run.restore(frame[0], work, run.checkpoints[first // run.span])
            for window, checkpoint in zip(windows, found, strict=False):
                run.keep(frame[0], work, checkpoint)
                if window != windows[-1]:
                    run.advance(
                        program, self.tile, self.events, self.unobserved, (frame, work), window
                    )
            yield from zip(windows[::-1], found[: len(windows)][::-1], strict=True)

    def _retrace(self, window: Window, history: np.ndarray) -> None:
        given = self.program, self.tile, self.targets, self.adjoint_events, self.probes
        steps.retrace(*given, history, self.work, self.adjoint, self.of_spikes, *window)
        if window[0] % _STEPS_PER_SUM < self.run.window:
            for place, total in zip(self.places, self.sums, strict=True):
                total += self.work[place]
                self.work[place] = 0

    def _replay_and_retrace(self, end: int) -> None:
        """The windows before `end`."""
        run, checkpoints = self.run, self._checkpoints(end)
        taking, has_failed, latest = threading.Lock(), threading.Event(), [threading.Event()]
        latest[0].set()

        def take_windows(history: np.ndarray) -> None:
            work, done = self._new_work(), threading.Event()
            given = self.replay, self.tile, self.events, self.unobserved, (history, work)
            try:
                while not (run.abandoned.is_set() or has_failed.is_set()):
                    with taking:
                        if (taken := next(checkpoints, None)) is None:
                            return
                        run.restore(history[0], work, taken[1])
                        later, latest[0] = latest[0], (done := threading.Event())
                    run.advance(*given, taken[0])
                    later.wait()
                    self._retrace(taken[0], history)
                    done.set()
            except BaseException:
                has_failed.set()
                done.set()
                raise

        with ThreadPoolExecutor(len(self.histories)) as threads:
            others = [threads.submit(take_windows, each) for each in self.histories[1:end]]
            take_windows(self.histories[0])
            for other in others:
                other.result()

    def gradients(self, values: np.ndarray | None = None) -> Retraced:
        """Given room for the recorded `values`, it first goes forward."""
        run, end = self.run, len(self.run.windows)
        if values is not None:  # That leaves the last window's history, which needs no replay.
            run.forward(self.tile, values, (self.replay, self.histories[0], self.events))
            self._retrace(run.windows[end := end - 1], self.histories[0])
        if end:
            self._replay_and_retrace(end)
        if values is not None:
            del run.checkpoints
        return Retraced(self.of_spikes[:, : len(run.trials)], self.sums, self.adjoint)
