"""From a protocol's text to its experiments and their conditions."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from dendrosim.protocol.editing import anchored, key_path, leaves, plain, switched_off, with_value
from dendrosim.protocol.schema import DeepSTKeys, PoiraziKeys, Protocol, Settings
from dendrosim.protocol.validation import dotted, known_keys, validated
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, suggest
from dendrosim.support.files import PathLike
from dendrosim.support.shipped import locate
from dendrosim.support.yaml_reader import Document, KeyPath, read_yaml

_OF_THE_WHOLE_STUDY = ("name", "description", "seeds", "experiments", "claims")

Change = tuple[KeyPath, Any, str]
"""A key path, its new value, and where that was written."""


@dataclass(frozen=True)
class Variant:
    """One point of a sweep."""

    settings: Settings
    swept: dict[str, Any]
    document: Document

    @property
    def label(self) -> str:
        return ", ".join(f"{name}={text}" for name, text in self.texts().items()) or "default"

    def texts(self) -> dict[str, str]:
        """The swept values as text, by the shortest names that tell the keys apart."""
        ends = [key.rpartition(".")[2] for key in self.swept]
        return {
            end if ends.count(end) == 1 else key: as_text(key, value)
            for end, (key, value) in zip(ends, self.swept.items(), strict=True)
        }


@dataclass(frozen=True)
class Experiment:
    name: str
    protocol: Protocol
    document: Document
    variants: list[Variant]


@dataclass(frozen=True)
class Study:
    name: str
    protocol: Protocol
    seeds: list[int]
    experiments: list[Experiment]

    def resolved(self) -> str:
        """YAML that runs this study again, with every default written out."""
        whole = {"name": self.name} | self.protocol.model_dump(
            include={"description", "seeds", "claims"}
        )
        parts: list[dict[str, Any]] = [
            {"name": each.name, "description": each.protocol.description}
            | spelled_out(each.protocol, without=_OF_THE_WHOLE_STUDY)
            for each in self.experiments
        ]
        for part in parts:
            unused = "section" if part["cell"]["synapses_per_cell"] else "cell"
            del part["cell"][f"synapses_per_{unused}"]
        data = whole | ({"experiments": parts} if self.protocol.experiments else parts[0])
        return yaml.safe_dump(data, sort_keys=False, allow_unicode=True)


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
    if key.rpartition(".")[2] in ("path", "morphology") and isinstance(value, str):
        return Path(value).name
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def load_study(
    source: PathLike | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Study:
    document, stem = _read(source)
    changes: list[Change] = []
    for key, value in plain(overrides or {}).items():
        path = key_path(key)
        changes.append((path, anchored(value, Path(), key.rpartition(".")[2]), f"--set {key}"))
    own = [change for change in changes if change[0][0] in _OF_THE_WHOLE_STUDY]
    changes = [change for change in changes if change[0][0] not in _OF_THE_WHOLE_STUDY]
    document = _changed(document, own)
    if not document.data.get("experiments"):
        document = _changed(document, changes)
    protocol = validated(Protocol, document)
    name = protocol.name or stem
    seeds = list(range(protocol.seeds)) if isinstance(protocol.seeds, int) else protocol.seeds
    if len(set(seeds)) < len(seeds):
        raise document.error(("seeds",), "seeds lists a seed twice. Keep one.")
    parts = list(_parts(document, protocol, changes)) or [(name, document)]
    experiments = [_experiment(*part, len(seeds)) for part in parts]
    if len({each.name for each in experiments}) < len(experiments):
        raise document.error(("experiments",), "two experiments have one name. Rename one.")
    _require_size(document, sum(len(each.variants) for each in experiments), len(seeds))
    return Study(name, protocol, seeds, experiments)


def _read(source: PathLike | Mapping[str, Any]) -> tuple[Document, str]:
    if isinstance(source, Mapping):
        return Document(anchored(plain(source), Path()), "protocol", {}), "study"
    path = locate("protocols", source)
    document = read_yaml(path)
    if not isinstance(document.data, dict | None):
        raise DendrosimError(f"{path} is not a protocol, which is a list of 'key: value' lines.")
    data = anchored(document.data or {}, path.parent)
    return Document(data, document.source, document.places), path.stem


def _changed(document: Document, changes: list[Change]) -> Document:
    """Apply changes. Setting a key that is swept takes it out of the sweep."""
    for path, value, place in changes:
        key, sweep = dotted(path), document.data.get("sweep")
        if isinstance(sweep, dict) and (path[0] != "sweep" or len(path) > 1):
            kept = {dotted(at): values for at, values in leaves(sweep)}
            kept = {k: values for k, values in kept.items() if not f"{k}.".startswith(f"{key}.")}
            document = Document(document.data | {"sweep": kept}, document.source, document.places)
        if (off := switched_off(document.data, path)) and path[0] != "sweep":
            raise DendrosimError(
                f"{place}: {dotted(off)} is off, so this would have no effect. Switch it on first."
            )
        document = with_value(document, path, value, place)
    return document


def _parts(
    document: Document, protocol: Protocol, changes: list[Change]
) -> Iterator[tuple[str, Document]]:
    """The documents of a study's experiments, with the study's own keys applied to each."""
    shared = {key: value for key, value in document.data.items() if key not in _OF_THE_WHOLE_STUDY}
    inherited: list[Change] = [
        (key_path(dotted(path)), value, document.place(path))
        for path, value in leaves(shared)
        if len(path) > 1 or value not in (None, {})
    ]
    for index, entry in enumerate(protocol.experiments):
        at = ("experiments", index)
        if isinstance(entry, dict):
            places = {path[2:]: place for path, place in document.places.items() if path[:2] == at}
            part, stem = Document(entry, document.place(at), places), f"experiment {index + 1}"
        else:
            try:
                part, stem = _read(entry)
            except DendrosimError as error:
                raise document.error(at, str(error)) from None
        if part.data.get("experiments"):
            raise document.error(
                at, "this experiment has experiments of its own. List them here instead."
            )
        yield str(part.data.get("name") or stem), _changed(part, inherited + changes)


def _require_size(document: Document, n_conditions: int, n_seeds: int) -> None:
    place = document.place(("sweep",))
    limits.require_within(n_conditions, limits.CONDITIONS, f"{place}: conditions")
    limits.require_within(n_conditions * n_seeds, limits.MODELS, f"{place}: conditions times seeds")


def _axes(document: Document, protocol: Protocol) -> dict[str, list[Change]]:
    """For each swept key, the change that each of its values makes."""
    sweepable, axes = known_keys(Settings), {}
    for written, values in leaves(protocol.sweep or {}):
        key, at = dotted(written), ("sweep", *written)
        if key not in sweepable:
            full = [k for k in sweepable if k.endswith(f".{key}")]
            hint = f"Did you mean {full[0]!r}?" if full else suggest(key, sweepable)
            if key.partition(".")[0] in Protocol.model_fields.keys() - Settings.model_fields.keys():
                hint = f"Only keys of {', '.join(Settings.model_fields)} can."
            raise document.error(at, f"{key!r} cannot be swept. {hint}")
        if not isinstance(values, list) or not values:
            raise document.error(
                at, f"the sweep of {key} needs a list of values, such as [on, off]."
            )
        if key in axes:
            raise document.error(at, f"{key} is swept twice. Keep one.")
        axes[key] = [(key_path(key), v, document.place((*at, i))) for i, v in enumerate(values)]
    return axes


def _experiment(name: str, document: Document, n_seeds: int) -> Experiment:
    protocol = validated(Protocol, document)
    axes = _axes(document, protocol)
    _require_size(document, math.prod(map(len, axes.values())), n_seeds)
    data = {key: value for key, value in document.data.items() if key in Settings.model_fields}
    base = Document(data, document.source, document.places)
    variants: dict[str, Variant] = {}
    for changes in itertools.product(*axes.values()):
        varied = base
        for path, value, place in sorted(changes, key=lambda change: len(change[0])):
            if not (off := switched_off(varied.data, path)):
                varied = with_value(varied, path, value, place)
            elif dotted(off) not in axes:
                raise DendrosimError(
                    f"{place}: {dotted(off)} is off, so this sweep would have no effect."
                )
        swept = {dotted(path): value for path, value, _ in changes}
        variant = Variant(validated(Settings, varied), swept, varied)
        if variants.setdefault(variant.label, variant) is not variant:
            raise document.error(
                ("sweep",),
                f"two conditions would be named {variant.label!r}. "
                "List each value, and each file name, once.",
            )
    return Experiment(name, protocol, document, list(variants.values()))
