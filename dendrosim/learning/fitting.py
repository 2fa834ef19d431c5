"""The stopping rule, which is the same for every engine and for the baselines."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from dendrosim.learning.settings import Training
from dendrosim.stimuli.task import Split

CURVES = ("train_loss", "validation_loss", "validation_accuracy", "turnover")

State = TypeVar("State")
State_co = TypeVar("State_co", covariant=True)


class Job(NamedTuple, Generic[State]):
    """One model to train."""

    network: State
    train: Split
    validation: Split
    seed: int


class Trainer(Protocol[State_co]):
    """Trains some models in step, and keeps each one's state of lowest validation loss."""

    epochs_per_call: int

    @property
    def n_models(self) -> int: ...

    def advance(self, n_epochs: int) -> np.ndarray:
        """Train on, and return CURVES over (model, epoch, curve)."""

    def best(self, model: int) -> State_co: ...

    def current(self, model: int) -> State_co: ...

    def retain(self, models: Sequence[int]) -> None:
        """Go on with these models only. They are numbered from 0 again."""


class PausingTrainer(Trainer[State_co], Protocol[State_co]):
    """A trainer that can also pause within an epoch."""

    def train_steps(self, first: int, end: int) -> None:
        """Take these steps of the present epoch. Step 0 reshuffles the samples."""

    def end_epoch(self) -> np.ndarray:
        """Validate, keep the state if it is the best, and return CURVES over (model, curve)."""

    def order(self, model: int) -> np.ndarray:
        """The training samples, in the present epoch's order."""


class SteppingTrainer(PausingTrainer[State], Protocol[State]):
    """One whose synapses a rule can move meanwhile."""

    def move(self, model: int, network: State, moved: np.ndarray) -> None:
        """Take over the slots of `network` that a mask marks, and clear their moments."""


@dataclass
class Fit(Generic[State]):
    """The course and the outcome of one model's training. Epochs count from 1."""

    best: State = field(init=False)
    best_epoch: int = 0
    best_loss: float = np.inf
    diverged: bool = False
    stopped: bool = False
    rows: list[np.ndarray] = field(default_factory=list)
    snapshots: dict[int, State] = field(default_factory=dict)

    @property
    def curves(self) -> np.ndarray:
        """Over (epoch, curve)."""
        return np.array(self.rows).reshape(-1, len(CURVES))

    def extend(self, curves: np.ndarray) -> None:
        for row, (train_loss, validation_loss) in zip(curves, curves[:, :2].tolist(), strict=True):
            self.rows.append(row)
            self.diverged = not abs(train_loss + validation_loss) < np.inf
            if self.diverged:
                return
            if validation_loss < self.best_loss:
                self.best_loss, self.best_epoch = validation_loss, len(self.rows)


class Watcher(NamedTuple, Generic[State]):
    """Looks on while a model trains."""

    look: Callable[[Fit[State], Callable[[], State]], bool]
    """Given the fit so far and a way to get the present state. True stops the training."""
    every_epoch: bool


def fit(
    trainer: Trainer[State],
    training: Training,
    snapshots: Collection[int] = (),
    on_epoch: Callable[[int], None] = lambda epoch: None,
    watcher: Watcher[State] | None = None,
) -> list[Fit[State]]:
    """Train until every model has run out of patience or epochs, or has diverged."""
    fits: list[Fit[State]] = [Fit() for _ in range(trainer.n_models)]
    active, epoch = fits, 0
    while True:
        ends = [min(one.best_epoch + training.patience, training.max_epochs) for one in active]
        going = [
            model
            for model, one in enumerate(active)
            if epoch < ends[model] and not (one.diverged or one.stopped)
        ]
        for model, one in enumerate(active):
            if epoch in snapshots and not one.diverged:
                one.snapshots[epoch] = trainer.current(model)
            if model not in going:
                one.best = trainer.best(model)
        if not going:
            return fits
        if len(going) < len(active):
            trainer.retain(going)
            active = [active[model] for model in going]
        # No model can stop before the earliest end, so the trainer need not know the rule.
        pauses = [*(ends[model] for model in going), *(e for e in snapshots if e > epoch)]
        most = 1 if watcher and watcher.every_epoch else trainer.epochs_per_call
        n_epochs = min(min(pauses) - epoch, most)
        for model, (one, curves) in enumerate(zip(active, trainer.advance(n_epochs), strict=True)):
            one.extend(curves)
            if watcher and not one.diverged:
                one.stopped = watcher.look(one, partial(trainer.current, model))
        epoch += n_epochs
        on_epoch(epoch)
