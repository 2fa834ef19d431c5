"""Columns that number or time the trials.

Classes are often recorded in blocks. Such a column then gives the class away, and pure noise
beside it seems to be decoded.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dendrosim.stimuli.table import words

_UNITS = r"( (s|sec|secs|seconds|ms|us|min))?"
_THINGS = r"(trial|row|sample|frame|sweep|session|block|run|subject|animal|mouse|presentation)"
_NEVER_A_CHANNEL = re.compile(
    r"(.* )?(id|uid|idx)|index|level 0|unnamed \d+( \d+)?|trials?|session|subject"
    rf"|{_THINGS} ?(id|idx|index|number|num|no|nr)"
    rf"|((.* )?timestamps?|(start|stop|end) time){_UNITS}"
)
_PERHAPS_A_CHANNEL = re.compile(
    rf"(.* )?({_THINGS}|index|number|no|nr|n|order|t|times?|onset|offset|start|stop|date|day)"
    + _UNITS
)
_TIME = re.compile(rf"time{_UNITS}")

_FEWEST_STEPS = 9
"""By chance, ten values are in order once in 1.8 million times."""
_ROWS_EXAMINED = 2000


class Suspect(NamedTuple):
    column: int
    sign: str
    certain: bool


def suspects(x: np.ndarray, labels: np.ndarray, names: Sequence[str] = ()) -> list[Suspect]:
    """The columns of `x` that seem to be ids or times, by their names or by their order."""
    rows = slice(None, None, 1 + len(x) // _ROWS_EXAMINED)
    by_class = np.argsort(labels[rows].astype(str), kind="stable")
    trends = np.maximum(_trend(x[rows]), _trend(x[rows][by_class]))
    trends = np.maximum(trends, _trend(x[:_ROWS_EXAMINED]))
    found = []
    for column in range(x.shape[1]) if names else np.flatnonzero(trends).tolist():
        name, values = " ".join(words(names[column])) if names else "", x[:, column]
        if _NEVER_A_CHANNEL.fullmatch(name):
            found.append(Suspect(column, _order(values) or "is named like an id or a time", True))
        elif _PERHAPS_A_CHANNEL.fullmatch(name) and (trends[column] or _is_sorted(values)):
            found.append(Suspect(column, _order(values) or "follows the order of the rows", True))
        elif _TIME.fullmatch(name):
            found.append(Suspect(column, "is named like a time", False))
        elif trends[column] and not trends.all():  # If all do, the samples lie along a ramp.
            certain = bool(_order(values))
            found.append(
                Suspect(column, _order(values) or "follows the order of the rows", certain)
            )
    return found


def _trend(x: np.ndarray) -> np.ndarray:
    """Whether each column moves one way, but for restarts such as those of a new session."""
    up, down = (x[1:] > x[:-1]).sum(axis=0), (x[1:] < x[:-1]).sum(axis=0)
    return np.maximum(up, down) >= _FEWEST_STEPS + 4 * np.minimum(up, down)


def _is_sorted(values: np.ndarray) -> bool:
    return len(values) > 5 and values[-1] > values[0] and bool((values[1:] >= values[:-1]).all())


def _order(values: np.ndarray) -> str:
    """Describes an order that no measurement has: even steps, or ever larger whole numbers."""
    steps = np.diff(values.astype(float))
    if len(steps) < _FEWEST_STEPS or not steps.all():
        return ""
    if np.allclose(steps, steps[0], rtol=1e-6, atol=0):
        return "counts the rows"
    return "rises with the rows" if (steps > 0).all() and not (steps % 1).any() else ""
