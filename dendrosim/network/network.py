"""Networks: one readout cell per class."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.state import shape_of
from dendrosim.cells.synapse import Synapse
from dendrosim.cells.varying import Vary
from dendrosim.learning.budget import Count, per_valence
from dendrosim.learning.sites import channels_needed, checked_spec
from dendrosim.models.engine import announce, engine_for
from dendrosim.models.interface import FlatNetwork, RunSettings
from dendrosim.network import convert, simulating
from dendrosim.network.encoding import Encoding
from dendrosim.network.input_ids import in_order_of
from dendrosim.network.state import NetworkState
from dendrosim.network.table import as_frame, require_allowed, with_synapses
from dendrosim.network.table_reader import read_synapses, require_numbered
from dendrosim.stimuli.rates import as_rates
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, counted
from dendrosim.support.files import PathLike

if TYPE_CHECKING:
    import pandas as pd
    import torch
    import xarray as xr
    from numpy.typing import ArrayLike, DTypeLike

    from dendrosim.models.module import CompiledNetwork


class Network(NetworkState):
    """Copies of a cell that all receive the same inputs. Cell ``k`` votes for class ``k``.

    The copies may go on to differ in synapses, couplings and mechanisms, but not in their tree.

    Parameters
    ----------
    cell
        The template, which is left as it is.
    n_cells
        The number of classes.
    synapses_per_section, synapses_per_cell
        The budget that wiring fills, per valence: one number or ``{"exc": 20, "inh": 0}``.
        Give at most one of the two. The default is 20 per allowed section.
    sites
        Where each valence may have synapses, such as
        ``{"inh": {"sections": ["soma", "proximal"], "channels": range(100, 200)}}``. Sections are
        named as for `Cell.select`. Wiring, rewiring, shuffles and the analyses' nulls keep to it.

    Examples
    --------
    >>> Network(Cell("binary_depth2"), n_cells=4).wire(n_channels=200, seed=0)
    <Network: 4 cells of 7 sections, 1,120 synapses from 200 inputs>
    """

    def __init__(
        self,
        cell: Cell,
        n_cells: int = 4,
        *,
        synapses_per_section: Count | None = None,
        synapses_per_cell: Count | None = None,
        sites: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        if not isinstance(cell, Cell):
            raise DendrosimError(f"A Network is built from a Cell, not from {cell!r}.")
        if synapses_per_section is not None and synapses_per_cell is not None:
            raise DendrosimError("Give synapses_per_section or synapses_per_cell, not both.")
        if synapses_per_section is not None:
            per_valence("synapses_per_section", synapses_per_section)
        if synapses_per_cell is not None:
            per_valence("synapses_per_cell", synapses_per_cell)
        n_cells = checks.integer("n_cells", n_cells, at_least=1, at_most=limits.CLASSES)
        if spec := checked_spec(sites):
            convert.bare_arrays([cell], channels_needed(spec), spec)  # Names a misspelt section.
        self._adopt([cell.copy() for _ in range(n_cells)])
        self._budget, self._sites = (synapses_per_section, synapses_per_cell), spec

    @property
    def synapses(self) -> list[Synapse]:
        return [synapse for cell in self.cells for synapse in cell.synapses]

    @property
    def classes(self) -> np.ndarray | None:
        """The label that each cell votes for, once it has been trained."""
        return None if self._encoding is None else self._encoding.classes.copy()

    def wire(self, n_channels: int, *, seed: int = 0) -> Self:
        """Replace all synapses by the random initial state.

        Couplings and ``"auto"`` thresholds that have no value yet get their initial one.
        """
        convert.write_back(convert.wired(self, n_channels, seed), self)
        self._encoding = self._inputs = None
        return self

    def synapse_table(self) -> pd.DataFrame:
        """A row per synapse: `cell`, `section`, `x`, `channel`, `valence` and `weight`.

        If any synapse has its own `receptors` or `delay`, there are columns for those too. If the
        inputs have ids, those are in `input`.
        """
        names = [section.name for section in self.cells[0]]
        return as_frame(convert.placed_synapses(self.cells), names, self._inputs)

    def set_synapses(
        self, table: pd.DataFrame | Mapping[str, Any] | PathLike, *, scale: ArrayLike | None = None
    ) -> Self:
        """Replace all synapses by those of a table. On an error, nothing changes.

        Parameters
        ----------
        table
            A DataFrame, a dict of columns, or a .csv, .tsv or .xlsx file, as `synapse_table` has
            it. `section` is a name or an index. Without `cell` every cell gets all rows, without
            `x` it is 0.5, and without `weight` 1. `receptors` is text such as
            ``"gaba(decay=150, e=-95) + ampa"``. It and `delay` may be left blank. Coordinates
            x, y and z may stand for `section` and `x`, and ids in `input` for `channel`. Ids are
            numbered in their sorted order, which `inputs` lists.
        scale
            µm per unit of the coordinates, as for `Cell.locate`.

        Examples
        --------
        >>> net = Network(Cell("binary_depth1"), n_cells=2).wire(n_channels=30)
        >>> net.set_synapses(net.synapse_table().query("valence == 'exc'"))
        <Network: 2 cells of 3 sections, 120 synapses from 30 inputs>
        """
        held = [receptor for synapse in self.synapses for receptor in synapse.receptors or ()]
        sizes = len(self.cells), self.n_channels or limits.CHANNELS
        read = read_synapses(table, shape_of(self.cells[0]), *sizes, held, scale, self._inputs)
        if self.n_channels is not None:
            require_numbered(read, self.n_channels)
        synapses = convert.in_arrays(read.synapses, self._first_inh, self.n_channels)
        bare = convert.bare_of(self, convert.fewest_channels(self, synapses))
        require_allowed(synapses, bare, read.row_name)
        convert.write_synapses(with_synapses(bare, synapses), self)
        self._has_table, self._inputs = True, read.inputs
        return self

    def simulate(
        self,
        x: ArrayLike | None = None,
        *,
        vary: Vary | None = None,
        engine: str = "auto",
        device: str = "cpu",
    ) -> xr.Dataset:
        """The steady state for input rates `x` of shape (sample, channel), or without input.

        The paper's model gives `g_exc`, `g_inh`, `v_inf` and `v_out` over (sample, cell, section),
        and the cable `g_exc`, `g_inh` and `v` over (sample, cell, location). Given a split such as
        ``task.test``, the result also carries each sample's class, as the analyses need. `vary` is
        as for `run`, with a value for each sample.
        """
        simulating.refuse_whole_task(x)
        if isinstance(x, Spikes):
            raise DendrosimError("simulate takes rates. Use run(spikes=...), or spikes.rates().")
        rates = None if x is None else self._checked_rates(x)
        flat = convert.flatten(self, None if rates is None else rates.shape[1])
        if rates is None:
            rates = np.zeros((1, flat.n_channels), np.float32)
        flat = flat if vary is None else flat.varied(vary)
        chosen = announce(engine_for(flat, engine, device))
        recording = simulating.record(flat, x if isinstance(x, Split) else rates, chosen)
        return recording.assign_attrs(engine=chosen.name)

    def run(
        self,
        duration: float | None = None,
        *,
        dt: float | None = None,
        v_init: float | str | None = None,
        spikes: Spikes | Split | None = None,
        rates: ArrayLike | None = None,
        vary: Vary | None = None,
        record: Any = None,
        variables: str | Sequence[str] = ("v",),
        record_every: float | None = None,
        spike_threshold: float = 0.0,
        dtype: DTypeLike | None = None,
        engine: str = "auto",
        device: str = "cpu",
        workers: int | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Simulate cable cells in time. The result is over (trial, cell, location, time).

        Parameters
        ----------
        duration, dt
            In ms. The defaults are the duration of the spikes' trials, and 0.025.
        v_init
            The voltage everywhere at time 0 in mV, or ``"rest"`` for each segment's steady voltage
            without input. States start at their initial values, or with ``"rest"`` at their steady
            ones. The default is −65, with a warning if the cell drifts from there by itself.
        spikes
            The input, with one trial each; or a split of a task of spikes.
        rates
            In place of spikes: inputs over (sample, channel), or a split of them, with one trial
            each. From time 0 the synapses have the constant mean conductances of `simulate`.
        vary
            Parameters with a value for each trial, such as ``{"soma.gnabar_hh": [0.1, 0.2]}`` or
            ``{"Ra": Factor([0.5, 2])}``. They become coordinates of the result.
        record
            Locations such as ``cell.soma(0.5)`` or ``"dend[3](0.7)"``, or ``"all"`` for every
            segment. A name such as ``"apic"`` or ``"distal"`` is the middle of each such section.
            The default is the middle of the soma.
        variables
            What to record there: the voltage, states, currents, ions and ``"i_membrane"``.
        record_every
            In ms. The default is every step.
        spike_threshold
            A spike is recorded where the voltage rises through this, in mV.
        dtype
            ``"float32"`` or ``"float64"``. The fused engine's default is the first, and the torch
            engine's the second.
        engine, device, progress
            As for `train`.
        workers
            Threads that share the trials; all cores by default. It does not change the result.
        """
        trials = simulating.spikes_for(self, spikes)
        simulating.refuse_whole_task(rates)
        x = None if rates is None else self._checked_rates(rates)
        n_channels = trials.n_channels if trials is not None else None if x is None else x.shape[1]
        flat = convert.flatten(self, n_channels)
        flat.require("time")
        flat = flat if vary is None else flat.varied(vary)
        settings = RunSettings(
            duration=duration,
            dt=dt,
            v_init=v_init,
            spikes=trials,
            rates=x,
            record=None if record is None else simulating.places(self.cells[0], record),
            variables=[variables] if isinstance(variables, str) else list(variables),
            record_every=record_every,
            spike_threshold=spike_threshold,
            dtype=dtype,
            progress=progress,
        )
        chosen = announce(engine_for(flat, engine, device, workers))
        recording = simulating.with_labels(
            flat.run(settings, chosen), spikes if x is None else rates, "trial"
        )
        return recording.assign_attrs(engine=chosen.name)

    def _checked_rates(self, x: ArrayLike) -> np.ndarray:
        rates = as_rates(in_order_of(self._inputs, x))
        fits = rates.shape[1] == self.n_channels or self.n_channels is None
        if self._encoding and fits and not isinstance(x, Split):
            self._encoding.point_out_strange(rates)
        return rates

    def rescaled(self, x: ArrayLike | Spikes) -> np.ndarray:
        """Raw samples as rates, scaled as the training samples were."""
        return self._samples(x).x

    def predict(
        self, x: ArrayLike | Spikes, *, engine: str = "auto", device: str = "cpu"
    ) -> np.ndarray:
        """The class of each raw sample or trial of spikes, after the rescaling of the training.

        A split such as ``task.test`` is rescaled already, and is taken as it is.
        """
        samples = self._samples(x)
        flat = convert.flatten(self, samples.x.shape[1])
        votes = simulating.votes(flat, samples, engine, device)
        return self._trained().classes[votes]

    def _samples(self, x: object) -> Split:
        simulating.refuse_whole_task(x)
        if isinstance(x, Split):
            return x
        spikes_or_raw = simulating.spikes_for(self, x) if isinstance(x, Spikes) else x
        return self._trained().samples(in_order_of(self._inputs, spikes_or_raw))

    def _trained(self) -> Encoding:
        if self._encoding is None:
            raise DendrosimError(
                "This network has not been trained, so it has no class labels or input scaling. If "
                "it was stored in format 1, call train(network, task, max_epochs=0) with the "
                "readout_gain that it was trained with. That changes nothing else."
            )
        return self._encoding

    def compile(
        self, device: str | torch.device = "cpu", dtype: torch.dtype | None = None
    ) -> torch.nn.Module:
        """A differentiable snapshot that maps (sample, channel) to logits (sample, cell).

        Train it as you like, and bring the result back with `update_from`.
        """
        module = cast("CompiledNetwork", convert.flatten(self).compile(device, dtype))
        module.takes_more_channels = self.n_channels is None
        return module

    def update_from(self, module: torch.nn.Module) -> Self:
        """Take over the parameters of what `compile` gave, or of a module that contains it."""
        from dendrosim.models.module import trained_state

        flat = trained_state(module)
        own = convert.bare_arrays(self.cells, flat.n_channels)
        if (flat.model, flat.n_cells, flat.names) != (own.model, own.n_cells, own.names) or (
            self.n_channels not in (None, flat.n_channels)
        ):
            raise DendrosimError(
                "The module was compiled from another network: its model, cells, sections or "
                "inputs differ from this one's."
            )
        convert.write_back(flat, self, fix_channels=False)
        return self

    def copy(self) -> Self:
        """An independent network."""
        return copy.deepcopy(self)

    __copy__ = copy

    def __repr__(self) -> str:
        inputs = "" if self.n_channels is None else f" from {counted(self.n_channels, 'input')}"
        return (
            f"<Network: {counted(len(self.cells), 'cell')} of "
            f"{counted(len(self.cells[0].sections), 'section')}, "
            f"{counted(len(self.synapses), 'synapse')}{inputs}>"
        )


def as_network(cell: Cell) -> Network:
    """A network of this very cell, not of a copy."""
    return Network._of([cell])


def to_network(
    flat: FlatNetwork,
    encoding: Encoding | None = None,
    *,
    fix_channels: bool = True,
    first_inh: int = 0,
) -> Network:
    network = Network._of([flat.new_cell() for _ in range(flat.n_cells)])
    network._first_inh = first_inh
    convert.restore(flat, network, encoding, fix_channels=fix_channels)
    return network
