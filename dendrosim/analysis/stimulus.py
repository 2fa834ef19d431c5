"""The structure of the stimulus."""

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import Blocks, as_blocks, named
from dendrosim.analysis.per_model import per_model
from dendrosim.stimuli.groups import correlation_matrix
from dendrosim.stimuli.task import Split, Task
from dendrosim.support import limits


def channel_correlation(samples: Task | Split) -> xr.DataArray:
    """Each class's measured correlation matrix, over (label, channel, other_channel).

    A task stands for its training split.
    """
    split = samples.train if isinstance(samples, Task) else samples
    channels = np.arange(split.x.shape[1])
    needed = 16 * len(split.classes) * len(channels) ** 2
    limits.require_memory(needed, "A correlation matrix per class", "Use fewer channels.")
    matrices = [correlation_matrix(split.x[split.y == y]) for y in range(len(split.classes))]
    coordinates = {"label": split.classes, "channel": channels, "other_channel": channels}
    return named(xr.DataArray(matrices, coordinates), "channel_correlation")


def _n_pairs(a: np.ndarray, b: np.ndarray) -> float:
    """Pairs of inputs that share a block in both divisions."""
    combined = a * (1 + np.nanmax(b, initial=0)) + b
    sizes = np.unique(combined[~np.isnan(combined)], return_counts=True)[1]
    return float((sizes * (sizes - 1)).sum() / 2)


def jaccard(blocks: Blocks) -> xr.DataArray:
    """Jaccard similarity of the classes' within-block pairs of inputs, over (label, other_label).

    Examples
    --------
    >>> jaccard([[0, 0, 0, 1], [0, 0, 1, 1]]).values
    array([[1.  , 0.25],
           [0.25, 1.  ]])
    """
    block = as_blocks(blocks)

    def similarities(block: np.ndarray) -> list[np.ndarray]:
        rows = block.astype(float)
        shared = np.array([[_n_pairs(a, b) for b in rows] for a in rows])
        either = shared.diagonal()[:, None] + shared.diagonal() - shared
        present = ~np.isnan(rows).all(axis=1)
        return [shared / np.where((either > 0) & present & present[:, None], either, np.nan)]

    over, labels = ["label", "other_label"], {"other_label": block["label"].values}
    arguments = [(block, ["label", "channel"])]
    return per_model(similarities, arguments, ["jaccard"], over, labels)["jaccard"]
