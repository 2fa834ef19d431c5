"""Telling the user why a run cannot be trusted, or could not go on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from dendrosim.cells.channels.channel import equations
from dendrosim.cells.channels.formula import evaluate
from dendrosim.models.cable.circuit import Circuit
from dendrosim.support.errors import DendrosimError, warn

if TYPE_CHECKING:
    from dendrosim.models.cable.network import CableNetwork

_ALWAYS_FINE = 0.05
"""A dt in ms that draws no warning, since a gate may be meant to be instantaneous."""
_USUAL_VOLTAGES = np.arange(-80.0, 41, 10)[:, None]
_RUNAWAY = 1000.0
"""A voltage in mV at which the rates are not to blame."""


def warn_of_coarse_step(circuit: Circuit, dt: float) -> None:
    for kind, inserted, parameters in circuit.channels if dt > _ALWAYS_FINE else ():
        values: dict[str, Any] = {name: each[inserted] for name, each in parameters.items()}
        values |= {"v": _USUAL_VOLTAGES, "celsius": np.float64(circuit.celsius)}
        for name, gate in equations(kind).gates.items():
            (rate,) = evaluate([gate.rate], values)
            fastest = np.max(rate, where=np.isfinite(rate), initial=0)
            if dt * fastest > 1:
                warn(
                    f"A dt of {dt:g} ms is too coarse for {kind.name}, whose gate {name} has a "
                    f"time constant down to {1 / fastest:.2g} ms. Spikes may come late or not at "
                    "all. NEURON's usual dt is 0.025 ms."
                )
                return


def not_finite(
    network: CableNetwork, cell: int, trial: int, time: float, v: np.ndarray
) -> DendrosimError:
    """The error for a step that failed from the voltages `v`, over the nodes."""
    nodes = network.circuit.nodes
    extreme = int(np.abs(v).argmax())
    fault = _faulty_channel(network.circuit, cell, v) if abs(v[extreme]) < _RUNAWAY else None
    node = extreme if fault is None else fault[1]
    where = f"{network.names[nodes.section[node]]}({nodes.x[node]:g})"
    where += f" of cell {cell}" if network.n_cells > 1 else ""
    when = f"{time:g} ms into trial {trial}, at {v[node]:.6g} mV in {where}"
    if fault is not None:
        return DendrosimError(f"{fault[0]} {when}. Check its formula and its parameters there.")
    return DendrosimError(
        f"The voltage stopped being finite {when}. Check the signs of the channels' currents, "
        "the units (S/cm², nA, µS), and whether a smaller dt helps."
    )


def _faulty_channel(circuit: Circuit, cell: int, v: np.ndarray) -> tuple[str, int] | None:
    for kind, inserted, parameters in circuit.channels:
        gates, currents = equations(kind)
        values: dict[str, Any] = {name: each[cell] for name, each in parameters.items()}
        values |= {"v": v, "celsius": np.float64(circuit.celsius)}
        faults = {}
        for name, gate in gates.items():
            values[name], rate = evaluate(gate, values)
            subject = f"The gate {name} of {kind.name}"
            faults[f"{subject} has rates that are not finite"] = np.isnan(rate) | ~np.isfinite(
                values[name]
            )
            faults[f"{subject} has a negative time constant"] = rate < 0
        current = sum(evaluate(currents.values(), values))
        faults[f"The current of {kind.name} is not finite"] = ~np.isfinite(current)
        for fault, found in faults.items():
            if (found & inserted[cell]).any():
                return fault, int((found & inserted[cell]).argmax())
    return None
