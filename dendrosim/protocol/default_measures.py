"""What is recorded of every model, whatever its protocol asks for."""

import numpy as np

from dendrosim.labelled.arrays import Record, along, from_dataset
from dendrosim.network import encoding
from dendrosim.protocol.stimuli import Stimulus
from dendrosim.protocol.trained_model import TrainedModel
from dendrosim.stimuli.task import Task

MOST_RANKS = 1000
"""Per input, of a rank rescaling. All of them would be the training data, once per model."""


def default_measures(trained: TrainedModel | None, task: Task, stimulus: Stimulus) -> Record:
    """`trained` is None for a model that diverged."""
    tied_share = np.nan if trained is None else trained.model.tied_share(task.test, trained.engine)
    record = {
        "/": {
            "tied_share": along("", tied_share),
            "largest_class_share": along("", np.bincount(task.test.y).max() / len(task.test)),
        },
        encoding.GROUP: encoding.Encoding.of(task).arrays(MOST_RANKS),
    }
    if stimulus.has_blocks:
        record["stimulus"] = from_dataset(
            (trained.task if trained else task).block.astype("int32").to_dataset()
        )
    return record


def has_default_measures(measured: Record) -> bool:
    """The measures of format 1 lack them."""
    return encoding.GROUP in measured
