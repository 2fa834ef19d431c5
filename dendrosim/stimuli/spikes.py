"""Spike times over trials and inputs."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, Literal, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.stimuli import spike_checks
from dendrosim.stimuli.nwb import read_nwb
from dendrosim.stimuli.rates import as_rates
from dendrosim.stimuli.spike_checks import Unit
from dendrosim.stimuli.spike_table import Ids, read_spike_table
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, counted, warn
from dendrosim.support.files import PathLike
from dendrosim.support.seeds import Stream, generator

MAX_RATE = 40.0
"""The firing rate in Hz that an input of 1 stands for."""
SETTLING = 0.25
"""The share of a trial that passes before a cable cell's voltage is read."""


class Spikes:
    """The input spikes of one or more trials of equal length. They cannot be changed.

    ``len(spikes)`` is the number of trials, and ``spikes[rows]`` selects and renumbers trials.

    Parameters
    ----------
    trial, channel
        The trial and the input of each spike, counted from 0. One number stands for all spikes.
    time
        The time of each spike from the start of its trial. The spikes may come in any order.
    duration
        The length of every trial, in ms.
    n_trials, n_channels
        Needed only if the last ones have no spike.
    unit
        Of `time`: ``"ms"``, ``"s"`` or ``"us"``. Without it the times are in ms, and are refused
        if they look like seconds.

    Attributes
    ----------
    trial, channel, time
        Over the spikes, which are sorted by trial and then by time. Times are in ms.
    starts
        The spikes of trial ``k`` are those from ``starts[k]`` up to ``starts[k + 1]``.

    Examples
    --------
    >>> spikes = Spikes(trial=[0, 0, 1], channel=[2, 0, 2], time=[30, 12.5, 8], duration=50)
    >>> spikes
    <Spikes: 3 spikes in 2 trials of 50 ms, on 3 inputs>
    >>> spikes.counts().tolist()
    [[1, 0, 1], [0, 0, 1]]
    """

    starts: np.ndarray
    channel: np.ndarray
    time: np.ndarray
    n_channels: int
    duration: float

    def __init__(
        self,
        trial: ArrayLike,
        channel: ArrayLike,
        time: ArrayLike,
        *,
        duration: float,
        n_trials: int | None = None,
        n_channels: int | None = None,
        unit: Unit = None,
    ) -> None:
        duration = checks.number("duration", duration, above=0)
        trial, channel, times = spike_checks.per_spike(trial=trial, channel=channel, time=time)
        trials, n_trials = spike_checks.as_indices("trial", trial, n_trials, limits.SAMPLES)
        channels, n_channels = spike_checks.as_indices(
            "channel", channel, n_channels, limits.CHANNELS
        )
        times = spike_checks.in_milliseconds(times, unit, duration, n_trials * n_channels)
        times = spike_checks.within_trial(trials, channels, times, duration)
        order = np.lexsort((channels, times, trials))
        per_trial = np.bincount(trials, minlength=n_trials)
        vars(self).update(
            vars(sorted_spikes(per_trial, channels[order], times[order], n_channels, duration))
        )

    @staticmethod
    def from_lists(
        times: Iterable[Iterable[ArrayLike]], *, duration: float, unit: Unit = None
    ) -> "Spikes":
        """Spikes from nested lists, where ``times[trial][channel]`` holds the spike times.

        Examples
        --------
        >>> Spikes.from_lists([[[12.5], [], [30]], [[], [], [8]]], duration=50)
        <Spikes: 3 spikes in 2 trials of 50 ms, on 3 inputs>
        """
        try:
            trials = [list(trial) for trial in times]
            sizes = [[len(train) for train in trial] for trial in trials]  # type: ignore[arg-type]
        except TypeError:
            raise DendrosimError(
                "times needs three levels: a list of trials, each a list of inputs, each a list "
                "of spike times. One trial with one spike is [[[5.0]]]."
            ) from None
        widths = sorted({len(trial) for trial in trials})
        if len(widths) != 1 or not widths[0]:
            raise DendrosimError(
                f"Every trial needs a list for each input, but the trials have {widths} lists. "
                "A silent input has an empty one."
            )
        trains = [spike_checks.as_vector("time", train) for trial in trials for train in trial]
        trial, channel = np.divmod(np.repeat(np.arange(len(trains)), np.ravel(sizes)), widths[0])
        return Spikes(
            trial,
            channel,
            np.concatenate(trains),
            duration=duration,
            n_trials=len(trials),
            n_channels=widths[0],
            unit=unit,
        )

    @staticmethod
    def from_table(
        table: Any,
        *,
        duration: float,
        unit: Unit = None,
        trial: str | None = None,
        channel: str | None = None,
        time: str | None = None,
        trials: Ids = None,
        channels: Ids = None,
    ) -> "Spikes":
        """Spikes from a DataFrame, a dict of columns or a table file, with a row per spike.

        The arguments are those of `read_spikes`, which also returns labels. Like `channels`,
        `trials` says how many there are, or lists their ids.

        Examples
        --------
        >>> table = {"trial": [0, 1], "unit": ["b", "a"], "time (s)": [0.03, 0.008]}
        >>> Spikes.from_table(table, duration=50).time.tolist()
        [30.0, 8.0]
        """
        names = {"trial": trial, "channel": channel, "time": time}
        found = read_spike_table(
            table, names, duration=duration, unit=unit, trials=trials, channels=channels
        )
        return Spikes(**found.spikes)

    @staticmethod
    def from_nwb(
        path: PathLike,
        *,
        duration: float | None = None,
        align: str = "start_time",
        channels: Ids = None,
        trials: Ids | Literal["valid"] = None,
        variable: str | None = None,
        units_table: str | Sequence[str] | None = None,
    ) -> "Spikes":
        """The spikes of an NWB file, with an input per unit and a trial per row of its trials.

        The arguments are those of `read_spikes`, which also returns labels.
        """
        found = read_nwb(path, None, duration, align, channels, variable, trials, units_table)
        return Spikes(**found.spikes)

    @staticmethod
    def poisson(
        x: ArrayLike, *, duration: float, max_rate: float = MAX_RATE, seed: int = 0
    ) -> "Spikes":
        """A trial of independent Poisson trains for each sample.

        Parameters
        ----------
        x
            Rates over (sample, channel), or a split of a task.
        duration
            In ms.
        max_rate
            The firing rate in Hz of an input whose value is 1.
        seed
            Fixes the spikes.

        Examples
        --------
        >>> spikes = Spikes.poisson([[0, 0.5, 1]], duration=100_000, max_rate=40, seed=0)
        >>> spikes.rates().astype(float).round(1).tolist()
        [[0.0, 0.5, 1.0]]
        """
        return poisson_spikes(as_rates(x), duration, max_rate, generator(seed, Stream.STIMULUS, 0))

    @property
    def n_trials(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def trial(self) -> np.ndarray:
        return _read_only(np.repeat(np.arange(len(self), dtype=np.int32), np.diff(self.starts)))

    def counts(self) -> np.ndarray:
        """The number of spikes, over (trial, channel)."""
        if (size := len(self) * self.n_channels) > 1e6:
            limits.require_memory(16 * size, "Counting the spikes", "Use fewer trials or inputs.")
        counts = np.empty((len(self), self.n_channels), np.int64)
        for row, (start, stop) in zip(counts, pairwise(self.starts), strict=True):
            row[:] = np.bincount(self.channel[start:stop], minlength=self.n_channels)
        return counts

    def rates(self, max_rate: float = MAX_RATE) -> np.ndarray:
        """The counts as input for a model without time: firing rates over `max_rate`, in Hz."""
        max_rate = checks.number("max_rate", max_rate, above=0)
        return (self.counts() / (max_rate * self.duration / 1000)).astype(np.float32)

    def __len__(self) -> int:
        return self.n_trials

    def __getitem__(self, rows: int | slice | ArrayLike) -> "Spikes":
        chosen = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        if isinstance(chosen, np.ndarray) and not chosen.size:
            chosen = slice(0)
        starts, stops = self.starts[:-1][chosen], self.starts[1:][chosen]
        parts = [slice(0), *map(slice, starts.tolist(), stops.tolist())]
        channel, time = (np.concatenate([v[p] for p in parts]) for v in (self.channel, self.time))
        return sorted_spikes(stops - starts, channel, time, self.n_channels, self.duration)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NoReturn:
        raise TypeError("these are spikes, whose .rates() or .counts() are an array")

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("Spikes cannot be changed. Make new ones.")

    def __reduce__(self) -> tuple[Any, ...]:
        per_trial = np.diff(self.starts)
        return sorted_spikes, (per_trial, self.channel, self.time, self.n_channels, self.duration)

    def __repr__(self) -> str:
        return (
            f"<Spikes: {counted(len(self.time), 'spike')} in {counted(len(self), 'trial')} of "
            f"{self.duration:g} ms, on {counted(self.n_channels, 'input')}>"
        )


def sorted_spikes(
    per_trial: np.ndarray, channel: np.ndarray, time: np.ndarray, n_channels: int, duration: float
) -> Spikes:
    """Takes over arrays that are known to be valid and in order, without a check or a copy."""
    spikes = object.__new__(Spikes)
    vars(spikes).update(
        starts=_read_only(np.concatenate([[0], np.cumsum(per_trial, dtype=np.int64)])),
        channel=_read_only(channel),
        time=_read_only(time),
        n_channels=n_channels,
        duration=duration,
    )
    return spikes


def poisson_spikes(
    x: np.ndarray, duration: float, max_rate: float, rng: np.random.Generator
) -> Spikes:
    """Given their counts, Poisson spikes fall uniformly in time, whatever their inputs."""
    duration = checks.number("duration", duration, above=0)
    count_at_one = checks.number("max_rate", max_rate, above=0) * duration / 1000
    if duration < 5 and count_at_one < 0.1:
        warn(
            f"The duration looks like seconds, but is in ms: in {duration:g} ms at {max_rate:g} Hz "
            "hardly any input fires."
        )
    spike_checks.require_room(x.sum(dtype=float) * count_at_one)
    counts = rng.poisson(x.astype(float) * count_at_one)
    channel = np.repeat(np.tile(np.arange(x.shape[1], dtype=np.int32), len(x)), counts.ravel())
    time = rng.uniform(0, np.nextafter(duration, 0), len(channel))
    per_trial = counts.sum(axis=1)
    for start, stop in pairwise([0, *per_trial.cumsum()]):
        time[start:stop].sort()
        rng.shuffle(channel[start:stop])
    return sorted_spikes(per_trial, channel, time, x.shape[1], duration)


def redrawn(spikes: Spikes, rng: np.random.Generator) -> Spikes:
    """Uniform times, which keep each input's counts before and while a cable cell is read."""
    start, end = SETTLING * spikes.duration, np.nextafter(spikes.duration, 0)
    time, channel = np.empty_like(spikes.time), np.empty_like(spikes.channel)
    for trial in map(slice, spikes.starts[:-1].tolist(), spikes.starts[1:].tolist()):
        is_read = spikes.time[trial] >= start
        drawn = rng.uniform(start * is_read, np.where(is_read, end, start))
        order = drawn.argsort()
        time[trial], channel[trial] = drawn[order], spikes.channel[trial][order]
    return sorted_spikes(np.diff(spikes.starts), channel, time, spikes.n_channels, spikes.duration)


def rates_while_read(spikes: Spikes, max_rate: float) -> np.ndarray:
    """As `Spikes.rates`, over the part of a trial in which a cable cell is read."""
    is_read = spikes.time >= SETTLING * spikes.duration
    per_trial = np.bincount(spikes.trial[is_read], minlength=len(spikes))
    channel, time = spikes.channel[is_read], spikes.time[is_read] - SETTLING * spikes.duration
    duration = (1 - SETTLING) * spikes.duration
    return sorted_spikes(per_trial, channel, time, spikes.n_channels, duration).rates(max_rate)


def _read_only(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array
