"""Write the pages of the manual that are made from the code. A test keeps them current."""

import json
import tempfile
from pathlib import Path
from typing import Any

from pydantic import BaseModel

import dendrosim
from dendrosim.protocol.schema import Protocol
from dendrosim.protocol.study import as_text
from dendrosim.protocol.validation import models_in

NOTICE = "<!-- Made by scripts/make_reference.py. Change the code, then run: make docs -->\n"
API_INTRODUCTION = """# API reference

These are all the public names. The built site (`make docs`) adds their whole docstrings, as does
`help(dendrosim.train)` in Python."""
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
    "analyses": ["connectivity", "clustering", "ei", "stimulus"],
    "recordings": True,
    "claims": True,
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
        lines.append(
            f"| `{name}` | {default} | {values_of(properties[name])} | {field.description} |"
        )
    for name, field in model.model_fields.items():
        for inner in models_in(field.annotation):
            kind = getattr(inner.model_fields.get("kind"), "default", None)
            title = f"{path}.{name}".lstrip(".") + (
                f": {{kind: {kind}}}" if isinstance(kind, str) else ""
            )
            lines += key_tables(inner, title, seen) if inner not in seen else []
    return lines


def as_people_write_it(schema: Any) -> Any:
    """Editors read `on` as text, and one item may stand for a list of it."""
    if isinstance(schema, list):
        return [as_people_write_it(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: as_people_write_it(value) for key, value in schema.items()}
    if schema.get("type") == "boolean":
        return {key: value for key, value in schema.items() if key != "type"} | SWITCH
    if schema.get("type") == "array":
        items = schema.pop("items")
        del schema["type"]
        return schema | {"anyOf": [{"type": "array", "items": items}, items]}
    return schema


def variable_tables() -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        results = dendrosim.run(FULL_RUN, folder, report=False, progress=False)
    lines = []
    for node in results.subtree:
        lines += [
            f"\n## `{node.path}`\n",
            "| Variable | Dimensions | Meaning | Units |",
            "| --- | --- | --- | --- |",
        ]
        for name, variable in {**node.data_vars, **node.coords}.items():
            if variable.dims != (name,) and (node.is_root or name not in results.coords):
                dims = ", ".join(map(str, variable.dims))
                units = variable.attrs["units"].replace("1", "")
                lines.append(f"| `{name}` | {dims} | {variable.attrs['long_name']} | {units} |")
    return lines


def api_tables() -> list[str]:
    """A summary that reads as plain Markdown, and the docstrings that the built site expands."""
    lines = []
    for module in (dendrosim, dendrosim.analysis, dendrosim.figures):
        names = [name for name in module.__all__ if callable(getattr(module, name))]
        lines += [f"\n## `{module.__name__}`\n", "| Name | What it is |", "| --- | --- |"]
        lines += [f"| `{n}` | {getattr(module, n).__doc__.splitlines()[0]} |" for n in names]
        lines += [f"\n::: {module.__name__}.{name}" for name in names]
    return lines


def pages() -> dict[str, str]:
    return {
        "api.md": "\n".join([NOTICE, API_INTRODUCTION, *api_tables(), ""]),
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
