"""A circuit as groups of labelled arrays, and back. Its last population is the group "model"."""

from collections.abc import Callable, Mapping
from dataclasses import astuple

import numpy as np

from dendrosim.labelled.arrays import Arrays, Record, along
from dendrosim.models.circuit.flat import FlatCircuit, Population
from dendrosim.models.circuit.sources import Output, Sources
from dendrosim.models.interface import FlatNetwork

HIDDEN = "population_"
"""With a hidden population's name, its group."""
_OUTPUT = ("output_threshold", "output_width", "output_delay")


def group_of(circuit: FlatCircuit, name: str) -> str:
    return "model" if name == circuit.last else HIDDEN + name


def circuit_groups(circuit: FlatCircuit, arrays_of: Callable[[FlatNetwork], Arrays]) -> Record:
    groups = {}
    for rank, (name, own) in enumerate(circuit.populations.items()):
        place = {"population_name": name, "population_rank": rank, "frozen": np.int8(own.is_frozen)}
        place |= {f"sources_{v}": " ".join(each) for v, each in own.sources._asdict().items()}
        place |= zip(_OUTPUT, map(float, astuple(own.output)), strict=True)
        arrays = {key: along("", value) for key, value in place.items()}
        groups[group_of(circuit, name)] = arrays_of(own.network) | arrays
    return groups


def is_population(arrays: Arrays) -> bool:
    """In a run, a model that is no circuit, or lacks this population, has empty text here."""
    return "population_name" in arrays and bool(str(arrays["population_name"][1]))


def in_order(groups: Mapping[str, Arrays]) -> list[str]:
    """Those that hold a population."""
    present = [name for name, arrays in groups.items() if is_population(arrays)]
    return sorted(present, key=lambda name: float(groups[name]["population_rank"][1]))


def sources_of(arrays: Arrays) -> Sources:
    return Sources(*(tuple(str(arrays[f"sources_{v}"][1]).split()) for v in Sources._fields))


def circuit_from(
    groups: Mapping[str, Arrays], network_of: Callable[[str], FlatNetwork]
) -> FlatCircuit:
    """`network_of` builds the network of a group."""
    populations = {}
    for group in in_order(groups):
        values = {key: each for key, (_, each) in groups[group].items()}
        output, is_frozen = Output(*(float(values[key]) for key in _OUTPUT)), bool(values["frozen"])
        own = Population(network_of(group), sources_of(groups[group]), output, is_frozen)
        populations[str(values["population_name"])] = own
    return FlatCircuit(populations)
