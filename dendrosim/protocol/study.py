"""From a protocol's text to its experiments and their conditions."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dendrosim.protocol.cell_keys import ONLY_IN
from dendrosim.protocol.editing import (
    Change,
    anchored,
    key_path,
    leaves,
    plain,
    switched_off,
    with_value,
)
from dendrosim.protocol.schema import Protocol
from dendrosim.protocol.validation import dotted, validated
from dendrosim.protocol.variants import Variant, require_size, spelled_out, variants_of
from dendrosim.protocol.writing import as_yaml
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import PathLike
from dendrosim.support.shipped import locate
from dendrosim.support.yaml_reader import Document, KeyPath, read_yaml

_OF_THE_WHOLE_STUDY = ("name", "description", "seeds", "experiments", "claims")
_OF_A_SIMULATION = ("cell", "simulation", "conditions", "sweep")
_VARYING = ("sweep", "conditions")


@dataclass(frozen=True)
class Experiment:
    name: str
    protocol: Protocol
    document: Document
    variants: list[Variant]

    def resolved(self) -> dict[str, Any]:
        protocol = self.protocol
        about = {"name": self.name, "description": protocol.description}
        if protocol.simulation:
            data = protocol.model_dump(include=set(_OF_A_SIMULATION))
            data["cell"] = protocol.cell.model_dump(exclude_unset=True)
            return about | data
        data = spelled_out(protocol, without=(*_OF_THE_WHOLE_STUDY, "simulation"))
        del data["cell"][f"synapses_per_{'section' if protocol.cell.synapses_per_cell else 'cell'}"]
        cells = [each.settings.cell for each in self.variants]
        unused = [
            key for m, keys in ONLY_IN.items() for key in keys if {c.model for c in cells} != {m}
        ]
        if any(cell.synapses for cell in cells):
            unused += ["synapses_per_section", "synapses_per_cell"]
        if any(cell.is_saved for cell in cells):  # A default would override what the file has.
            data["cell"], unused = protocol.cell.model_dump(exclude_unset=True), []
        # Written out, a default that some condition has no use for would be an error.
        data["cell"] = {k: value for k, value in data["cell"].items() if k not in unused}
        if any(each.settings.stimulus.kind != protocol.stimulus.kind for each in self.variants):
            # The defaults of one kind of stimulus would be unknown keys to the other.
            data["stimulus"] = protocol.stimulus.model_dump(exclude_unset=True)
        if "poisson" not in protocol.stimulus.model_fields_set:  # Off, it could not be varied.
            data["stimulus"].pop("poisson", None)
        data["circuit"] = protocol.circuit.model_dump(exclude_unset=True)
        if not data["circuit"]:
            del data["circuit"]
        if not data["cell"].get("mechanism_files", True):
            del data["cell"]["mechanism_files"]
        return about | data


@dataclass(frozen=True)
class Study:
    name: str
    protocol: Protocol
    seeds: list[int]
    experiments: list[Experiment]

    @property
    def is_simulation(self) -> bool:
        return self.experiments[0].protocol.simulation is not None

    def resolved(self) -> str:
        """YAML that runs this study again, with every default written out."""
        whole = {"name": self.name} | self.protocol.model_dump(
            include={"description", "seeds", "claims"}
        )
        parts = [each.resolved() for each in self.experiments]
        return as_yaml(whole | ({"experiments": parts} if self.protocol.experiments else parts[0]))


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
    _require_one_kind(document, protocol, experiments)
    require_size(document, sum(len(each.variants) for each in experiments), len(seeds))
    return Study(name, protocol, seeds, experiments)


def _require_one_kind(document: Document, whole: Protocol, experiments: list[Experiment]) -> None:
    """Either all is simulated, or all is trained."""
    settings = [
        x for each in experiments for x in (each.protocol, *(v.settings for v in each.variants))
    ]
    if not any(each.simulation for each in settings):
        return
    if not all(each.simulation for each in settings):
        raise document.error(
            ("simulation",),
            "some conditions simulate and others train. Run them apart.",
        )
    for each in (whole, *settings):
        for key in sorted(each.model_fields_set - {*_OF_A_SIMULATION, *_OF_THE_WHOLE_STUDY}):
            raise document.error((key,), f"{key} is for training, and a simulation trains nothing.")
    if whole.claims:
        raise document.error(("claims",), "claims are about training, and a simulation has none.")


def _read(source: PathLike | Mapping[str, Any]) -> tuple[Document, str]:
    if isinstance(source, Mapping):
        return Document(anchored(plain(source), Path()), "protocol", {}), "study"
    path = locate("protocols", source)
    document = read_yaml(path)
    if not isinstance(document.data, dict | None):
        raise DendrosimError(f"{path} is not a protocol, which is a list of 'key: value' lines.")
    data = anchored(document.data or {}, path.parent)
    return Document(data, document.source, document.places), path.stem


def _without(varied: Mapping[str, Any], key: str) -> dict[str, Any]:
    """Dotted keys and their values, less `key` and the keys under it."""
    flat = {dotted(at): value for at, value in leaves(varied)}
    return {k: value for k, value in flat.items() if not f"{k}.".startswith(f"{key}.")}


def _pinned(data: dict[str, Any], path: KeyPath) -> dict[str, Any]:
    """Setting a key takes it out of the sweep and out of every named condition."""
    sweep, conditions, key = data.get("sweep"), data.get("conditions"), dotted(path)
    if isinstance(sweep, dict) and path != ("sweep",):
        data = data | {"sweep": _without(sweep, key)}
    if isinstance(conditions, dict):
        kept = {n: _without(c, key) if isinstance(c, dict) else c for n, c in conditions.items()}
        data = data | {"conditions": kept}
    return data


def _changed(document: Document, changes: list[Change]) -> Document:
    for path, value, place in changes:
        document = Document(_pinned(document.data, path), document.source, document.places)
        if (off := switched_off(document.data, path)) and path[0] not in _VARYING:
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
        if path[0] != "conditions" and (len(path) > 1 or value not in (None, {}))
    ]
    if protocol.conditions:
        inherited.append((("conditions",), protocol.conditions, document.place(("conditions",))))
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


def _experiment(name: str, document: Document, n_seeds: int) -> Experiment:
    protocol = validated(Protocol, document)
    return Experiment(name, protocol, document, variants_of(document, protocol, n_seeds))
