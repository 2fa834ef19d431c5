"""A network whose parameters differ from trial to trial, as ``vary=`` asks."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.cells import state
from dendrosim.cells.selection import matching
from dendrosim.cells.settings import checked_setting
from dendrosim.cells.varying import Request, Vary, requests_in
from dendrosim.mechanisms.ions import reversal_of
from dendrosim.mechanisms.patch import follows
from dendrosim.models.cable.cable import Parameter, Placed, Variation, Wired, WiredCable
from dendrosim.models.cable.instances import (
    CELSIUS,
    CM,
    RA,
    WEIGHTS,
    Instances,
    intrinsic_instances,
    processes_by_mechanism,
    receptors_by_mechanism,
    synaptic_instances,
    values_of,
)
from dendrosim.models.named_locations import as_places
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, counted

CLAMP = "clamp"
"""The kind of a clamp's times and levels, which no formula reads."""

_UNITS = {"Ra": "Ω·cm", "cm": "µF/cm²", "celsius": "°C", "g_pas": "S/cm²", "e_pas": "mV"}
_UNITS |= {"amp_iclamp": "nA", "delay_iclamp": "ms", "dur_iclamp": "ms", "rs_seclamp": "MΩ"}
_UNITS |= {f"{n}{i}_seclamp": unit for n, unit in (("amp", "mV"), ("dur", "ms")) for i in "123"}
_ARRAYS_PER_TRIAL = 12
"""About how many arrays over the nodes a trial of its own takes, before it runs."""


def varied(network: Wired, vary: Vary | None) -> Wired:
    """The entries act in their order, so a factor multiplies the values before it."""
    if vary is None:
        return network
    known = _parameters(network)
    groups = intrinsic_instances(network.cable) + synaptic_instances(network, False, False)
    requests = requests_in(vary, {key.mechanism for key in known.values()}, known)
    variations = [_variation(network, known, each) for each in requests]
    counts = {len(each.values): each.label for each in variations if len(each.values) > 1}
    if len(counts) > 1:
        several = " and ".join(f"{count:,} of {label}" for count, label in counts.items())
        raise DendrosimError(
            f"vary takes one value for each trial, and has {several}. For all combinations, use "
            "np.meshgrid and ravel."
        )
    cable = network.cable
    for variation in variations:
        _require_effect(network, groups, variation)
        _require_valid(network, groups, variation)
        if variation.parameter.kind == CLAMP:
            cable = replace(
                cable, processes=tuple(_with_settings(network, cable.processes, variation))
            )
    cable = replace(cable, variations=tuple(variations))
    if (needed := 8.0 * _ARRAYS_PER_TRIAL * np.prod(cable.shape) * cable.n_variants) > 1e8:
        limits.require_memory(needed, f"Varying {cable.n_variants:,} trials", "Run them in parts.")
    return replace(network, cable=cable)


def _parameters(network: WiredCable) -> dict[str, Parameter]:
    """By NEURON's name, and by the bare one if nothing else has that."""
    keys = [*values_of(network), CELSIUS]
    for process in (each for each in network.cable.processes if each.description.played):
        settings = (n for n, x in process.settings.items() if x is not None and n[:3] in _SETTINGS)
        keys += [Parameter(CLAMP, process.description.name, name) for name in settings]
    names = [key.name for key in dict.fromkeys(keys)]
    return {key.name: key for key in keys if names.count(key.name) == 1} | {
        k.label: k for k in keys
    }


_SETTINGS = ("amp", "del", "dur")


def _variation(network: WiredCable, known: dict[str, Parameter], request: Request) -> Variation:
    key = known[checks.choice("parameter to vary", request.parameter, known)]
    if key == CELSIUS and request.places:
        raise DendrosimError("A cell has one temperature. Vary 'celsius', without a section.")
    if request.number is not None and key.kind not in ("point", "electrode", CLAMP):
        raise DendrosimError(f"In {request.label}, only a point process can have a number.")
    nodes = np.full(network.cable.n_nodes, not request.places)
    names, layers = network.names, network.layers.tolist()
    if sections := [place for place in request.places if not place.endswith(")") or place in names]:
        nodes |= matching(sections, names, layers)[network.cable.nodes.section]
    for place in set(request.places) - set(sections):
        nodes[network.node_of(*as_places(place, names, layers))] = True
    return Variation(request.label, key, nodes, request.number, request.values, request.is_factor)


def _reached(groups: list[Instances], variation: Variation) -> Iterator[tuple[Instances, Any]]:
    """The mechanisms that have its parameter, each with a mask of the instances that it changes."""
    key = variation.parameter
    for group in groups:
        has_it = any(source == key for source, _ in group.sources.values())
        has_it |= key.kind == CLAMP and key.mechanism == group.description.name
        if has_it or (key == WEIGHTS and group.contacts):
            yield group, variation.reaches(group.node, group.numbers)


def _require_effect(network: WiredCable, groups: list[Instances], variation: Variation) -> None:
    key, reached = variation.parameter, list(_reached(groups, variation))
    if key in (RA, CM, CELSIUS):
        if key == CM and not network.cable.nodes.area[variation.nodes].any():
            raise DendrosimError(f"Varying {variation.label} would change nothing: it has no area.")
    elif not any(mask.any() for _, mask in reached):
        raise DendrosimError(
            f"Varying {variation.label} would change nothing: nothing there uses {key.label}."
        )
    for group, mask in reached if key.kind == "ion" else ():
        for ion in (ion for ion in group.description.ions if reversal_of(ion) == key.name):
            if group.fixed.get(follows(ion), np.zeros(len(mask)))[mask].any():
                raise DendrosimError(
                    f"{key.name} follows the concentrations of {ion.name} in "
                    f"{network.where(0, group.node[mask][0])}, so it cannot be varied there. "
                    f"Vary {ion.name}o, or name other sections."
                )


def _require_valid(network: WiredCable, groups: list[Instances], variation: Variation) -> None:
    """The least and the greatest value must pass the checks that one value would."""
    key, what = variation.parameter, f"In vary, {'a factor on ' * variation.is_factor}"
    what += variation.label
    for value in variation.values.min(), variation.values.max():
        if key in (RA, CM) or key.label == "rs_seclamp":
            checks.number(what, value, above=0)
        elif key == CELSIUS and not variation.is_factor:
            checked_setting("celsius", value)
        elif _cannot_be_negative(groups, variation):
            checks.number(what, value, at_least=0)
        for description, receptors in receptors_by_mechanism(network).items():
            if key[:2] != (description.kind, description.name):
                continue
            for receptor in receptors:
                own = getattr(receptor, key.name) if variation.is_factor else 1
                replace(receptor, **{key.name: float(own * value)})


def _cannot_be_negative(groups: list[Instances], variation: Variation) -> bool:
    key = variation.parameter
    if key.kind == CLAMP:
        return not key.name.startswith("amp")
    if key.kind == "ion":
        return variation.is_factor or (key.name.endswith(("i", "o")) and key.name[0] != "e")
    descriptions = (group.description for group, _ in _reached(groups, variation))
    return key == WEIGHTS or any(key.name in each.non_negative for each in descriptions)


def _with_settings(
    network: WiredCable, processes: tuple[Placed, ...], variation: Variation
) -> Iterator[Placed]:
    (_, mechanism, name), seen = variation.parameter, dict[int, int]()
    for process in processes:
        if process.description.name == mechanism:
            number = seen[process.cell] = seen.get(process.cell, -1) + 1
            if variation.reaches(np.array(network.cable.node_of(process)), np.array(number)):
                if (old := process.settings.get(name)) is None:
                    raise DendrosimError(f"That {mechanism} plays a waveform, and has no {name}.")
                if variation.is_factor and np.size(old) not in (1, len(variation.values)):
                    raise DendrosimError(
                        f"{variation.label} has a list of its own, of another length."
                    )
                new = (
                    np.multiply(old, variation.values) if variation.is_factor else variation.values
                )
                settings = process.settings | {name: new}
                inputs = state.inputs_of_clamp(process.description, settings)
                process = Placed(*process[:4], settings, *inputs)
        yield process


def count_trials(network: WiredCable, others: dict[str, int], noun: str) -> int:
    """The one number of trials that the clamps, `vary` and these other sources have."""
    cable = network.cable
    sources = {len(w.samples): "a clamp" for each in cable.processes for w in each.waveforms}
    sources |= {cable.n_variants: "vary"} | {count: name for name, count in others.items()}
    sources.pop(1, None)
    if len(sources) > 1:
        counts = " and ".join(f"{counted(n, noun)} in {name}" for n, name in sources.items())
        raise DendrosimError(f"There are {counts}. Give each the same number, or one for all.")
    return next(iter(sources), 1)


def with_trial_coordinates(result: xr.Dataset, network: WiredCable, dimension: str) -> xr.Dataset:
    """What differs between the trials: the varied values, and then the clamps' amplitudes."""
    found, variations = {}, network.cable.variations
    for label, key, _, _, values, is_factor in variations:
        name, units = f"factor on {label}", "1"
        if not is_factor:
            name, units = label, _UNITS.get(key.label, "1")
        found[label] = values, name, units
    for description, processes in processes_by_mechanism(network.cable).items():
        own = [each for each in processes if each.cell == 0]
        for number, process in enumerate(own):
            for name, values in process.settings.items():
                if name.startswith("amp") and isinstance(values, list):
                    label = name if len(own) == 1 else f"{description.name}[{number}].{name}"
                    units = _UNITS[f"{name}_{description.name}"]
                    kind = "current" if units == "nA" else "command"
                    place = f" at {network.where(0, network.cable.node_of(process))}"
                    found[label] = np.array(values), kind + place * (len(own) > 1), units
    for label, (values, name, units) in found.items():
        attributes = {"long_name": name, "units": units, "varied": 1}
        each = np.array(np.broadcast_to(values, result.sizes[dimension]))
        label = f"{label}_varied" if label in result.variables else label
        result.coords[label] = xr.Variable(dimension, each, attributes)
    return result
