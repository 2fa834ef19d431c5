"""Changing a protocol before it is validated: by `--set`, by a sweep, or by a parent protocol."""

from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath
from typing import Any

import numpy as np

from dendrosim.learning.budget import DEFAULT_PER_SECTION
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError
from dendrosim.support.shipped import shipped
from dendrosim.support.yaml_reader import Document, KeyPath, as_key, parse_yaml

_BUDGETS = ("synapses_per_section", "synapses_per_cell")
_FILES = ("path", "synapses", "mechanism_files")

Change = tuple[KeyPath, Any, str]
"""A key path, its new value, and where that was written."""


def plain(value: Any, depth: int = 0) -> Any:
    """Python's and NumPy's containers and scalars as what YAML would have given."""
    limits.require_within(depth, limits.YAML_DEPTH, "Levels of nesting in the protocol")
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, range):
        limits.require_within(len(value), limits.YAML_VALUES, "Values in the protocol")
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, PurePath) else value


def parse_override(text: str) -> tuple[str, Any]:
    """``KEY=VALUE`` from the command line, with the value read as YAML."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise DendrosimError(
            f"--set {text}: write it as KEY=VALUE, such as training.max_epochs=100."
        )
    parts, written = as_key(key.strip()).split("."), key.strip().split(".")
    if parts[0] == "conditions":  # A condition's name keeps its case.
        parts[1:2] = written[1:2]
    key = ".".join(parts)
    return key, parse_yaml(value, f"--set {key}", key_path(key)).data


def key_path(key: str) -> KeyPath:
    """Under `sweep`, a condition's name, `values` and `factors`, the rest is one dotted key."""
    if key.startswith(("simulation.values.", "simulation.factors.")):
        return tuple(key.split(".", 2))
    return tuple(key.split(".", {"sweep": 1, "conditions": 2}.get(key.partition(".")[0], -1)))


def leaves(data: Mapping[str, Any], under: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    for key, value in data.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, (*under, key))
        else:
            yield (*under, key), value


def with_value(document: Document, path: KeyPath, value: Any, place: str) -> Document:
    """A copy in which `path` has `value`, written at `place`."""
    if path[0] == "simulation" and len(path) > 2:
        listed = (document.data.get("simulation") or {}).get(path[1])
        if isinstance(listed, list) and len(listed) > 1:
            raise DendrosimError(
                f"{place}: simulation.{path[1]} lists several, so it is unclear whose {path[2]} "
                "is meant. Give the whole list."
            )
        if isinstance(listed, list) and listed:
            document = with_value(document, path[:2], listed[0], document.place(path[:2]))
    places = {at: where for at, where in document.places.items() if at[: len(path)] != path}
    made = {path[:depth]: place for depth in range(1, len(path))}
    return Document(
        _merged(document.data, path, value), document.source, made | places | {path: place}
    )


def _merged(data: Any, path: KeyPath, value: Any) -> Any:
    if not path:  # Switching on what has parameters keeps them.
        return data if value is True and isinstance(data, dict) else value
    key, mapping = path[0], dict(data) if isinstance(data, dict) else {}
    inner = mapping.get(key)
    if (
        key in _BUDGETS
    ):  # The newer way of giving the budget wins, and one valence leaves the other.
        inner = DEFAULT_PER_SECTION if inner is None and key == _BUDGETS[0] else inner
        mapping = {k: v for k, v in mapping.items() if k not in _BUDGETS}
        inner = {"exc": inner, "inh": inner} if isinstance(inner, int) else inner
    return mapping | {key: _merged(inner, path[1:], value)}


def switched_off(data: Any, path: KeyPath) -> KeyPath | None:
    """The part of `path` that is off, so that setting the rest could have no effect."""
    for depth, key in enumerate(path[:-1], start=1):
        data = data.get(key) if isinstance(data, dict) else None
        if data is False:
            return path[:depth]
    return None


def anchored(value: Any, folder: Path, key: str = "") -> Any:
    """`value` with its file names made absolute, so that they survive being merged and saved."""
    if isinstance(value, dict):
        return {k: anchored(item, folder, k.rpartition(".")[2]) for k, item in value.items()}
    if isinstance(value, list):
        return [anchored(item, folder, key) for item in value]
    if not isinstance(value, str) or key not in (*_FILES, "morphology", "experiments"):
        return value
    if key not in _FILES and not Path(value).suffix:  # Shipped, or misspelt.
        known = shipped("morphologies" if key == "morphology" else "protocols")
        return value.lower() if value.lower() in known else value
    path = folder / Path(value).expanduser()
    if "\\" in value and not path.exists():  # Written on Windows.
        path = folder / value.replace("\\", "/")
    return str(path.resolve())
