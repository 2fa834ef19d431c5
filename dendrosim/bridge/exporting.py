"""A cable cell as plain data, from which `neuron_cell` builds it, live or in a folder."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from dendrosim.bridge import import_neuron, one_or_each
from dendrosim.bridge.equivalents import Equivalent, equivalents
from dendrosim.cells import state
from dendrosim.cells.cell import Cell
from dendrosim.cells.point_process import PointProcess
from dendrosim.cells.section import Location, Section
from dendrosim.cells.synapse import Synapse
from dendrosim.mechanisms.channel import values_class
from dendrosim.mechanisms.ions import Ion
from dendrosim.mechanisms.nmodl.names import usable_ion
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.segments import NEGLIGIBLE, follows_its_points
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import PathLike, staged, writing_to
from dendrosim.support.version import __version__

if TYPE_CHECKING:
    from dendrosim.bridge.neuron_cell import NeuronCell

_FORMAT = "dendrosim cell for NEURON"
_BUILDER = Path(__file__).with_name("neuron_cell.py")
_README = Path(__file__).with_name("export_readme.md")
_FOREVER = 1e9


def build_live(cell: Cell, spikes: Any) -> NeuronCell:
    import_neuron()
    from dendrosim.bridge.neuron_cell import MechanismError, NeuronCell

    try:
        live = NeuronCell(*_exported(cell))
    except MechanismError as error:
        raise DendrosimError(str(error)) from None
    if spikes is not None and len(_trials(spikes)) > 1:
        raise DendrosimError("NEURON runs one trial at a time. Give spikes[0], and play the rest.")
    return live if spikes is None else live.play(spikes)


def write_folder(cell: Cell, folder: PathLike, spikes: Any) -> Path:
    """Names and numbers go into JSON only, so nothing that a user wrote is ever run as code."""
    folder = Path(folder).expanduser()
    description, sources = _exported(cell)
    files = {description["compiled"][name]: text for name, text in sources.items()}
    if spikes is not None:
        files["spikes.json"] = json.dumps({"trials": _trials(spikes), "duration": spikes.duration})
    files[_BUILDER.name] = _BUILDER.read_text(encoding="utf-8")
    with writing_to(folder):
        ours = _files_of_an_export(folder)
        if "README.md" in ours or not (folder / "README.md").exists():
            files["README.md"] = _README.read_text(encoding="utf-8")
        files["cell.json"] = _as_json(description | {"files": list(files)})
        for name in {*files, "spikes.json"} - ours:
            if (folder / name).exists():
                raise DendrosimError(
                    f"{folder / name} exists, and is not from an earlier export. Choose another "
                    "folder."
                )
        folder.mkdir(parents=True, exist_ok=True)
        with staged({folder / name: text.encode() for name, text in files.items()}) as partials:
            for path, partial in partials.items():
                partial.replace(path)
        for path in list(folder.iterdir()):  # Left over, they would be played or compiled.
            if path.name in ours - set(files):
                path.unlink()
    return folder


def _files_of_an_export(folder: Path) -> set[str]:
    try:
        earlier = json.loads((folder / "cell.json").read_bytes())
        return {"cell.json", *earlier["files"]} if earlier["format"] == _FORMAT else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _as_json(description: Mapping[str, Any]) -> str:
    """With a line for each section and each synapse."""

    def lines(value: object) -> str:
        if not isinstance(value, list) or not value:
            return json.dumps(value)
        return "[\n" + ",\n".join(f"  {json.dumps(item)}" for item in value) + "\n ]"

    return "{\n" + ",\n".join(f' "{k}": {lines(v)}' for k, v in description.items()) + "\n}\n"


def _trials(spikes: Any) -> list[dict[str, list[float]]]:
    if not hasattr(spikes, "starts"):
        raise DendrosimError(f"spikes must be a Spikes, not {spikes!r:.80}.")
    channels, times = (np.split(a, spikes.starts[1:-1]) for a in (spikes.channel, spikes.time))
    return [
        {"channel": c.tolist(), "time": t.tolist()} for c, t in zip(channels, times, strict=True)
    ]


def _exported(cell: Cell) -> tuple[dict[str, Any], dict[str, str]]:
    """The description, and by name the NMODL of the mechanisms that NEURON lacks."""
    shapes = zip(cell, state.shape_of(cell), state.segmentation_of(cell).diameters(), strict=True)
    synapses = state.transmissions(cell)
    receptors = {
        r: n for n, r in enumerate(dict.fromkeys(r for _, own, _ in synapses for r in own))
    }
    channels = (channel for section in cell for channel in section.mechanisms.values())
    in_neuron = equivalents(map(type, (*channels, *cell.point_processes, *receptors)))
    sources = {each.name: each.nmodl for each in in_neuron.values() if each.nmodl}
    ions = dict.fromkeys(ion for each in in_neuron.values() for ion in each.description.ions_read)
    for synapse, own, _ in synapses:
        for receptor in own:
            _require_membrane(synapse, in_neuron[type(receptor)])
    processes = {each: _process(each, in_neuron[type(each)]) for each in cell.point_processes}
    return {
        "format": _FORMAT,
        "dendrosim_version": __version__,
        "celsius": cell.celsius,
        "compiled": {name: f"{name}.mod" for name in sources},
        "sections": [
            _section(section, shape, diameters) | _membrane(section, in_neuron, ions)
            for section, shape, diameters in shapes
            if section.L >= NEGLIGIBLE
        ],
        "receptors": [_receptor(each, in_neuron[type(each)]) for each in receptors],
        "synapses": [
            {
                "at": _place(synapse.section(synapse.x)),
                **{key: getattr(synapse, key) for key in ("channel", "valence", "weight")},
                "receptors": [receptors[receptor] for receptor in own],
                "delay": delay,
            }
            for synapse, own, delay in synapses
        ],
        "clamps": [processes.pop(clamp) for clamp in cell.clamps],
        "point_processes": list(processes.values()),
    }, sources


def _place(location: Location) -> list[Any]:
    """A section of no length is left out: what it holds goes to where it starts."""
    while location.sec.L < NEGLIGIBLE and (above := location.sec.parentseg()):
        location = above
    return [location.sec.name, location.x]


def _require_membrane(placed: Synapse | PointProcess, equivalent: Equivalent) -> None:
    description, location = equivalent.description, placed.section(placed.x)
    if description.ions and _place(location)[1] in (0, 1):
        raise DendrosimError(
            f"{description.name} at {location} cannot be exported: it uses the ion "
            f"{description.ions[0].name}, and NEURON has no ions at a section's end."
        )


def _section(section: Section, shape: Branch, diameters: np.ndarray | None) -> dict[str, Any]:
    start, varying_cm = section.parentseg(), state.varying_cm(section)
    described: dict[str, Any] = {"name": section.name, "parent": start and _place(start)}
    cm = section.cm if varying_cm is None else varying_cm.tolist()
    described |= {"nseg": section.nseg, "Ra": section.Ra, "cm": cm}
    if diameters is None and shape.points is not None and follows_its_points(shape):
        return described | {"points": shape.points.tolist()}
    diam = section.diam if diameters is None else one_or_each(diameters)
    return described | {"L": section.L, "diam": diam}


def _membrane(
    section: Section, in_neuron: Mapping[type, Equivalent], ions: Iterable[Ion]
) -> dict[str, Any]:
    def along(density: Any, names: Iterable[tuple[str, str]]) -> dict[str, Any]:
        return {new: one_or_each(state.values_in(section, density, old)) for old, new in names}

    inserted = [(channel, in_neuron[type(channel)]) for channel in section.mechanisms.values()]
    written = {name for _, each in inserted for name in each.description.writes}
    described = {}
    for ion in ions:
        kind, usable = values_class(ion), usable_ion(ion)
        names = dict(zip(ion.defaults, usable.defaults, strict=True))
        described[f"{usable.name}_ion"] = {
            "values": along(state.densities_of(section).get(kind.name) or kind(), names.items()),
            "changing": [new for old, new in names.items() if old in written],
            "nernst": bool(ion.charge) and state.follows_concentrations(section, ion),
        }
    mechanisms = {each.name: along(ours, each.parameters.items()) for ours, each in inserted}
    return {"mechanisms": mechanisms, "ions": described}


def _settings(mechanism: Receptor | PointProcess, equivalent: Equivalent) -> dict[str, Any]:
    values = {new: float(getattr(mechanism, old)) for old, new in equivalent.parameters.items()}
    return {"mechanism": equivalent.name, "parameters": values}


def _receptor(receptor: Receptor, equivalent: Equivalent) -> dict[str, Any]:
    gmax = 1 if "gmax" in equivalent.parameters else vars(receptor).get("gmax", 1)
    return {"name": receptor.name, "gmax": float(gmax), **_settings(receptor, equivalent)}


def _process(process: PointProcess, equivalent: Equivalent) -> dict[str, Any]:
    """A clamp also has its times in ms, and its levels over (trial, sample)."""
    _require_membrane(process, equivalent)
    described = {"at": _place(process.section(process.x)), **_settings(process, equivalent)}
    if not equivalent.description.played:
        return described
    settings, waveforms = state.settings_of(process), state.inputs_of(process)[0]
    for name, value in settings.items():
        if name.startswith("amp") and value is not None:
            described[name] = np.reshape(value, (-1, 1)).tolist()
        elif name.startswith(("delay", "dur")):
            described[name] = min(value, _FOREVER)
    if settings.get("dt"):
        level, played = "1" if equivalent.name == "SEClamp" else "", waveforms[0]
        described |= {f"dur{level}": played.dur, f"amp{level}": played.samples.tolist()}
    return described | {"dt": settings.get("dt")}
