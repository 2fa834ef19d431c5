"""The fused engine behind the interface that both engines share."""

from collections.abc import Sequence

import numpy as np

from dendrosim.kernels.tiles import as_samples, by_sample, errors_in_tiles
from dendrosim.kernels.vector import LANES, PARTIAL, aligned, round_up
from dendrosim.learning.fitting import Job
from dendrosim.learning.kernel_trainer import KernelTrainer
from dendrosim.learning.rules import DeepST
from dendrosim.learning.settings import Credit, Training
from dendrosim.models.dendrinet.arrays import DendriArrays
from dendrosim.models.dendrinet.fused import epochs
from dendrosim.models.dendrinet.fused.rewiring import new_rewiring
from dendrosim.models.dendrinet.fused.state import Learned, learned_of, pack, unpack
from dendrosim.models.interface import Linearized


class Trainer(KernelTrainer[DendriArrays]):
    bind = epochs.bind

    def __init__(
        self,
        jobs: Sequence[Job[DendriArrays]],
        training: Training,
        plasticity: DeepST | None,
        device: str = "cpu",
    ) -> None:
        (job,) = jobs
        model = pack(job.network, training.credit)
        rewirer = new_rewiring(model, plasticity, job.network.sites, job.seed)
        super().__init__(job, training, model, model.grouped.n_synapses, rewirer)

    def _pack(self, network: DendriArrays) -> Learned:
        return learned_of(network)

    def _unpack(self, learned: Learned) -> DendriArrays:
        return unpack(learned, self.start)


def record(network: DendriArrays, x: np.ndarray, n_sections: int, device: str) -> np.ndarray:
    """What the first sections do, over (quantity, sample, cell, section)."""
    recorded = aligned(4, n_sections * network.n_cells, round_up(len(x)))
    epochs.record(pack(network), as_samples(x), recorded)
    return recorded.reshape(4, n_sections, network.n_cells, -1)[..., : len(x)].transpose(0, 3, 2, 1)


def linearized(network: DendriArrays, x: np.ndarray, credit: Credit, device: str) -> Linearized:
    model, samples = pack(network.with_gain(1.0), credit), as_samples(x)
    of_somas = aligned(4, network.n_cells, round_up(len(x)))
    epochs.record(model, samples, of_somas)

    def of_weights(errors: np.ndarray, of_inputs: np.ndarray | None = None) -> np.ndarray:
        _, _, *values = model.learned
        sums = tuple(aligned(len(each), PARTIAL) for each in values)
        model.activity.passes_back[:] = is_wanted = of_inputs is not None
        of_tiles = aligned(round_up(len(x)) // LANES, network.n_channels * is_wanted, LANES)
        epochs.add_gradients(model, samples, errors_in_tiles(errors), sums, of_tiles)
        if of_inputs is not None:
            of_inputs += by_sample(of_tiles)[: len(x)]
        weight = np.zeros(network.weight.shape)
        weight[network.used] = sums[0].sum(axis=1)[model.grouped.position]
        return weight

    return Linearized(of_somas[-1, :, : len(x)].T, of_weights)
