"""From what a user asks for to a checked `Plan`."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dendrosim.mechanisms.patch import current_in_na
from dendrosim.models.cable.backend import Array, Backend
from dendrosim.models.cable.cable import Parameter, WiredCable
from dendrosim.models.cable.locations import label_of, location_coordinates
from dendrosim.models.cable.membrane import Membrane, State
from dendrosim.models.cable.steady.rest import drift, resting_state, resting_voltage
from dendrosim.models.cable.time.diagnosis import require_sound_start, warn_of_coarse_step
from dendrosim.models.cable.time.plan import (
    I_MEMBRANE,
    METERED,
    SOMA,
    Observation,
    Plan,
    Sampling,
    arrivals,
)
from dendrosim.models.cable.variants import count_trials
from dendrosim.models.interface import V_INIT, RunSettings
from dendrosim.stimuli.spikes import Spikes
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, counted, warn

DEFAULT_DT = 0.025
REST = "rest"
_NOTICEABLE_DRIFT, _LINEAR_DRIFT = 0.1, 10.0
"""In mV: the size of a small EPSP, and how far ion channels can be taken as linear."""


def _precision(dtype: object) -> str | None:
    """By name, also if it is NumPy's or torch's own type."""
    if dtype is None:
        return None
    name = getattr(dtype, "__name__", str(dtype)).removeprefix("torch.")
    return checks.choice("dtype", "float64" if dtype is float else name, ("float32", "float64"))


def count_steps(duration: float, dt: float) -> int:
    if dt > duration:
        raise DendrosimError(f"dt is {dt:g} and the duration only {duration:g}. Both are in ms.")
    if duration / dt > limits.TIME_STEPS:
        raise DendrosimError(
            f"{duration:,g} ms at a dt of {dt:g} ms are more than the limit of "
            f"{limits.TIME_STEPS:,} time steps."
        )
    return math.ceil(duration / dt * (1 - 1e-12))


def plan_of(network: WiredCable, settings: RunSettings) -> Plan:
    """On NumPy."""
    spikes, rates, duration = settings.spikes, settings.rates, settings.duration
    dtype = _precision(settings.dtype)
    if spikes is not None and rates is not None:
        raise DendrosimError("Give spikes or rates, not both.")
    if duration is None and spikes is None:
        raise DendrosimError("Give a duration in ms, or spikes, whose trials have one.")
    if duration is None and spikes is not None:
        duration = spikes.duration
    duration = checks.number("duration", duration, above=0)
    dt = checks.number("dt", DEFAULT_DT if settings.dt is None else settings.dt, above=0)
    inputs = {"the spikes": spikes, "the rates": rates}
    counts = {name: len(each) for name, each in inputs.items() if each is not None}
    n_steps, count = count_steps(duration, dt), count_trials(network, counts, "trial")
    membrane = Membrane(network, by_rates=rates is not None, is_silent=rates is spikes, dt=dt)
    arriving = None
    if spikes is not None:
        _check_spikes(network, spikes, duration)
        spikes = spikes if len(spikes) == count else spikes[np.zeros(count, int)]
        arriving = arrivals(spikes, membrane, dt, n_steps)
    network.cable.remembered(("step", dt), lambda: warn_of_coarse_step(membrane, dt))
    start = _start(membrane, _initial_voltage(membrane, settings.v_init, duration), settings)
    return Plan(membrane, start, count, n_steps, dt, arriving, dtype)


def on_backend(
    plan: Plan, settings: RunSettings, backend: Backend, values: Mapping[Parameter, Array]
) -> Plan:
    """The same plan as a function of these values."""
    old = plan.membrane
    kinds = {"by_rates": old.by_rates, "is_silent": settings.rates is settings.spikes}
    membrane = Membrane(old.network, backend=backend, values=values, dt=plan.dt, **kinds)
    return replace(plan, membrane=membrane, start=_start(membrane, plan.start["v"], settings))


def _start(membrane: Membrane, v: np.ndarray, settings: RunSettings) -> State:
    backend, rates = membrane.backend, settings.rates
    state = (
        resting_state(membrane, v) if settings.v_init == REST else membrane.start(backend.array(v))
    )
    if rates is None:
        return state
    return state | membrane.input_rates(
        backend.array(rates) if isinstance(rates, np.ndarray) else rates.to(backend.array(0))
    )


def with_meters(plan: Plan, observation: Observation) -> Plan:
    """With the currents at time 0, if any are recorded that only a step gives."""
    if not any(key == I_MEMBRANE or key[1:] == (METERED,) for key in observation.states):
        return plan
    membrane, start = plan.membrane, dict(plan.start)
    inward = membrane.axial_current(membrane.axial, membrane.by_node(start["v"]))
    start[I_MEMBRANE], inputs = membrane.by_site(inward), start | plan.played(0)
    for index, (description, *_) in enumerate(membrane.groups):
        if description.kind == "electrode":
            (outward,) = membrane.evaluate(index, [current_in_na(description)], inputs)
            start[index, METERED] = outward
            start[I_MEMBRANE] = start[I_MEMBRANE] - membrane.spread(index, outward)
    unwanted = {I_MEMBRANE} - observation.states.keys()
    return replace(plan, start={key: each for key, each in start.items() if key not in unwanted})


def _initial_voltage(membrane: Membrane, v_init: float | str | None, duration: float) -> np.ndarray:
    """Over (site, trial)."""
    network = membrane.network
    if isinstance(v_init, str):
        if v_init != REST:
            raise DendrosimError(f"v_init must be a voltage in mV or {REST!r}, not {v_init!r}.")
        return membrane.by_site(resting_voltage(network))
    given = checks.number(
        "v_init", V_INIT if v_init is None else v_init, at_least=-1000, at_most=1000
    )
    v = np.full((membrane.n_sites, 1), given)
    network.cable.remembered(("start", given), lambda: require_sound_start(membrane, v))
    moved, is_linear = drift(network, V_INIT, duration) if v_init is None else (0, True)
    if abs(moved) > _NOTICEABLE_DRIFT:
        amount = f"about {moved:+.1f}" if is_linear or abs(moved) < _LINEAR_DRIFT else "several"
        warn(
            f"The cell does not rest at {V_INIT:g} mV, where a run starts by default. It drifts by "
            f"{amount} mV without any input, and that adds to every response. Give "
            f"v_init={REST!r}, or a voltage such as v_init={V_INIT:g} if you mean to start there."
        )
    return v


def _check_spikes(network: WiredCable, spikes: Spikes, duration: float) -> None:
    if duration < spikes.duration and (late := np.flatnonzero(spikes.time > duration)).size:
        raise DendrosimError(
            f"{counted(len(late), 'spike')} would fall outside a trial of {duration:g} ms, the "
            f"first in trial {spikes.trial[late[0]]} at {spikes.time[late[0]]:g} ms. Leave out "
            f"the duration to run all {spikes.duration:g} ms."
        )
    if (highest := network.channel[network.used].max(initial=-1)) >= spikes.n_channels:
        raise DendrosimError(
            f"A synapse listens to input {highest}, and the spikes have only "
            f"{counted(spikes.n_channels, 'input')}. If it is silent, give Spikes n_channels."
        )


def at_nodes(network: WiredCable, nodes: np.ndarray) -> np.ndarray:
    """The same nodes in every cell."""
    return np.broadcast_to(nodes, (network.n_cells, len(nodes)))


def recorded_places(
    network: WiredCable, settings: RunSettings
) -> tuple[np.ndarray, dict[str, str]]:
    """The nodes, each once and in order, and the labels of places that are not a node's own."""
    if settings.record is None:
        return SOMA, {}
    if not settings.record:
        raise DendrosimError("record is empty. Name a location, or leave it out for the soma.")
    index = {name: at for at, name in enumerate(network.names)}
    section = [index[checks.choice("section", name, index)] for name, _ in settings.record]
    x = [x for _, x in settings.record]
    nodes = network.cable.placement.node_at(np.array(section), np.array(x, float))
    labels = location_coordinates(network, nodes)["location"][1].tolist()
    asked = zip(map(label_of, settings.record), labels, strict=True)
    aliases = {alias: label for alias, label in asked if alias != label}
    return nodes[np.sort(np.unique(nodes, return_index=True)[1])], aliases


def trace_sampling(plan: Plan, record_every: float | None) -> Sampling:
    every = 1
    if record_every is not None:
        steps = checks.number("record_every", record_every, above=0) / plan.dt
        every = round(min(steps, 2 * limits.TIME_STEPS))
        if not math.isclose(steps, every, rel_tol=1e-9) and every <= plan.n_steps:
            raise DendrosimError(
                f"record_every must be a multiple of dt, {plan.dt:g} ms, not {record_every:g}."
            )
    return Sampling(0, every, 1, plan.n_steps // every + 1)


def readout(
    network: WiredCable, settings: RunSettings, nodes: np.ndarray
) -> tuple[Plan, Observation]:
    """For the mean voltage after the first quarter of each trial, at `nodes` (cell, location)."""
    plan = plan_of(network, settings)
    if plan.count != len(settings.spikes or ()):
        raise DendrosimError(
            f"A clamp has {plan.count} trials of its own. To classify, give it one amplitude."
        )
    span = plan.n_steps - plan.n_steps // 4
    return plan, Observation(nodes, Sampling(plan.n_steps + 1 - span, span, span, 1), {"v": None})


def require_room(plan: Plan, observation: Observation, bytes_per_value: int, n_more: int) -> None:
    """For what the engine records, and `n_more` variables that follow from it."""
    n_locations, n_times = observation.nodes.size, observation.sampling.n_samples
    probes = [n_locations if each is None else len(each) for each in observation.states.values()]
    needed = float(plan.count) * (sum(probes) + n_more * n_locations) * n_times * bytes_per_value
    if needed > 1e8:  # Asking the system takes longer than a short run.
        limits.require_memory(
            needed,
            f"Recording {counted(n_times, 'time')} at {counted(n_locations, 'location')} in "
            f"{counted(plan.count, 'trial')}",
            "Record fewer locations or variables, only 'spike_times', or less often with "
            "record_every.",
        )
