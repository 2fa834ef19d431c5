"""A network or a circuit, for the functions that take both."""

from typing import Any

import numpy as np

from dendrosim.models.circuit.flat import FlatCircuit
from dendrosim.models.interface import FlatNetwork
from dendrosim.network.circuit import Circuit, to_circuit
from dendrosim.network.circuit_state import flatten_circuit, input_ids, write_circuit
from dendrosim.network.convert import flatten, write_back
from dendrosim.network.encoding import Encoding
from dendrosim.network.network import Network, to_network

Either = Network | Circuit
Flat = FlatNetwork | FlatCircuit


def as_arrays(model: Either, n_channels: int | None = None) -> Flat:
    if isinstance(model, Circuit):
        return flatten_circuit(model, n_channels)
    return flatten(model, n_channels)


def as_objects(flat: Flat, encoding: Encoding | None) -> Any:
    if isinstance(flat, FlatCircuit):
        return to_circuit(flat, encoding)
    return to_network(flat, encoding)


def write(flat: Any, model: Any, *, fix_channels: bool = True) -> None:
    (write_circuit if isinstance(model, Circuit) else write_back)(
        flat, model, fix_channels=fix_channels
    )


def ids_of_inputs(model: Either) -> np.ndarray | None:
    return input_ids(model) if isinstance(model, Circuit) else model.inputs


def voters(model: Either) -> Network:
    return model[list(model)[-1]] if isinstance(model, Circuit) else model
