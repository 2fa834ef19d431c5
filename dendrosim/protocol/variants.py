"""An experiment's conditions: those that it names, times the product of its sweep."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dendrosim.protocol.cell_keys import PoiraziKeys
from dendrosim.protocol.editing import Change, key_path, leaves, switched_off, with_value
from dendrosim.protocol.schema import DeepSTKeys, Protocol, Settings
from dendrosim.protocol.validation import dotted, known_keys, validated, without_names
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, suggest
from dendrosim.support.yaml_reader import Document, KeyPath

_OPEN_MAPPINGS = ("plasticity.parameters", "cell.types", "simulation.values", "simulation.factors")
"""Their keys are the user's own."""
_FILES = ("path", "morphology", "synapses", "mechanism_files")


@dataclass(frozen=True)
class Variant:
    """One point of a sweep, within one named condition."""

    settings: Settings
    swept: dict[str, Any]
    document: Document
    name: str = ""
    own_keys: tuple[str, ...] = ()
    """The dotted keys that the named condition sets."""

    @property
    def label(self) -> str:
        swept = [f"{name}={text}" for name, text in self.texts().items()]
        return ", ".join(filter(None, [self.name, *swept])) or "default"

    def texts(self) -> dict[str, str]:
        """The swept values as text, by the shortest names that tell the keys apart."""
        ends = [key.rpartition(".")[2] for key in self.swept]
        return {
            end if ends.count(end) == 1 else key: as_text(key, value)
            for end, (key, value) in zip(ends, self.swept.items(), strict=True)
        }


def _with_parameters(
    section: dict[str, Any], key: str, defaults: PoiraziKeys | DeepSTKeys
) -> dict[str, Any]:
    return section | {key: defaults.model_dump()} if section[key] is True else section


def spelled_out(settings: Settings, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """The settings as plain data, the same for all ways of writing them."""
    data = settings.model_dump(exclude=set(without))
    data["cell"] = _with_parameters(data["cell"], "poirazi", PoiraziKeys())
    data["plasticity"] = _with_parameters(data["plasticity"], "deepst", DeepSTKeys())
    return data


def as_text(key: str, value: Any) -> str:
    if isinstance(value, bool) or value is None:
        return "on" if value else "off"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k}: {as_text(k, item)}" for k, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(as_text(key, item) for item in value) + "]"
    if key.rpartition(".")[2] in _FILES and isinstance(value, str):
        return Path(value).name
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def require_size(document: Document, n_conditions: int, n_seeds: int) -> None:
    place = document.place(("sweep" if document.data.get("sweep") else "conditions",))
    limits.require_within(n_conditions, limits.CONDITIONS, f"{place}: conditions")
    limits.require_within(n_conditions * n_seeds, limits.MODELS, f"{place}: conditions times seeds")


def _written_keys(
    document: Document, mapping: dict[str, Any], under: KeyPath, verb: str
) -> Iterator[tuple[str, Any, KeyPath]]:
    """Each dotted key of `mapping`, which must be a setting, with its value and its own path."""
    settings, seen = known_keys(Settings), set()
    for written, value in leaves(mapping):
        key, at = dotted(written), (*under, *written)
        plain = without_names(key)
        if plain not in settings and not dotted(key_path(plain)[:-1]).endswith(_OPEN_MAPPINGS):
            full = [k for k in settings if k.endswith(f".{key}")]
            hint = f"Did you mean {full[0]!r}?" if full else suggest(key, settings)
            if key.partition(".")[0] in Protocol.model_fields.keys() - Settings.model_fields.keys():
                hint = f"Only keys of {', '.join(Settings.model_fields)} can."
            raise document.error(at, f"{key!r} cannot be {verb}. {hint}")
        if key in seen:
            raise document.error(at, f"{key} is {verb} twice. Keep one.")
        seen.add(key)
        yield key, value, at


def _axes(document: Document, protocol: Protocol) -> dict[str, list[Change]]:
    """For each swept key, the change that each of its values makes."""
    axes = {}
    for key, values, at in _written_keys(document, protocol.sweep or {}, ("sweep",), "swept"):
        if not isinstance(values, list) or not values:
            raise document.error(
                at, f"the sweep of {key} needs a list of values, such as [on, off]."
            )
        axes[key] = [(key_path(key), v, document.place((*at, i))) for i, v in enumerate(values)]
    return axes


def _named(document: Document, protocol: Protocol, swept: list[str]) -> dict[str, list[Change]]:
    """For each named condition, its changes. Without any, there is one that has no name."""
    named: dict[str, list[Change]] = {}
    for name, keys in (protocol.conditions or {}).items():
        under, named[name] = ("conditions", name), []
        if not name.strip() or not name.isprintable():
            raise document.error(under, "a condition's name must be one line of text.")
        for key, value, at in _written_keys(document, keys or {}, under, "set by a condition"):
            if key in swept:
                raise document.error(at, f"{key} is set here and also swept. Keep one.")
            if value != {}:
                named[name].append((key_path(key), value, document.place(at)))
    return named or {"": []}


def _outermost_first(changes: list[Change]) -> list[Change]:
    return sorted(changes, key=lambda change: len(change[0]))


def _varied(base: Document, own: list[Change], swept: list[Change]) -> Document:
    """A parameter of what is off is passed over, provided that other conditions can have it on."""
    for path, value, place in _outermost_first(own):
        if off := switched_off(base.data, path):
            raise DendrosimError(
                f"{place}: {dotted(off)} is off, so this would have no effect. Switch it on too."
            )
        base = with_value(base, path, value, place)
    switches = {path for path, _, _ in own + swept}
    for path, value, place in _outermost_first(swept):
        if not (off := switched_off(base.data, path)):
            base = with_value(base, path, value, place)
        elif off not in switches:
            raise DendrosimError(
                f"{place}: {dotted(off)} is off, so this sweep would have no effect."
            )
    return base


def variants_of(document: Document, protocol: Protocol, n_seeds: int) -> list[Variant]:
    axes = _axes(document, protocol)
    named = _named(document, protocol, list(axes))
    require_size(document, len(named) * math.prod(map(len, axes.values())), n_seeds)
    data = {key: value for key, value in document.data.items() if key in Settings.model_fields}
    base = Document(data, document.source, document.places)
    variants: dict[str, Variant] = {}
    saved: dict[str, Any] = {}
    for name, changes in itertools.product(named, itertools.product(*axes.values())):
        varied = _varied(base, named[name], list(changes))
        swept = {dotted(path): value for path, value, _ in changes}
        own_keys = tuple(dotted(path) for path, _, _ in named[name])
        settings = validated(Settings, varied)
        owners: dict[KeyPath, Any] = {(): settings}
        owners |= {("circuit", "hidden", name): x for name, x in settings.circuit.hidden.items()}
        for at, owner in owners.items():
            if owner.cell.is_saved:
                from dendrosim.protocol.saved_cells import with_defaults_of_its_file  # It is slow.

                with varied.located(*at, "cell", "morphology"):
                    owner.cell = with_defaults_of_its_file(owner.cell, saved)
        variant = Variant(settings, swept, varied, name, own_keys)
        if variants.setdefault(variant.label, variant) is not variant:
            raise document.error(
                ("sweep",),
                f"two conditions would be named {variant.label!r}. "
                "List each value, and each file name, once.",
            )
    return list(variants.values())
