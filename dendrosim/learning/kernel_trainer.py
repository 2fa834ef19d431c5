"""The loop over epochs that the fused trainers of all models share, and its Python side."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple

import numpy as np

from dendrosim.kernels.adam import SMALLEST_WEIGHT
from dendrosim.kernels.jit import spliced
from dendrosim.kernels.randomness import shuffle
from dendrosim.kernels.tiles import copy, gather
from dendrosim.kernels.vector import LANES, aligned
from dendrosim.learning.fitting import CURVES, Job
from dendrosim.learning.fused import Optimizer, new_optimizer, update
from dendrosim.learning.loss import cross_entropy
from dendrosim.learning.schedule import Part, Schedule, epochs_per_call, new_schedule
from dendrosim.learning.settings import Training
from dendrosim.learning.views import Net


class Learner(NamedTuple):
    """All that the loop needs besides the model."""

    rewirer: Any
    own: Any
    """Whatever else the model's `learn` needs."""
    optimizer: Optimizer
    schedule: Schedule
    best_loss: np.ndarray
    learned: tuple[np.ndarray, ...]
    """Viewed as words, so that all have one type. Likewise their best state so far."""
    best: tuple[np.ndarray, ...]


def epoch_loop(
    prepare: Callable[..., None],
    forward: Callable[..., None],
    learn: Callable[..., float],
    rewire: Callable[..., int],
) -> Any:
    """The loop around one model's kernels. The model's entry point calls it, and caches it.

    ``forward(model, learner, upcoming)`` leads from ``model.activity.tile`` to its `logits`, and
    may fetch the validation samples from `upcoming` on. ``learn(model, learner, upcoming, scale)``
    also adds `scale` times the gradient to the optimizer's sums, and returns the summed loss.
    """

    @spliced
    def train_epochs(model: Any, learner: Learner, curves: np.ndarray, part: Part) -> None:
        """Take a part of an epoch for each row of `curves`, until a loss is not finite."""
        rewirer, _, optimizer, schedule, best_loss, learned, best = learner
        samples, held_out, tile = schedule.training, schedule.validation, model.activity.tile
        n_samples, n_held_out = len(samples.order), len(held_out.order)
        prepare(model)
        for row in curves:
            if part.first == 0:
                shuffle(samples.order, schedule.random_state)
            for step in range(part.first, part.end):
                start = step * schedule.batch_size
                end = min(start + schedule.batch_size, n_samples)
                for first in range(start, end, LANES):
                    gather(samples, first, end, tile)
                    row[0] += learn(model, learner, min(first + LANES, end), 1 / (end - start))
                if not math.isfinite(row[0]):
                    row[1] = row[2] = math.nan
                    return
                update(optimizer, model.grouped.position)
                if rewirer.enabled:
                    row[3] += rewire(model, optimizer.weight, rewirer)
                prepare(model)
            if not part.ends_epoch:
                return
            loss = n_right = 0.0
            for first in range(0, n_held_out, LANES):
                gather(held_out, first, n_held_out, tile)
                forward(model, learner, first + LANES)
                of_tile = cross_entropy(model.activity.logits, held_out.labels, 0.0)
                loss, n_right = loss + of_tile[0], n_right + of_tile[1]
            row[0], row[1], row[2] = row[0] / n_samples, loss / n_held_out, n_right / n_held_out
            if not math.isfinite(row[0] + row[1]):
                return
            if row[1] < best_loss[0]:
                best_loss[0] = row[1]
                for index in range(len(learned)):
                    copy(learned[index], best[index])

    return train_epochs


class KernelTrainer(ABC, Generic[Net]):
    """Trains one model without the GIL.

    `model` is a named tuple with `learned`, `grouped` and `activity`. `cost` counts its
    multiplications per sample.
    """

    n_models = 1

    def __init__(
        self,
        job: Job[Net],
        training: Training,
        model: Any,
        cost: int,
        rewirer: Any,
        own: Any = None,
    ) -> None:
        self.start, self.model, learned = job.network, model, model.learned
        learned.weight.clip(SMALLEST_WEIGHT, out=learned.weight)
        coupling = getattr(learned, "coupling", aligned(0))
        self.optimizer = new_optimizer((learned.weight, coupling, learned.gain), training)
        self.schedule = new_schedule(job.train, job.validation, training.batch_size, job.seed)
        self.epochs_per_call = epochs_per_call(self.schedule, cost)
        self.best_learned = type(learned)(*(array.copy() for array in learned))
        words = (tuple(a.view(np.uint32) for a in each) for each in (learned, self.best_learned))
        best_loss = np.full(1, np.inf)
        self.learner = Learner(rewirer, own, self.optimizer, self.schedule, best_loss, *words)
        self.epoch_so_far = np.zeros((1, len(CURVES)))

    @abstractmethod
    def _train(self, curves: np.ndarray, part: Part) -> np.ndarray:
        """Take that part of an epoch for each row of `curves`, and add to the row."""

    @abstractmethod
    def _pack(self, network: Net) -> Any:
        """As `model.learned`."""

    @abstractmethod
    def _unpack(self, learned: Any) -> Net: ...

    def advance(self, n_epochs: int) -> np.ndarray:
        return self._train(np.zeros((n_epochs, len(CURVES))), self.schedule.whole_epoch)[None]

    def train_steps(self, first: int, end: int) -> None:
        self._train(self.epoch_so_far, Part(first, end))

    def end_epoch(self) -> np.ndarray:
        curves, self.epoch_so_far = self.epoch_so_far, np.zeros_like(self.epoch_so_far)
        return self._train(curves, self.schedule.validation_alone)

    def order(self, model: int) -> np.ndarray:
        return self.schedule.training.order

    def move(self, model: int, network: Net, moved: np.ndarray) -> None:
        learned, slots = self.model.learned, np.flatnonzero(moved[network.used])
        for name, values in self._pack(network)._asdict().items():
            if name not in ("coupling", "gain"):
                getattr(learned, name)[slots] = values[slots]
        fan_in = self.model.grouped.fan_in
        fan_in[:] = np.bincount(learned.group, minlength=len(fan_in))
        self.optimizer.weight.mean[slots] = self.optimizer.weight.square[slots] = 0

    def best(self, model: int) -> Net:
        return self._unpack(self.best_learned)

    def current(self, model: int) -> Net:
        return self._unpack(self.model.learned)

    def retain(self, models: Sequence[int]) -> None:
        """With one model there is none to drop: training ends when it stops."""
