"""YAML as plain data with line numbers.

Values are built from the parser's events, so no tag can construct an object, and nesting and
aliases are counted before they can cost time or memory.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import existing_file, read_text

KeyPath = tuple[str | int, ...]

_WORDS = {"on": True, "yes": True, "true": True, "off": False, "no": False, "false": False}
_INTEGER = re.compile(r"[-+]?[0-9][0-9_]{0,30}(?<!_)")
_REAL = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
# Under these keys `007` or `no` is somebody's name for something.
_TEXT_KEYS = {
    *("name", "description", "label", "path", "parent", "morphology", "variable"),
    *("ignore", "keep", "synapses", "align", "trial", "channel", "time"),
    *("at", "population", "mechanism_files"),
}
_CASE_SENSITIVE_MAPPINGS = {"parameters", "conditions"}
_BEFORE_A_USERS_NAME = re.compile(r"circuit\.hidden$|simulation\.(values|factors)\b")
_PLAIN_TAGS = {f"tag:yaml.org,2002:{t}" for t in ("str", "int", "float", "bool", "map", "seq")}
_TOO_DEEP = f"nested past the limit of {limits.YAML_DEPTH} levels."
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass(frozen=True)
class Document:
    """Data, and where each of its keys and items was written."""

    data: Any
    source: str
    places: dict[KeyPath, str]

    def place(self, path: KeyPath) -> str:
        """Where `path` was written, or else its nearest ancestor."""
        while path and path not in self.places:
            path = path[:-1]
        return self.places.get(path, self.source)

    def error(self, path: KeyPath, message: str) -> DendrosimError:
        return DendrosimError(f"{self.place(path)}: {message}")

    @contextmanager
    def located(self, *path: str | int) -> Iterator[None]:
        """Give an error the line of the key under `path` that its message names first."""
        try:
            yield
        except DendrosimError as error:
            message = str(error)
            keys = [at for at in self.places if at[:-1] == path and str(at[-1]) in message]
            at = min(keys, key=lambda at: message.index(str(at[-1])), default=path)
            raise self.error(at, message) from None


def as_key(written: str, under: KeyPath = ()) -> str:
    """In lower case, but for users' own names, and for Ra, which has a capital in NEURON."""
    parts = [part for key in under if isinstance(key, str) for part in key.split(".")]
    n_before = len(parts)
    for part in written.split("."):
        is_users = _BEFORE_A_USERS_NAME.search(".".join(parts))
        parts.append(part if is_users else "Ra" if part.lower() == "ra" else part.lower())
    return ".".join(parts[n_before:])


def read_yaml(path: Path) -> Document:
    text = read_text(
        existing_file(path, limits.YAML_BYTES), if_guessed="Save it as UTF-8 if names look wrong."
    )
    return parse_yaml(text, str(path))


def parse_yaml(text: str, source: str, under: KeyPath = ()) -> Document:
    """Parse `text` as the value found at the key path `under`. Keys come back in lower case."""
    text = text.replace("\xa0", " ")  # Pasted from a web page.
    lines = [line.rstrip(" \t") for line in text.split("\n")]
    for number, line in enumerate(lines, start=1):
        if line.lstrip().startswith("#"):
            lines[number - 1] = line.replace("\t", " ")
        elif re.match(r" *\t", line):
            raise DendrosimError(f"{source}, line {number}: a tab in the indent. Use spaces.")
    builder = _Builder(yaml.parse("\n".join(lines), Loader=_LOADER), source)
    try:
        return Document(builder.document(under), source, builder.places)
    except yaml.MarkedYAMLError as error:
        if "nesting depth" in str(error.problem):  # The parser looks ahead, and may notice first.
            raise DendrosimError(f"{source}: {_TOO_DEEP}") from None
        mark = error.problem_mark
        if error.context_mark and (
            "flow" in str(error.context) or "scanning" in str(error.context)
        ):
            mark = error.context_mark  # An unclosed bracket or quote: point at its opening.
        raise DendrosimError(
            f"{source}, line {mark.line + 1 if mark else 1}: not valid YAML: {error.problem}. "
            "Check the indent, colons, brackets and quotes."
        ) from None
    except yaml.YAMLError as error:
        raise DendrosimError(f"{source}: not valid YAML: {str(error).splitlines()[0]}.") from None


def _scalar(text: str, key: object) -> object:
    if text.lower() in ("", "~", "null"):
        return None
    if key in _TEXT_KEYS:
        return text
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    return float(text) if _REAL.fullmatch(text) else _WORDS.get(text.lower(), text)


def _last_key(path: KeyPath) -> str:
    return next((key for key in reversed(path) if isinstance(key, str)), "").rpartition(".")[2]


def _nesting(value: object) -> int:
    if not isinstance(value, dict | list):
        return 0
    return 1 + max(map(_nesting, value.values() if isinstance(value, dict) else value), default=0)


class _Builder:
    def __init__(self, events: Iterator[Any], source: str) -> None:
        self.events = events
        self.source = source
        self.places: dict[KeyPath, str] = {}
        self.anchors: dict[str, tuple[object, int]] = {}
        self.n_values = 0

    def place(self, event: Any) -> str:
        return f"{self.source}, line {event.start_mark.line + 1}"

    def error(self, event: Any, message: str) -> DendrosimError:
        return DendrosimError(f"{self.place(event)}: {message}")

    def document(self, path: KeyPath) -> object:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                value = self.value(event, path)
                if data is not None and value is not None:
                    raise self.error(event, "a second YAML document. Remove the '---' above it.")
                data = value if data is None else data
        return data

    def count(self, event: Any, n_values: int, depth: int) -> None:
        self.n_values += n_values
        if self.n_values > limits.YAML_VALUES:
            raise self.error(
                event, f"past the limit of {limits.YAML_VALUES:,} values, with aliases expanded."
            )
        if depth > limits.YAML_DEPTH:
            raise self.error(event, _TOO_DEEP)

    def value(self, event: Any, path: KeyPath) -> object:
        value: object
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"the alias *{event.anchor} has no finished anchor above.")
            value, size = self.anchors[event.anchor]
            self.count(event, size, len(path) + _nesting(value))
            return value
        if event.tag is not None and event.tag not in _PLAIN_TAGS:
            raise self.error(event, f"the tag {event.tag} is not allowed. Write a plain value.")
        before = self.n_values
        self.count(event, 1, len(path))
        if isinstance(event, yaml.ScalarEvent):
            quoted = event.style or str(event.tag).endswith(":str")
            value = event.value if quoted else _scalar(event.value, _last_key(path))
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(path)
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.n_values - before)
        return value

    def sequence(self, path: KeyPath) -> list[object]:
        items: list[object] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.places[(*path, len(items))] = self.place(event)
            items.append(self.value(event, (*path, len(items))))
        return items

    def mapping(self, path: KeyPath) -> dict[str, object]:
        entries: dict[str, object] = {}
        inherited: dict[str, object] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be a plain word.")
            keeps_case = _last_key(path) in _CASE_SENSITIVE_MAPPINGS
            key = event.value if keeps_case else as_key(event.value, path)
            if key in entries:
                first = self.places[(*path, key)].rpartition(", ")[2]
                raise self.error(event, f"duplicate key {key!r}, first given on {first}. Keep one.")
            self.places[(*path, key)] = self.place(event)
            value = self.value(next(self.events), (*path, key))
            if key != "<<":
                entries[key] = value
                continue
            for merged in value if isinstance(value, list) else [value]:
                if not isinstance(merged, dict):
                    raise self.error(event, "'<<' can only merge mappings.")
                inherited = merged | inherited
        return inherited | entries
