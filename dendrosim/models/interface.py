"""What every model offers. Code above `models` knows a model by this class alone."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from dendrosim.learning.loss import Gradients, loss_gradients
from dendrosim.learning.slots import Slots
from dendrosim.stimuli.spikes import MAX_RATE, Spikes
from dendrosim.stimuli.task import Split
from dendrosim.support.errors import DendrosimError

if TYPE_CHECKING:
    import torch
    import xarray as xr

    from dendrosim.cells.cell import Cell
    from dendrosim.cells.varying import Vary
    from dendrosim.labelled.arrays import Arrays
    from dendrosim.learning.fitting import Job, SteppingTrainer
    from dendrosim.learning.rules import DeepST
    from dendrosim.learning.settings import Credit, Training
    from dendrosim.models.engine import Engine

Inputs = np.ndarray | Spikes | Split
"""Checked rates over (sample, channel), trials of spikes, or a split that holds either."""

Place = tuple[str, float]
"""A section's name, and a position along it."""

V_INIT = -65.0
"""NEURON's initial voltage in mV, from which a run starts unless it is told another."""

MOSTLY_TIED = 0.5
"""A `tied_share` above this gets a warning."""

_TIE = 1e-6
"""Outputs this close, relative to their size, differ by rounding alone."""


@dataclass(frozen=True, kw_only=True)
class RunSettings:
    """What `Network.run` was asked for, not yet checked. That method documents the fields."""

    duration: float | None = None
    dt: float | None = None
    v_init: float | str | None = V_INIT
    spikes: Spikes | None = None
    rates: Any = None
    """Checked, over (sample, channel). A compiled module's are a tensor."""
    record: Sequence[Place] | None = None
    variables: Sequence[str] = ("v",)
    record_every: float | None = None
    spike_threshold: float = 0.0
    dtype: object = None
    progress: bool | None = False


class Linearized(NamedTuple):
    """A network's answer to some samples, and the way back from it."""

    outputs: np.ndarray
    """Over (sample, cell), before the gain."""
    of_weights: Callable[..., np.ndarray]
    """From the gradient with respect to the outputs to that over (cell, valence, slot).

    For rates it takes a second array, over (sample, channel), and adds their gradient to it.
    """


class Classifier(ABC):
    """What training and scoring ask of a network, and of a circuit."""

    @abstractmethod
    def with_gain(self, gain: float) -> Self: ...

    @abstractmethod
    def training_memory(self, engine: Engine, n_synapses: int, n_samples: int, batch: int) -> float:
        """A generous estimate of the bytes that one model needs while it trains."""

    def obstacle_to_fusing(self) -> str:
        """Why the fused engine cannot run this network, if it cannot."""
        return ""

    @abstractmethod
    def logits(self, inputs: Inputs, engine: Engine) -> np.ndarray:
        """Over (sample, cell)."""

    def accuracy(self, split: Split, engine: Engine) -> float:
        logits = self.logits(split, engine)
        if not np.isfinite(logits).all():
            return np.nan
        self.point_out_doubts(split, engine)
        return float(np.mean(logits.argmax(axis=1) == split.y))

    def point_out_doubts(self, samples: Split, engine: Engine) -> None:
        """Warn if the logits of these samples rest on a state that a cell would not stay in."""
        return

    def tied_share(self, split: Split, engine: Engine) -> float:
        """The share of samples on which the two highest somatic outputs are equal."""
        outputs = np.sort(self.with_gain(1.0).logits(split, engine), axis=1)
        if outputs.shape[1] < 2 or not np.isfinite(outputs).all():
            return np.nan
        highest, second = outputs[:, -1], outputs[:, -2]
        return float(np.mean(highest - second <= _TIE * np.abs(highest)))

    @abstractmethod
    def prepared(self, training: Training, samples: Split) -> Self:
        """Ready to learn from `samples`. Settings that would have no effect are refused."""

    def trains_in_batches(self, engine: Engine) -> bool:
        """Whether `trainer` takes several jobs at once."""
        return False


@dataclass(frozen=True, kw_only=True)
class FlatNetwork(Slots, Classifier):
    """A network as arrays: its synapses, and in each subclass what one model adds to them."""

    model: ClassVar[str]
    nonlinearity: ClassVar[str]
    """What the lesion ``block`` removes by default."""

    dt: float | None = None
    """The time step with which it learned from spikes, and so classifies them."""
    holding: float | None = None
    """If its output is the current into a clamped soma: that clamp's voltage."""

    # Between objects, arrays and files

    @classmethod
    @abstractmethod
    def of_cells(cls, cells: Sequence[Cell], **slots: Any) -> Self:
        """The cells' model, given the fields of `Slots`. Wiring may have values left to choose."""

    def as_placed(self) -> Self:
        """Ready to compute with synapses that a user placed, and so without having been wired."""
        return self

    @abstractmethod
    def wired(self, budget: tuple[int, int], seed: int) -> Self:
        """The random initial state, with this many excitatory and inhibitory synapses per cell."""

    @abstractmethod
    def new_cell(self) -> Cell:
        """A cell of this shape, for `write_to`."""

    @abstractmethod
    def write_to(self, cells: Sequence[Cell]) -> None:
        """Give the cells all of this state but the synapses."""

    @abstractmethod
    def arrays(self) -> Arrays:
        """What this model adds to the tree and the slots, to be stored."""

    @classmethod
    @abstractmethod
    def from_arrays(
        cls, values: Mapping[str, np.ndarray], kinds: Iterable[type], **slots: Any
    ) -> Self:
        """The inverse of `arrays`, which a run may have padded with NaN or empty text.

        A class that the arrays name is looked for among `kinds` first.
        """

    @abstractmethod
    def identity(self) -> list[object]:
        """All that determines a result, but for synapses and sites, as input for a digest."""

    @property
    @abstractmethod
    def kinds(self) -> list[type]:
        """The classes of what is inserted into the sections."""

    @abstractmethod
    def has(self, mechanism: str, sections: np.ndarray) -> bool:
        """Whether a mechanism or receptor could act in any of the sections in a mask."""

    @abstractmethod
    def without(self, mechanism: str, sections: np.ndarray) -> Self:
        """With a mechanism or receptor removed from the sections in a mask."""

    def varied(self, vary: Vary) -> Self:
        """With parameters that differ from trial to trial, for one call of `record` or `run`."""
        raise self._lacks("parameters to vary")

    def with_coupling(self, coupling: float) -> Self:
        """With this conductance between sections, wherever wiring was to choose it."""
        raise DendrosimError(f"The model {self.model!r} has no couplings.")

    @property
    def max_rate(self) -> float:
        """The firing rate in Hz that an input of 1 stands for."""
        return MAX_RATE

    # Costs

    @property
    @abstractmethod
    def n_compartments(self) -> int:
        """Per cell."""

    @property
    def n_other_parameters(self) -> int:
        """What training learns in one cell besides weights and the gain."""
        return 0

    # Computing

    @abstractmethod
    def record(self, x: np.ndarray, engine: Engine) -> xr.Dataset:
        """The steady state for rates `x`, over (sample, cell) and the model's compartments."""

    @abstractmethod
    def linearized(self, samples: Split, credit: Credit, engine: Engine) -> Linearized:
        """Slots may share a site here, and have weights of 0. It may keep memory per sample."""

    def gradients(self, samples: Split, credit: Credit, engine: Engine) -> Gradients:
        """Of the mean cross-entropy."""
        return loss_gradients(self, samples, lambda batch: self.linearized(batch, credit, engine))

    @abstractmethod
    def voltages(self, samples: Split, engine: Engine) -> np.ndarray:
        """The voltage where each synapse is, over (sample, cell, valence, slot)."""

    @abstractmethod
    def compile(self, device: str | torch.device, dtype: torch.dtype | None) -> torch.nn.Module:
        """A differentiable snapshot, as a `CompiledNetwork`."""

    def run(self, settings: RunSettings, engine: Engine) -> xr.Dataset:
        """The course in time, over (trial, cell, location, time)."""
        raise self._lacks("time")

    def resistance(self, source: Place | None) -> xr.DataArray:
        """Over (cell, location): the transfer resistance from `source`, or else the input one."""
        raise self._lacks("resistances")

    def require(self, what: str) -> None:
        """Refuse at once what only a model with space has."""
        if not self.is_spatial:
            raise self._lacks(what)

    def _lacks(self, what: str) -> DendrosimError:
        return DendrosimError(
            f"The model {self.model!r} has no {what}. Build the cell with model='cable'."
        )

    # Learning

    def trainer(
        self, jobs: Sequence[Job[Self]], training: Training, deepst: DeepST | None, engine: Engine
    ) -> SteppingTrainer[Self] | None:
        """A trainer that has DeepST built in, or None to be trained through `gradients`."""
        return None
