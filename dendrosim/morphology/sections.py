"""From traced points to sections. docs/morphologies.md states these rules to users."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dendrosim.morphology.branches import Branch
from dendrosim.morphology.point_types import (
    AXON,
    SECTION_NAMES,
    SOMA,
    neurite_kinds,
    retyped,
    without_axon,
)
from dendrosim.morphology.roots import with_one_soma
from dendrosim.morphology.soma import from_swc_points, is_outline, sphere_diameter
from dendrosim.morphology.tracing import Tracing, extent, make_root
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, warn

# A tree outside these sizes, in µm, is probably in another unit.
_PLAUSIBLE_EXTENT = (2.0, 10_000.0)
_WIDEST_PLAUSIBLE_DENDRITES = 25.0
_BESIDE_THE_SOMA = 10.0


def to_branches(
    tracing: Tracing, *, axon: bool, kinds: Mapping[int, int], check_size: bool
) -> list[Branch]:
    """One branch for the soma and one for each unbranched run of points."""
    tracing, is_soma = with_one_soma(retyped(tracing, kinds), axon=axon)
    soma = tracing.soma or from_swc_points(tracing.subset(is_soma))
    ends = _ends_of_the_soma(tracing, is_soma)
    tracing, order = _rooted_at_the_soma(tracing, is_soma)
    starts_inside = _starts_at_the_soma(tracing, ends, soma)
    kind = neurite_kinds(tracing, is_soma, order)
    axon_length = tracing.link_lengths()[kind == AXON].sum()
    if not axon:
        kind = without_axon(kind, tracing.parent, order)
    runs = _runs(replace(tracing, kind=kind), starts_inside)
    if not runs and axon_length:
        warn(
            f"{tracing.source} has an axon and no dendrite, so the cell is a bare soma. To keep "
            f"those {axon_length:,.0f} µm, ask for the axon, or give types={{2: 'dend'}}."
        )
    if runs and check_size:
        _warn_of_implausible_size(tracing.source, tracing.points[kind > 0], runs)
    return [soma, *runs]


def _rooted_at_the_soma(tracing: Tracing, is_soma: np.ndarray) -> tuple[Tracing, list[int]]:
    """One tree whose links all lead to the soma, and its rows with parents first."""
    tree, parent = tracing.pieces(), tracing.parent.copy()
    rows = np.flatnonzero(is_soma)
    for point in rows[np.unique(tree[rows], return_index=True)[1]].tolist():
        make_root(parent, point, -1 if point == rows[0] else rows[0])  # Copies hang on the first.
    rooted = replace(tracing, parent=parent)
    return rooted, rooted.parents_first(rows[0])


def _ends_of_the_soma(tracing: Tracing, is_soma: np.ndarray) -> np.ndarray:
    """Marks the two ends of an SWC soma that runs from its root along its axis."""
    own, is_end = tracing.subset(is_soma), np.zeros(len(is_soma), bool)
    ends = own.n_neighbours() == 1
    if ends.sum() == 2 and ends[own.parent < 0].all() and extent(own.points) > 0:
        is_end[is_soma] = ends & (not is_outline(own))
    return is_end


def _starts_at_the_soma(tracing: Tracing, ends: np.ndarray, soma: Branch) -> np.ndarray:
    """Marks the first points of the SWC stems whose link to the soma is dendrite.

    As in Import3d, those are the stems on an end of a chain soma, and the stems of one point, which
    would else have no length. A fork right beside the soma stands for two stems, and gets no link.
    """
    if tracing.soma is not None:
        return np.zeros(len(ends), bool)
    n_neighbours = tracing.n_neighbours()
    is_far = tracing.link_lengths() > max(sphere_diameter(soma), _BESIDE_THE_SOMA)
    return ends[tracing.parent] | (n_neighbours == 1) | (n_neighbours > 2) & is_far


def _runs(tracing: Tracing, starts_inside: np.ndarray) -> list[Branch]:
    """Unbranched runs in depth-first order. All but stems start at the parent's last point."""
    kinds, parents = tracing.kind.tolist(), tracing.parent.tolist()
    children: dict[int, list[int]] = {}
    for point in np.flatnonzero(tracing.kind > SOMA).tolist():
        children.setdefault(-1 if kinds[parents[point]] == SOMA else parents[point], []).append(
            point
        )
    branches: list[Branch] = []
    n_named: Counter[str] = Counter()
    pending = [([point], 0) for point in reversed(children.get(-1, []))]
    while pending:
        run, parent = pending.pop()
        while len(onward := children.get(run[-1], [])) == 1 and kinds[onward[0]] == kinds[run[-1]]:
            run.append(onward[0])
        points = _points_of(tracing, run)
        if parent == 0 and starts_inside[run[0]]:
            points = np.vstack([[*tracing.points[parents[run[0]], :3], points[0, 3]], points])
        prefix = SECTION_NAMES[kinds[run[-1]]]
        branches.append(_branch(f"{prefix}[{n_named[prefix]}]", parent, points))
        n_named[prefix] += 1
        if len(branches) >= limits.SECTIONS:
            raise DendrosimError(
                f"{tracing.source}: past the limit of {limits.SECTIONS:,} sections."
            )
        pending.extend(([run[-1], point], len(branches)) for point in reversed(onward))
    return branches


def _points_of(tracing: Tracing, run: list[int]) -> np.ndarray:
    """Where a link begins at a diameter of its own, the diameter steps at the point before it."""
    points, start = tracing.points[run], tracing.start_diameter[run[1:]]
    if len(start) and np.isfinite(start[0]):
        points[0, 3] = start[0]
    steps = np.flatnonzero(np.isfinite(start) & (start != points[:-1, 3]))
    return np.insert(points, steps + 1, np.column_stack([points[steps, :3], start[steps]]), axis=0)


def _branch(name: str, parent: int, points: np.ndarray) -> Branch:
    steps = np.linalg.norm(np.diff(points[:, :3], axis=0), axis=1)
    length = float(steps.sum())
    widths = (points[1:, 3] + points[:-1, 3]) / 2
    diameter = float(steps @ widths / length if length else points[-1, 3])
    return Branch(name, parent, length, diameter, points)


def _warn_of_implausible_size(source: str, points: np.ndarray, runs: list[Branch]) -> None:
    span, width = extent(points), np.median([run.diameter for run in runs])
    if span <= _PLAUSIBLE_EXTENT[0]:
        examples = "scale=1000 for millimetres, or 1e6 for metres"
    elif span >= _PLAUSIBLE_EXTENT[1] or width > _WIDEST_PLAUSIBLE_DENDRITES:
        examples = "scale=0.001 for nanometres, or 0.008 for a connectome's voxels of 8 nm"
    else:
        return
    warn(
        f"{source} spans {span:,.6g} µm, with branches {width:,.3g} µm wide, which is implausible "
        f"for a neuron. Find out the file's unit and give it in µm: for example {examples}. "
        "If the size is right, give scale=1."
    )
