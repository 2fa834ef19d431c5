"""The loops over time, for one cell in one tile of trials. They are the same for every cell.

A frame holds the voltage at the start of a step, and the states that the step before it used.
An offset is that of a tile's first trial, and the others follow it.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import uint64

from dendrosim.formulas.memory import LANES
from dendrosim.kernels.jit import entry_point, inline, kernel
from dendrosim.models.cable.time.fused.native import (
    FLUSH_SUBNORMALS,
    call_pass,
    float_mode,
    set_float_mode,
)
from dendrosim.models.cable.time.plan import MIDDLE, Sampling


class Program(NamedTuple):
    calls: np.ndarray
    """A row for each pass."""
    rows: np.ndarray
    coefficients: np.ndarray
    before_spikes: int
    """The number of passes before the spikes are delivered, or their gradient is taken."""
    before_solve: int
    clock: int
    """Where a frame has the time at the start of its step, and at the middle."""


class Targets(NamedTuple):
    """What a spike adds to a frame, source by source."""

    starts: np.ndarray
    offset: np.ndarray
    amount: np.ndarray
    """Over (target, trial of the tile). Here and below, one trial may stand for all."""


class Events(NamedTuple):
    """The kernels that a spike calls, source by source."""

    starts: np.ndarray
    calls: np.ndarray
    coefficients: np.ndarray
    """Over (trial of the tile, coefficient)."""
    position: np.ndarray
    """Per spike of the tile: where its events keep their states, `stride` apart, on the stack."""
    stride: int
    stack: np.ndarray
    scratch: np.ndarray
    """For one event's gradients."""


class Waveforms(NamedTuple):
    inputs: np.ndarray
    """The offsets of all inputs, which are 0 unless a waveform adds to them."""
    offset: np.ndarray
    timing: np.ndarray
    """Over (waveform, trial): its delay, its duration and the interval of its samples."""
    shape: np.ndarray
    """Per waveform: where its samples start, the stride of its trials, and its last sample."""
    samples: np.ndarray


class Tile(NamedTuple):
    first_trial: int
    n_trials: int
    dt: float
    spike_step: np.ndarray
    """Of the spikes of all its trials, in order."""
    spike_source: np.ndarray
    spike_lane: np.ndarray


class Probes(NamedTuple):
    offset: np.ndarray
    column: np.ndarray
    """In `values`, which all cells share."""
    sampling: Sampling
    sums: np.ndarray
    """Over (probe, trial of the tile)."""
    values: np.ndarray
    """Over (time, probe, trial). Going backward, the gradient with respect to them."""


class Detectors(NamedTuple):
    offset: np.ndarray
    threshold: float
    is_below: np.ndarray
    """Over (detector, trial of the tile)."""
    crossings: np.ndarray
    """Rows of trial, detector and step."""
    n_crossings: np.ndarray


@kernel
def _first_spike(tile: Tile, step: int) -> int:
    """Of this step or a later one."""
    low, high = 0, len(tile.spike_step)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if tile.spike_step[middle] < step else (low, middle)
    return low


@inline
def _deliver(tile: Tile, targets: Targets, first: int, end: int, frame: np.ndarray) -> None:
    for spike in range(uint64(first), uint64(end)):
        source, lane = tile.spike_source[spike], tile.spike_lane[spike]
        own = min(uint64(lane), uint64(targets.amount.shape[1] - 1))
        for target in range(targets.starts[source], targets.starts[source + uint64(1)]):
            frame[targets.offset[target] + lane] += targets.amount[target, own]


@inline
def _credit_spikes(
    tile: Tile, targets: Targets, first: int, end: int, adjoint: np.ndarray, of_amount: np.ndarray
) -> None:
    for spike in range(uint64(first), uint64(end)):
        source, lane = tile.spike_source[spike], tile.spike_lane[spike]
        for target in range(targets.starts[source], targets.starts[source + uint64(1)]):
            of_amount[target, lane] += adjoint[targets.offset[target] + lane]


@inline
def _own_row(tile: Tile, events: Events, spike: int) -> int:
    return min(int(tile.spike_lane[spike]), len(events.coefficients) - 1)


@inline
def _receive(
    tile: Tile, events: Events, first: int, end: int, rows: np.ndarray, frame: np.ndarray
) -> None:
    for spike in range(first, end):
        source, own = np.int64(tile.spike_source[spike]), frame[tile.spike_lane[spike] :]
        position = events.position[spike]
        coefficients = events.coefficients[_own_row(tile, events, spike)]
        for event in range(events.starts[source], events.starts[source + 1]):
            stack = events.stack[position:]
            call_pass((events.calls[event], rows, coefficients, own, own, stack, own))
            position += events.stride


@inline
def _credit_events(
    tile: Tile,
    events: Events,
    spikes: tuple[int, int],
    rows: np.ndarray,
    adjoint: np.ndarray,
    gradients: np.ndarray,
) -> None:
    scratch = events.scratch
    for spike in range(spikes[1] - 1, spikes[0] - 1, -1):
        source, lane = np.int64(tile.spike_source[spike]), tile.spike_lane[spike]
        position, own = events.position[spike], adjoint[lane:]
        coefficients = events.coefficients[_own_row(tile, events, spike)]
        for event in range(events.starts[source], events.starts[source + 1]):
            stack = events.stack[position:]
            call_pass((events.calls[event], rows, coefficients, stack, own, scratch, own))
            for index in range(len(scratch)):
                gradients[np.int64(event) * len(scratch) + index, lane] += scratch[index]
            position += events.stride


@inline
def _set_inputs(tile: Tile, waveforms: Waveforms, step: int, clock: int, frame: np.ndarray) -> None:
    times = frame[clock:]
    for lane in range(LANES):
        times[lane], times[LANES + lane] = step * tile.dt, (step + 0.5) * tile.dt
    for offset in waveforms.inputs:
        for lane in range(tile.n_trials):
            frame[offset + lane] = 0
    middle, (_, offsets, timing, shape, samples) = (step + MIDDLE) * tile.dt, waveforms
    for index in range(len(offsets)):
        sample = -1
        for lane in range(tile.n_trials):
            trial = tile.first_trial + lane
            if lane == 0 or timing.shape[1] > 1:
                own = timing[index, min(trial, timing.shape[1] - 1)]
                is_on = own[0] <= middle < own[0] + own[1]
                sample = min(int((middle - own[0]) / own[2]), shape[index, 2]) if is_on else -1
            if sample >= 0:
                row = shape[index, 0] + trial * shape[index, 1]
                frame[offsets[index] + lane] += samples[row + sample]


@inline
def _record(tile: Tile, probes: Probes, step: int, frame: np.ndarray) -> None:
    first, every, span, _ = probes.sampling
    time, phase = divmod(step - first, every)
    if step < first or phase >= span:
        return
    for probe in range(len(probes.offset)):
        row, sums = frame[probes.offset[probe] :], probes.sums[probe]
        for lane in range(tile.n_trials):
            sums[lane] = row[lane] + (sums[lane] if phase else 0.0)
        if phase == span - 1:
            values = probes.values[time, probes.column[probe], tile.first_trial :]
            for lane in range(tile.n_trials):
                values[lane] = sums[lane] * (1 / span)


@inline
def _credit_probes(tile: Tile, probes: Probes, step: int, adjoint: np.ndarray) -> None:
    first, every, span, _ = probes.sampling
    time, phase = divmod(step - first, every)
    if step < first or phase >= span:
        return
    for probe in range(len(probes.offset)):
        row, values = adjoint[probes.offset[probe] :], probes.values[time, probes.column[probe]]
        for lane in range(tile.n_trials):
            row[lane] += values[tile.first_trial + lane] * (1 / span)


@inline
def _detect(tile: Tile, detectors: Detectors, step: int, frame: np.ndarray) -> None:
    for detector in range(len(detectors.offset)):
        for lane in range(tile.n_trials):
            is_above = frame[detectors.offset[detector] + lane] > detectors.threshold
            if is_above and detectors.is_below[detector, lane]:
                crossing = detectors.crossings[detectors.n_crossings[0]]
                crossing[0], crossing[1], crossing[2] = tile.first_trial + lane, detector, step
                detectors.n_crossings[0] += 1
            detectors.is_below[detector, lane] = not is_above


@entry_point
def advance(
    program: Program,
    tile: Tile,
    targets: Targets,
    events: Events,
    waveforms: Waveforms,
    probes: Probes,
    detectors: Detectors,
    frames: np.ndarray,
    work: np.ndarray,
    first: int,
    end: int,
) -> int:
    """Take the steps from `first` to `end`, in place if there is only one frame.

    With more frames, only the voltage can be recorded.
    Returns `end`, or else the step that could not be taken because a number was not finite.
    """
    mode = float_mode()
    set_float_mode(mode | FLUSH_SUBNORMALS)
    spike = _first_spike(tile, first)
    stride, calls = int(len(frames) > 1), program.calls
    for step in range(first, end):
        before, after = frames[(step - first) * stride], frames[(step - first + 1) * stride]
        shared = (program.rows, program.coefficients, before, after, work, work)
        _set_inputs(tile, waveforms, step, program.clock, after)
        for index in range(program.before_spikes):
            call_pass((calls[index], *shared))
        _record(tile, probes, step, before)
        _detect(tile, detectors, step, before)
        due = spike
        while spike < len(tile.spike_step) and tile.spike_step[uint64(spike)] == step:
            spike += 1
        _deliver(tile, targets, due, spike, after)
        if len(events.calls):
            _receive(tile, events, due, spike, program.rows, after)
        for index in range(program.before_spikes, program.before_solve + 1):
            call_pass((calls[index], *shared))
        # The root's change comes first in the work memory, and every node has had its say in it.
        for lane in range(tile.n_trials):
            if not math.isfinite(work[lane]):
                set_float_mode(mode)
                return step
        for index in range(program.before_solve + 1, len(calls)):
            call_pass((calls[index], *shared))
    set_float_mode(mode)
    return end


@entry_point
def retrace(
    program: Program,
    tile: Tile,
    targets: Targets,
    events: Events,
    probes: Probes,
    frames: np.ndarray,
    work: np.ndarray,
    adjoint: np.ndarray,
    of_spikes: np.ndarray,
    first: int,
    end: int,
) -> None:
    """Carry the gradient back from step `end` to `first`, through the frames that they left."""
    mode = float_mode()
    set_float_mode(mode | FLUSH_SUBNORMALS)
    spike = _first_spike(tile, end)
    for step in range(end - 1, first - 1, -1):
        before, after = frames[step - first], frames[step - first + 1]
        shared = (program.rows, program.coefficients, before, after, work, adjoint)
        later = spike
        while spike > 0 and tile.spike_step[uint64(spike - 1)] == step:
            spike -= 1
        for index in range(program.before_spikes):
            call_pass((program.calls[index], *shared))
        _credit_spikes(tile, targets, spike, later, adjoint, of_spikes)
        if len(events.calls):
            of_events = of_spikes[len(targets.offset) :]
            _credit_events(tile, events, (spike, later), program.rows, adjoint, of_events)
        for index in range(program.before_spikes, len(program.calls)):
            call_pass((program.calls[index], *shared))
        _credit_probes(tile, probes, step, adjoint)
    set_float_mode(mode)
