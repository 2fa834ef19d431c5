"""Matching a user's samples to a network whose inputs have ids."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dendrosim.stimuli.ids import as_ids, positions_among
from dendrosim.stimuli.task import Task, columns_of
from dendrosim.support.errors import DendrosimError, abridge


def _column_of_each(inputs: np.ndarray | None, columns: Sequence[str]) -> np.ndarray | None:
    """None if the columns count by position: they name no input, or are pandas' own numbers."""
    if inputs is None or not columns:
        return None
    ids = as_ids([name.strip() or "unnamed" for name in columns], lambda at: f"Column {at}")
    if ((found := positions_among(ids, inputs)) < 0).any():
        if (found < 0).all() or ids.tolist() == list(range(len(ids))):
            return None
        raise DendrosimError(
            f"The table has no column for these inputs: {abridge(inputs[found < 0])}. For a "
            "silent input, give a column of zeros."
        )
    names, counts = np.unique(ids, return_counts=True)
    if len(twice := inputs[positions_among(names[counts > 1], inputs) >= 0]):
        raise DendrosimError(f"The table has several columns for the input {twice[0]}. Keep one.")
    return found


def in_order_of(inputs: np.ndarray | None, x: Any) -> Any:
    """A DataFrame's columns go by id, and those of other inputs are left out."""
    found = _column_of_each(inputs, [str(name) for name in getattr(x, "columns", ())])
    return x if found is None else x.iloc[:, found]


def require_order_of(inputs: np.ndarray | None, task: Task) -> None:
    found = _column_of_each(inputs, columns := columns_of(task))
    if found is not None and found.tolist() != list(range(len(columns))):
        raise DendrosimError(
            "The task's columns are not the network's inputs in their order. Give Trials the "
            "columns that network.inputs lists, in that order."
        )
