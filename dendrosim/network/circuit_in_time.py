"""A circuit in time. It feeds forward, so each population runs to its end before the next."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dendrosim.models.circuit.sources import INPUT
from dendrosim.network import simulating
from dendrosim.network.circuit_state import CircuitState, with_channels
from dendrosim.stimuli.spikes import Spikes
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, concerning, warn


class _Trains(NamedTuple):
    trial: np.ndarray
    channel: np.ndarray
    time: np.ndarray
    n_trials: int
    n_channels: int


def _by_population(what: str, given: Any, names: Sequence[str]) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        return dict.fromkeys(names, given)
    return {checks.choice(f"population in {what}", name, names): x for name, x in given.items()}


def _joined(sources: Sequence[_Trains], duration: float) -> Spikes:
    """Their channels follow each other. A source with one trial stands for all."""
    if len(counts := {each.n_trials for each in sources} - {1}) > 1:
        raise DendrosimError(
            f"Its sources have {sorted(counts)} trials. Give each the same number."
        )
    n_trials, first, columns = max(counts, default=1), 0, []
    for each in sources:
        copies = n_trials // each.n_trials
        trial = (each.trial + np.arange(copies)[:, None]).ravel()
        columns.append((trial, np.tile(each.channel + first, copies), np.tile(each.time, copies)))
        first += each.n_channels
    sizes: Any = {"duration": duration, "n_trials": n_trials, "n_channels": first}
    return Spikes(*map(np.concatenate, zip(*columns, strict=True)), unit="ms", **sizes)


def _fired(name: str, run: xr.Dataset, delay: float, duration: float) -> _Trains:
    """At the first location, which is the soma."""
    times = run["spike_times"].isel(location=0).transpose("trial", "cell", "spike").values + delay
    if not times.size:
        warn(f"The population {name} is silent: none of its cells fired. Check their drive.")
    trial, cell, _ = np.nonzero(in_time := times < duration)
    return _Trains(trial, cell, times[in_time], *times.shape[:2])


def run_circuit(
    circuit: CircuitState, duration: float | None, options: dict[str, Any]
) -> xr.DataTree:
    names = list(circuit._networks)
    if options.pop("rates", None) is not None:
        raise DendrosimError(
            "In time, a circuit takes spikes. Spikes.poisson draws them from rates."
        )
    given = options.pop("spikes", None)
    spikes = simulating.as_spikes(given)
    if duration is None and spikes is None:
        raise DendrosimError("Give a duration in ms, or spikes, whose trials have one.")
    duration = checks.number(
        "duration", spikes.duration if duration is None and spikes else duration, above=0
    )
    width = None if spikes is None else max(spikes.n_channels, circuit._n_channels or 0)
    networks, nothing = with_channels(circuit, width), np.zeros(0, np.int64)
    trains = {INPUT: _Trains(nothing, nothing, np.zeros(0), 1, networks[names[0]].n_channels or 1)}
    if spikes is not None:
        trains[INPUT] = _Trains(spikes.trial, spikes.channel, spikes.time, len(spikes), width or 1)
    if not isinstance(options.get("vary") or {}, Mapping):
        raise DendrosimError(
            "vary must give each population its own, as in {'inter': {'Ra': [90]}}."
        )
    own = {
        key: _by_population(key, options.pop(key, None), names)
        for key in ("record", "vary", "variables")
    }
    results = {}
    for name, network in networks.items():
        cell, variables = network.cells[0], own["variables"].get(name) or "v"
        with concerning(f"the population {name}"):
            asked = own["record"].get(name)
            places = [] if asked is None else simulating.places(cell, asked)
            run = network.run(
                duration,
                spikes=_joined(
                    [trains[each] for each in circuit._sources[name].in_order], duration
                ),
                record=[cell.soma(0.5), *(cell[section](x) for section, x in places)],
                variables=[*dict.fromkeys([*np.atleast_1d(variables).tolist(), "spike_times"])],
                vary=own["vary"].get(name),
                **options,
            )
        results[name] = simulating.with_labels(run, given, "trial")
        if name != names[-1]:
            trains[name] = _fired(name, run, circuit._outputs[name].delay, duration)
    return xr.DataTree.from_dict(results)
