"""Reading labelled spikes."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dendrosim.stimuli.headers import label_key
from dendrosim.stimuli.nwb import read_nwb
from dendrosim.stimuli.spike_checks import Unit
from dendrosim.stimuli.spike_table import Ids, read_spike_table
from dendrosim.stimuli.spikes import Spikes
from dendrosim.support.errors import DendrosimError


def read_spikes(
    path: Any,
    label: str | int | None = None,
    *,
    duration: float | None = None,
    unit: Unit = None,
    trial: str | int | None = None,
    channel: str | int | None = None,
    time: str | int | None = None,
    channels: Ids = None,
    trials: Ids | Literal["valid"] = None,
    align: str | None = None,
    variable: str | None = None,
    units_table: str | Sequence[str] | None = None,
    encoding: str | None = None,
) -> tuple[Spikes, np.ndarray]:
    """Read spikes and a label per trial from a table or an NWB file, for `Trials` or `train`.

    Parameters
    ----------
    path
        An .nwb file, or a table with a row per spike: .csv, .tsv, .txt, any of them as .gz,
        .xlsx, or a DataFrame.
    label
        The column that holds the labels, in the table or in an NWB file's trials. By default,
        the one named label, labels, class, condition, target or y.
    duration
        Of a trial, in ms. A table needs it. In an NWB file it is that of the shortest trial.
    unit
        Of a table's times: ``"ms"``, ``"s"`` or ``"us"``. By default, the one in the column's
        name, or else ms.
    trial, channel, time
        A table's columns, if they have unusual names. Without a header, their positions from 0.
    channels
        The ids of the inputs, in order, or for a table their number. In an NWB file this
        selects units, and may be True or False for each.
    trials
        Selects an NWB file's trials: their ids, or True or False for each. ``"valid"`` leaves out
        those that are incomplete or overlap the file's invalid times.
    align
        The column of an NWB file's trials that is their time 0. By default, start_time.
    variable
        The sheet of a workbook, or the table of an NWB file's intervals to use as trials.
    units_table
        The name of an NWB file's table of units, or a list of names, if it has several.
    encoding
        Of a table that is neither UTF-8 nor UTF-16.

    Returns
    -------
    spikes, labels

    Examples
    --------
    >>> table = {"trial": [1, 2], "channel": [0, 1], "time": [30, 8], "label": ["go", "stop"]}
    >>> spikes, labels = read_spikes(table, duration=50)
    >>> spikes.counts().tolist(), labels.tolist()
    ([[1, 0], [0, 1]], ['go', 'stop'])
    """
    given = {"trial": trial, "channel": channel, "time": time, "label": label}
    names = {role: None if name is None else str(name) for role, name in given.items()}
    is_file = isinstance(path, str | os.PathLike)
    source = path if is_file else "The table"
    if is_file and Path(path).suffix.lower() == ".nwb":
        _refuse(source, unit=unit, trial=trial, channel=channel, time=time, encoding=encoding)
        key = label_key(names["label"])
        found = read_nwb(
            path, key, duration, align or "start_time", channels, variable, trials, units_table
        )
    else:
        _refuse(source, align=align, trials=trials, units_table=units_table)
        if duration is None:
            raise DendrosimError(
                f"{source} does not say how long a trial is. Give duration, in ms."
            )
        found = read_spike_table(
            path,
            names,
            duration=duration,
            unit=unit,
            channels=channels,
            sheet=variable,
            encoding=encoding,
        )
    if found.labels is None:
        raise DendrosimError(
            f"{source}: say with 'label' which column holds the classes. Spikes.from_table reads "
            "spikes that have none."
        )
    try:
        return Spikes(**found.spikes), found.labels
    except DendrosimError as error:
        raise DendrosimError(f"{source}: {error}") from None


def _refuse(source: object, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise DendrosimError(f"{source}: '{name}' does not apply to this kind of file.")
