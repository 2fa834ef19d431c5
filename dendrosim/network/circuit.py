"""Circuits: named networks that feed forward."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import xarray as xr

from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.models.circuit.flat import FlatCircuit, population_seed
from dendrosim.models.circuit.population_task import PopulationTask
from dendrosim.models.circuit.sources import INPUT, Output, checked_sources
from dendrosim.models.engine import announce, engine_for
from dendrosim.network import convert, simulating
from dendrosim.network.circuit_in_time import run_circuit
from dendrosim.network.circuit_state import (
    CircuitState,
    flatten_circuit,
    input_ids,
    restore_circuit,
    write_circuit,
)
from dendrosim.network.encoding import Encoding
from dendrosim.network.input_ids import in_order_of
from dendrosim.network.network import Network
from dendrosim.stimuli.rates import as_rates
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split, Task
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, counted

if TYPE_CHECKING:
    import pandas as pd
    import torch
    from numpy.typing import ArrayLike


class Circuit(CircuitState):
    """Populations that feed forward. The last one votes, with a cell for each class.

    ``circuit["inter"]`` is one population's `Network`. There, a synapse's `channel` counts through
    the sources of its valence, in their order.

    Parameters
    ----------
    populations
        Networks by name, each after its sources. They are copied, and left as they are.
    sources
        For each population, what its valences draw on: ``"input"``, which is the default, the name
        of an earlier population, or a list of these. One name or list stands for both valences.
    frozen
        The populations that `train` leaves as they are, once they are wired.
    outputs
        For each hidden population of cable cells: its rate is ``1 / (1 + exp((threshold − V) /
        width))`` of the soma's voltage, by default with a `threshold` of −55 mV and a `width` of
        5 mV. In time its spikes arrive after a `delay`, by default 1 ms.

    Examples
    --------
    >>> from dendrosim import Cell, Network
    >>> inter = Network(Cell("point"), n_cells=40, synapses_per_cell={"exc": 5, "inh": 0})
    >>> populations = {"inter": inter, "readout": Network(Cell(), n_cells=4)}
    >>> Circuit(populations, sources={"readout": {"inh": "inter"}}).wire(n_channels=200)
    <Circuit: inter (40 cells), readout (4 cells); 1,320 synapses>
    """

    def __init__(
        self,
        populations: Mapping[str, Network],
        sources: Mapping[str, Any] | None = None,
        *,
        frozen: str | Iterable[str] = (),
        outputs: Mapping[str, Mapping[str, float]] | None = None,
    ) -> None:
        networks = list(populations.values()) if isinstance(populations, Mapping) else []
        if not networks or not all(isinstance(each, Network) for each in networks):
            raise DendrosimError(
                f"A Circuit is built from a dict of Networks by name, not from {populations!r:.80}."
            )
        limits.require_within(len(networks), limits.POPULATIONS, "Populations")
        self._sources = checked_sources(list(populations), {} if sources is None else sources)
        self._networks = {name: each.copy() for name, each in populations.items()}
        self._outputs, self.frozen = dict.fromkeys(populations, Output()), frozen
        for name, settings in (outputs or {}).items():
            self.set_output(name, **settings)

    def __getitem__(self, name: str) -> Network:
        return self._networks[checks.choice("population", name, self._networks)]

    def __iter__(self) -> Iterator[str]:
        return iter(self._networks)

    def __len__(self) -> int:
        return len(self._networks)

    @property
    def sources(self) -> dict[str, dict[str, tuple[str, ...]]]:
        """The names that each population draws on, by valence."""
        return {name: each._asdict() for name, each in self._sources.items()}

    @property
    def frozen(self) -> tuple[str, ...]:
        """The populations that do not learn. It can be set."""
        return tuple(name for name in self if name in self._frozen)

    @frozen.setter
    def frozen(self, names: str | Iterable[str]) -> None:
        listed = [names] if isinstance(names, str) else names
        self._frozen = frozenset(checks.choice("population", n, self._networks) for n in listed)

    @property
    def outputs(self) -> dict[str, dict[str, float]]:
        """The `threshold`, `width` and `delay` of each hidden population of cable cells."""
        hidden = list(self)[:-1]
        return {n: asdict(self._outputs[n]) for n in hidden if self[n].cells[0].model == "cable"}

    def set_output(self, name: str, **settings: float) -> Self:
        """Change some of a population's `outputs`."""
        if self[name] and name not in self.outputs:
            raise DendrosimError(
                f"The output of {name} has no settings: only a hidden population of cable cells "
                "has them. In the paper's model a cell's output is its rate."
            )
        for key in settings:
            checks.choice("setting of an output", key, [each.name for each in fields(Output)])
        self._outputs[name] = Output(**self.outputs[name] | settings)
        return self

    @property
    def n_channels(self) -> int | None:
        """The number of inputs, once wiring or training has fixed it."""
        return self._n_channels

    @property
    def classes(self) -> np.ndarray | None:
        """The label that each cell of the last population votes for, once it has been trained."""
        return None if self._encoding is None else self._encoding.classes.copy()

    def wire(self, n_channels: int, *, seed: int = 0) -> Self:
        """Replace all synapses of all populations by the random initial state."""
        n_channels = checks.integer("n_channels", n_channels, at_least=1, at_most=limits.CHANNELS)

        def wired(name: str, network: Network) -> Any:
            own_seed = population_seed(list(self), name, seed)
            return convert.wired(network, network.n_channels or 0, own_seed)

        anew = self.copy()
        anew._n_channels = None
        flat = flatten_circuit(anew, n_channels, wired)
        self._n_channels = self._encoding = None
        write_circuit(flat, self)
        return self

    def synapse_table(self) -> pd.DataFrame:
        """The networks' tables in one, with each synapse's `population`, and the `source` and the
        `source_cell` that its `channel` stands for. For the input, that is its `channel`.
        """
        import pandas as pd

        sizes, tables = flatten_circuit(self).sizes, []
        for name in self:
            table = self[name].synapse_table()
            source, cell = np.full(len(table), INPUT, object), table["channel"].to_numpy().copy()
            for valence, names in self.sources[name].items():
                own, starts = (
                    (table["valence"] == valence).to_numpy(),
                    np.cumsum([0, *map(sizes.get, names)]),
                )
                which = starts.searchsorted(cell[own], "right") - 1
                source[own], cell[own] = np.array(names)[which], cell[own] - starts[which]
            tables.append(table.assign(source=source.astype(str), source_cell=cell))
            tables[-1].insert(0, "population", name)
        return pd.concat(tables, ignore_index=True)

    def task_of(self, name: str, task: Task, *, engine: str = "auto", device: str = "cpu") -> Task:
        """The task as one population gets it, for the analyses and figures of that population.

        Its inputs are those of the population's sources, with inhibition's after excitation's if
        they differ. In each class, a hidden cell is in the block of the input with which its rate
        correlates best.
        """
        if self[name] and not isinstance(task, Task):
            raise DendrosimError(f"task_of takes a task, such as PCC(), not {task!r:.80}.")
        flat = flatten_circuit(self, task.n_channels)
        return PopulationTask(flat, name, task, engine_for(flat, engine, device))

    def simulate(self, x: ArrayLike, *, engine: str = "auto", device: str = "cpu") -> xr.DataTree:
        """The steady state for input rates `x`: for each population, what `Network.simulate` gives.

        A hidden population also has its `rate`, over (sample, cell).
        """
        simulating.refuse_whole_task(x)
        if isinstance(x, Spikes):
            raise DendrosimError("simulate takes rates. Use run(spikes=...), or spikes.rates().")
        given = as_rates(in_order_of(input_ids(self), x))
        flat = flatten_circuit(self, given.shape[1])
        if self._encoding and not isinstance(x, Split):
            self._encoding.point_out_strange(given)
        rates, results = flat.rates(given, chosen := announce(engine_for(flat, engine, device))), {}
        flat.point_out_idle(rates)
        for name, own in flat.populations.items():
            recording = own.network.record(flat.inputs(name, rates), chosen)
            if name in rates:
                recording["rate"] = to_dataset({"rate": along("sample cell", rates[name])})["rate"]
            results[name] = simulating.with_labels(recording, x, "sample")
        return xr.DataTree.from_dict(results | {"/": xr.Dataset(attrs={"engine": chosen.name})})

    def run(self, duration: float | None = None, **options: Any) -> xr.DataTree:
        """Simulate cable cells that drive each other by spikes, with a group per population.

        The options are those of `Network.run`, without `rates`. `record` and `variables` may be
        dicts by population, and `vary` must be one. The soma and its `spike_times` are always
        recorded. A cell fires where its soma rises through `spike_threshold`, and the spike arrives
        after its population's `delay` plus the synapse's own.
        """
        return run_circuit(self, duration, options)

    def predict(
        self, x: ArrayLike | Spikes, *, engine: str = "auto", device: str = "cpu"
    ) -> np.ndarray:
        """As `Network.predict`."""
        simulating.refuse_whole_task(x)
        if self._encoding is None:
            raise DendrosimError("This circuit has not been trained, so it has no class labels.")
        given = in_order_of(input_ids(self), x)
        samples = x if isinstance(x, Split) else self._encoding.samples(given)
        flat = flatten_circuit(self, samples.x.shape[1])
        return self._encoding.classes[simulating.votes(flat, samples, engine, device)]

    def compile(
        self, device: str | torch.device = "cpu", dtype: torch.dtype | None = None
    ) -> torch.nn.Module:
        """As `Network.compile`. ``module["inter"]`` is one population's own module."""
        from dendrosim.models.circuit.module import CompiledCircuit

        return CompiledCircuit(flatten_circuit(self), device, dtype)

    def update_from(self, module: torch.nn.Module) -> Self:
        """Take over the parameters of what `compile` gave, or of a module that contains it."""
        from dendrosim.models.circuit.module import trained_circuit

        def shape(circuit: FlatCircuit) -> list[object]:
            each = circuit.populations.items()
            return [
                (n, p.sources, p.network.model, p.network.n_cells, p.network.names) for n, p in each
            ]

        flat = trained_circuit(module)
        if shape(flat) != shape(flatten_circuit(self, flat.sizes[INPUT])):
            raise DendrosimError("The module was compiled from another circuit.")
        write_circuit(flat, self, fix_channels=False)
        return self

    def copy(self) -> Self:
        """An independent circuit."""
        return copy.deepcopy(self)

    __copy__ = copy

    def __repr__(self) -> str:
        sizes = ", ".join(f"{name} ({counted(len(self[name].cells), 'cell')})" for name in self)
        return f"<Circuit: {sizes}; {counted(sum(len(self[n].synapses) for n in self), 'synapse')}>"


def to_circuit(
    flat: FlatCircuit, encoding: Encoding | None = None, *, fix_channels: bool = True
) -> Circuit:
    restore_circuit(flat, circuit := Circuit.__new__(Circuit), encoding, fix_channels)
    return circuit
