"""Write the pages of the manual that are made from the code. A test keeps them current."""

import functools
import inspect
import json
import re
import tempfile
import textwrap
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any, get_origin

from pydantic import BaseModel

import dendrosim
from dendrosim.models.circuit.stored import HIDDEN
from dendrosim.protocol.schema import Protocol
from dendrosim.protocol.validation import models_in
from dendrosim.protocol.variants import as_text

NOTICE = "<!-- Made by scripts/make_reference.py. Change the code, then run: make docs -->\n"
API_INTRODUCTION = """# API reference

These are all the public names. Import them from `dendrosim`, which also holds the modules
`analysis`, `cortical` and `figures`."""
TOPICS = {  # By the package that defines a name. Any other package gets a topic of its own.
    "cells": "Cells and networks",
    "morphology": "Cells and networks",
    "network": "Cells and networks",
    "models": "Cells and networks",
    "bridge": "Cells and networks",
    "mechanisms": "Ion channels, pools and receptors",
    "cortical": "Cortical ion channels",
    "stimuli": "Tasks and data",
    "learning": "Learning rules",
    "experiments": "Training and experiments",
    "runner": "Protocols and saved results",
    "storage": "Protocols and saved results",
    "analysis": "Analyses",
    "figures": "Figures",
    "support": "Errors",
}
LISTED_SECTIONS = ("Parameters", "Attributes", "Returns", "Yields", "Raises", "Warns", "See Also")
OF_FORMULAS = {
    *("gates", "current", "derivatives", "receive", "conductance", "reactions", "initial"),
    *("nernst", "ghk", "parameter_names", "values_at"),
}
"""Methods with which a mechanism is written. Only the base classes list them."""
SWITCH = {"enum": [True, False, "on", "off", "yes", "no"]}
BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
TYPES = {
    "boolean": "on, off",
    "string": "text",
    "null": "",
    "object": "keys",
    "integer": "whole number",
}
FULL_RUN = {
    "stimulus": {"channels": 20, "blocks": 2, "samples": 200},
    "cell": {"morphology": "synthetic_pyramidal", "synapses_per_section": 4},
    "training": {"max_epochs": 1},
    "baselines": ["lda"],
    "lesions": [{"kind": "block"}],
    "analyses": ["connectivity", "clustering", "placement", "ei", "stimulus"],
    "recordings": True,
    "claims": True,
}
CABLE_RUN = {
    "stimulus": {"channels": 20, "blocks": 2, "samples": 200},
    "cell": {"model": "cable", "morphology": "pyramidal", "synapses_per_cell": 40},
    "training": {"max_epochs": 1},
    "analyses": ["spatial_clustering", "ei", "stimulus"],
    "recordings": True,
    "replay": {"duration": 20},
}
SPIKES_RUN = {
    "stimulus": FULL_RUN["stimulus"] | {"kind": "synchrony", "duration": 20},
    "training": {"max_epochs": 1},
    "analyses": ["stimulus"],
}
CIRCUIT_RUN = {
    "stimulus": FULL_RUN["stimulus"],
    "cell": {"synapses_per_section": 4},
    "circuit": {
        "hidden": {"NAME": {"n_cells": 4, "cell": {"synapses_per_section": 4}}},
        "sources": {"inh": "NAME"},
    },
    "training": {"max_epochs": 1},
    "lesions": [{"kind": "silence_cells", "population": "NAME"}],
    "analyses": ["tuning"],
}
SIMULATION = {
    "simulation": {"duration": 1, "current_clamp": {"amp": [0, 0.1]}},
}
CLAMPED = {"simulation": {"duration": 1, "voltage_clamp": {"amp1": [-70, -60]}}}
RUNS = {
    "With the paper's model": FULL_RUN,
    "What the cable adds or changes": CABLE_RUN,
    "What a task of spikes adds": SPIKES_RUN,
    "What a circuit adds": CIRCUIT_RUN,
    "A simulation with current steps": SIMULATION,
    "What a voltage clamp adds": CLAMPED,
}


def values_of(schema: dict[str, Any]) -> str:
    if options := schema.get("anyOf") or schema.get("oneOf"):
        return "; ".join(dict.fromkeys(filter(None, map(values_of, options))))
    if words := schema.get("enum") or schema.get("const"):
        return ", ".join(f"`{word}`" for word in ([words] if isinstance(words, str) else words))
    if schema.get("type") == "array":
        return f"list of ({values_of(schema['items'])})"
    kind = schema.get("type", "object")
    bounds = [f"{sign} {schema[key]:,}" for key, sign in BOUNDS.items() if key in schema]
    return " ".join([TYPES.get(kind, kind), " and ".join(bounds)]).strip()


def key_tables(model: type[BaseModel], path: str, seen: set[type]) -> list[str]:
    seen.add(model)
    properties = model.model_json_schema()["properties"]
    lines = [f"\n## {f'`{path}`' if path else 'Top level'}\n\n{model.__doc__}\n"]
    lines += ["| Key | Default | Values | Meaning |", "| --- | --- | --- | --- |"]
    for name, field in model.model_fields.items():
        default = "required" if field.is_required() else f"`{as_text(name, field.default)}`"
        if isinstance(field.default, BaseModel) or field.default in (None, "", [], {}):
            default = ""
        meaning = " ".join((field.description or "").split())
        lines.append(f"| `{name}` | {default} | {values_of(properties[name])} | {meaning} |")
    for name, field in model.model_fields.items():
        for inner in models_in(field.annotation):
            kind = getattr(inner.model_fields.get("kind"), "default", None)
            title = f"{path}.{name}".lstrip(".") + (
                f": {{kind: {kind}}}" if isinstance(kind, str) else ""
            )
            title += ".NAME" * (get_origin(field.annotation) is dict)
            lines += key_tables(inner, title, seen) if inner not in seen else []
    return lines


def as_people_write_it(schema: Any) -> Any:
    """Editors read `on` as text, and one item may stand for a list of it."""
    if isinstance(schema, list):
        return [as_people_write_it(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: as_people_write_it(value) for key, value in schema.items()}
    if "oneOf" in schema:  # A stimulus may leave out its kind, and then fits several.
        schema["anyOf"] = schema.pop("oneOf")
    if schema.get("type") == "boolean":
        return {key: value for key, value in schema.items() if key != "type"} | SWITCH
    if schema.get("type") == "array":
        items = schema.pop("items")
        del schema["type"]
        return schema | {"anyOf": [{"type": "array", "items": items}, items]}
    return schema


def variable_rows(protocol: dict[str, Any]) -> dict[str, list[str]]:
    """By group, from a real run."""
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", dendrosim.DendrosimWarning)  # It barely trains.
        results = dendrosim.run(protocol, folder, report=False, progress=False)
    rows = defaultdict(list)
    for node in results.subtree:
        for name, variable in {**node.data_vars, **node.coords}.items():
            if variable.dims != (name,) and (node.is_root or name not in results.coords):
                dims, meaning = ", ".join(map(str, variable.dims)), variable.attrs["long_name"]
                units = "" if variable.attrs["units"] == "1" else variable.attrs["units"]
                rows[node.path].append(f"| `{name}` | {dims} | {meaning} | {units} |")
    return rows


def variable_tables() -> list[str]:
    lines, listed = [], defaultdict(list)
    for title, protocol in RUNS.items():
        lines.append(f"\n## {title}")
        for group, rows in variable_rows(protocol).items():
            if group.startswith(f"/{HIDDEN}"):
                lines.append(f"\n### `{group}`\n\nEach hidden population is stored as `/model` is.")
            elif new := [row for row in rows if row not in listed[group]]:
                lines += [f"\n### `{group}`\n", "| Variable | Dimensions | Meaning | Units |"]
                lines += ["| --- | --- | --- | --- |", *new]
                listed[group] += new
    return lines


def signature(name: str, thing: Any) -> str:
    """As it is called: annotations would double its length, and name private types."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except ValueError:  # Exceptions have none.
        return name
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name not in ("self", "cls")]
    return f"{name}{inspect.Signature(bare)}"


def prose(text: str) -> str:
    """reStructuredText's literals become Markdown's, and a bare * or < stays what it is."""
    parts = text.strip().replace("``", "`").split("`")
    parts[::2] = [re.sub(r"<(?=\w)", "&lt;", part).replace("*", r"\*") for part in parts[::2]]
    return "`".join(parts)


def entries(body: str) -> list[str]:
    """The items of a section such as Parameters, as a list."""
    items = []
    for entry in re.split(r"\n(?=\S)", body.strip()):
        head, _, meaning = entry.partition("\n")
        names, _, kind = head.partition(" : ")
        item = ", ".join(f"`{name}`" for name in names.split(", "))
        item += f" ({prose(kind)})" if kind else ""
        parts = (prose(" ".join(each.split())) for each in re.split(r"(?m)^ *- ", meaning))
        items.append(
            (f"- {item}: " + "\n    - ".join(parts)).replace(" \n", "\n").removesuffix(": ")
        )
    return items


def docstring(thing: Any) -> list[str]:
    """A NumPy docstring as paragraphs of Markdown."""
    opening, *sections = re.split(r"(?m)^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "")
    paragraphs = []
    for title, body in [("", opening), *zip(sections[::2], sections[1::2], strict=True)]:
        if title in LISTED_SECTIONS:
            paragraphs += [f"{title}:"] * (title != "Parameters") + ["\n".join(entries(body))]
            continue
        for block in filter(None, body.strip().split("\n\n")):
            if block.startswith((">>>", "  ")):
                language = "pycon" if block.startswith(">>>") else "text"
                paragraphs.append(f"```{language}\n{textwrap.dedent(block)}\n```")
            else:
                paragraphs.append(prose(block).replace("::", ":"))
    return paragraphs


def members(kind: type, described: dict[int, str]) -> list[str]:
    """Methods and properties. An inherited one is described once: under its class, if public."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("dendrosim.")]
    found = {name: vars(base)[name] for base in reversed(own) for name in vars(base)}
    attributes, methods, inherited = [], [], defaultdict(list)
    for name, member in found.items():
        is_property = isinstance(member, property | functools.cached_property)
        is_sklearns = name.startswith("set_") and name.endswith("_request")
        if name.startswith("_") or is_sklearns or not (is_property or inspect.isroutine(member)):
            continue
        if name in OF_FORMULAS and kind not in (dendrosim.IonChannel, dendrosim.Receptor):
            continue
        if described.setdefault(id(member), kind.__name__) != kind.__name__:
            inherited[described[id(member)]].append(f"`{name}`")
        elif is_property:
            opening = re.split(r"\n\s*Examples\n", member.__doc__ or "")[0]
            meaning = prose(" ".join(opening.split()))
            attributes.append(f"- `.{name}`: {meaning}".removesuffix(": "))
        else:
            method = getattr(kind, name)
            call = signature(f"{kind.__name__}.{name}", method)
            summary, *rest = docstring(method) or [""]
            methods += [f"**`{call}`**\n{summary}".strip(), *rest]
    shared = [f"As in `{other}`: {', '.join(names)}." for other, names in inherited.items()]
    return ["Properties:", "\n".join(attributes)] * bool(attributes) + methods + shared


def api_page() -> str:
    by_topic: dict[str, dict[str, Any]] = {topic: {} for topic in TOPICS.values()}
    for module in (dendrosim, dendrosim.cortical, dendrosim.analysis, dendrosim.figures):
        prefix = f"{module.__name__}.".removeprefix("dendrosim.")
        for name in sorted(module.__all__, key=str.lower):
            if callable(thing := getattr(module, name)):
                package = (prefix or thing.__module__.removeprefix("dendrosim.")).split(".")[0]
                topic = TOPICS.get(package, package.capitalize())
                by_topic.setdefault(topic, {})[prefix + name] = thing
    index, paragraphs = ["| Topic | Names |", "| --- | --- |"], []
    exported = [thing for things in by_topic.values() for thing in things.values()]
    described = {
        id(member): kind.__name__
        for kind in filter(inspect.isclass, exported)
        for member in vars(kind).values()
    }
    for topic, things in filter(lambda item: item[1], by_topic.items()):
        links = [f"[`{n.split('.')[-1]}`](#{n.replace('.', '').lower()})" for n in things]
        index.append(f"| {topic} | {', '.join(links)} |")
        paragraphs.append(f"## {topic}")
        for name, thing in things.items():
            paragraphs.append(f"### `{name}`")
            if (call := signature(name, thing)) != name:
                call = textwrap.fill(call, 96, subsequent_indent="    ", break_on_hyphens=False)
                paragraphs.append(f"```py\n{call}\n```")
            paragraphs += docstring(thing)
            paragraphs += members(thing, described) if inspect.isclass(thing) else []
    return "\n\n".join([NOTICE.strip(), API_INTRODUCTION, "\n".join(index), *paragraphs]) + "\n"


def pages() -> dict[str, str]:
    return {
        "api.md": api_page(),
        "protocol-keys.md": "\n".join(
            [NOTICE, "# Protocol keys", *key_tables(Protocol, "", set()), ""]
        ),
        "protocol.schema.json": json.dumps(
            as_people_write_it(Protocol.model_json_schema()), indent=1
        )
        + "\n",
        "results-variables.md": "\n".join(
            [NOTICE, "# Variables of results.nc", *variable_tables(), ""]
        ),
    }


if __name__ == "__main__":
    for page, text in pages().items():
        (Path(__file__).parent.parent / "docs" / page).write_text(text, encoding="utf-8")
