"""A trainer for any model that can give its gradients. The optimizer runs in NumPy.

That adds about a millisecond to a step, which matters only where a model's passes are faster.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple

import numpy as np

from dendrosim.kernels.adam import ADAM_BETAS, ADAM_EPSILON, SMALLEST_WEIGHT
from dendrosim.kernels.randomness import shuffle
from dendrosim.learning.fitting import Job, State
from dendrosim.learning.loss import Gradients, loss_and_error
from dendrosim.learning.settings import Training
from dendrosim.learning.views import Net
from dendrosim.stimuli.task import Split
from dendrosim.support.seeds import Stream, generator, kernel_state


def with_count_noise(samples: Split, mean_count: float | None, rng: np.random.Generator) -> Split:
    """Each rate x replaced by a Poisson count of mean ``mean_count·x``, scaled back."""
    if mean_count is None:
        return samples
    return replace(samples, x=(rng.poisson(mean_count * samples.x) / mean_count).astype(np.float32))


def noisy_validation(job: Job[State], training: Training) -> Split:
    """One fixed draw, so that training stops by the input that it learns from."""
    rng = generator(job.seed, Stream.COUNT_NOISE, 0)
    return with_count_noise(job.validation, training.count_noise, rng)


class _Adam:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.mean, self.square, self.n_steps = np.zeros(shape), np.zeros(shape), 0

    def step(self, gradient: np.ndarray) -> np.ndarray:
        """The step at learning rate 1."""
        beta_1, beta_2 = ADAM_BETAS
        self.n_steps += 1
        self.mean += (1 - beta_1) * (gradient - self.mean)
        self.square += (1 - beta_2) * (gradient**2 - self.square)
        root = np.sqrt(self.square / (1 - beta_2**self.n_steps)) + ADAM_EPSILON
        return self.mean / (1 - beta_1**self.n_steps) / root


class Passed(NamedTuple):
    """A batch that has gone through one population of a circuit."""

    logits: np.ndarray
    learn: Callable[[np.ndarray, np.ndarray], None]
    """Takes a step, given the logits' gradient. It adds that of the inputs to its second array."""


class Descent(Generic[Net]):
    """Adam on one model's weights, as ``softplus(θ)``, and on its gains, as logarithms."""

    def __init__(self, network: Net, training: Training) -> None:
        self.network, self.training = network, training
        self.theta_adam, self.gain_adam = _Adam(network.weight.shape), _Adam(network.gain.shape)

    def step(self, gradients: Gradients) -> None:
        training, network = self.training, self.network
        weight = np.maximum(network.weight, SMALLEST_WEIGHT)
        slope = -np.expm1(-weight)  # ∂w/∂θ
        theta = weight + np.log(slope)
        of_theta, of_gain = self._clipped(
            np.where(network.used, gradients.weight * slope, 0),
            gradients.gain * network.gain * training.learns_gain,
        )
        shrinkage = training.learning_rate * training.weight_decay
        if training.decay_on == "theta":
            of_theta, shrinkage = of_theta + training.weight_decay * theta, 0
        with np.errstate(invalid="ignore"):
            theta -= training.learning_rate * self.theta_adam.step(of_theta)
            weight = np.maximum(np.logaddexp(0, theta) * (1 - shrinkage), SMALLEST_WEIGHT)
        gain = network.gain * np.exp(-training.gain_learning_rate * self.gain_adam.step(of_gain))
        self.network = replace(network, weight=np.where(network.used, weight, 0), gain=gain)

    def _clipped(self, *gradients: np.ndarray) -> list[np.ndarray]:
        limit = self.training.clip
        if self.training.clip_by == "value":
            return [gradient.clip(-limit, limit) for gradient in gradients]
        norm = np.sqrt(sum(np.sum(np.square(gradient)) for gradient in gradients))
        return [gradient * min(1, limit / (norm + 1e-6)) for gradient in gradients]

    def move(self, model: int, network: Net, moved: np.ndarray) -> None:
        self.network = network
        self.theta_adam.mean[moved] = self.theta_adam.square[moved] = 0

    def current(self, model: int) -> Net:
        return self.network


class Stepper(ABC, Generic[State]):
    """The loop over the batches of one model, in Python."""

    n_models = 1
    epochs_per_call = 1

    def __init__(self, job: Job[State], training: Training) -> None:
        self.training, self.samples = training, job.train
        self.validation, self.best_network = noisy_validation(job, training), job.network
        self.best_loss, self.summed_loss = np.inf, 0.0
        self.rows = np.arange(len(job.train), dtype=np.uint32)
        self.batch_state = kernel_state(job.seed, Stream.BATCHES)
        self.noise = generator(job.seed, Stream.COUNT_NOISE, 1)

    @abstractmethod
    def learn(self, batch: Split) -> float:
        """Take a step, and return the mean loss before it."""

    @abstractmethod
    def validation_logits(self) -> np.ndarray | None:
        """None if the weights are not finite."""

    @abstractmethod
    def current(self, model: int) -> State: ...

    def advance(self, n_epochs: int) -> np.ndarray:
        curves = []
        for _ in range(n_epochs):
            self.train_steps(0, -(-len(self.rows) // self.training.batch_size))
            curves.append(self.end_epoch())
        return np.stack(curves, axis=1)

    def train_steps(self, first: int, end: int) -> None:
        if first == 0:
            shuffle(self.rows, self.batch_state)
        size = self.training.batch_size
        for step in range(first, end):
            batch = self.samples[self.rows[step * size : (step + 1) * size]]
            if np.isfinite(self.summed_loss):
                batch = with_count_noise(batch, self.training.count_noise, self.noise)
                self.summed_loss += self.learn(batch) * len(batch)

    def end_epoch(self) -> np.ndarray:
        train_loss, self.summed_loss = self.summed_loss / len(self.rows), 0.0
        if not np.isfinite(train_loss) or (logits := self.validation_logits()) is None:
            return np.array([[np.nan, np.nan, np.nan, 0]])
        loss, _ = loss_and_error(logits, y := self.validation.y)
        if loss < self.best_loss:
            self.best_loss, self.best_network = loss, self.current(0)
        return np.array([[train_loss, loss, np.mean(logits.argmax(axis=1) == y), 0]])

    def order(self, model: int) -> np.ndarray:
        return self.rows

    def best(self, model: int) -> State:
        return self.best_network

    def retain(self, models: Sequence[int]) -> None:
        """With one model there is none to drop: training ends when it stops."""


class StepwiseTrainer(Stepper[Net]):
    def __init__(
        self,
        job: Job[Net],
        training: Training,
        gradients: Callable[[Net, Split], Gradients],
        logits: Callable[[Net, Split], np.ndarray],
    ) -> None:
        super().__init__(job, training)
        self.gradients, self.logits = gradients, logits
        self.descent = Descent(job.network, training)

    def learn(self, batch: Split) -> float:
        self.descent.step(gradients := self.gradients(self.descent.network, batch))
        return gradients.loss

    def validation_logits(self) -> np.ndarray | None:
        network = self.descent.network
        return self.logits(network, self.validation) if np.isfinite(network.weight.sum()) else None

    def move(self, model: int, network: Net, moved: np.ndarray) -> None:
        self.descent.move(model, network, moved)

    def current(self, model: int) -> Net:
        return self.descent.network
