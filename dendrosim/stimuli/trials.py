"""A user's own labelled trials."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.stimuli.bookkeeping import suspects
from dendrosim.stimuli.groups import find_groups, given_groups
from dendrosim.stimuli.labels import encode_labels
from dendrosim.stimuli.rates import as_matrix, as_rates, point_out_fill_values
from dendrosim.stimuli.rescaling import Rescale, Rescaler
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import FEWEST_PER_CLASS, HELD_OUT, Split, Task, stratified
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, abridge, warn


class Trials(Task):
    """Your own samples as a task, split 80/10/10 within each class.

    Parameters
    ----------
    x
        Over (sample, channel). Without `rescale` these are rates, best between 0 and 1.
        Or `Spikes`, with a trial for each sample: models without time get their `rates()`.
    labels
        One number or text per sample. Each class gets one cell.
    rescale
        ``"minmax"`` or ``"rank"`` maps each input onto 0 to 1. It is fitted on the training
        split alone.
    groups
        The groups of inputs that clustering is measured against: a name or number per input, or
        one such row per class. A Series or a dict goes by its keys: the inputs' numbers, or the
        columns of a DataFrame. By default they are found for each class from the correlations
        in the training split; a single number says how many to find.
    seed
        Fixes the split.

    Examples
    --------
    >>> x = np.random.default_rng(0).normal(size=(100, 30))
    >>> Trials(x, ["go", "stop"] * 50, rescale="rank")
    <Trials: 2 classes, 30 inputs, 80 + 10 + 10 samples>
    """

    _rescaler: Rescaler

    def __init__(
        self,
        x: ArrayLike | Spikes,
        labels: ArrayLike,
        *,
        rescale: Rescale = None,
        groups: int | Sequence[object] | np.ndarray | Mapping[Any, object] | None = None,
        seed: int = 0,
    ) -> None:
        spikes = x if isinstance(x, Spikes) else None
        matrix = (as_rates if rescale is None else as_matrix)(_samples(x))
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
        self._columns = columns = tuple(map(str, getattr(x, "columns", ())))
        if spikes is None:
            point_out_fill_values(matrix)
            _point_out_leaks(matrix, y, columns, getattr(labels, "name", None))
        parts = stratified(y, seed, (HELD_OUT, HELD_OUT))
        self._rescaler = Rescaler(rescale, matrix[parts[0]])
        self._splits = tuple(
            Split(self._rescaler(matrix[rows]), y[rows], classes, spikes[rows] if spikes else None)
            for rows in parts
        )
        self._groups, self._n_groups = None, None
        if isinstance(groups, int | np.integer):
            self._n_groups = checks.integer("groups", groups, at_least=1, at_most=self.n_channels)
        elif groups is not None:
            self._groups = given_groups(groups, self.n_classes, self.n_channels, columns)

    def rescaled(self, x: ArrayLike | Spikes) -> np.ndarray:
        """New samples as rates, scaled as the training samples were."""
        return self._rescaler(as_matrix(_samples(x)))

    def _blocks(self) -> np.ndarray:
        if self._groups is None:
            x, y = self.train.x, self.train.y
            found = [find_groups(x[y == label], self._n_groups) for label in range(self.n_classes)]
            self._groups = np.array(found)
        return self._groups.copy()


def _samples(x: ArrayLike | Spikes) -> ArrayLike:
    return x.rates() if isinstance(x, Spikes) else x


def _point_out_leaks(x: np.ndarray, y: np.ndarray, names: Sequence[str], label: object) -> None:
    """The columns stay, because later samples will come with the same ones."""
    if label is not None and str(label) in names:
        values = x[:, names.index(str(label))]
        if len(np.unique(values)) == len(np.unique([values, y], axis=1).T) == y.max() + 1:
            warn(f"The labels' own column {label!r} is among the inputs. Remove it.")
    in_blocks = np.count_nonzero(np.diff(y)) < len(y) / 3
    for column, sign, _ in suspects(x, y, names) if names or in_blocks else ():
        name = repr(names[column]) if names else f"{column} (counted from 0)"
        warn(
            f"The column {name} {sign}. If it is an id or a time, remove it: it can give the "
            "class away."
        )
