"""A network with other values, or without a mechanism."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from dendrosim.mechanisms.channel import holds_ion_values, values_class
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.ions import Ion
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.mechanisms.tracing import describe
from dendrosim.models.cable.cable import Inserted, Parameter, WiredCable
from dendrosim.models.cable.from_cells import in_order
from dendrosim.models.cable.instances import (
    CM,
    RA,
    WEIGHTS,
    ion_parameter,
    ions_read,
    own_transmissions,
    processes_by_mechanism,
    receptors_by_mechanism,
    values_of,
)

Net = TypeVar("Net", bound=WiredCable)


def _set_everywhere(network: Net, ion: Ion, values: Mapping[Parameter, np.ndarray]) -> Inserted:
    has_membrane = np.broadcast_to(network.cable.nodes.area > 0, network.cable.shape)
    parameters = {name: values[ion_parameter(ion, name)] for name in ion.defaults}
    return Inserted(describe(values_class(ion)), has_membrane, parameters).only_at(has_membrane)


def with_values(network: Net, values: Mapping[Parameter, np.ndarray]) -> Net:
    """The inverse of `values_of`."""
    cable, old = network.cable, values_of(network)

    def of(description: Description, index: int) -> dict[str, float]:
        keys = (Parameter(description.kind, description.name, n) for n in description.parameters)
        return {
            k.name: values[k][0, index].item()
            for k in keys
            if values[k][0, index] != old[k][0, index]
        }

    by_mechanism, processes = receptors_by_mechanism(network), processes_by_mechanism(cable)
    receptors: dict[Receptor, Receptor] = {
        receptor: replace(receptor, **changed) if (changed := of(description, index)) else receptor
        for description, listed in by_mechanism.items()
        for index, receptor in enumerate(listed)
    }
    settings = {
        id(process): process.settings | of(description, index)
        for description, listed in processes.items()
        for index, process in enumerate(listed)
    }
    densities = [
        each
        if holds_ion_values(d := each.description)
        else each._replace(
            parameters={n: values[Parameter(d.kind, d.name, n)] for n in d.parameters}
        )
        for each in cable.densities
    ]
    for ion in ions_read([*(each.description for each in densities), *by_mechanism, *processes]):
        if any(
            (values[key] != old[key]).any()
            for key in map(partial(ion_parameter, ion), ion.defaults)
        ):
            densities.append(_set_everywhere(network, ion, values))
    own = {each: each.changed(receptors.__getitem__) for each in own_transmissions(network)}
    cable = replace(
        cable,
        Ra=values[RA],
        cm=values[CM],
        densities=in_order(densities),
        processes=tuple(each._replace(settings=settings[id(each)]) for each in cable.processes),
        receptors=tuple(each.changed(receptors.__getitem__) for each in cable.receptors),
    )
    transmission = np.vectorize(own.get, [object])(network.transmission) if own else None
    return replace(network, cable=cable, weight=values[WEIGHTS], transmission=transmission)


def has(network: Net, name: str, sections: np.ndarray) -> bool:
    cable = network.cable
    named = (each for each in cable.densities if each.description.name == name)
    return any(each.name == name for each in receptors_by_mechanism(network)) or any(
        each.inserted[..., sections[cable.nodes.section]].any() for each in named
    )


def without(network: Net, name: str, sections: np.ndarray) -> Net:
    """With the density or the receptor of that name removed from the sections in a mask."""
    cable, removed = network.cable, np.broadcast_to(sections, network.cable.Ra.shape)
    densities, kept = list(cable.densities), ~removed[:, cable.nodes.section]
    for at, each in enumerate(cable.densities):
        if each.description.name == name:
            densities[at] = each.only_at(kept)
            # Without its pool, a concentration is meant to stay as it starts.
            ions = each.description.ions_read if each.description.writes else ()
            densities += [_set_everywhere(network, ion, values_of(network)) for ion in ions]
    densities = [densities[0], *(each for each in densities[1:] if each.inserted.any())]
    blocked, receptors = dict(cable.blocked), [each.changed() for each in cable.receptors]
    if any(description.name == name for description in receptors_by_mechanism(network)):
        blocked[name] = blocked.get(name, False) | removed
    own = [*own_transmissions(network), *(a.transmission for c in receptors for a in c.assignments)]
    if name in blocked and removed.all() and all(each.receptors is None for each in own):
        del blocked[name]
        for listed in receptors:
            listed.update({v: [r for r in listed[v] if r.name != name] for v in listed})
    changes = {"densities": in_order(densities), "blocked": blocked, "receptors": tuple(receptors)}
    return replace(network, cable=replace(cable, **changes))  # type: ignore[arg-type]
