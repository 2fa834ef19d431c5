"""The cable model behind the interface of all models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.state import cell_from
from dendrosim.cells.varying import Vary
from dendrosim.labelled.arrays import Arrays
from dendrosim.learning.slots import NO_PLACES
from dendrosim.mechanisms.built_in import BUILT_IN_CHANNELS
from dendrosim.mechanisms.channel import density_class
from dendrosim.mechanisms.lookup import equations_code
from dendrosim.mechanisms.tracing import describe
from dendrosim.models.cable import changes, format_2, stored, variants
from dendrosim.models.cable.cable import WiredCable
from dendrosim.models.cable.from_cells import cable_of, shared_segmentation
from dendrosim.models.cable.steady import api as steady
from dendrosim.models.cable.steady.fused.engine import Trainer
from dendrosim.models.cable.steady.samples import require_steady_state
from dendrosim.models.cable.time import api as in_time
from dendrosim.models.cable.time.plan import SOMA
from dendrosim.models.cable.time.planning import at_nodes, count_steps
from dendrosim.models.cable.to_cells import write_cable
from dendrosim.models.interface import Inputs, Linearized, Place, RunSettings
from dendrosim.morphology.segments import Segmentation
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split
from dendrosim.support.errors import DendrosimError
from dendrosim.support.seeds import Stream, generator

if TYPE_CHECKING:
    import torch
    import xarray as xr

    from dendrosim.learning.fitting import Job, SteppingTrainer
    from dendrosim.learning.rules import DeepST
    from dendrosim.learning.settings import Credit, Training
    from dendrosim.models.engine import Engine

INITIAL_WEIGHT = 0.3


@dataclass(frozen=True, kw_only=True)
class CableNetwork(WiredCable):
    """Rates give its steady state, and spikes its course in time."""

    model: ClassVar[str] = "cable"
    nonlinearity: ClassVar[str] = "nmda"
    is_spatial: ClassVar[bool] = True

    segmentation: Segmentation
    """From which, with the branches, the cable's nodes follow."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "circuit" in state:  # Pickled by the release of format 2.
            own = state["branches"], state["segmentation"], state["section"].shape
            values, kinds = state.pop("circuit").as_values()
            state["cable"] = stored.cable_from(values, kinds, *own)[0]
        vars(self).update(state)

    @property
    def max_rate(self) -> float:
        return self.cable.max_rate

    # Between objects, arrays and files

    @classmethod
    def of_cells(cls, cells: Sequence[Cell], **slots: Any) -> Self:
        segmentation = shared_segmentation(cells, slots["branches"])
        cable = cable_of(cells, slots["branches"], segmentation)
        return cls(cable=cable, segmentation=segmentation, **slots)

    def wired(self, budget: tuple[int, int], seed: int) -> Self:
        placed = self.with_places(
            {
                (cell, valence): self.free_places(
                    generator(seed, Stream.WIRING, cell, valence), valence, count, NO_PLACES
                )
                for cell in range(self.n_cells)
                for valence, count in enumerate(budget)
            }
        )
        return replace(placed, weight=INITIAL_WEIGHT * placed.used)

    def new_cell(self) -> Cell:
        # The default rule for nseg, unless it would give a very long cell too many segments.
        longest = max(20.0, sum(branch.length for branch in self.branches) / 10_000)
        return cell_from(self.branches, self.model, (), max_segment_length=longest)

    def write_to(self, cells: Sequence[Cell]) -> None:
        write_cable(self.cable, self.segmentation, cells)

    def arrays(self) -> Arrays:
        return stored.along_the_cell(self.cable, self.segmentation) | stored.mechanism_arrays(self)

    @classmethod
    def from_arrays(
        cls, values: Mapping[str, np.ndarray], kinds: Iterable[type], **slots: Any
    ) -> Self:
        branches, shape = slots["branches"], slots["section"].shape
        segmentation = stored.segmentation_from(values, len(branches))
        cable, own = stored.cable_from(values, kinds, branches, segmentation, shape)
        return cls(cable=cable, segmentation=segmentation, transmission=own, **slots)

    def identity(self) -> list[object]:
        # Areas are left out: they follow from the rest, and their last bit may vary by machine.
        arrays = stored.along_the_cell(self.cable, self.segmentation)
        del arrays["node_area"]
        if not format_2.holds_all_of(self):
            arrays |= stored.mechanism_arrays(self)
        arrays.pop("ion_channel_class", None)
        plain = {
            name: values.tolist() if values.dtype.kind == "U" else values.astype(float)
            for name, (_, values) in arrays.items()
        }
        ours = list(map(describe, BUILT_IN_CHANNELS))
        code = [equations_code(each) for each, *_ in self.cable.densities if each not in ours]
        return [self.model, [branch[:5] for branch in self.branches], plain, code]

    @property
    def kinds(self) -> list[Any]:
        return [density_class(each.description) for each in self.cable.densities[1:]]

    def has(self, mechanism: str, sections: np.ndarray) -> bool:
        return changes.has(self, mechanism, sections)

    def without(self, mechanism: str, sections: np.ndarray) -> Self:
        return changes.without(self, mechanism, sections)

    def varied(self, vary: Vary) -> Self:
        return variants.varied(self, vary)

    # Costs

    @property
    def n_compartments(self) -> int:
        return int(np.count_nonzero(self.cable.nodes.area))

    def training_memory(self, engine: Engine, n_synapses: int, n_samples: int, batch: int) -> float:
        shared = 4 * n_samples * (self.n_channels + 16) + 400 * n_synapses
        n_nodes = self.n_cells * self.cable.n_nodes
        if engine.name == "fused":
            return shared + 4000 * n_nodes
        return shared + min(batch, n_samples) * (200 * n_nodes + 24 * n_synapses)

    # Computing

    def record(self, x: np.ndarray, engine: Engine) -> xr.Dataset:
        return steady.record(self, x, engine)

    def logits(self, inputs: Inputs, engine: Engine) -> np.ndarray:
        spikes = inputs.spikes if isinstance(inputs, Split) else inputs
        if isinstance(spikes, Spikes):
            soma = in_time.mean_voltage(
                self, self.classifying(spikes), at_nodes(self, SOMA), engine
            )
            return self.gain * soma[..., 0]
        return self.gain * steady.outputs(self.as_read_out(), np.asarray(inputs), engine)

    def point_out_doubts(self, samples: Split, engine: Engine) -> None:
        if samples.spikes is None:
            steady.point_out_instability(self.as_read_out(), samples.x, engine)

    def linearized(self, samples: Split, credit: Credit, engine: Engine) -> Linearized:
        if samples.spikes is None:
            return steady.linearized(self.as_read_out(), samples.x, credit, engine)
        return in_time.linearized(self, self.classifying(samples.spikes), credit, engine)

    def voltages(self, samples: Split, engine: Engine) -> np.ndarray:
        if samples.spikes is None:
            return steady.voltages(self.as_read_out(), samples.x, engine)
        nodes, settings = self.slot_nodes, self.classifying(samples.spikes)
        means = in_time.mean_voltage(self, settings, nodes.reshape(len(nodes), -1), engine)
        return means.reshape(len(means), *nodes.shape)

    def compile(self, device: str | torch.device, dtype: torch.dtype | None) -> torch.nn.Module:
        from dendrosim.models.cable.module import CompiledCable

        return CompiledCable(self, device, dtype)

    def run(self, settings: RunSettings, engine: Engine) -> xr.Dataset:
        return in_time.run(self, settings, engine)

    def resistance(self, source: Place | None) -> xr.DataArray:
        return steady.resistance(self, source)

    # Learning

    def prepared(self, training: Training, samples: Split) -> Self:
        training.refuse(("coupling_learning_rate", "mechanism_learning_rate"), "dendrinet")
        if training.credit == "branch":
            raise DendrosimError(
                "credit='branch' is a setting of model='dendrinet'. On a cable use 'local', which "
                "already includes the share of a synapse's NMDA receptors that is open."
            )
        if samples.spikes is not None:
            if training.count_noise is not None:
                raise DendrosimError(
                    "count_noise would have no effect: it stands in for spikes at steady state, "
                    "and these samples are spikes."
                )
            timed = replace(self, dt=training.dt, holding=training.held_at)
            count_steps(samples.spikes.duration, dt := timed.classifying(samples.spikes).dt or 0)
            return replace(timed, dt=dt)
        if training.dt is not None:
            raise DendrosimError(
                "dt would have no effect: rates are learned at steady state. To learn through "
                "time, give spikes, such as task.as_spikes()."
            )
        ready = replace(self, dt=None, holding=training.held_at)
        require_steady_state(ready.as_read_out())
        return ready

    def trainer(
        self, jobs: Sequence[Job[Self]], training: Training, deepst: DeepST | None, engine: Engine
    ) -> SteppingTrainer[Self] | None:
        if jobs[0].train.spikes is not None or not steady.has_kernels(self.as_read_out(), engine):
            return None
        return Trainer(jobs[0], training, deepst, engine.workers)
