"""Protocols that train nothing: from their keys to a cell, its input and its recording."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.cells.cell import Cell
from dendrosim.cells.clamp import IClamp, SEClamp
from dendrosim.cells.location import Location
from dendrosim.cells.varying import Factor
from dendrosim.models.engine import Engine, engine_despite
from dendrosim.morphology.branches import Branch
from dendrosim.network import simulating
from dendrosim.network.network import Network
from dendrosim.protocol.cell_keys import CellKeys
from dendrosim.protocol.cells import Trees, cell_of
from dendrosim.protocol.simulation_keys import SimulationKeys
from dendrosim.protocol.study import Study
from dendrosim.protocol.variants import Variant
from dendrosim.stimuli.spikes import Spikes
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, counted

_MOST_DESCRIBED = 30
_USUAL_INPUTS = 200
_OF_WIRING = {"synapses_per_section", "synapses_per_cell", "sites"}


@dataclass(frozen=True)
class Simulation:
    """One condition."""

    name: str
    variant: Variant
    tree: list[Branch]
    labels: dict[str, str]
    """By experiment: what it calls this condition."""

    @property
    def keys(self) -> SimulationKeys:
        assert self.variant.settings.simulation is not None
        return self.variant.settings.simulation

    def recorded(self, seed: int, is_trial_run: bool = False, **options: Any) -> xr.Dataset:
        """A trial run takes one step, which finds most mistakes."""
        keys, document = self.keys, self.variant.document
        with document.located("cell"):
            cell = cell_of(self.variant.settings.cell, self.tree)
        with document.located("simulation"):
            places = _place_clamps(cell, keys)
            network, spikes = _with_input(cell, self.variant.settings.cell, keys, seed)
            if is_trial_run and spikes is not None:
                sizes: Any = {"n_trials": len(spikes), "n_channels": spikes.n_channels}
                spikes = Spikes([], [], [], duration=keys.dt, **sizes)
            if both := keys.values.keys() & keys.factors.keys():
                raise DendrosimError(f"values and factors both have {min(both)}. Keep one.")
            vary = keys.values | {name: Factor(each) for name, each in keys.factors.items()}
            variables = ["v", "spike_times", *["i_seclamp"] * bool(keys.voltage_clamp)]
            run = network.run(
                keys.record_every or keys.dt if is_trial_run else keys.duration,
                spikes=spikes,
                vary=vary or None,
                record="all" if "all" in keys.record else [*places, *keys.record],
                variables=list(dict.fromkeys([*variables, *keys.variables])),
                **keys.model_dump(include={"dt", "v_init", "record_every", "spike_threshold"}),
                dtype=keys.dtype,
                **options,
            ).isel(cell=0, drop=True)
        return run.assign(_of_the_steps(run, keys, places))


def _location(cell: Cell, written: str | None) -> Location:
    places = simulating.places(cell, written or cell.soma.name)
    if len(places) > 1:
        raise DendrosimError(f"at is {written}, which is {len(places)} sections. Name one of them.")
    return cell[places[0][0]](places[0][1])


def _place_clamps(cell: Cell, keys: SimulationKeys) -> list[Location]:
    """They replace those of a saved cell. Returns the soma, and then their places."""
    listed: list[tuple[Any, Any]] = [(SEClamp, each) for each in keys.voltage_clamp]
    listed += [(IClamp, each) for each in keys.current_clamp]
    for clamp in cell.clamps if listed else ():
        clamp.remove()
    places = [_location(cell, each.at) for _, each in listed]
    for (kind, each), place in zip(listed, places, strict=True):
        kind(place, **each.model_dump(exclude={"at"}, exclude_none=True))
    return [cell.soma(0.5), *places]


def _with_input(
    cell: Cell, of_cell: CellKeys, keys: SimulationKeys, seed: int
) -> tuple[Network, Spikes | None]:
    if len(given := [key for key in ("synapses", "spikes", "poisson") if getattr(keys, key)]) > 1:
        raise DendrosimError(f"{given[0]} and {given[1]} both give the input. Keep one.")
    wiring = sorted(_OF_WIRING & of_cell.model_fields_set)
    for key in wiring + ["synapses"] * bool(of_cell.synapses):
        if not (keys.spikes or keys.poisson) or (of_cell.synapses and wiring):
            raise DendrosimError(
                f"cell.{key} would have no effect. It needs spikes or poisson, and a table of "
                "synapses leaves nothing to wire."
            )
    budget = "synapses_per_cell" if of_cell.synapses_per_cell else "synapses_per_section"
    sites = {v: {k: x for k, x in own if x} for v, own in of_cell.sites}
    network = Network(cell, 1, sites=sites, **of_cell.model_dump(include={budget}))
    if keys.synapses:
        return network, _place_synapses(network, keys)
    if of_cell.synapses:
        network.set_synapses(of_cell.synapses)
    is_placed = bool(network.synapses) and not wiring
    n_used = 1 + max((each.channel for each in network.synapses), default=0)
    if keys.spikes:
        options: Any = {"unit": keys.spikes.unit, "channels": network.inputs}
        spikes = Spikes.from_table(keys.spikes.path, duration=keys.duration, **options)
    elif keys.poisson:
        n_inputs = keys.poisson.inputs or (n_used if is_placed else _USUAL_INPUTS)
        x = np.broadcast_to(np.float32(keys.poisson.rate), (keys.poisson.trials, n_inputs))
        spikes = Spikes.poisson(x, duration=keys.duration, max_rate=1, seed=seed)
    else:
        return network, None
    return network if is_placed else network.wire(spikes.n_channels, seed=seed), spikes


def _place_synapses(network: Network, keys: SimulationKeys) -> Spikes:
    """Each has an input of its own."""
    listed, places = keys.synapses, [_location(network.cells[0], x.at) for x in keys.synapses]
    table = {key: [getattr(x, key) for x in listed] for key in ("valence", "weight", "receptors")}
    table |= {"section": [each.sec.name for each in places], "x": [each.x for each in places]}
    network.set_synapses(table | {"channel": list(range(len(listed)))})
    channel = np.repeat(np.arange(len(listed)), [len(each.times) for each in listed])
    time = [time for each in listed for time in each.times]
    return Spikes(0, channel, time, duration=keys.duration, n_channels=len(listed), unit="ms")


def _of_the_steps(run: xr.Dataset, keys: SimulationKeys, places: list[Location]) -> dict[str, Any]:
    """The response to the step whose level differs between trials, or else to the longest."""
    steps = [("current", x.amp, x.delay, x.dur, places[0]) for x in keys.current_clamp]
    for place, clamp in zip(places[1:], keys.voltage_clamp, strict=False):
        durations = [keys.duration if clamp.dur1 is None else clamp.dur1, clamp.dur2, clamp.dur3]
        starts, levels = np.cumsum([0, *durations]), (clamp.amp1, clamp.amp2, clamp.amp3)
        steps += [("voltage", *x, place) for x in zip(levels, starts, durations, strict=False)]
    steps = [each for each in steps if each[3] != 0 and each[2] < keys.duration]
    usual = ("", np.nan, 0, None, places[0])
    kind, level, start, dur, place = max(
        steps, key=lambda x: (np.size(x[1]), x[3] or np.inf), default=usual
    )
    end = min(start + (dur or np.inf), keys.duration)
    times = run["spike_times"].sel(location=str(places[0]))
    rate = 1000 * ((start < times) & (times <= end)).sum("spike") / (end - start)
    found = {"firing_rate": (rate, "firing rate of the soma, during the step if any", "Hz")}
    if kind:
        name, units = ("v", "mV") if kind == "current" else ("i_seclamp", "nA")
        trace = run[name].sel(location=str(place))
        late = trace.sel(time=slice(end - 0.1 * (end - start), end - keys.dt / 2))
        found[f"step_{kind}"] = 0 * rate + level, kind, "nA" if kind == "current" else "mV"
        what = "somatic voltage" if kind == "current" else "clamp current"
        found[f"late_{name}"] = late.mean("time"), f"{what} in the last tenth of the step", units
    return {
        name: ("trial", values.values, {"long_name": meaning, "units": units})
        for name, (values, meaning, units) in found.items()
    }


@dataclass(frozen=True)
class SimulationPlan:
    study: Study
    conditions: list[Simulation]
    engine: Engine
    sizes: list[str]

    def describe(self) -> str:
        """What would run."""
        lines = [
            f"{self.study.name} is valid: {counted(len(self.conditions), 'condition')} x "
            f"{counted(len(self.study.seeds), 'seed')} to simulate, and nothing to train."
        ]
        shown = zip(self.conditions[:_MOST_DESCRIBED], self.sizes, strict=False)
        lines += [f"  {each.name}: {size}" for each, size in shown]
        more = len(self.conditions) - _MOST_DESCRIBED
        return "\n".join(lines + [f"  and {more:,} more"] * (more > 0))


def plan_simulations(study: Study, engine: str, device: str) -> SimulationPlan:
    trees, conditions, sizes, chosen = Trees(), [], [], engine_despite("", engine, device)
    largest = np.ones(4)
    for experiment in study.experiments:
        prefix = f"{experiment.name}: " if len(study.experiments) > 1 else ""
        for variant in experiment.variants:
            tree = trees.of(variant.settings.cell, variant.document, ("cell",))
            own = Simulation(
                prefix + variant.label, variant, tree, {experiment.name: variant.label}
            )
            keys = own.keys
            limits.require_within(int(keys.duration / keys.dt), limits.TIME_STEPS, "Time steps")
            run = own.recorded(study.seeds[0], True, engine=engine, device=device, progress=False)
            n_trials, n_places = run.sizes["trial"], run.sizes["location"]
            n_times = keys.duration / (keys.record_every or keys.dt)
            largest = np.maximum(largest, [n_trials, n_places, n_times, len(keys.variables) + 2])
            conditions.append(own)
            sizes.append(
                f"{counted(n_trials, 'trial')} of {keys.duration:g} ms, recorded at "
                f"{counted(n_places, 'location')}"
            )
    limits.require_memory(
        16 * largest.prod() * len(conditions) * len(study.seeds),
        "These recordings",
        "Record fewer locations, trials or conditions, or raise record_every.",
    )
    return SimulationPlan(study, conditions, chosen, sizes)
