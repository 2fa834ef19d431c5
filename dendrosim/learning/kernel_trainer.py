"""The Python side of the fused trainers of all models."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar, Generic, NamedTuple

import numpy as np

from dendrosim.kernels.adam import SMALLEST_WEIGHT
from dendrosim.kernels.handles import new_handle
from dendrosim.kernels.vector import LANES, aligned
from dendrosim.learning.fitting import CURVES, Job
from dendrosim.learning.fused import new_optimizer
from dendrosim.learning.kernel_loop import (
    FROM_INPUT,
    LINK,
    POPULATION,
    Layers,
    Learner,
    train_epochs,
)
from dendrosim.learning.schedule import Part, epochs_per_call, new_schedule
from dendrosim.learning.settings import Training
from dendrosim.learning.views import Net


class Layer(NamedTuple):
    """A population's place in a circuit."""

    trainer: "KernelTrainer[Any]"
    sources: Sequence[int] = ()
    """Populations or FROM_INPUT, in the order of its channels."""
    passes_back: tuple[bool, bool] = (False, False)
    """Per valence: whether it draws on a population that needs a gradient."""
    sigmoid: tuple[float, float] = (0, 0)
    """The threshold and the width of its rate."""
    learns: bool = True


def _layers(listed: Sequence[Layer]) -> Layers:
    activities = [each.trainer.model.activity for each in listed]
    sizes = [len(each.logits) for each in activities]
    populations, links = np.zeros(len(listed), POPULATION), []
    for index, (layer, own) in enumerate(zip(listed, activities, strict=True)):
        own.passes_back[:], row = layer.passes_back, 0
        place = (
            layer.trainer.handle.ctypes.data,
            own.logits.ctypes.data,
            sizes[index],
            sum(sizes[:index]),
        )
        populations[index] = (
            *place,
            *layer.sigmoid,
            layer.learns,
            layer.learns or any(layer.passes_back),
        )
        for source in layer.sources if index else ():
            n_rows = listed[0].trainer.start.n_channels if source == FROM_INPUT else sizes[source]
            addresses = own.tile[row:].ctypes.data, own.of_tile[row:].ctypes.data
            links.append((index, source, n_rows, *addresses))
            row += n_rows
    rates, slopes = (aligned(sum(sizes[:-1]), LANES) for _ in range(2))
    ends = activities[0].tile, activities[-1].logits
    return Layers(populations, np.array(links, LINK), *ends, rates, slopes)


class KernelTrainer(ABC, Generic[Net]):
    """Trains one model without the GIL, or `lead`s a circuit of such trainers.

    `model` is a named tuple with `learned`, `grouped` and `activity`. `cost` counts its
    multiplications per sample.
    """

    bind: ClassVar[Callable[..., None]]
    """The model's entry point around `kernel_loop.stages`."""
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
        self.best_learned = type(learned)(*(array.copy() for array in learned))
        words = (tuple(a.view(np.uint32) for a in each) for each in (learned, self.best_learned))
        self.learner = Learner(rewirer, own, self.optimizer, self.schedule, *words)
        self.best_loss, self.epoch_so_far = np.full(1, np.inf), np.zeros((1, len(CURVES)))
        self.cost, self.handle = cost, new_handle()
        type(self).bind(self.handle, model, self.learner)
        self.lead([Layer(self)])

    def lead(self, layers: Sequence[Layer]) -> None:
        """From now on it trains all of these, of which it is the first."""
        self._layers, self._followers = _layers(layers), [each.trainer for each in layers[1:]]
        self.epochs_per_call = epochs_per_call(self.schedule, sum(x.trainer.cost for x in layers))

    def _train(self, curves: np.ndarray, part: Part) -> np.ndarray:
        """Take that part of an epoch for each row of `curves`, and add to the row."""
        with max([self, *self._followers], key=lambda each: each.cost).helpers():
            train_epochs(self._layers, self.schedule, self.best_loss, curves, part)
        if not np.isfinite(curves[0, 0]) and not self._followers and not self.optimizer.n_steps[0]:
            self.explain_failure()
        return curves

    def helpers(self) -> AbstractContextManager[None]:
        """Threads that share its passes meanwhile."""
        return nullcontext()

    def explain_failure(self) -> None:
        """Raise, if a loss that is not finite before the first step has a cause to name."""
        return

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
