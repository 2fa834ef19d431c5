"""Errors and warnings addressed to the user."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PLACES = ContextVar("places", default="")


class DendrosimError(ValueError):
    """A mistake in a script, protocol or file. The message names the cause and the remedy."""


class DendrosimWarning(UserWarning):
    """Something was left out, assumed or went wrong, and the work went on."""


def warn(message: str) -> None:
    """At the user's own line: Python shows a warning only once for each line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("dendrosim."):
        frame, level = frame.f_back, level + 1
    warnings.warn(_PLACES.get() + message, DendrosimWarning, stacklevel=level)


@contextmanager
def concerning(place: str) -> Iterator[None]:
    """Make warnings and errors say which of several conditions or populations they are about."""
    prefix = f"In {place}: " if place else ""
    token = _PLACES.set(_PLACES.get() + prefix)
    try:
        yield
    except DendrosimError as error:
        raise DendrosimError(f"{prefix}{error}") from None
    finally:
        _PLACES.reset(token)


def suggest(word: object, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or else lists the first few.

    >>> suggest("wieght", ["weight", "channel"])
    "Did you mean 'weight'?"
    """
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    if nearest:
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    return f"Choose from: {abridge(by_lower_case.values(), 15)}." if by_lower_case else ""


def abridge(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (", ..." if len(names) > most else "")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def missing_extra(purpose: str, package: str, extra: str) -> DendrosimError:
    return DendrosimError(
        f"{purpose} needs the package {package}. Install it with: pip install {package} "
        f'(or, in a clone of dendrosim: pip install ".[{extra}]")'
    )


class StrictAttributes:
    """Makes a misspelt attribute an error, when it is set as well as when it is read."""

    def _attribute_names(self) -> list[str]:
        return [name for name in dir(self) if not name.startswith("_")]

    def _unknown(self, name: str) -> AttributeError:
        hint = "" if name.startswith("_") else suggest(name, self._attribute_names())
        return AttributeError(f"{type(self).__name__} has no attribute {name!r}. {hint}".strip())

    def __getattr__(self, name: str) -> object:
        raise self._unknown(name)

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_") and not hasattr(type(self), name):
            raise self._unknown(name)
        super().__setattr__(name, value)
