"""Tables with a row per spike: files, and data frames."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dendrosim.stimuli.files import read_table
from dendrosim.stimuli.headers import Headed, Key, label_key, split_header
from dendrosim.stimuli.labels import plain_labels
from dendrosim.stimuli.numerals import numeral_translation
from dendrosim.stimuli.spike_checks import Unit, as_vector
from dendrosim.stimuli.table import MISSING, Table, number_or_nan, words
from dendrosim.stimuli.trial_table import labels_in
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, abridge, warn
from dendrosim.support.files import existing_file

Ids = int | Sequence[object] | np.ndarray | None
"""How many trials or inputs there are, or the id of each, in order."""

_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "seconds"), "s"),
    **dict.fromkeys(("us", "μs", "microseconds"), "us"),
}
_FILLERS = {"id", "index", "idx", "number", "no", "spike", "in", *_UNITS}
_USUAL = {
    "trial": ("trial", "sweep"),
    "channel": ("channel", "unit", "neuron", "cell", "cluster"),
    "time": ("time", "t", "timestamp"),
}


class Recording(NamedTuple):
    """What a reader found: the arguments of `Spikes`, and a label per trial if there are any."""

    spikes: dict[str, Any]
    labels: np.ndarray | None


class _Columns(NamedTuple):
    """Over the rows. One without a time, which is NaN, only declares its trial."""

    trial: np.ndarray
    channel: np.ndarray
    """Over the rows that have a time."""
    time: np.ndarray
    label: np.ndarray | None
    time_name: str


def read_spike_table(
    table: Any,
    names: Mapping[str, str | None],
    *,
    duration: float,
    unit: Unit,
    channels: Ids,
    trials: Ids = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> Recording:
    """`names` holds the user's names for the trial, input, time and label columns."""
    keys = {role: _key(role, names.get(role)) for role in (*_USUAL, "label")}
    if isinstance(table, str | os.PathLike):
        columns = _of_file(read_table(existing_file(table), keys["time"], sheet, encoding), keys)
    else:
        columns = _of_frame(table, keys)
    if columns.label is None or trials is not None:
        trial, n_trials = _numbered("trial", columns.trial, trials, limits.SAMPLES)
        labels = None
    else:
        trial, labels = _labelled_trials(columns.trial, columns.label)
        n_trials = len(labels)
    channel, n_channels = _numbered("channel", columns.channel, channels, limits.CHANNELS)
    fired = ~np.isnan(columns.time)
    if (lost := ~fired & np.isin(trial, trial[fired])).any():
        warn(
            f"Rows without a time were read as no spike, although their trials have others: "
            f"{lost.sum():,}, the first being data row {lost.argmax() + 1}."
        )
    spikes = {"trial": trial[fired], "channel": channel, "time": columns.time[fired]}
    sizes = {"duration": duration, "n_trials": n_trials, "n_channels": n_channels}
    return Recording(spikes | sizes | {"unit": _unit(columns.time_name, unit)}, labels)


def _key(role: str, given: str | None) -> Key:
    if role == "label":
        return label_key(given)

    def is_usual(name: str) -> bool:
        stem = "".join(word for word in words(name) if word not in _FILLERS)
        return stem.removesuffix("s") in _USUAL[role]

    return Key(role, f"the {role} of each spike", given, is_usual)


def _find(source: object, names: list[str], keys: Mapping[str, Key]) -> dict[str, int]:
    """The position of each column. Only the labels may be absent."""
    found = {}
    for role, key in keys.items():
        column = key.among(source, names)
        if column is None and key.given and key.given.isdigit() and int(key.given) < len(names):
            column = int(key.given)
        if column is not None:
            found[role] = column
        elif role != "label" or key.given is not None:
            raise key.not_found(source, names)
    return found


def _of_file(table: Table, keys: Mapping[str, Key]) -> _Columns:
    headed = split_header(table, keys["time"])
    at = _find(table.path, headed.names, keys)
    time = _times(table, headed)
    fired = [row for row, value in zip(headed.rows, time, strict=True) if not np.isnan(value)]
    return _Columns(
        labels_in(table, headed, at["trial"], "trial"),
        labels_in(table, headed._replace(rows=fired), at["channel"], "channel"),
        time,
        labels_in(table, headed, at["label"]) if "label" in at else None,
        headed.names[headed.key_column],
    )


def _times(table: Table, headed: Headed) -> np.ndarray:
    cells = [row.cells[headed.key_column] for row in headed.rows]
    translation = numeral_translation("\n".join(cells), table.separator, table.path)
    time = np.array([number_or_nan(translation(cell)) for cell in cells])
    for index in np.flatnonzero(~np.isfinite(time)).tolist():
        if cells[index].lower() not in MISSING:
            place = table.place(headed.rows[index], index, headed.names[headed.key_column])
            raise DendrosimError(f"{place}: {cells[index][:40]!r} is not a finite number.")
    return time


def _of_frame(frame: Any, keys: Mapping[str, Key]) -> _Columns:
    if not hasattr(frame, "keys"):
        raise DendrosimError(
            "A table of spikes is a file, a DataFrame or a dict of columns, not "
            f"{type(frame).__name__}. Spikes(trial, channel, time) takes arrays."
        )
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index()
    names = list(frame.keys())
    at = _find("The table", [str(name) for name in names], keys)
    columns = {role: np.atleast_1d(frame[names[column]]) for role, column in at.items()}
    if len({values.shape for values in columns.values()}) > 1:
        raise DendrosimError("The table's columns differ in length.")
    time = as_vector("time", columns["time"], gaps=True).astype(float)
    return _Columns(
        plain_labels(columns["trial"], "trial"),
        plain_labels(columns["channel"][~np.isnan(time)], "channel"),
        time,
        plain_labels(columns["label"]) if "label" in at else None,
        str(names[at["time"]]),
    )


def _unit(name: str, given: Unit) -> Unit:
    stated = next((_UNITS[word] for word in words(name) if word in _UNITS), None)
    if given and stated and given != stated:
        raise DendrosimError(f"unit is {given!r}, but the column of times is named {name!r}.")
    return given or stated


def _numbered(role: str, ids: np.ndarray, given: Ids, limit: int) -> tuple[np.ndarray, int]:
    """Whole numbers are positions already, and keep their gaps. Names are numbered in order."""
    distinct, rank = np.unique(ids, return_inverse=True)
    if (names := np.asarray(given)).ndim:
        listed = {_id(name): position for position, name in enumerate(names.ravel().tolist())}
        if len(listed) < names.size:
            raise DendrosimError(f"{role}s lists a {role} twice.")
        if absent := [name for name in distinct.tolist() if _id(name) not in listed]:
            raise DendrosimError(f"There are spikes in {role}s not listed: {abridge(absent)}.")
        return np.array([listed[_id(name)] for name in distinct.tolist()], int)[rank], len(listed)
    count = None if given is None else checks.integer(f"The number of {role}s", given, at_least=1)
    positions = [
        float(_id(name)) if _id(name).isdecimal() else np.inf for name in distinct.tolist()
    ]
    if not positions or max(positions) >= limit or len(set(positions)) < len(positions):
        return rank, count or max(1, len(distinct))
    needed = int(max(positions)) + 1
    if count is None and needed > 2 * len(positions) + 10:
        warn(
            f"The {role} numbers were read as positions from 0, which leaves "
            f"{needed - len(positions):,} of {needed:,} {role}s silent. Give '{role}s' as "
            "the list of their ids, or as a count to confirm this."
        )
    return np.array(positions, int)[rank], count or needed


def _id(name: object) -> str:
    return str(name).removesuffix(".0")


def _labelled_trials(ids: np.ndarray, label: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A trial without a row has no label, so only those that occur are numbered."""
    _, first, trial = np.unique(ids, return_index=True, return_inverse=True)
    if (differs := label[first][trial] != label).any():
        row = differs.argmax()
        raise DendrosimError(
            f"Trial {_id(ids[row])} has two labels, {label[first][trial[row]]} and {label[row]}. "
            "Number the trials through the whole table, not within each class or session."
        )
    return trial, label[first]
