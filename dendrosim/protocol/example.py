"""A sample of a run's stimulus, for its report."""

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.experiments.recording import first_of_each_class
from dendrosim.labelled.arrays import described
from dendrosim.protocol.plan import Plan
from dendrosim.protocol.stimuli import task_for
from dendrosim.stimuli.task import Split

_EXAMPLE_CHANNELS = 400
_EXAMPLE_CLASSES = 4
_EXAMPLE_SAMPLES = 1000


def example_of(plan: Plan) -> xr.Dataset:
    """Enough of the first condition's first task to draw the stimulus."""
    task = task_for.__wrapped__(plan.conditions[0].stimulus, plan.study.seeds[0])
    rows = task.train.y < _EXAMPLE_CLASSES
    split = Split(
        task.train.x[rows, :_EXAMPLE_CHANNELS], task.train.y[rows], task.classes[:_EXAMPLE_CLASSES]
    )
    example = analysis.channel_correlation(split).astype(np.float32).to_dataset()
    example["x"] = (("sample", "channel"), split.x[:_EXAMPLE_SAMPLES])
    example["sample_label"] = ("sample", split.classes[split.y[:_EXAMPLE_SAMPLES]])
    example["block"] = task.block[:_EXAMPLE_CLASSES, :_EXAMPLE_CHANNELS]
    if (spikes := first_of_each_class(task.train[rows], 1).spikes) is not None:
        shown = spikes.channel < _EXAMPLE_CHANNELS
        for name in ("trial", "channel", "time"):
            example[f"spike_{name}"] = ("input_spike", getattr(spikes, name)[shown])
        example["duration"] = spikes.duration
    return described(example)
