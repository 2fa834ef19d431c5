"""A live NEURON cell as a cable cell."""

import os
import runpy
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import chdir
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dendrosim.bridge import import_neuron, one_or_each
from dendrosim.bridge.membranes import copy_membrane, started_otherwise
from dendrosim.bridge.reading import (
    VARIABLES,
    ReadClamp,
    ReadSection,
    ReadTree,
    parents_first,
    read_tree,
)
from dendrosim.bridge.trial_run import TrialRun, trial_run
from dendrosim.cells import state
from dendrosim.cells.cable_section import warn_of_raised_diameters
from dendrosim.cells.clamp import IClamp, SEClamp
from dendrosim.cells.section import Location, Section
from dendrosim.cells.settings import checked_setting
from dendrosim.cells.state import AnyCell
from dendrosim.mechanisms.built_in import BUILT_IN_CHANNELS
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.segments import NEGLIGIBLE, RAISED_DIAMETER, with_traced
from dendrosim.support.errors import DendrosimError, abridge, counted, warn
from dendrosim.support.files import existing_file

_CONDUCTANCES = ("g_pas", "gnabar_hh", "gkbar_hh", "gl_hh")
_NO_CM = 1e-9
"""What a cm of 0 becomes."""
_NOTABLE = 0.1
"""Of a section that counts as a point: its area in µm², or its resistance in MΩ."""
_BUILT_BY_FILES: list[object] = []
"""NEURON deletes a section that Python no longer holds."""


class _Link(NamedTuple):
    """How a section hangs once the soma is the root, in NEURON's positions."""

    parent: int | None
    parent_x: float
    start: float
    """Its own end, which becomes position 0."""


def read_cell(kind: type[AnyCell], source: Any, ignore: Iterable[str] | str) -> AnyCell:
    ignored = {ignore} if isinstance(ignore, str) else set(ignore)
    tree, dt = _as_it_runs(soma_of(source), ignored)
    originals, links = tree.sections, _links(tree)
    order = parents_first({index: link.parent for index, link in enumerate(links)})
    rank = {None: -1} | {index: at for at, index in enumerate(order)}
    names = _names([originals[index].name for index in order])
    branches = [
        _branch(originals[index], name, rank[links[index].parent], links[index].start)
        for index, name in zip(order, names, strict=True)
    ]
    if not any(link.parent == tree.soma and link.parent_x in (0, 1) for link in links):
        branches[0] = _with_pointed_ends(branches[0])
    commonest = {
        "Ra": Counter(original.Ra for original in originals),
        "cm": Counter(original.values["cm"][0] or _NO_CM for original in originals),
    }
    usual = {name: counts.most_common(1)[0][0] for name, counts in commonest.items()}
    cell = state.bare_cable(kind, branches, celsius=tree.celsius, **usual)
    copies = _copies(tree)
    for section, index in zip(cell, order, strict=True):
        original, (parent, parent_x, start) = originals[index], links[index]
        if parent is not None:
            x = _position(originals[parent], links[parent].start, parent_x)
            state.set_attachment(section, x)
        try:
            _copy_section(original, section, start, copies[index][1], ignored)
            for clamp in original.clamps if "IClamp" not in ignored else ():
                location = section(_position(original, start, clamp.x))
                _copy_clamp(clamp, location, copies[index][clamp.x != original.orientation], dt)
            for x, values in original.voltage_clamps if "SEClamp" not in ignored else ():
                rs = values["rs"] / copies[index][x != original.orientation]
                SEClamp(section(_position(original, start, x)), **dict[str, Any](values, rs=rs))
            if (original.densities or original.processes) and _is_scaled(original, copies[index]):
                raise DendrosimError(
                    "rallbranch and spine points are supported only with pas and hh."
                )
            copy_membrane(
                original, section, bool(start), partial(_location, original, section, start)
            )
        except DendrosimError as error:
            raise DendrosimError(f"In NEURON's {original.name}: {error}") from None
    state.segmentation_of(cell)  # Refuses too many segments.
    _point_out_changes(originals)
    return cell


def soma_of(source: Any) -> Any:
    neuron = import_neuron()
    if isinstance(source, str | os.PathLike):
        return _soma_in_file(neuron.h, source)
    soma: Any = source if isinstance(source, neuron.nrn.Section) else getattr(source, "soma", None)
    if not isinstance(soma, neuron.nrn.Section) and hasattr(soma, "__getitem__"):
        soma = soma[0]
    if not isinstance(soma, neuron.nrn.Section):
        raise DendrosimError(
            "from_neuron takes a NEURON section, a cell that has a soma, or a .hoc or .py file, "
            f"not {source!r:.80}."
        )
    return soma


def _soma_in_file(h: Any, source: Any) -> Any:
    """The section nearest to the root that is named as a soma, or else the root."""
    path = existing_file(source).resolve()
    if path.suffix.lower() not in (".hoc", ".nrn", ".oc", ".py"):
        raise DendrosimError(
            f"{path} is not a .hoc or .py file. Cell(path, model='cable') reads shapes."
        )
    before = set(h.allsec())
    h.load_file("stdrun.hoc")
    _run_file(h, path)
    roots = [s for s in h.allsec() if s.parentseg() is None and s not in before]
    if len(roots) != 1:
        raise DendrosimError(
            f"{path} made {counted(len(roots), 'tree')} of sections{': ' * bool(roots)}"
            f"{abridge(roots)}. Load it with h.load_file, make the cell if the file holds a "
            "template, and give from_neuron its soma."
        )
    level = roots
    while level:
        for section in level:
            if section.name().rpartition(".")[2].lower().startswith("soma"):
                return section
        level = [child for section in level for child in section.children()]
    return roots[0]


def _run_file(h: Any, path: Path) -> None:
    """In its own folder, and with the mechanisms that nrnivmodl has built there."""
    if any(path.parent.glob("*/libnrnmech.*")):
        import_neuron().load_mechanisms(str(path.parent), warn_if_already_loaded=False)
    hint = " If it has .mod files, run nrnivmodl in its folder first."
    sys.path.insert(0, str(path.parent))
    try:
        with chdir(path.parent):
            if path.suffix.lower() == ".py":
                _BUILT_BY_FILES.append(runpy.run_path(str(path)))
            elif not h.load_file(1, path.as_posix()):
                raise RuntimeError("its own message is above")
    except Exception as error:
        raise DendrosimError(f"NEURON could not run {path}: {error!s:.300}.{hint}") from error
    finally:
        sys.path.remove(str(path.parent))


def _as_it_runs(soma: Any, ignored: Collection[str]) -> tuple[ReadTree, float]:
    """The tree, and the time step of its clamps' waveforms."""
    tree = read_tree(soma, ignored)
    if isinstance(run := trial_run(soma, ignored), str):
        doubt = (
            f"NEURON could not start a run ({run}), so the cell is taken as it stands: without "
            "played vectors, reversal potentials from concentrations, or what initialization sets."
        )
        run = TrialRun(tree, np.nan, {}, [doubt])
    elif states := list(started_otherwise(run.tree)):
        run.doubts.append(
            f"NEURON starts {abridge(states)} from other values than INITIAL gives, as after a "
            "custom init() or an FInitializeHandler. A run here starts from INITIAL."
        )
    if changing := [name for name in run.changing if name not in ignored]:
        where = ", ".join(f"{name} (in {run.changing[name]})" for name in changing)
        raise DendrosimError(
            f"from_neuron takes vectors that play into an IClamp, but a run also sets {where}. "
            f"Give ignore={changing} to leave it out."
        )
    for doubt in run.doubts:
        warn(doubt)
    return run.tree, run.dt


def _links(tree: ReadTree) -> list[_Link]:
    """As in NEURON, but turned round on the way from the soma to NEURON's root."""
    links = [_Link(each.parent, each.parent_x, each.orientation) for each in tree.sections]
    links[child := tree.soma] = _Link(None, np.nan, 0)
    while (below := tree.sections[child]).parent >= 0:
        if 0 < below.parent_x < 1:
            raise DendrosimError(
                f"The soma becomes the root, so {tree.sections[below.parent].name} would have to "
                f"hang on {below.name} by its position {below.parent_x:g}, but a section hangs by "
                f"an end. Connect {below.name} to an end, or give from_neuron the section "
                f"{tree.sections[0].name}, which then counts as the soma."
            )
        links[below.parent] = _Link(child, below.orientation, below.parent_x)
        child = below.parent
    return links


def _copies(tree: ReadTree) -> list[list[float]]:
    """How often rallbranch counts each section's first node and its others, per soma."""
    copies: list[tuple[float, float]] = []
    for original in tree.sections:
        above, first = original.parent, 1.0
        if above >= 0:
            first = copies[above][original.parent_x != tree.sections[above].orientation]
        copies.append((first, first * original.rallbranch))
    return (np.array(copies) / copies[tree.soma][1]).tolist()


def _names(in_neuron: Sequence[str]) -> list[str]:
    """Without the cell's own name before them. NEURON allows namesakes, which get numbers."""
    names = [name.rpartition(".")[2] or "section" for name in in_neuron]
    if names[0] == "soma[0]" and not any(name.startswith("soma") for name in names[1:]):
        names[0] = "soma"
    taken, n_named = set(names), Counter(names)
    numbers: Counter[str] = Counter()
    for at, name in enumerate(names):
        while n_named[name] > 1 and names[at] in taken:
            names[at] = f"{name}[{numbers[name]}]"
            numbers[name] += 1
    return names


def _branch(original: ReadSection, name: str, parent: int, start: float) -> Branch:
    branch = Branch(name, parent, original.L, float(np.mean(original.values["diam"])))
    points = original.points[:: 1 if start == original.orientation else -1]
    return with_traced(branch, np.array(points)) if points else branch


def _with_pointed_ends(soma: Branch) -> Branch:
    """An outline often closes with diameters of 0. If nothing hangs there, they need no raising."""
    if soma.points is None or (soma.points[1:-1, 3] < NEGLIGIBLE).any() or len(soma.points) < 3:
        return soma
    return with_traced(soma, np.maximum(soma.points, [-np.inf, -np.inf, -np.inf, NEGLIGIBLE]))


def _position(original: ReadSection, start: float, x: float) -> float:
    """NEURON's x, measured from the end `start`, and in the same segment."""
    if not start:
        return x
    nseg = len(original.values["cm"])
    segment = nseg - 1 - int(nseg * x)
    # A border belongs to the segment after it, which is the other one when seen from the far end.
    return 1 - x if x in (0, 1) or int(nseg * (1 - x)) == segment else (segment + 0.5) / nseg


def _location(original: ReadSection, section: Section, start: float, x: float) -> Location:
    return section(_position(original, start, x))


def _is_scaled(original: ReadSection, copies: Sequence[float]) -> bool:
    return "area" in original.values or any(each != 1 for each in copies)


def _copy_section(
    original: ReadSection, section: Section, start: float, copies: float, ignored: Collection[str]
) -> None:
    """Spines and rallbranch add membrane, for which higher densities stand exactly."""
    values = {name: np.array(each[:: -1 if start else 1]) for name, each in original.values.items()}
    section.nseg = len(diameters := values["diam"])
    if (Ra := original.Ra / copies) != section.Ra:
        section.Ra = Ra
    if not original.points and np.ptp(diameters):
        state.set_diameters(section, np.where(diameters < NEGLIGIBLE, RAISED_DIAMETER, diameters))
        if diameters.min() < NEGLIGIBLE:
            warn_of_raised_diameters(section.name)
    membrane = np.full(section.nseg, copies)
    if "area" in values and section.L >= NEGLIGIBLE:
        membrane *= values["area"] / [segment.area() for segment in section]
    cm = np.array([checked_setting("cm", each or _NO_CM) for each in values["cm"] * membrane])
    if (cm != section.cm).any():
        state.set_cm(section, cm)

    def along(name: str) -> Any:
        return one_or_each(values[name] * (membrane if name in _CONDUCTANCES else 1))

    for kind in BUILT_IN_CHANNELS:
        if kind.name in original.contents and kind.name not in (*ignored, *original.densities):
            section.insert(kind(**{key: along(name) for key, name in VARIABLES[kind.name].items()}))


def _copy_clamp(clamp: ReadClamp, location: Location, copies: float, dt: float) -> None:
    """A played clamp becomes a waveform, and a step if it stays on after the last change."""
    played = len(clamp.waveform) * dt if clamp.waveform else 0
    if played:
        IClamp(location, waveform=copies * np.array(clamp.waveform), dt=dt)
    delay = max(clamp.delay, played)
    dur = max(clamp.dur - (delay - clamp.delay), 0)
    if not played or dur * clamp.amp:
        IClamp(location, delay, dur, copies * clamp.amp)


def _point_out_changes(originals: Sequence[ReadSection]) -> None:
    if scaled := [each.name for each in originals if each.rallbranch != 1 or "area" in each.values]:
        warn(
            f"rallbranch or spine points add membrane at {abridge(scaled, 3)}. The same voltages "
            "come from scaling cm and conductances, and for rallbranch also Ra and clamps. "
            "What you insert or set there later is not scaled."
        )
    for each in originals:
        diam = max(float(np.mean(each.values["diam"])), NEGLIGIBLE)
        area, resistance = np.pi * diam * each.L, 0.04 * each.Ra * each.L / (np.pi * diam**2)
        if each.L < NEGLIGIBLE and max(area, resistance) > _NOTABLE:
            warn(
                f"{each.name} is shorter than {NEGLIGIBLE:g} µm and so counts as a point, without "
                f"its {area:.3g} µm² and {resistance:.3g} MΩ. Make it longer to keep them."
            )
