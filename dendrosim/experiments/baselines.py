"""Reference classifiers on the same data: discriminant analysis and size-matched perceptrons."""

from collections.abc import Callable
from itertools import count

import numpy as np
from scipy import special

from dendrosim.experiments.perceptron import PerceptronTrainer, Wiring, perceptron_logits
from dendrosim.learning.fitting import fit
from dendrosim.learning.settings import Training
from dendrosim.stimuli.task import Split, Task
from dendrosim.support.seeds import Stream, generator

DISCRIMINANTS = ("lda", "qda", "qda_z")
PERCEPTRONS = ("mlp1", "mlp2", "sparse_mlp")

LEARNING_RATES = (0.003, 0.01, 0.03)
WEIGHT_DECAY = 0.1
"""Both chosen on validation data, by benchmarks/mlp_settings.py."""
_SPARSE_DENSITY = 0.1


def discriminant_accuracy(name: str, task: Task) -> float:
    from sklearn.discriminant_analysis import (
        LinearDiscriminantAnalysis,
        QuadraticDiscriminantAnalysis,
    )

    train, test = task.train.x.astype(float), task.test.x.astype(float)
    if name == "qda_z":  # Rates are float32, and may have been rounded to 0 or 1.
        train, test = (special.ndtri(x.clip(2.0**-25, 1 - 2.0**-25)) for x in (train, test))
    if name == "lda":
        return LinearDiscriminantAnalysis().fit(train, task.train.y).score(test, task.test.y)
    try:
        model = QuadraticDiscriminantAnalysis().fit(train, task.train.y)
    except (np.linalg.LinAlgError, ValueError):  # Few samples or a constant channel: no inverse.
        shrunk = [
            QuadraticDiscriminantAnalysis(solver="eigen", shrinkage=shrinkage, tol=0).fit(
                train, task.train.y
            )
            for shrinkage in (0.01, 0.1, 0.5)
        ]
        model = max(shrunk, key=lambda each: each.score(task.validation.x, task.validation.y))
    return model.score(test, task.test.y)


def _sparse_fan_in(n_inputs: int) -> int:
    return max(1, round(_SPARSE_DENSITY * n_inputs))


def n_weights(name: str, width: int, n_inputs: int, n_outputs: int) -> int:
    """The paper's count, which leaves out biases."""
    if name == "sparse_mlp":
        return width * (_sparse_fan_in(n_inputs) + 1)
    return width * (n_inputs + n_outputs) + (width**2 if name == "mlp2" else 0)


def matched_width(name: str, n_parameters: int, n_inputs: int, n_outputs: int) -> int:
    """The smallest hidden width with at least `n_parameters` weights."""
    return next(w for w in count(1) if n_weights(name, w, n_inputs, n_outputs) >= n_parameters)


def perceptron_wiring(name: str, width: int, n_inputs: int, n_outputs: int, seed: int) -> Wiring:
    """A new perceptron. The sparse one gives each hidden unit one output, and no output a bias."""
    rng = generator(seed, Stream.BASELINE)
    bias, hidden = [n_inputs], n_inputs + 1 + np.arange(width)
    if name == "sparse_mlp":
        fan_in = _sparse_fan_in(n_inputs)
        sources = [[*np.sort(rng.choice(n_inputs, fan_in, replace=False)), *bias] for _ in hidden]
        sources += [[*hidden[output::n_outputs]] or bias for output in range(n_outputs)]
    else:
        sources = [[*range(n_inputs), *bias]] * width
        if name == "mlp2":
            sources += [[*bias, *hidden]] * width
            hidden = hidden + width
        sources += [[*bias, *hidden]] * n_outputs
    sizes = np.array([len(each) for each in sources])
    weight = rng.uniform(-1, 1, sizes.sum()) / np.sqrt(sizes.repeat(sizes))  # As in PyTorch.
    return Wiring(
        n_inputs, n_outputs, np.concatenate(sources), np.arange(len(sizes)).repeat(sizes), weight
    )


def standardized(task: Task) -> list[Split]:
    """The three splits, centred and scaled. On raw rates a perceptron can collapse to chance."""
    mean, deviation = task.train.x.mean(axis=0), task.train.x.std(axis=0)
    return [
        Split((split.x - mean) / np.where(deviation > 0, deviation, 1), split.y, split.classes)
        for split in (task.train, task.validation, task.test)
    ]


def train_perceptron(
    name: str,
    width: int,
    task: Task,
    training: Training,
    seed: int,
    on_epoch: Callable[[int], None] = lambda epoch: None,
) -> tuple[float, float]:
    """Test accuracy at the learning rate with the best validation loss, and that rate."""
    train, validation, test = standardized(task)
    wiring = perceptron_wiring(name, width, task.n_channels, task.n_classes, seed)
    trainer = PerceptronTrainer(
        wiring, (train, validation), LEARNING_RATES, WEIGHT_DECAY, training.batch_size, seed
    )
    fits = fit(trainer, training, on_epoch=on_epoch)
    best = int(np.argmin([each.best_loss for each in fits]))
    answers = perceptron_logits(wiring, fits[best].best, test.x).argmax(axis=1)
    return float(np.mean(answers == test.y)), LEARNING_RATES[best]
