"""A task as one population of a circuit gets it, with blocks for the hidden cells."""

import numpy as np

from dendrosim.models.circuit.flat import FlatCircuit
from dendrosim.models.circuit.sources import INPUT
from dendrosim.models.engine import Engine
from dendrosim.stimuli.groups import standardized
from dendrosim.stimuli.task import Task


class PopulationTask(Task):
    """In each class, a hidden cell is in the block with whose mean input its rate varies most."""

    def __init__(self, circuit: FlatCircuit, name: str, task: Task, engine: Engine) -> None:
        splits = task.train, task.validation, task.test
        self._splits = tuple(circuit.samples_of(name, each, engine) for each in splits)
        self._source, self._spans = task, list(circuit.spans(name))

    def _blocks(self) -> np.ndarray:
        source, rows = self._source, []
        for label, block in enumerate(source.block.values):
            x, rates = (each.train.x[source.train.y == label] for each in (source, self))
            names = np.unique(block)
            means = np.stack([x[:, block == each].mean(axis=1) for each in names], axis=1)
            correlation = standardized(rates).T @ standardized(means)
            # A cell whose rate never varies is tuned to nothing, and gets a block of its own.
            own = names.max() + 1 + np.arange(rates.shape[1])
            row = np.where(correlation.any(axis=1), names[correlation.argmax(axis=1)], own)
            for span in (span for name, span in self._spans if name == INPUT):
                row[span] = block
            rows.append(row)
        return np.array(rows)
