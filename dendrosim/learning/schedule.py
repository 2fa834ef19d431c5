"""The samples that a fused trainer goes through, and their order."""

from typing import NamedTuple

import numpy as np

from dendrosim.kernels.tiles import Samples, as_samples
from dendrosim.stimuli.task import Split
from dendrosim.support.seeds import Stream, kernel_state


class Schedule(NamedTuple):
    training: Samples
    validation: Samples
    batch_size: int
    random_state: np.ndarray

    @property
    def whole_epoch(self) -> "Part":
        return Part(0, -(-len(self.training.order) // self.batch_size), ends_epoch=True)

    @property
    def validation_alone(self) -> "Part":
        return Part(self.whole_epoch.end, self.whole_epoch.end, ends_epoch=True)


class Part(NamedTuple):
    """Some steps of an epoch, and whether validation follows them."""

    first: int
    end: int
    ends_epoch: bool = False


_PRODUCTS_PER_CALL = 10**9
"""About a tenth of a second, after which Python can show progress or be interrupted."""


def new_schedule(train: Split, validation: Split, batch_size: int, seed: int) -> Schedule:
    return Schedule(
        as_samples(train.x, train.y),
        as_samples(validation.x, validation.y),
        int(batch_size),
        kernel_state(seed, Stream.BATCHES),
    )


def epochs_per_call(schedule: Schedule, n_connections: int) -> int:
    n_samples, n_channels = schedule.training.x.shape
    return max(1, _PRODUCTS_PER_CALL // (n_samples * (n_connections + n_channels)))
