"""The stopping rule, which is the same for every engine and for the baselines."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from dendrosim.learning.settings import Training
from dendrosim.models.dendrinet.arrays import FlatNetwork
from dendrosim.stimuli.task import Split

CURVES = ("train_loss", "validation_loss", "validation_accuracy", "turnover")

State = TypeVar("State")
State_co = TypeVar("State_co", covariant=True)


class Job(NamedTuple):
    """One model to train."""

    network: FlatNetwork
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


@dataclass
class Fit(Generic[State]):
    """The course and the outcome of one model's training. Epochs count from 1."""

    best: State = field(init=False)
    best_epoch: int = 0
    best_loss: float = np.inf
    diverged: bool = False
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


def fit(
    trainer: Trainer[State],
    training: Training,
    snapshots: Collection[int] = (),
    on_epoch: Callable[[int], None] = lambda epoch: None,
) -> list[Fit[State]]:
    """Train until every model has run out of patience or epochs, or has diverged."""
    fits: list[Fit[State]] = [Fit() for _ in range(trainer.n_models)]
    active, epoch = fits, 0
    while True:
        ends = [min(one.best_epoch + training.patience, training.max_epochs) for one in active]
        going = [m for m, one in enumerate(active) if epoch < ends[m] and not one.diverged]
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
        n_epochs = min(min(pauses) - epoch, trainer.epochs_per_call)
        for one, curves in zip(active, trainer.advance(n_epochs), strict=True):
            one.extend(curves)
        epoch += n_epochs
        on_epoch(epoch)
