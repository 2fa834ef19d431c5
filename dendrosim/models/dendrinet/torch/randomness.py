"""Each model's random numbers, drawn on the host so that they do not depend on the device."""

import numpy as np

from dendrosim.kernels.randomness import draw_distinct, shuffle
from dendrosim.learning.fitting import Job
from dendrosim.support.seeds import Stream, generator, kernel_state


class Randomness:
    def __init__(self, job: Job) -> None:
        network = job.network
        self.slots = network.section.shape
        self.order = np.arange(len(job.train), dtype=np.uint32)
        self.sites = np.arange(network.n_sections * network.n_channels)
        self.batch_state = kernel_state(job.seed, Stream.BATCHES)
        self.site_state = kernel_state(job.seed, Stream.REWIRING)
        self.noise = generator(job.seed, Stream.REWIRING, 1)

    def next_order(self) -> np.ndarray:
        """The epoch's samples, in the order that the fused engine takes them."""
        shuffle(self.order, self.batch_state)
        return self.order

    def fill(self, noise: np.ndarray, sites: np.ndarray) -> None:
        """Standard normal noise and distinct sites, both over (step, cell, valence, slot)."""
        self.noise.standard_normal(dtype=np.float32, out=noise)
        draw_distinct(sites.reshape(-1, self.slots[-1]), self.sites, self.site_state)
