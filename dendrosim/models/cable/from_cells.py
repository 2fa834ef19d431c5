"""Reading the cable from cells."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np

from dendrosim.cells import state
from dendrosim.cells.cell import Cell
from dendrosim.cells.inserting import per_segment
from dendrosim.cells.point_process import PointProcess
from dendrosim.formulas.expression import symbols_in
from dendrosim.mechanisms.built_in import Pas
from dendrosim.mechanisms.channel import values_class
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.ions import concentrations_of
from dendrosim.mechanisms.tracing import describe
from dendrosim.models.cable.cable import Cable, Inserted, Nodes, Placed, Placement
from dendrosim.models.cable.instances import require_distinct_names
from dendrosim.models.cable.nodes import build_nodes, segment_nodes
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.segments import Segmentation
from dendrosim.support.errors import DendrosimError

Described = Callable[[type], Description]

_SHARED = "Set it on the template cell before you build the Network, or on every cell."


def shared_segmentation(cells: Sequence[Cell], branches: Sequence[Branch]) -> Segmentation:
    """That of the first cell, whose geometry all must have."""
    segmentation = state.segmentation_of(cells[0])
    for index, cell in enumerate(cells[1:], 1):
        same_cuts = all(
            np.array_equal(ours, theirs, equal_nan=True)
            for ours, theirs in zip(segmentation, state.segmentation_of(cell), strict=True)
        )
        if not same_cuts or not all(map(_same_shape, branches, state.shape_of(cell))):
            raise DendrosimError(
                f"Cell {index} differs from cell 0 in L, diam, nseg or where a section starts, "
                f"but a network's cells share their geometry. {_SHARED}"
            )
    return segmentation


def _same_shape(a: Branch, b: Branch) -> bool:
    if a.points is None or b.points is None:
        return a[:4] == b[:4] and a.points is b.points
    return a[:4] == b[:4] and np.array_equal(a.points, b.points)


def cable_of(
    cells: Sequence[Cell], branches: Sequence[Branch], segmentation: Segmentation
) -> Cable:
    nodes, placement = build_nodes(branches, segmentation)
    described = cache(describe)
    densities = _densities(cells, nodes, placement, described)
    _require_provided_ions(densities, nodes, branches)
    cm, cm_profile = _capacitances(cells, nodes, placement)
    return Cable(
        nodes=nodes,
        placement=placement,
        Ra=np.array([cell.sections.Ra for cell in cells]),
        cm=cm,
        cm_profile=cm_profile,
        densities=densities,
        processes=_processes(cells, described),
        receptors=tuple(cell.receptors.changed() for cell in cells),
        blocked=_blocked(cells),
        celsius=_shared(cells, "celsius"),
        max_rate=_shared(cells, "max_rate"),
    )


def _shared(cells: Sequence[Cell], name: str) -> float:
    if len({getattr(cell, name) for cell in cells}) > 1:
        raise DendrosimError(f"A network's cells share their {name}, but these differ. {_SHARED}")
    return getattr(cells[0], name)


def _capacitances(
    cells: Sequence[Cell], nodes: Nodes, placement: Placement
) -> tuple[np.ndarray, np.ndarray]:
    cm = np.array([cell.sections.cm for cell in cells])
    profile = np.ones((len(cells), len(nodes.parent)))
    for c, cell in enumerate(cells):
        for s, values in enumerate(map(state.varying_cm, cell)):
            if values is not None and len(own := segment_nodes(nodes, placement, s)):
                cm[c, s], profile[c, own] = 1, values
    return cm, profile


def nowhere(description: Description, shape: tuple[int, int]) -> Inserted:
    absent = {name: np.full(shape, np.nan) for name in description.parameters}
    return Inserted(description, np.zeros(shape, bool), absent)


def in_order(densities: Iterable[Inserted]) -> tuple[Inserted, ...]:
    """The leak, and then by name, so that the order of insertion changes nothing."""
    names = {each.description.name: each for each in densities}
    return (names.pop(Pas.name), *(names[name] for name in sorted(names)))


def _densities(
    cells: Sequence[Cell], nodes: Nodes, placement: Placement, described: Described
) -> tuple[Inserted, ...]:
    shape = (len(cells), len(nodes.parent))
    own = [segment_nodes(nodes, placement, s) for s in range(len(placement.nseg))]
    found = {Pas.name: nowhere(described(Pas), shape)}
    for c, cell in enumerate(cells):
        for kind, inserted in _inserted_by_class(cell, own).items():
            description = described(kind)
            if found.setdefault(kind.name, nowhere(description, shape)).description != description:
                raise DendrosimError(
                    f"Two different classes are inserted under the name {kind.name!r}. "
                    "Insert one of them everywhere, or rename the other."
                )
            at = np.concatenate([its_nodes for _, its_nodes in inserted])
            found[kind.name].inserted[c, at] = True
            for key, values in found[kind.name].parameters.items():
                each: list[float] = []
                for channel, its_nodes in inserted:
                    if isinstance(value := getattr(channel, key), float | int):
                        each += [value] * len(its_nodes)
                    else:
                        each += values_along(channel, key, nodes.distance[its_nodes]).tolist()
                values[c, at] = each
    return in_order(found.values())


def _require_provided_ions(
    densities: Sequence[Inserted], nodes: Nodes, branches: Sequence[Branch]
) -> None:
    """A gate that waits for calcium which never comes is a mistake, unless the user has set it."""

    def section_of(wrong: np.ndarray) -> str:
        return branches[nodes.section[np.nonzero(wrong)[1][0]]].name

    for (a, here, _), (b, there, _) in combinations(densities, 2):
        for name in set(a.writes).intersection(b.writes) if (here & there).any() else ():
            raise DendrosimError(
                f"{a.name} and {b.name} both change {name} in {section_of(here & there)}. Keep "
                "one, or write their equations as one IonPool."
            )
    for description, inserted, _ in densities:
        for ion in description.ions_read:
            name, lacking = concentrations_of(ion)[0], inserted.copy()
            for other, there, _ in densities:
                if name in other.writes:
                    lacking[there.any(axis=1)] = False
                elif other.name == values_class(ion).name:
                    lacking &= ~there
            rates = [*description.steady.values(), *description.rate.values()]
            rates += description.reactions.values()
            if name in description.reads & symbols_in(rates) and lacking.any():
                raise DendrosimError(
                    f"{description.name} is gated by {name}, which nothing in this cell provides. "
                    f"Insert an IonPool that changes it, or set {name} in {section_of(lacking)} "
                    "and the other sections to keep it constant."
                )


def values_along(channel: Any, parameter: str, distances: np.ndarray) -> np.ndarray:
    """In one section's segments, which lie at these distances."""
    return per_segment(channel, parameter, len(distances), lambda: distances)


def _inserted_by_class(
    cell: Cell, own_nodes: Sequence[np.ndarray]
) -> dict[Any, list[tuple[Any, np.ndarray]]]:
    """Each inserted object, with the nodes of its section if that has a membrane."""
    found: dict[Any, list[tuple[Any, np.ndarray]]] = {}
    for section, nodes in zip(cell, own_nodes, strict=True):
        for channel in state.densities_of(section).values() if len(nodes) else ():
            found.setdefault(type(channel), []).append((channel, nodes))
    return found


def _blocked(cells: Sequence[Cell]) -> dict[str, np.ndarray]:
    names = [[state.blocked_receptors(section) for section in cell] for cell in cells]
    every = sorted({name for of_cell in names for blocked in of_cell for name in blocked})
    return {name: np.array([[name in each for each in own] for own in names]) for name in every}


def placed(process: PointProcess, description: Description, cell: int, section: int) -> Placed:
    where = cell, section, process.x
    return Placed(description, *where, state.settings_of(process), *state.inputs_of(process))


def processes_of(cell: Cell, index: int, described: Described) -> list[Placed]:
    return [
        placed(process, described(type(process)), index, s)
        for s, section in enumerate(cell)
        for process in section.point_processes
    ]


def _processes(cells: Sequence[Cell], described: Described) -> tuple[Placed, ...]:
    found = [each for c, cell in enumerate(cells) for each in processes_of(cell, c, described)]
    require_distinct_names({each.description for each in found}, "point processes")
    n_trials = sorted(
        {len(waveform.samples) for each in found for waveform in each.waveforms} - {1}
    )
    if len(n_trials) > 1:
        raise DendrosimError(
            f"One clamp has {n_trials[0]} trials and another {n_trials[1]}. Give each the same "
            "number, or a single value for all trials."
        )
    return tuple(found)
