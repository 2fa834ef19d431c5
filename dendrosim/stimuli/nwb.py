"""The units and trials of a Neurodata Without Borders file, whose times are in seconds."""

from pathlib import Path
from typing import Any

import numpy as np

from dendrosim.stimuli import spike_checks
from dendrosim.stimuli.files import reading
from dendrosim.stimuli.headers import Key
from dendrosim.stimuli.labels import plain_labels
from dendrosim.stimuli.spike_table import Ids, Recording
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, abridge, missing_extra, suggest, warn
from dendrosim.support.files import PathLike, existing_file
from dendrosim.support.hdf5 import HDF5_LOCK

_CLOCK_ERROR = 1.0
"""Trials whose lengths differ by no more, in ms, count as equally long."""


def read_nwb(
    path: PathLike,
    label: Key | None,
    duration: float | None,
    align: str,
    channels: Ids,
    intervals: str | None,
) -> Recording:
    path = existing_file(path)
    try:
        from pynwb import NWBHDF5IO
    except ImportError:
        raise missing_extra("Reading .nwb files", "pynwb", "nwb") from None

    with reading(path), HDF5_LOCK, NWBHDF5IO(path, "r", load_namespaces=True) as io:
        file = io.read()
        trials, units = _trials(path, file, intervals), file.units
        if units is None or "spike_times" not in units.colnames:
            raise DendrosimError(f"{path} has no units with spike times.")
        onsets = _times(path, trials, align)
        duration = _duration(path, trials, onsets, duration)
        rows = _unit_rows(path, units, channels)
        _point_out_unobserved(path, units, rows, onsets, onsets + duration / 1000)
        spikes = _cut(path, units, rows, onsets, duration)
        return Recording(spikes, None if label is None else _labels(path, trials, label))


def _trials(path: Path, file: Any, name: str | None) -> Any:
    tables = {key: table for key, table in dict(file.intervals or {}).items() if len(table)}
    if (name or "trials") in tables:
        return tables[name or "trials"]
    other = f"To use other intervals, give 'variable'. {suggest(name, tables)}" if tables else ""
    raise DendrosimError(f"{path} has no table of {name or 'trials'}. {other}".strip())


def _column(path: Path, table: Any, name: str) -> np.ndarray:
    if name not in table.colnames:
        raise DendrosimError(
            f"{path}: the trials have no column {name!r}. {suggest(name, table.colnames)}"
        )
    values = table[name][:]
    if hasattr(table[name], "target"):  # A ragged column, such as the tags.
        if any(len(entry) != 1 for entry in values):
            raise DendrosimError(f"{path}: {name!r} does not hold one value for each trial.")
        values = [entry[0] for entry in values]
    if np.ndim(values) != 1:
        raise DendrosimError(f"{path}: {name!r} does not hold one value for each trial.")
    return np.asarray(values)


def _times(path: Path, trials: Any, name: str) -> np.ndarray:
    times = _column(path, trials, name)
    if times.dtype.kind not in "iuf":
        raise DendrosimError(f"{path}: the trials' column {name!r} holds no times.")
    if not np.isfinite(times).all():
        row = np.isfinite(times).argmin()
        raise DendrosimError(f"{path}: the {name} of trial {row} (counted from 0) is missing.")
    return times.astype(float)


def _labels(path: Path, trials: Any, label: Key) -> np.ndarray:
    names = list(trials.colnames)
    if (column := label.among(path, names)) is None:
        raise label.not_found(path, names)
    return plain_labels(_column(path, trials, names[column]))


def _duration(path: Path, trials: Any, onsets: np.ndarray, given: float | None) -> float:
    """A trial's length may tell its class, so all are cut to one length."""
    lengths = 1000 * (_column(path, trials, "stop_time") - onsets)
    if given is not None:
        duration = checks.number("duration", given, above=0)
        if duration <= 10 and (lengths > 100 * duration).all():
            raise DendrosimError(f"The duration, {duration:g}, looks like seconds. Give it in ms.")
        if n_short := np.count_nonzero(lengths < duration - _CLOCK_ERROR):
            warn(
                f"{path}: {n_short:,} of {len(lengths):,} trials stop before {duration:g} ms. "
                "They include the spikes that followed."
            )
        return duration
    shortest = round(float(lengths.min()), 6)
    if not shortest > 0:
        raise DendrosimError(f"{path}: a trial has no length. Give the duration, in ms.")
    if lengths.max() > shortest + _CLOCK_ERROR:
        warn(
            f"{path}: the trials last {shortest:g} to {lengths.max():g} ms, and were all cut to "
            "the shortest. Give the duration to choose."
        )
    return shortest


def _unit_rows(path: Path, units: Any, channels: Ids) -> list[int]:
    ids = np.asarray(units.id[:]).tolist()
    if channels is None:
        return list(range(len(ids)))
    if not (listed := np.asarray(channels)).ndim:
        raise DendrosimError(f"{path}: channels must list the units' ids, of: {abridge(ids)}.")
    rows, wanted = {unit: row for row, unit in enumerate(ids)}, listed.ravel().tolist()
    if absent := [unit for unit in wanted if unit not in rows]:
        raise DendrosimError(f"{path} has no unit {abridge(absent)}. Its ids are: {abridge(ids)}.")
    return [rows[unit] for unit in wanted]


def _point_out_unobserved(
    path: Path, units: Any, rows: list[int], starts: np.ndarray, stops: np.ndarray
) -> None:
    def is_observed(row: int) -> bool:
        begin, end = np.reshape(units["obs_intervals"][row], (-1, 2)).T
        seen = np.minimum(end, stops[:, None]) - np.maximum(begin, starts[:, None])
        return bool((seen.clip(0).sum(axis=1) >= stops - starts - _CLOCK_ERROR / 1000).all())

    if "obs_intervals" in units.colnames and (lost := [r for r in rows if not is_observed(r)]):
        warn(
            f"{path}: these units were not observed through every trial, and count as silent "
            f"there: {abridge(units.id[row] for row in lost)}. Choose units with 'channels'."
        )


def _cut(
    path: Path, units: Any, rows: list[int], onsets: np.ndarray, duration: float
) -> dict[str, Any]:
    """Unit by unit, so that a long session is never in memory whole. Trials may overlap."""
    limits.require_within(len(rows), limits.CHANNELS, f"{path}: units")
    trials, times, n_spikes = [], [], 0
    for row in rows:
        train = np.sort(np.asarray(units["spike_times"][row], float))
        first, last = train.searchsorted([onsets, onsets + duration / 1000])
        counts = last - first
        spike_checks.require_room(n_spikes := n_spikes + counts.sum())
        trial = np.repeat(np.arange(len(onsets), dtype=np.int32), counts)
        position = np.arange(len(trial)) + (last - counts.cumsum())[trial]
        trials.append(trial)
        times.append(np.minimum(1000 * (train[position] - onsets[trial]), duration))
    if not n_spikes:
        raise DendrosimError(
            f"{path}: no spike falls in any trial. Are spikes and trials timed by one clock, in "
            "seconds?"
        )
    return {
        "trial": np.concatenate(trials),
        "channel": np.repeat(np.arange(len(rows)), [len(trial) for trial in trials]),
        "time": np.concatenate(times),
        "duration": duration,
        "n_trials": len(onsets),
        "n_channels": len(rows),
        "unit": "ms",
    }
