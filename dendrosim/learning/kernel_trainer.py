"""The stepping that the fused trainers of all models share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from dendrosim.learning.fitting import CURVES
from dendrosim.learning.schedule import Part, Schedule


class KernelTrainer(ABC):
    """Trains one model with a kernel that takes whole epochs, or a part of one."""

    n_models = 1

    def __init__(self, schedule: Schedule) -> None:
        self.schedule = schedule
        self.best_loss, self.epoch_so_far = np.full(1, np.inf), np.zeros((1, len(CURVES)))

    @abstractmethod
    def _train(self, curves: np.ndarray, part: Part) -> np.ndarray:
        """Take that part of an epoch for each row of `curves`, and add to the row."""

    def advance(self, n_epochs: int) -> np.ndarray:
        return self._train(np.zeros((n_epochs, len(CURVES))), self.schedule.whole_epoch)[None]

    def train_steps(self, first: int, end: int) -> None:
        self._train(self.epoch_so_far, Part(first, end))

    def end_epoch(self) -> np.ndarray:
        curves, self.epoch_so_far = self.epoch_so_far, np.zeros_like(self.epoch_so_far)
        return self._train(curves, self.schedule.validation_alone)

    def order(self, model: int) -> np.ndarray:
        return self.schedule.training.order

    def retain(self, models: Sequence[int]) -> None:  # noqa: B027
        """With one model there is none to drop: training ends when it stops."""
