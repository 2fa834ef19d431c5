"""The steady state of a network, on either engine. `FlatNetwork` documents the functions.

The fused engine has kernels for the `ohmic` case. For any other, and where they find no solution
with ion channels, it runs the general solver on NumPy. The torch engine runs that on its device.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.learning.settings import Credit
from dendrosim.models.cable.cable import WiredCable
from dendrosim.models.cable.locations import location_coordinates, recorded_nodes
from dendrosim.models.cable.membrane import Membrane
from dendrosim.models.cable.steady.equations import SteadyState
from dendrosim.models.cable.steady.fused import engine as fused
from dendrosim.models.cable.steady.levels import resting_levels
from dendrosim.models.cable.steady.method import not_converged
from dendrosim.models.cable.steady.ohmic import ohmic_of
from dendrosim.models.cable.steady.passive import PassiveCable
from dendrosim.models.cable.steady.samples import (
    WORTH_A_TABLE,
    Solved,
    count_samples,
    solved_batches,
    warned_of_instability,
)
from dendrosim.models.cable.steady.stability import unstable
from dendrosim.models.cable.variants import with_trial_coordinates
from dendrosim.models.engine import Engine
from dendrosim.models.interface import Linearized, Place
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError

QUANTITIES = ("v", "g_exc", "g_inh")


def has_kernels(network: WiredCable, engine: Engine, n_samples: float = math.inf) -> bool:
    if engine.name != "fused" or (ohmic := ohmic_of(network)) is None:
        return False
    return not ohmic.has_channels or n_samples >= WORTH_A_TABLE


def _batches(
    network: WiredCable, x: np.ndarray, engine: Engine, **options: Any
) -> Iterator[Solved]:
    if engine.name == "fused":
        return solved_batches(network, x, None, None, **options)
    from dendrosim.models.cable.torch_backend import TorchBackend

    backend = TorchBackend(network.cable.nodes.parent, engine.device)
    return solved_batches(network, x, backend, None, **options)


def _are_found(network: WiredCable, x: np.ndarray, values: np.ndarray) -> bool:
    """The kernels' values, over (sample, ...). They may lie outside an ion channel's table."""
    found = np.isfinite(values).all(axis=tuple(range(1, values.ndim)))
    if not found.all() and (ohmic := ohmic_of(network)) and not ohmic.has_channels:
        sample = int(found.argmin())
        raise not_converged(sample, network.weight.max(), x[sample].max(initial=0))
    return bool(found.all())


def point_out_instability(network: WiredCable, x: np.ndarray, engine: Engine) -> None:
    def by_kernels(rows: slice) -> np.ndarray:
        return fused.record(network, x[rows], np.arange(network.cable.n_nodes), engine)[0].T.astype(
            float
        )

    if network.has_states:
        known = by_kernels if has_kernels(network, engine, len(x)) else None
        any(
            warned_of_instability(network, each)
            for each in _batches(network, x, engine, known=known)
        )


def _recorded(
    network: WiredCable, x: np.ndarray, nodes: np.ndarray, engine: Engine, is_shown: bool
) -> np.ndarray:
    """Over (quantity, sample, cell, node)."""
    shape = (len(QUANTITIES), count_samples(network, len(x), is_shown), network.n_cells, len(nodes))
    size = 8 * math.prod(shape)
    limits.require_memory(size, "This recording", "Simulate fewer samples at a time.")
    if has_kernels(network, engine, len(x)):
        recorded = fused.record(network, x, nodes, engine)
        if _are_found(network, x, recorded[0]):
            if is_shown:
                point_out_instability(network, x, engine)
            return recorded
    recorded = np.empty(shape, np.float32)
    for each in _batches(network, x, engine, may_vary=is_shown, checks_stability=is_shown):
        backend, found = each.equations.backend, [each.v, *each.equations.open_conductances(each.v)]
        for quantity, values in zip(recorded, found, strict=True):
            quantity[each.rows] = backend.numpy(values[backend.index(nodes)]).T
    return recorded


def record(network: WiredCable, x: np.ndarray, engine: Engine) -> xr.Dataset:
    nodes = recorded_nodes(network)
    recorded = _recorded(network, x, nodes, engine, is_shown=True)
    arrays = {
        name: along("sample cell location", values)
        for name, values in zip(QUANTITIES, recorded, strict=True)
    }
    arrays["cell"] = along("cell", np.arange(network.n_cells))
    result = to_dataset(arrays | location_coordinates(network, nodes))
    return with_trial_coordinates(result, network, "sample")


def _outputs(network: WiredCable, x: np.ndarray, batches: Iterable[Solved]) -> np.ndarray:
    outputs = np.empty((len(x), network.n_cells))
    for each in batches:
        outputs[each.rows] = each.equations.backend.numpy(each.equations.output(each.v)).T
    return outputs


def outputs(network: WiredCable, x: np.ndarray, engine: Engine) -> np.ndarray:
    """Over (sample, cell)."""
    if has_kernels(network, engine, len(x)):
        found = fused.outputs(network, x, engine)
        if _are_found(network, x, found):
            return found
    return _outputs(network, x, _batches(network, x, engine))


def linearized(network: WiredCable, x: np.ndarray, credit: Credit, engine: Engine) -> Linearized:
    if has_kernels(network, engine, len(x)):
        found = fused.linearized(network, x, credit, engine)
        if _are_found(network, x, found.outputs):
            return found
    batches = list(_batches(network, x, engine))

    def of_weights(of_outputs: np.ndarray, of_inputs: np.ndarray | None = None) -> np.ndarray:
        gradient = np.zeros(network.weight.shape)
        for each in batches:
            seeds = each.equations.backend.array(of_outputs[each.rows].T)
            own = None if of_inputs is None else of_inputs[each.rows]
            gradient += each.equations.of_weights(each.v, seeds, each.rates, credit == "local", own)
        return gradient

    return Linearized(_outputs(network, x, batches), of_weights)


def voltages(network: WiredCable, x: np.ndarray, engine: Engine) -> np.ndarray:
    nodes, column = np.unique(network.slot_nodes, return_inverse=True)
    v = _recorded(network, x, nodes, engine, is_shown=False)[0]
    return v[:, np.arange(network.n_cells)[:, None, None], column.reshape(network.section.shape)]


def _slope_conductance(network: WiredCable) -> np.ndarray:
    """Over (cell, node): at the steady state that the clamps give, with silent synapses."""
    network = network.with_places({})
    membrane = Membrane(network, by_rates=True)
    equations = SteadyState(membrane, resting_levels(membrane))
    v = np.zeros(equations.shape)
    if not equations.is_linear:
        (solved,) = solved_batches(network, np.zeros((1, network.n_channels)))
        equations, v = solved.equations, solved.v
        for _, cell in unstable(equations, v):
            raise DendrosimError(
                f"The steady state, with {network.where(cell, 0)} at {v[0, cell, 0]:.1f} mV, is "
                "unstable, so it has no resistance. Hold the cell lower with an IClamp."
            )
    return equations.tangent(v)[0][..., 0].T


def resistance(network: WiredCable, source: Place | None) -> xr.DataArray:
    cable, nodes = network.cable, recorded_nodes(network)
    loads = _slope_conductance(network).tolist()
    cells = zip(cable.axial_resistance, loads, strict=True)
    cables = [PassiveCable(cable.nodes.parent, *each) for each in cells]
    if source is None:
        kind, values = "input", [each.input_resistance() for each in cables]
    else:
        current = (np.arange(cable.n_nodes) == network.node_of(source)).astype(float)
        kind, values = "transfer", [each.response(current) for each in cables]
    name = f"{kind}_resistance"
    arrays = {
        name: along("cell location", np.array(values)[:, nodes]),
        "cell": along("cell", np.arange(network.n_cells)),
    }
    result = to_dataset(arrays | location_coordinates(network, nodes))[name]
    return result.assign_attrs(long_name=f"{kind} resistance", units="MΩ")
