"""pydantic's findings, as one message with the place and the remedy."""

import re
from collections.abc import Iterator
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from dendrosim.protocol.schema import Protocol
from dendrosim.protocol.stimulus_keys import KINDS
from dendrosim.support.errors import suggest
from dendrosim.support.yaml_reader import Document, KeyPath

Validated = TypeVar("Validated", bound=BaseModel)

_EXPECTED = {
    "bool": "on or off",
    "int": "a whole number",
    "float": "a number",
    "finite": "a finite number",
    "string": "text",
    "list": "a list",
    "too": "a list that is not empty",
    "model": "a mapping of keys",
    "dict": "a mapping of keys",
}
_BOUNDS = {"ge": "at least", "gt": "above", "le": "at most", "lt": "below"}


def dotted(path: KeyPath) -> str:
    return ".".join(key for key in path if isinstance(key, str))


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from models_in(argument)


def known_keys(model: type[BaseModel] = Protocol, under: str = "") -> dict[str, None]:
    """Every dotted key, in order."""
    keys: dict[str, None] = {}
    for name, field in model.model_fields.items():
        keys[under + name] = None
        for inner in models_in(field.annotation):
            keys |= known_keys(inner, f"{under}{name}.")
    return keys


def without_names(key: str) -> str:
    """A dotted key as `known_keys` has it, without the user's name for a population."""
    return re.sub(r"^circuit\.hidden\.[^.]+", "circuit.hidden", key)


def unknown_key(key: str, under: str) -> str:
    """The message for `key`, which was found in the mapping that `under` names."""
    written, under = under, without_names(under)
    known, prefix = known_keys(), f"{under}." if under else ""
    last = key.rpartition(".")[2]
    siblings = [k.removeprefix(prefix) for k in known if k.rpartition(".")[0] == under]
    elsewhere = [k for k in known if k.rpartition(".")[2] == last and "hidden.cell" not in k]
    if key in siblings:
        hint = "It belongs to another kind of stimulus."
    elif "." in key and prefix + key in known:
        hint = f"Write it as nested keys: {key.replace('.', ': ', 1)}, on an indented line."
    elif len(elsewhere) == 1:
        home = elsewhere[0].rpartition(".")[0]
        hint = f"It belongs under '{home}'." if home else "It belongs at the top, without indent."
    else:
        hint = suggest(key, siblings)
    return f"unknown key {key!r}{f' in {written}' if under else ''}. {hint}"


def _written_path(data: Any, location: tuple[Any, ...]) -> tuple[KeyPath, Any]:
    """The part of pydantic's location that is in the data, without the names of union members."""
    path = []
    for key in location:
        in_list = isinstance(data, list) and isinstance(key, int) and key < len(data)
        if in_list or (isinstance(data, dict) and key in data):
            path.append(key)
            data = data[key]
    return tuple(path), data


def _expected(finding: Any) -> str:
    context = finding.get("ctx", {})
    for name, words in _BOUNDS.items():
        if name in context:
            return f"{words} {context[name]:,.10g}"
    if finding["type"] == "literal_error":
        return context["expected"]
    return _EXPECTED.get(
        finding["type"].partition("_")[0], str(context.get("error", finding["msg"]))
    )


def _shown(value: object) -> str:
    if value is None or isinstance(value, bool):
        return {None: "empty", True: "on", False: "off"}[value]
    return text if len(text := repr(value)) < 60 else text[:57] + "..."


def _message(findings: list[Any], path: KeyPath, value: Any) -> str:
    by_type = {finding["type"]: finding for finding in findings}
    if "extra_forbidden" in by_type:
        return unknown_key(str(path[-1]), dotted(path[:-1]))
    if "missing" in by_type:
        return f"{dotted(path)} needs the key {by_type['missing']['loc'][-1]!r}."
    if "union_tag_invalid" in by_type:
        return f"unknown kind of stimulus {value['kind']!r}. {suggest(value['kind'], KINDS)}"
    # A number that is out of range is of the right type, so the other types are beside the point.
    out_of_range = [f for f in findings if _BOUNDS.keys() & f.get("ctx", {})]
    expected = " or ".join(dict.fromkeys(map(_expected, out_of_range or findings)))
    hint = ""
    if isinstance(value, str) and "literal_error" in by_type:
        hint = suggest(value, by_type["literal_error"]["ctx"]["expected"].split("'")[1::2])
    elif isinstance(value, str) and value.replace(",", "", 1).isdigit():
        hint = "Write numbers with a decimal point and no comma."
    elif isinstance(value, list) and value and "list" not in expected:
        hint = "To try several values, put the key under 'sweep'."
    hint = "" if hint.startswith("Choose") else hint
    return f"{dotted(path) or 'a protocol'} must be {expected}, not {_shown(value)}. {hint}".strip()


def validated(model: type[Validated], document: Document) -> Validated:
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        located = [(_written_path(document.data, f["loc"]), f) for f in error.errors()]
    # An unknown key often explains the other findings. In a union, the deepest member was meant.
    (path, value), _ = max(
        located, key=lambda each: (each[1]["type"] == "extra_forbidden", len(each[0][0]))
    )
    findings = [finding for (at, _), finding in located if at == path]
    raise document.error(path, _message(findings, path, value))
