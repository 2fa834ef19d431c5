"""Looking on while `train` works: a line of progress, and the user's callback."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dendrosim.learning.fitting import Fit, Watcher
from dendrosim.learning.settings import Training
from dendrosim.network.either import Either, Flat, as_objects
from dendrosim.network.encoding import Encoding
from dendrosim.support.console import ProgressLine
from dendrosim.support.errors import DendrosimError


@dataclass(frozen=True)
class Epoch:
    """What a callback is told after each epoch."""

    epoch: int
    train_loss: float
    validation_loss: float
    validation_accuracy: float
    turnover: float
    _build: Callable[[], Either] = field(repr=False)

    @cached_property
    def network(self) -> Either:
        """A copy of the network or the circuit as it is now."""
        return self._build()


Callback = Callable[[Epoch], object]


def _so_far(fit: Fit[Flat], training: Training, seconds: float) -> str:
    end = min(fit.best_epoch + training.patience, training.max_epochs)
    return (
        f"Epoch {len(fit.rows):,} of {end:,}{'+' * (end < training.max_epochs)}: "
        f"validation loss {fit.rows[-1][1]:.3f}, accuracy {fit.rows[-1][2]:.3f}, {seconds:.0f} s"
    )


@contextmanager
def watching(
    training: Training, encoding: Encoding, progress: bool | None, callback: Callback | None
) -> Iterator[Watcher[Flat]]:
    line = ProgressLine(progress)
    if callback is not None and not callable(callback):
        raise DendrosimError(f"callback must be a function of one argument, not {callback!r}.")

    def look(fit: Fit[Flat], current: Callable[[], Flat]) -> bool:
        line.show(_so_far(fit, training, line.seconds))
        if callback is None:
            return False
        state = current()  # Now, since the callback may keep the epoch and look later.
        train_loss, validation_loss, accuracy, turnover = fit.rows[-1].tolist()
        curves = (train_loss, validation_loss, accuracy, turnover)
        answer = callback(Epoch(len(fit.rows), *curves, lambda: as_objects(state, encoding)))
        return answer is True or answer is np.True_

    with line:
        yield Watcher(look, every_epoch=callback is not None)
