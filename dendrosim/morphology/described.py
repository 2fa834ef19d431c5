"""Morphologies written by hand in YAML, as a list of named sections."""

from pathlib import Path
from typing import Any

from dendrosim.morphology.branches import Branch
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, suggest
from dendrosim.support.yaml_reader import Document, read_yaml

DEFAULT_LENGTH = 100.0
DEFAULT_DIAMETER = 1.0

_KEYS = ("name", "parent", "L", "diam", "coupling")


def read_described(path: Path, scale: float) -> list[Branch]:
    document = read_yaml(path)
    entries = document.data.get("sections") if isinstance(document.data, dict) else None
    if not entries or not isinstance(entries, list) or len(document.data) > 1:
        raise document.error(
            (), "a morphology has one key, 'sections': a list such as [{name: soma}, ...]."
        )
    limits.require_within(len(entries), limits.SECTIONS, f"{path}: sections")
    branches: dict[str, Branch] = {}
    for row, entry in enumerate(entries):
        try:
            branch = _branch(entry, scale)
        except DendrosimError as error:
            raise document.error(("sections", row), str(error)) from None
        if branches.setdefault(branch.name, branch) is not branch:
            raise document.error(("sections", row), f"a second section named {branch.name!r}.")
    return _parents_first(document, entries, list(branches.values()))


def _branch(entry: Any, scale: float) -> Branch:
    if not isinstance(entry, dict):
        raise DendrosimError("write a section as {name: tuft, parent: soma, L: 80, diam: 1}.")
    for key in entry:
        if key not in map(str.lower, _KEYS):
            raise DendrosimError(f"unknown key {key!r}. {suggest(key, _KEYS)}")
    if not isinstance(entry.get("name"), str) or not isinstance(entry.get("parent"), str | None):
        raise DendrosimError("a section needs one name and, unless it is the soma, one parent.")
    coupling = entry.get("coupling")
    return Branch(
        name=entry["name"],
        parent=-1,
        length=scale * checks.number("L", entry.get("l", DEFAULT_LENGTH), at_least=0),
        diameter=scale * checks.number("diam", entry.get("diam", DEFAULT_DIAMETER), at_least=0),
        coupling=None if coupling is None else checks.number("coupling", coupling, above=0),
    )


def _parents_first(document: Document, entries: list[Any], branches: list[Branch]) -> list[Branch]:
    """Link branches to their parents, in the file's order as far as that allows."""
    row_of = {branch.name: row for row, branch in enumerate(branches)}
    index_of: dict[int, int] = {}
    ordered: list[Branch] = []
    for first in range(len(branches)):
        waiting: dict[int, None] = {}
        row: int | None = first
        while row is not None and row not in index_of:
            parent = entries[row].get("parent")
            if row in waiting:
                raise document.error(
                    ("sections", row), "this section is its own ancestor: a cycle."
                )
            if parent is not None and parent not in row_of:
                raise document.error(
                    ("sections", row), f"no section is named {parent!r}. {suggest(parent, row_of)}"
                )
            if parent is None and ordered:
                raise document.error(("sections", row), "only the soma may be without a parent.")
            waiting[row] = None
            row = row_of.get(parent)
        above = -1 if row is None else index_of[row]
        for row in reversed(waiting):
            ordered.append(branches[row]._replace(parent=above))
            above = index_of[row] = len(ordered) - 1
    return ordered
