"""The loss on a tile."""

import numpy as np

from dendrosim.kernels.jit import inline
from dendrosim.kernels.tiles import NO_LABEL
from dendrosim.kernels.vector import (
    at_least,
    filled,
    lane_sum,
    load,
    store,
    where,
)
from dendrosim.kernels.vector_math import exp, log


@inline
def cross_entropy(logits: np.ndarray, labels: np.ndarray, scale: float) -> tuple[float, float]:
    """A tile's summed loss and its number of right answers.

    Each row of `logits` is replaced by `scale` times the loss's gradient with respect to it.
    """
    label = load(labels, 0)
    highest, answer = load(logits, 0), filled(0.0)
    for row in range(1, len(logits)):
        answer = where(load(logits, row) > highest, row, answer)
        highest = at_least(load(logits, row), highest)
    total = of_label = filled(0.0)
    for row in range(len(logits)):
        shifted = load(logits, row) - highest
        of_label = where(label == row, shifted, of_label)
        odds = exp(at_least(shifted, -40.0))  # Smaller odds would lead to slow subnormal numbers.
        store(logits, row, odds)
        total += odds
    counts = where(label == NO_LABEL, 0.0, 1.0)
    inverse = 1.0 / total
    for row in range(len(logits)):
        error = load(logits, row) * inverse - where(label == row, 1.0, 0.0)
        store(logits, row, error * (counts * scale))
    loss = lane_sum(counts * (log(total) - of_label))
    return loss, lane_sum(where(answer == label, 1.0, 0.0))
