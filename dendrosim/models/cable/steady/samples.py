"""The general solver for many samples, in batches. It serves both engines and a compiled module."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from dendrosim.models.cable.backend import Array, Backend
from dendrosim.models.cable.cable import Parameter, WiredCable
from dendrosim.models.cable.membrane import Membrane, of_trials
from dendrosim.models.cable.steady.equations import SteadyState
from dendrosim.models.cable.steady.levels import steady_levels
from dendrosim.models.cable.steady.method import not_converged
from dendrosim.models.cable.steady.ohmic import has_one_solution
from dendrosim.models.cable.steady.rest import settling_start
from dendrosim.models.cable.steady.stability import unstable
from dendrosim.models.cable.variants import count_trials
from dendrosim.support.errors import DendrosimError, warn

_VALUES_ON_CPU, _VALUES_ON_OTHERS = 2**18, 2**24
"""In the largest array of one batch."""
WORTH_A_TABLE = 16
"""Samples."""


def count_samples(network: WiredCable, n_inputs: int, may_vary: bool) -> int:
    """Unless clamps `may_vary`, each sample is an input."""
    waveforms = [each for process in network.cable.processes for each in process.waveforms]
    counts = {len(each.samples) for each in waveforms} - {1}
    if counts and not may_vary:
        raise DendrosimError(
            f"A clamp has {max(counts):,} amplitudes, one per trial, which only simulate() "
            "and run() can use. Give it one amp."
        )
    return count_trials(network, {"the input": n_inputs}, "sample") if n_inputs else 0


def require_steady_state(network: WiredCable) -> None:
    """Refuse at once what the solver would."""
    count_samples(network, 1, may_vary=False)
    membrane = Membrane(network, by_rates=True)
    silent = membrane.input_rates(np.zeros((1, network.n_channels)))
    SteadyState(membrane, steady_levels(membrane) | silent)


@dataclass(frozen=True)
class Solved:
    rows: slice
    equations: SteadyState
    rates: Array
    v: Array


def solved_batches(
    network: WiredCable,
    x: Array,
    backend: Backend | None = None,
    values: Mapping[Parameter, Array] | None = None,
    *,
    may_vary: bool = False,
    checks_stability: bool = False,
    known: Callable[[slice], np.ndarray] | None = None,
) -> Iterator[Solved]:
    """For rates over (sample, channel), which with `values` are the backend's own arrays.

    `known` gives the voltages of some samples, which are then not searched for.
    """
    n_samples = count_samples(network, len(x), may_vary)
    membrane = Membrane(network, by_rates=True, backend=backend, values=values)
    backend, levels = membrane.backend, steady_levels(membrane)
    is_unique, varies = has_one_solution(network), bool(network.cable.variations)
    per_sample = network.n_cells * max(network.cable.n_nodes, network.weight.shape[-1])
    is_on_cpu = str(getattr(backend, "device", "cpu")) == "cpu"
    size = max(1, (_VALUES_ON_CPU if is_on_cpu else _VALUES_ON_OTHERS) // per_sample)
    for first in range(0, n_samples, size):
        rows = slice(first, min(first + size, n_samples))
        rates = x[rows] if len(x) > 1 else x
        rates = rates if values else backend.array(rates)
        own = {key: of_trials(each, rows) for key, each in levels.items()}

        def start(rows: slice = rows) -> np.ndarray:
            return of_trials(settling_start(network), rows)

        uses_tables = backend.xp is np and n_samples >= WORTH_A_TABLE and not varies
        part, count = membrane.only(rows), rows.stop - first
        inputs = part.input_rates(rates) | own
        equations = SteadyState(part, inputs, count, uses_tables)
        v = known(rows) if known else equations.voltage(start, is_unique)
        if equations.tables and np.isnan(v).any():  # It may have left their grid.
            equations = SteadyState(part, inputs, count)
            v = equations.voltage(start)
        if not (found := np.isfinite(backend.numpy(v[0])).all(axis=0)).all():
            if cause := equations.failure():
                raise DendrosimError(cause)
            sample, rates = int(found.argmin()), backend.numpy(rates)
            largest = rates[min(sample, len(rates) - 1)].max(initial=0)
            raise not_converged(first + sample, network.weight.max(), largest)
        solved = Solved(rows, equations, rates, v)
        checks_stability = checks_stability and not warned_of_instability(network, solved)
        yield solved


def warned_of_instability(network: WiredCable, solved: Solved) -> bool:
    equations, backend = solved.equations, solved.equations.backend
    if equations.patches and backend.xp is not np:
        inputs = {key: backend.numpy(each) for key, each in equations.inputs.items()}
        membrane = Membrane(network, by_rates=True).only(solved.rows)
        equations = SteadyState(membrane, inputs, equations.shape[2])
    for sample, cell in unstable(equations, v := backend.numpy(solved.v)):
        warn(
            f"The steady state of sample {solved.rows.start + sample:,}, with "
            f"{network.where(cell, 0)} at {v[0, cell, sample]:.1f} mV, is unstable: the cell would "
            "fire or oscillate, and not stay there. Later samples were not checked. "
            "run(rates=...) shows what it does."
        )
        return True
    return False
