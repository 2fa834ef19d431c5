"""One cell in one tile of trials, forward through time. `retracing` goes back."""

from __future__ import annotations

import math
import threading
from collections.abc import Callable
from functools import cached_property
from itertools import pairwise

import numpy as np

from dendrosim.kernels.vector import aligned
from dendrosim.models.cable.membrane import Key, of_trials
from dendrosim.models.cable.time.diagnosis import not_finite
from dendrosim.models.cable.time.fused import steps
from dendrosim.models.cable.time.fused.steps import Detectors, Events, Probes, Program, Tile
from dendrosim.models.cable.time.fused.wiring import Wiring
from dendrosim.models.cable.time.plan import Observation

_FLOATS_PER_CALL = 2**24
"""Python gets a turn, and hears Ctrl-C, after this many floats of frames: about 10 ms."""
_BYTES_OF_HISTORY = 2**21
"""Of a window's frames. With their tape they stay in the last cache, which is twice as fast."""
_BYTES_OF_CHECKPOINTS = 2**29
"""Of all tiles together. Past this, only some windows keep theirs."""
_SHORTEST_WINDOW = 6
_NONE = np.zeros(0, np.int64)


def _detectors(offset: np.ndarray, threshold: float, lanes: int, n_steps: int) -> Detectors:
    is_below = np.zeros((len(offset), lanes), bool)
    crossings = np.empty((is_below.size * (n_steps // 2 + 1), 3), np.int64)
    return Detectors(offset, threshold, is_below, crossings, np.zeros(1, np.int64))


NO_DETECTORS = _detectors(_NONE, 0.0, 1, 0)


class TileRun:
    """Time is cut into windows. If it is to go back, `n_reversible` tiles keep checkpoints."""

    def __init__(
        self,
        wiring: Wiring,
        trials: range,
        observation: Observation,
        n_reversible: int,
        abandoned: threading.Event,
        on_steps: Callable[[int], None],
    ) -> None:
        self.wiring, self.trials, self.observation = wiring, trials, observation
        self.plan, self.abandoned, self.on_steps = wiring.plan, abandoned, on_steps
        self.layout = layout = wiring.layout
        end = self.plan.n_steps + 1  # A step records the time at which it starts.
        size, itemsize = layout.frame_size, np.dtype(layout.dtype).itemsize
        window = (
            _BYTES_OF_HISTORY // (size * itemsize) if n_reversible else _FLOATS_PER_CALL // size
        )
        self.window = min(max(window, _SHORTEST_WINDOW if n_reversible else 1), end)
        self.windows = list(pairwise([*range(0, end, self.window), end]))
        needed = n_reversible * len(self.windows) * layout.checkpoint_size * itemsize
        self.span = min(1 + needed // _BYTES_OF_CHECKPOINTS, math.isqrt(len(self.windows)))
        """The windows from one kept checkpoint to the next."""
        n_kept = -(-len(self.windows) // self.span) if n_reversible else 0
        self.checkpoint_shape = n_kept, layout.checkpoint_size

    def keep(self, frame: np.ndarray, work: np.ndarray, checkpoint: np.ndarray) -> None:
        np.concatenate([frame, work[self.layout.rounding]], out=checkpoint)

    def restore(self, frame: np.ndarray, work: np.ndarray, checkpoint: np.ndarray) -> None:
        size = self.layout.frame_size
        frame[:size], work[self.layout.rounding] = checkpoint[:size], checkpoint[size:]

    def own(self, key: Key) -> slice:
        """This cell's rows, in a state of all cells."""
        membrane, cell = self.plan.membrane, self.layout.cell
        if isinstance(key, str):
            return slice(cell, None, membrane.cable.n_cells)
        return slice(*membrane.groups[key[0]].cell.searchsorted([cell, cell + 1]).tolist())

    def places(self, key: Key) -> tuple[np.ndarray, np.ndarray]:
        """Those of its rows that a frame holds, and over (row, trial) their offsets."""
        offsets = self.layout.offsets(key)
        rows = self.layout.order if isinstance(key, str) else np.arange(len(offsets))
        return rows, offsets[rows, None] + np.arange(len(self.trials))

    def _first_frame(self) -> np.ndarray:
        frame, lanes = (
            aligned(1, self.layout.frame_size, dtype=self.layout.dtype),
            self.layout.lanes,
        )
        for key, values in self.wiring.starts.items():
            if len(self.layout.offsets(key)):
                (rows, offsets), own = self.places(key), values[self.own(key)]
                own = of_trials(own, slice(self.trials.start, self.trials.stop))[rows]
                if key == "v":
                    frame[0, : self.layout.spare] = own[0, 0]
                # The lanes without a trial get sound numbers too, so as not to slow the others.
                frame[0, offsets[:, :1] + np.arange(lanes)] = own[:, :1]
                frame[0, offsets] = own
        return frame

    @cached_property
    def _probed(self) -> tuple[np.ndarray, np.ndarray]:
        """The offsets in a frame, and the columns among those of all cells."""
        layout, observation = self.layout, self.observation
        offsets, columns, first = [_NONE], [_NONE], 0
        for key in observation.states:
            cell, index = observation.probes(key, self.plan.membrane)
            own = np.flatnonzero(cell == layout.cell)
            among_own = index[own] - (0 if isinstance(key, str) else self.own(key).start)
            offsets.append(layout.offsets(key)[among_own])
            columns.append(first + own)
            first += len(cell)
        return np.concatenate(offsets), np.concatenate(columns)

    def probes(self, values: np.ndarray) -> Probes:
        sums = np.zeros((len(self._probed[0]), self.layout.lanes))
        return Probes(*self._probed, self.observation.sampling, sums, values)

    def advance(
        self,
        program: Program,
        tile: Tile,
        events: Events,
        observers: tuple[Probes, Detectors],
        memories: tuple[np.ndarray, np.ndarray],
        window: tuple[int, int],
    ) -> None:
        layout, (first, end), (frames, work) = self.layout, window, memories
        inputs = self.targets, events, layout.waveforms
        reached = steps.advance(program, tile, *inputs, *observers, frames, work, first, end)
        if reached < end:
            lane = int(np.isfinite(work[: len(self.trials)]).argmin())
            v = frames[min(reached - first, len(frames) - 1), layout.offsets("v") + lane]
            where = layout.cell, self.trials[lane], reached * tile.dt, v.astype(float)
            raise not_finite(self.plan.membrane, *where, layout.watches(work, len(self.trials)))

    def forward(
        self,
        tile: Tile,
        values: np.ndarray,
        kept: tuple[Program, np.ndarray, Events] | None = None,
    ) -> np.ndarray:
        """Record into `values`, and return the crossings. The last window fills `kept`."""
        layout, threshold = self.layout, self.observation.threshold
        frame, work = self._first_frame(), aligned(layout.work_size, dtype=layout.dtype)
        self.targets, program = self.wiring.targets_of(tile), layout.forward.of_tile(self.trials)
        events = kept[2] if kept else self.wiring.events(tile)[0]
        detectors, crossings = NO_DETECTORS, [np.zeros((0, 4), np.int64)]
        if threshold is not None:
            offset = layout.offsets("v")[self.observation.nodes[layout.cell]]
            detectors = _detectors(offset, threshold, layout.lanes, self.window)
        observers = self.probes(values), detectors
        self.checkpoints = np.empty(self.checkpoint_shape, layout.dtype)
        for index, window in enumerate(self.windows):
            if self.abandoned.is_set():
                break
            if len(self.checkpoints) and index % self.span == 0:
                self.keep(frame[0], work, self.checkpoints[index // self.span])
            if kept and window == self.windows[-1]:
                replay, history, _ = kept
                history[0, : layout.frame_size] = frame[0]
                self.advance(
                    replay,
                    tile,
                    events,
                    observers,
                    (history, work),
                    window,
                )
            else:
                self.advance(program, tile, events, observers, (frame, work), window)
            self.on_steps(len(self.trials) * (window[1] - window[0]))
            if count := detectors.n_crossings[0]:
                crossings.append(np.insert(detectors.crossings[:count], 1, layout.cell, axis=1))
                detectors.n_crossings[0] = 0
        self.watches = layout.watches(work, len(self.trials))
        return np.concatenate(crossings)
