"""Checks of the spikes that users give, and of how many there may be."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, counted

Unit = Literal["ms", "s", "us"] | None

MS_PER_UNIT = {"ms": 1.0, "s": 1e3, "us": 1e-3}
MOST_SPIKES = 1_000_000_000

_BYTES_PER_SPIKE = 32
"""Twelve that stay, and the rest while the spikes are made or sorted."""
_ENOUGH_TO_JUDGE = 20


def require_room(n_spikes: float) -> None:
    limits.require_within(int(min(n_spikes, 1e30)), MOST_SPIKES, "Spikes")
    if n_spikes > 1e6:
        remedy = "Use fewer or shorter trials, or lower rates."
        limits.require_memory(
            _BYTES_PER_SPIKE * n_spikes, f"Holding {n_spikes:,.0f} spikes", remedy
        )


def as_vector(name: str, values: ArrayLike, *, gaps: bool = False) -> np.ndarray:
    """A finite number for each spike, or with `gaps` also NaN."""
    try:
        vector = np.atleast_1d(np.asarray(values))
        if vector.dtype.kind in "cmM" or hasattr(values, "units"):
            raise TypeError("give plain numbers, and state the unit of times with 'unit'")
        if vector.dtype.kind not in "iuf":
            vector = vector.astype(float)
    except (TypeError, ValueError) as error:
        raise DendrosimError(f"{name} must hold a number for each spike: {error}.") from None
    if vector.ndim != 1:
        raise DendrosimError(f"{name} must be a vector, and has the shape {vector.shape}.")
    if (missing := ~np.isfinite(vector) | np.ma.getmask(values)).any() and not gaps:
        raise DendrosimError(f"The {name} of spike {missing.argmax()} (counted from 0) is missing.")
    return vector


def per_spike(**given: ArrayLike) -> list[np.ndarray]:
    """Vectors of one length, where a single number stands for all spikes."""
    vectors = {name: as_vector(name, values) for name, values in given.items()}
    lengths = {name: len(vector) for name, vector in vectors.items() if np.ndim(given[name])}
    if len(set(lengths.values())) > 1:
        have = " and ".join(f"{name} has {length:,}" for name, length in lengths.items())
        raise DendrosimError(f"trial, channel and time need one entry for each spike, but {have}.")
    require_room(n_spikes := max(lengths.values(), default=1))
    return [np.broadcast_to(vector, n_spikes) for vector in vectors.values()]


def as_indices(
    name: str, values: ArrayLike, count: int | None, limit: int
) -> tuple[np.ndarray, int]:
    """Each spike's trial or input, and how many of those there are."""
    vector = as_vector(name, values)
    if (wrong := (vector < 0) | (vector != np.floor(vector))).any():
        raise DendrosimError(
            f"A {name} is a whole number from 0, and that of spike {wrong.argmax()} is "
            f"{vector[wrong.argmax()]:g}. Spikes.from_table takes names as well."
        )
    needed = int(vector.max()) + 1 if len(vector) else 1
    count = needed if count is None else checks.integer(f"n_{name}s", count, at_least=1)
    limits.require_within(count, limit, f"{name.capitalize()}s")
    if needed > count:
        raise DendrosimError(
            f"A spike is in {name} {needed - 1}, but n_{name}s is {count} and they count from 0."
        )
    return vector.astype(np.int32), count


def in_milliseconds(time: np.ndarray, unit: Unit, duration: float, n_trains: int) -> np.ndarray:
    """Without a `unit`, times are in ms, and are refused if they look like seconds."""
    if unit is not None:
        return time.astype(float) * MS_PER_UNIT[checks.choice("unit", unit, MS_PER_UNIT)]
    hertz = 1000 * len(time) / (n_trains * duration)
    if 0 < time.max(initial=0) <= duration / 200 and (time % 1).any():
        sign = f"the last spike is at {time.max():g}, in a trial of {duration:g} ms"
    elif len(time) >= _ENOUGH_TO_JUDGE and (duration <= 10 or hertz > 2000):
        sign = f"in ms, a trial would last {duration:g} ms and inputs fire at {hertz:,.0f} Hz"
    else:
        return time.astype(float)
    raise DendrosimError(
        f"The spike times look like seconds: {sign}. Give unit as 's', or as 'ms' if they are "
        "right. The duration is always in ms."
    )


def within_trial(
    trial: np.ndarray, channel: np.ndarray, time: np.ndarray, duration: float
) -> np.ndarray:
    """The times, where one that was rounded up to the trial's end lies just before it."""
    if (outside := (time < 0) | (time > duration * (1 + 1e-12))).any():
        first = outside.argmax()
        raise DendrosimError(
            f"There are spikes outside the trial, which runs from 0 to {duration:g} ms: "
            f"{counted(int(outside.sum()), 'spike')}, the first at {time[first]:g} ms (trial "
            f"{trial[first]}, input {channel[first]}, counted from 0). Count times from the "
            "start of their trial, and give the duration in ms."
        )
    return np.minimum(time, np.nextafter(duration, 0))
