"""Locations as users give them."""

import re
from collections.abc import Iterable
from typing import Any

from dendrosim.cells.section import Location, Section
from dendrosim.learning.slots import MIDDLE
from dendrosim.models.interface import Place
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

_WRITTEN_LOCATION = re.compile(r"(.*)\((\d*\.?\d+(?:e-\d+)?)\)")


def as_places(given: Any, names: set[str]) -> list[Place]:
    """One or several locations, sections or their names, on the sections that are named."""
    if isinstance(given, str | Section | Location) or not isinstance(given, Iterable):
        given = [given]
    found = [_place(item, names) for item in given]
    if not found:
        raise DendrosimError("No location was given. Give one such as cell.soma(0.5).")
    return found


def _place(item: object, names: set[str]) -> Place:
    if isinstance(item, Location):
        name, x = item.sec.name, item.x
    elif isinstance(item, Section):
        name, x = item.name, MIDDLE
    elif isinstance(item, str):
        written = None if item in names else _WRITTEN_LOCATION.fullmatch(item)
        name, x = (written[1], float(written[2])) if written else (str(item), MIDDLE)
    else:
        raise DendrosimError(f"Expected a location such as cell.soma(0.5), not {item!r}.")
    if name not in names:
        checks.choice("section", name, sorted(names))
    return name, checks.number(f"The position on {name}", x, at_least=0, at_most=1)
