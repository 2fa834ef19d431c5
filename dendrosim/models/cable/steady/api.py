"""The steady state of a `CableNetwork`, on either engine. `FlatNetwork` documents the functions."""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.learning.fitting import Job, SteppingTrainer
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Credit, Training
from dendrosim.learning.stepwise import Gradients
from dendrosim.models.cable.locations import location_coordinates, recorded_nodes
from dendrosim.models.cable.steady.amplitudes import by_amplitude
from dendrosim.models.cable.steady.method import not_converged, require_no_channels
from dendrosim.models.cable.steady.passive import PassiveCable
from dendrosim.models.engine import Engine
from dendrosim.models.interface import Place
from dendrosim.stimuli.task import Split
from dendrosim.support import limits

if TYPE_CHECKING:
    import torch

    from dendrosim.models.cable.network import CableNetwork
    from dendrosim.models.module import CompiledNetwork

QUANTITIES = ("v", "g_exc", "g_inh")


def _code_of(network: CableNetwork, engine: Engine) -> ModuleType:
    require_no_channels(network.circuit)
    return importlib.import_module(f"dendrosim.models.cable.steady.{engine.name}.engine")


def _converged(network: CableNetwork, x: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The values, over (sample, ...), unless the solver has marked a sample as not found."""
    found = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    if not found.all():
        sample = int(found.argmin())
        raise not_converged(sample, network.weight.max(), x[sample].max(initial=0))
    return values


def _recorded(
    network: CableNetwork, x: np.ndarray, nodes: np.ndarray, engine: Engine
) -> np.ndarray:
    size = 4 * len(QUANTITIES) * len(x) * network.n_cells * len(nodes)
    limits.require_memory(2 * size, "This recording", "Simulate fewer samples at a time.")
    recorded = _code_of(network, engine).record(network, x, nodes, engine)
    _converged(network, x, recorded[0])
    return recorded


def record(network: CableNetwork, x: np.ndarray, engine: Engine) -> xr.Dataset:
    nodes = recorded_nodes(network)
    parts = [_recorded(one, rates, nodes, engine) for one, rates in by_amplitude(network, x)]
    recorded = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
    arrays = {
        name: along("sample cell location", values)
        for name, values in zip(QUANTITIES, recorded, strict=True)
    }
    arrays["cell"] = along("cell", np.arange(network.n_cells))
    return to_dataset(arrays | location_coordinates(network, nodes))


def logits(network: CableNetwork, x: np.ndarray, engine: Engine) -> np.ndarray:
    soma = _code_of(network, engine).somatic_voltage(network, x, engine)
    return _converged(network, x, soma) * network.gain


def gradients(network: CableNetwork, samples: Split, credit: Credit, engine: Engine) -> Gradients:
    result = _code_of(network, engine).gradients(network, samples, credit, engine)
    if not np.isfinite(result.loss):
        raise not_converged(None, network.weight.max(), samples.x.max())
    return result


def voltages(network: CableNetwork, samples: Split, engine: Engine) -> np.ndarray:
    nodes, column = np.unique(network.slot_nodes, return_inverse=True)
    v = _recorded(network, samples.x, nodes, engine)[0]
    return v[:, np.arange(network.n_cells)[:, None, None], column.reshape(network.section.shape)]


def resistance(network: CableNetwork, source: Place | None) -> xr.DataArray:
    require_no_channels(network.circuit)
    circuit, nodes = network.circuit, recorded_nodes(network)
    cables = [PassiveCable(circuit, cell) for cell in range(network.n_cells)]
    if source is None:
        kind, values = "input", [cable.input_resistance() for cable in cables]
    else:
        current = (np.arange(circuit.n_nodes) == network.node_of(source)).astype(float)
        kind, values = "transfer", [cable.response(current) for cable in cables]
    name = f"{kind}_resistance"
    arrays = {
        name: along("cell location", np.array(values)[:, nodes]),
        "cell": along("cell", np.arange(network.n_cells)),
    }
    result = to_dataset(arrays | location_coordinates(network, nodes))[name]
    return result.assign_attrs(long_name=f"{kind} resistance", units="MΩ")


def trainer(
    network: CableNetwork,
    jobs: Sequence[Job[CableNetwork]],
    training: Training,
    deepst: DeepST | None,
    engine: Engine,
) -> SteppingTrainer[CableNetwork] | None:
    code = _code_of(network, engine)
    return code.Trainer(jobs[0], training, deepst) if engine.name == "fused" else None


def compile(
    network: CableNetwork, device: str | torch.device, dtype: torch.dtype | None
) -> CompiledNetwork:
    from dendrosim.models.cable.steady.torch.module import CompiledCable

    return CompiledCable(network, device, dtype)
