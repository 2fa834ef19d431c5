"""Checks of single arguments, with errors that state the valid range."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from dendrosim.support.errors import DendrosimError, suggest


def number(
    name: str,
    value: object,
    *,
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise DendrosimError(f"{name} must be a finite number, not {value!r}.")
    result = float(value)
    if (
        (at_least is not None and result < at_least)
        or (above is not None and result <= above)
        or (at_most is not None and result > at_most)
        or (below is not None and result >= below)
    ):
        bounds = {"at least": at_least, "above": above, "at most": at_most, "below": below}
        valid = " and ".join(
            f"{k} {bound:,.10g}" for k, bound in bounds.items() if bound is not None
        )
        raise DendrosimError(f"{name} must be {valid}, not {result:,.10g}.")
    return result


def integer(name: str, value: object, *, at_least: int = 0, at_most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise DendrosimError(f"{name} must be a whole number, not {value!r}.")
    number(name, value, at_least=at_least, at_most=at_most)
    return int(value)


def choice(name: str, value: object, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise DendrosimError(f"Unknown {name} {value!r}. {suggest(value, choices)}")
    return value
