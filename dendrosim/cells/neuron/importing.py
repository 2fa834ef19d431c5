"""A live NEURON cell as a cable cell."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dendrosim.cells.channels.built_in import HH, Pas
from dendrosim.cells.clamp import IClamp
from dendrosim.cells.neuron.mechanisms import import_neuron
from dendrosim.cells.section import Section
from dendrosim.cells.settings import CABLE, settings_for
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.segments import with_traced
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, counted
from dendrosim.support.files import existing_file

if TYPE_CHECKING:
    from dendrosim.cells.cell import Cell

AnyCell = TypeVar("AnyCell", bound="Cell")

_TAKEN = ("pas", "hh", "IClamp")
_VARIABLES: dict[Any, dict[str, str]] = {
    Pas: {"g": "g_pas", "e": "e_pas"},
    HH: {"ena": "ena", "ek": "ek"} | {key: f"{key}_hh" for key in ("gnabar", "gkbar", "gl", "el")},
}


def read_cell(kind: type[AnyCell], source: Any, ignore: Iterable[str] | str) -> AnyCell:
    neuron = import_neuron()
    ignored = {ignore} if isinstance(ignore, str) else set(ignore)
    originals = _parents_first(_root(neuron, source))
    _require_known_mechanisms(originals, ignored)
    index = {original: i for i, original in enumerate(originals)}
    branches = [
        _branch(original, name, index[original.parentseg().sec] if index[original] else -1)
        for original, name in zip(originals, _names(originals), strict=True)
    ]
    settings = settings_for(
        CABLE,
        Ra=Counter(original.Ra for original in originals).most_common(1)[0][0],
        cm=Counter(original.cm for original in originals).most_common(1)[0][0],
        celsius=neuron.h.celsius,
    )
    cell = kind._from_branches(branches, settings)
    for section, original in zip(cell, originals, strict=True):
        _copy_section(original, section, ignored)
    cell._checked_nseg()
    return cell


def _root(neuron: Any, source: Any) -> Any:
    if isinstance(source, str | os.PathLike):
        return _root_in_file(neuron.h, source)
    soma: Any = source if isinstance(source, neuron.nrn.Section) else getattr(source, "soma", None)
    if not isinstance(soma, neuron.nrn.Section) and hasattr(soma, "__getitem__"):
        soma = soma[0]
    if not isinstance(soma, neuron.nrn.Section):
        raise DendrosimError(
            "from_neuron takes a NEURON section, a cell that has a soma, or a .hoc file, not "
            f"{source!r:.80}."
        )
    if soma.parentseg() is not None:
        root = neuron.h.SectionRef(sec=soma).root
        raise DendrosimError(
            f"{soma} is not the root of its tree: {root} is. A cell's soma is its root, so give "
            f"{root}, or connect the sections the other way round."
        )
    return soma


def _root_in_file(h: Any, source: Any) -> Any:
    path = existing_file(source).resolve()
    if path.suffix.lower() not in (".hoc", ".nrn", ".oc"):
        raise DendrosimError(f"{path} is not a .hoc file. Cell(path, model='cable') reads shapes.")
    before = set(h.allsec())
    h.load_file("stdrun.hoc")
    try:
        loaded = h.load_file(1, path.as_posix())
    except RuntimeError:
        loaded = False
    if not loaded:
        raise DendrosimError(f"NEURON could not run {path}. Its own message is above.")
    roots = [s for s in h.allsec() if s.parentseg() is None and s not in before]
    if len(roots) != 1:
        raise DendrosimError(
            f"{path} made {counted(len(roots), 'tree')} of sections{': ' * bool(roots)}"
            f"{abridge(roots)}. Load it with h.load_file, make the cell if the file holds a "
            "template, and give from_neuron its soma."
        )
    return roots[0]


def _parents_first(root: Any) -> list[Any]:
    """In the order in which NEURON made them, as far as that allows."""
    tree = set(root.wholetree())
    limits.require_within(len(tree), limits.SECTIONS, "Sections")
    ordered = {root: None}
    for section in filter(tree.__contains__, import_neuron().h.allsec()):
        waiting = []
        while section not in ordered:
            waiting.append(section)
            section = section.parentseg().sec
        ordered |= dict.fromkeys(reversed(waiting))
    return list(ordered)


def _names(originals: Sequence[Any]) -> list[str]:
    """Without the cell's own name before them. NEURON allows namesakes, which get numbers."""
    names = [original.name().rpartition(".")[2] or "section" for original in originals]
    if names[0] == "soma[0]" and not any(name.startswith("soma") for name in names[1:]):
        names[0] = "soma"
    taken, n_named = set(names), Counter(names)
    numbers: Counter[str] = Counter()
    for at, name in enumerate(names):
        while n_named[name] > 1 and names[at] in taken:
            names[at] = f"{name}[{numbers[name]}]"
            numbers[name] += 1
    return names


def _require_known_mechanisms(originals: Sequence[Any], ignored: Collection[str]) -> None:
    found: dict[str, Any] = {}
    for original in originals:
        for mechanism in original(0.5):
            if not mechanism.is_ion():
                found.setdefault(mechanism.name(), original)
        for process in _point_processes(original):
            found.setdefault(_kind_of(process), original)
    if foreign := [name for name in found if name not in _TAKEN and name not in ignored]:
        where = ", ".join(f"{name} (in {found[name]})" for name in foreign)
        raise DendrosimError(
            f"from_neuron takes pas, hh and IClamp, but this cell also has {where}. Give "
            f"ignore={foreign} to go without, then insert an IonChannel or a Synapse for each."
        )


def _point_processes(original: Any) -> list[Any]:
    """A section's first end is its parent's node, and lists the parent's processes too."""
    found = {each.hname(): each for seg in original.allseg() for each in seg.point_processes()}
    return [process for process in found.values() if process.get_segment().sec == original]


def _kind_of(process: Any) -> str:
    return process.hname().partition("[")[0]


def _branch(original: Any, name: str, parent: int) -> Branch:
    branch = Branch(name, parent, original.L, float(np.mean([seg.diam for seg in original])))
    if original.n3d() < 2:
        return branch
    readers = (original.x3d, original.y3d, original.z3d, original.diam3d)
    points = [[read(i) for read in readers] for i in range(original.n3d())]
    return with_traced(branch, np.array(points))


def _from_the_start(original: Any, x: float) -> float:
    """Here position 0 is always the end by which a section hangs on its parent."""
    return 1 - x if original.orientation() else x


def _copy_section(original: Any, section: Section, ignored: Collection[str]) -> None:
    segments = sorted(original, key=lambda seg: _from_the_start(original, seg.x))

    def along(name: str) -> Any:
        values = tuple(getattr(seg, name) for seg in segments)
        return values if len(set(values)) > 1 else values[0]

    if isinstance(cm := along("cm"), tuple):
        raise DendrosimError(
            f"cm varies along {original}, from {min(cm):g} to {max(cm):g}, but a dendrosim section "
            "has one cm. Set it to one value there, or split that section."
        )
    section.nseg = original.nseg
    for name, value in {"Ra": original.Ra, "cm": cm}.items():
        if getattr(section, name) != value:
            setattr(section, name, value)
    if (start := original.parentseg()) is not None:
        section._attachment = _from_the_start(start.sec, start.x)
    if original.n3d() < 2 and isinstance(diameters := along("diam"), tuple):
        section._diameters = np.array(diameters)
    for kind, variables in _VARIABLES.items():
        if original.has_membrane(kind.name) and kind.name not in ignored:
            section.insert(kind(**{key: along(name) for key, name in variables.items()}))
    for clamp in _point_processes(original):
        if _kind_of(clamp) == "IClamp" and "IClamp" not in ignored:
            x = _from_the_start(original, clamp.get_segment().x)
            IClamp(
                section(x), max(clamp.delay, 0), max(clamp.dur + min(clamp.delay, 0), 0), clamp.amp
            )
