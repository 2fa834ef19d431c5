"""A user's own labelled trials."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.stimuli.groups import find_groups, given_groups
from dendrosim.stimuli.rates import as_matrix, as_rates
from dendrosim.stimuli.rescaling import Rescale, Rescaler
from dendrosim.stimuli.task import FEWEST_PER_CLASS, HELD_OUT, Split, Task, stratified
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, abridge, counted, warn


def encode_labels(labels: ArrayLike, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each sample's index into them."""
    values = np.asarray(labels)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.shape != (n_samples,):
        raise DendrosimError(
            f"There must be one label per sample: the input has {counted(n_samples, 'sample')}, "
            f"and the labels have the shape {values.shape}."
        )
    if values.dtype.kind not in "iub":
        items = [v.decode(errors="replace") if isinstance(v, bytes) else v for v in values.tolist()]
        for row, item in enumerate(items):
            if item is None or str(item) in ("", "<NA>") or item != item:
                raise DendrosimError(f"The label of row {row} (counted from 0) is missing.")
        values = np.array(items)
    if values.dtype.kind == "f" and (np.abs(values) < 2**53).all() and not (values % 1).any():
        values = values.astype(np.int64)
    classes, y = np.unique(
        values.astype(str) if values.dtype.kind == "O" else values, return_inverse=True
    )
    limits.require_within(len(classes), limits.CLASSES, "Classes, which are the distinct labels")
    folded = Counter(str(label).casefold() for label in classes.tolist())
    if alike := [label for label in classes.tolist() if folded[str(label).casefold()] > 1]:
        warn(
            f"These labels differ only in letter case, and are separate classes: {abridge(alike)}."
        )
    return classes, y


class Trials(Task):
    """Your own samples as a task, split 80/10/10 within each class.

    Parameters
    ----------
    x
        Over (sample, channel). Without `rescale` these are rates, best between 0 and 1.
    labels
        One number or text per sample. Each class gets one cell.
    rescale
        ``"minmax"`` or ``"rank"`` maps each channel onto 0 to 1. It is fitted on the training
        split alone.
    groups
        The channel groups that clustering is measured against: a name or number per channel, or
        one such row per class. By default they are found for each class from the correlations
        in the training split; a single number says how many to find.
    seed
        Fixes the split.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(100, 30))
    >>> Trials(x, ["go", "stop"] * 50, rescale="rank")
    <Trials: 2 classes, 30 channels, 80 + 10 + 10 samples>
    """

    _rescaler: Rescaler

    def __init__(
        self,
        x: ArrayLike,
        labels: ArrayLike,
        *,
        rescale: Rescale = None,
        groups: int | Sequence[object] | np.ndarray | None = None,
        seed: int = 0,
    ) -> None:
        matrix = as_rates(x) if rescale is None else as_matrix(x)
        classes, y = encode_labels(labels, len(matrix))
        if len(classes) < 2:
            raise DendrosimError(
                f"A task needs two classes or more, but every label is {classes[0]}."
            )
        if len(scarce := classes[np.bincount(y) < FEWEST_PER_CLASS]):
            raise DendrosimError(
                f"A class needs {FEWEST_PER_CLASS} samples or more, to train, validate and test. "
                f"These have fewer: {abridge(map(repr, scarce.tolist()))}."
            )
        parts = stratified(y, seed, (HELD_OUT, HELD_OUT))
        self._rescaler = Rescaler(rescale, matrix[parts[0]])
        self._splits = tuple(
            Split(self._rescaler(matrix[rows]), y[rows], classes) for rows in parts
        )
        self._groups, self._n_groups = None, None
        if isinstance(groups, int | np.integer):
            self._n_groups = checks.integer("groups", groups, at_least=1, at_most=self.n_channels)
        elif groups is not None:
            self._groups = given_groups(groups, self.n_classes, self.n_channels)

    def rescaled(self, x: ArrayLike) -> np.ndarray:
        """New samples as rates, scaled as the training samples were."""
        return self._rescaler(as_matrix(x))

    def _blocks(self) -> np.ndarray:
        if self._groups is None:
            x, y = self.train.x, self.train.y
            found = [find_groups(x[y == label], self._n_groups) for label in range(self.n_classes)]
            self._groups = np.array(found)
        return self._groups.copy()
