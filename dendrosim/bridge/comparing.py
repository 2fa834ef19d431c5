"""A NEURON cell run in both simulators, and how far they differ."""

from collections import Counter
from collections.abc import Iterable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.bridge import import_neuron
from dendrosim.bridge.forking import apart
from dendrosim.bridge.importing import soma_of
from dendrosim.bridge.netcons import netcons_by_input, record_inputs
from dendrosim.cells.cell import Cell
from dendrosim.cells.clamp import IClamp
from dendrosim.cells.location import Location
from dendrosim.cells.state import densities_of
from dendrosim.mechanisms.built_in import HH
from dendrosim.models.named_locations import as_places
from dendrosim.stimuli.spikes import Spikes
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, warn

SHIFT_TOLERANCE, VOLTAGE_TOLERANCE = 0.025, 0.01
SPIKE_THRESHOLD = -20.0
"""In mV. The spikes of some fast-spiking cells stay below 0."""
AROUND_A_SPIKE = 5.0
"""In ms. There a shift within its tolerance would exceed that of the voltage."""
_N_TIPS = 3


def compare_with_neuron(
    source: Any,
    duration: float = 200.0,
    *,
    dt: float = 0.025,
    v_init: float | None = None,
    amp: float | None = None,
    record: Any = None,
    ignore: Iterable[str] | str = (),
    dtype: str = "float32",
) -> xr.Dataset:
    """Run a NEURON cell in both simulators, with its own clamps and inputs, and compare them.

    NEURON runs in a copy of this process, with backward Euler at a fixed step.

    Parameters
    ----------
    source, ignore
        As for `Cell.from_neuron`. NEURON keeps what the import ignores.
    duration, dt
        In ms.
    v_init
        In mV. The default is ``h.v_init``.
    amp
        Adds a step of this many nA at the soma, from 10% to 90% of the duration.
    record
        NEURON's segments, or names such as ``"dend[3](0.7)"``. The soma is always recorded too.
        The default is the three farthest tips.
    dtype
        The precision of dendrosim's run. With ``"float64"`` it has NEURON's precision.

    Returns
    -------
    xarray.Dataset
        By simulator: `v`, `n_spikes`, and `run_time` without compiling. By location, the largest
        `spike_shift`, `v_difference`, and `v_difference_between_spikes`, which leaves out 5 ms on
        either side of any spike. `agrees` says that the spike counts are equal, the shifts within
        0.025 ms, and the differences between spikes within 0.01 mV. A spike crosses −20 mV.
    """
    dt = checks.number("dt", dt, above=0)
    n_steps = round(checks.number("duration", duration, at_least=dt) / dt)
    limits.require_within(n_steps, limits.TIME_STEPS, "Time steps")
    h, soma = import_neuron().h, soma_of(source)
    v_init = checks.number("v_init", getattr(h, "v_init", -65) if v_init is None else v_init)
    step = {"delay": dt * round(0.1 * n_steps), "dur": dt * round(0.8 * n_steps), "amp": amp or 0}
    users_dt, h.dt = h.dt, dt  # The import samples played vectors at h.dt.
    try:
        cell = Cell.from_neuron(soma, ignore=ignore)
    finally:
        h.dt = users_dt
    if amp is not None:
        IClamp(cell.soma(0.5), **dict[str, Any](step))
    locations, segments = zip(*_recorded(cell, soma, record), strict=True)
    has_hh = any(isinstance(each, HH) for s in cell for each in densities_of(s).values())

    def in_neuron() -> Any:
        h.finitialize(getattr(h, "v_init", -65))  # The import takes the values that these leave.
        if h.name_declared("init") == 1:
            h.init()
        h.ParallelContext().nthread(1)
        h.CVode().active(0)
        h.dt, h.secondorder, h.usetable_hh = dt, 0, h.usetable_hh and not has_hh
        clamp = h.IClamp(soma(0.5))
        clamp.delay, clamp.dur, clamp.amp = step.values()
        traces = [h.Vector().record(segment._ref_v, sec=segment.sec) for segment in segments]
        inputs = record_inputs(netcons_by_input(soma.wholetree()), v_init)
        start = perf_counter()
        h(f"for hoc_ac_ = 1, {n_steps} fadvance()")  # A loop in Python would slow NEURON.
        return perf_counter() - start, np.array(traces), inputs()

    def here(duration: float, trains: Sequence[Sequence[float]]) -> tuple[float, xr.DataArray]:
        spikes = _as_spikes([*trains, []], duration) if cell.synapses else None
        start = perf_counter()
        run = cell.run(duration, dt=dt, v_init=v_init, spikes=spikes, record=locations, dtype=dtype)
        return perf_counter() - start, run["v"].isel(trial=0, drop=True)

    if isinstance(answer := apart(in_neuron), str):
        raise DendrosimError(f"NEURON could not run this cell: {answer}")
    their_time, theirs, trains = answer
    here(dt, [[0.0]] * len(trains))  # Compiles.
    our_time, ours = here(n_steps * dt, trains)
    v = xr.concat([ours.copy(data=theirs), ours], "simulator")
    result = _differences(v.assign_coords(simulator=["NEURON", "dendrosim"]))
    result["run_time"] = ("simulator", [their_time, our_time], {"units": "s"})
    switched_off = int(has_hh and h.usetable_hh)
    return result.assign_attrs(dt=dt, v_init=v_init, hh_tables_switched_off=switched_off)


def _recorded(cell: Cell, soma: Any, record: Any) -> list[tuple[Location, Any]]:
    """NEURON's segments, by our locations, in sections that keep their name and direction."""
    names = {section: section.name().rpartition(".")[2] for section in soma.wholetree()}
    n_named, turned, below = Counter(names.values()), set(), soma
    while (above := below.parentseg()) is not None:
        turned.add(below := above.sec)
    kept = {
        n: s for s, n in names.items() if n_named[n] == 1 and not (s in turned or s.orientation())
    }
    kept[cell.soma.name], names[soma] = soma, cell.soma.name
    if record is None:
        tips = [
            s(1 - 0.5 / s.nseg) for s in cell if s.name in kept and not s.children() and s.parent
        ]
        record = sorted(tips, key=lambda tip: -cell.distance(cell.soma, tip))[:_N_TIPS]
    listed = record if isinstance(record, list | tuple) else [record]
    given = [cell.soma(0.5)] + [
        f"{names.get(each.sec, each.sec)}({each.x})" if hasattr(each, "_ref_v") else each
        for each in listed
    ]
    found = {}
    for name, x in as_places(given, [s.name for s in cell], [s.layer for s in cell]):
        if name not in kept:
            raise DendrosimError(
                f"The import renames {name} or turns it round. Record another section."
            )
        found[name, x] = cell[name](x), kept[name](x)
    return list(found.values())


def _as_spikes(trains: Sequence[Sequence[float]], duration: float) -> Spikes:
    if any(time < 0 for train in trains for time in train):
        warn("An event that NEURON queued sooner than its NetCon's delay is not played here.")
    within = [[time for time in train if 0 <= time < duration] for train in trains]
    return Spikes.from_lists([within], duration=duration, unit="ms")


def _spike_times(time: np.ndarray, v: np.ndarray) -> np.ndarray:
    v = v - SPIKE_THRESHOLD
    at = np.flatnonzero((v[:-1] < 0) & (v[1:] >= 0))
    return time[at] + np.diff(time)[at] * v[at] / (v[at] - v[at + 1])


def _differences(v: xr.DataArray) -> xr.Dataset:
    time = v["time"].values
    spikes = [[_spike_times(time, trace) for trace in traces] for traces in v.values]
    counts = np.array([[len(train) for train in trains] for trains in spikes])
    shift = np.array(
        [abs(a - b).max() if len(a) == len(b) > 0 else np.nan for a, b in zip(*spikes, strict=True)]
    )
    is_between = np.ones(len(time), bool)
    for spike in np.concatenate([*spikes[0], *spikes[1]]):
        is_between[slice(*time.searchsorted([spike - AROUND_A_SPIKE, spike + AROUND_A_SPIKE]))] = 0
    difference = abs(v.values[0] - v.values[1])
    between = difference[:, is_between].max(axis=1) if is_between.any() else shift * np.nan
    agrees = (counts[0] == counts[1]) & np.isfinite(difference).all(axis=1)
    agrees &= ~(shift > SHIFT_TOLERANCE) & ~(between > VOLTAGE_TOLERANCE)
    return v.to_dataset(name="v").assign(
        n_spikes=(("simulator", "location"), counts),
        spike_shift=("location", shift, {"units": "ms"}),
        v_difference=("location", difference.max(axis=1), {"units": "mV"}),
        v_difference_between_spikes=("location", between, {"units": "mV"}),
        agrees=agrees.all(),
    )
