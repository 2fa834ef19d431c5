"""Multilayer perceptrons on the fused engine's tiles, for the baselines.

A perceptron is a list of connections sorted by target, so dense and sparse ones are the same
code. Several copies with different learning rates train together and share each gathered tile.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dendrosim.kernels.adam import Parameter, adam, bias_corrections
from dendrosim.kernels.jit import entry_point, kernel
from dendrosim.kernels.randomness import shuffle
from dendrosim.kernels.tiles import (
    Samples,
    add_weight_gradients,
    gather,
    request_sample,
    weighted_sum,
)
from dendrosim.kernels.vector import (
    BLOCK,
    LANES,
    PARTIAL,
    aligned,
    at_least,
    load,
    load_at,
    round_up,
    store,
    take_totals,
    where,
)
from dendrosim.learning.fitting import CURVES
from dendrosim.learning.loss import cross_entropy
from dendrosim.learning.schedule import Schedule, epochs_per_call, new_schedule
from dendrosim.stimuli.task import Split


class Wiring(NamedTuple):
    """Connections sorted by target. Units count the hidden ones, in order, then the outputs."""

    n_inputs: int
    n_outputs: int
    source: np.ndarray
    """An input channel; `n_inputs` for the constant 1; beyond that, the hidden units."""
    target: np.ndarray
    weight: np.ndarray


class _Layout(NamedTuple):
    first_hidden: int
    """Its row in the tile, which holds the inputs, the constant and the hidden units."""
    first: np.ndarray
    """Per unit, and one more: where its connections start."""
    offset: np.ndarray
    tile: np.ndarray
    error: np.ndarray
    """Per hidden unit."""
    logits: np.ndarray


@kernel
def _forward(layout: _Layout, weight: np.ndarray) -> None:
    n_hidden = len(layout.error)
    for unit in range(len(layout.first) - 1):
        total = weighted_sum(
            layout.tile, layout.offset, weight, layout.first[unit], layout.first[unit + 1]
        )
        if unit < n_hidden:
            store(layout.tile, layout.first_hidden + unit, at_least(total, 0.0))
            store(layout.error, unit, 0.0)
        else:
            store(layout.logits, unit - n_hidden, total)


@kernel
def _backward(layout: _Layout, weight: np.ndarray, sums: np.ndarray) -> None:
    n_hidden, hidden_start = len(layout.error), layout.first_hidden * LANES
    for unit in range(len(layout.first) - 2, -1, -1):
        if unit < n_hidden:
            active = load(layout.tile, layout.first_hidden + unit) > 0.0
            error = where(active, load(layout.error, unit), 0.0)
        else:
            error = load(layout.logits, unit - n_hidden)
        first, end = layout.first[unit], layout.first[unit + 1]
        add_weight_gradients(layout.tile, layout.offset, sums, first, end, error)
        for at in range(end - 1, first - 1, -1):  # A unit's hidden sources come last.
            offset = layout.offset[at] - hidden_start
            if offset < 0:
                break
            store(layout.error, offset // LANES, load_at(layout.error, offset) + weight[at] * error)


@kernel
def _pass_over(
    layout: _Layout,
    samples: Samples,
    span: tuple[int, int],
    weights: np.ndarray,
    sums: np.ndarray,
    totals: np.ndarray,
    learning: bool,
) -> None:
    """Add each copy's loss and right answers on a span of samples to `totals`."""
    start, end = span
    for first in range(start, end, LANES):
        gather(samples, first, end, layout.tile)
        for copy in range(len(weights)):
            for lane in range(copy, LANES, len(weights)):
                request_sample(samples, min(first + LANES, end) + lane)
            _forward(layout, weights[copy])
            loss, n_right = cross_entropy(layout.logits, samples.labels, 1 / (end - start))
            totals[copy, 0] += loss / len(samples.order)
            totals[copy, 1] += n_right / len(samples.order)
            if learning:
                _backward(layout, weights[copy], sums[copy])


@entry_point
def _train_epoch(
    layout: _Layout,
    schedule: Schedule,
    weights: np.ndarray,
    moments: Parameter,
    rates: np.ndarray,
    decay: float,
    n_steps: np.ndarray,
    totals: np.ndarray,
) -> None:
    """AdamW. `totals` gets loss and accuracy over (training or validation, copy, 2)."""
    n_samples, rows_per_copy = len(schedule.training.order), weights.shape[1] // LANES
    shuffle(schedule.training.order, schedule.random_state)
    for start in range(0, n_samples, schedule.batch_size):
        span = (start, min(start + schedule.batch_size, n_samples))
        _pass_over(
            layout, schedule.training, span, weights, moments.sums, totals[0], np.bool_(True)
        )
        corrections = bias_corrections(n_steps)
        for row in range(len(weights) * rows_per_copy):
            step = adam(moments, row, take_totals(moments.sums, row), corrections)
            weight = load(weights, row)
            store(weights, row, weight - rates[row // rows_per_copy] * (step + decay * weight))
    span = (0, len(schedule.validation.order))
    _pass_over(layout, schedule.validation, span, weights, moments.sums, totals[1], np.bool_(False))


def _aligned_copy(values: np.ndarray) -> np.ndarray:
    copy = aligned(*values.shape)
    copy[...] = values
    return copy


class PerceptronTrainer:
    """One ReLU perceptron per learning rate. A model's state is its weights, as in the wiring."""

    def __init__(
        self,
        wiring: Wiring,
        splits: tuple[Split, Split],
        rates: Sequence[float],
        decay: float,
        batch_size: int,
        seed: int,
    ) -> None:
        self.n_connections, n_units = len(wiring.source), int(wiring.target.max()) + 1
        constant, n_hidden = round_up(wiring.n_inputs, BLOCK), n_units - wiring.n_outputs
        row = wiring.source + (wiring.source >= wiring.n_inputs) * (constant - wiring.n_inputs)
        self.layout = _Layout(
            first_hidden=constant + 1,
            first=wiring.target.searchsorted(np.arange(n_units + 1)),
            offset=(row * LANES).astype(np.uint32),
            tile=aligned(constant + 1 + n_hidden, LANES),
            error=aligned(n_hidden, LANES),
            logits=aligned(wiring.n_outputs, LANES),
        )
        self.layout.tile[constant] = 1
        self.schedule = new_schedule(*splits, batch_size, seed)
        self.epochs_per_call = epochs_per_call(self.schedule, self.n_connections * len(rates))
        self.rates, self.decay, self.n_steps = np.array(rates, float), float(decay), np.zeros(1)
        shape = (len(rates), round_up(self.n_connections))
        self.weights = aligned(*shape)
        self.weights[:, : self.n_connections] = wiring.weight
        self.moments = Parameter(aligned(*shape, PARTIAL), *(aligned(*shape) for _ in range(3)))
        self.best_weights, self.best_loss = self.weights.copy(), np.full(len(rates), np.inf)

    @property
    def n_models(self) -> int:
        return len(self.rates)

    def advance(self, n_epochs: int) -> np.ndarray:
        curves = np.zeros((self.n_models, n_epochs, len(CURVES)))
        for epoch in range(n_epochs):
            totals = np.zeros((2, self.n_models, 2))
            _train_epoch(
                self.layout,
                self.schedule,
                self.weights,
                self.moments,
                self.rates,
                self.decay,
                self.n_steps,
                totals,
            )
            curves[:, epoch, 0], curves[:, epoch, 1:3] = totals[0, :, 0], totals[1]
            better = totals[1, :, 0] < self.best_loss
            self.best_weights[better], self.best_loss[better] = (
                self.weights[better],
                totals[1, better, 0],
            )
        return curves

    def best(self, model: int) -> np.ndarray:
        return self.best_weights[model, : self.n_connections].copy()

    def current(self, model: int) -> np.ndarray:
        return self.weights[model, : self.n_connections].copy()

    def retain(self, models: Sequence[int]) -> None:
        kept = list(models)
        self.rates, self.best_loss = self.rates[kept], self.best_loss[kept]
        self.weights, self.best_weights = _aligned_copy(self.weights[kept]), self.best_weights[kept]
        self.moments = Parameter(*(_aligned_copy(array[kept]) for array in self.moments))


def perceptron_logits(wiring: Wiring, weight: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Over (sample, output)."""
    n_units = int(wiring.target.max()) + 1
    values = np.vstack([x.T, np.ones((1 + n_units, len(x)), np.float32)])
    for unit in range(n_units):
        own = wiring.target == unit
        total = weight[own] @ values[wiring.source[own]]
        is_hidden = unit < n_units - wiring.n_outputs
        values[wiring.n_inputs + 1 + unit] = total.clip(min=0) if is_hidden else total
    return values[-wiring.n_outputs :].T
