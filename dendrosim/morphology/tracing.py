"""From traced points to sections. docs/morphologies.md states these rules to users."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array, csgraph

from dendrosim.morphology.branches import Branch
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, counted, warn

SOMA, AXON, DENDRITE, APICAL = 1, 2, 3, 4
_FORK_AND_END_LABELS = (5, 6)
SECTION_NAMES = {AXON: "axon", DENDRITE: "dend", APICAL: "apic"}

# A dendritic tree that spans more or less than this, in µm, is probably in another unit.
_PLAUSIBLE_EXTENT = (2.0, 10_000.0)


@dataclass(frozen=True)
class Tracing:
    """Points joined into one or more trees, without cycles."""

    source: str
    kind: np.ndarray
    """SWC type of each point."""
    points: np.ndarray
    """Rows of x, y, z and diameter in µm."""
    parent: np.ndarray
    """Row of each point's parent; -1 for a root."""


def links(parent: np.ndarray, keep: np.ndarray) -> coo_array:
    """Adjacency matrix of the links from the points in `keep` to their parents."""
    child = np.flatnonzero(keep & (parent >= 0))
    return coo_array((np.ones(len(child)), (child, parent[child])), shape=(len(parent),) * 2)


def to_branches(tracing: Tracing, *, axon: bool, unit_known: bool) -> list[Branch]:
    """One branch for the soma and one for each unbranched run of points."""
    soma = _soma_points(tracing)
    order, parent = csgraph.breadth_first_order(
        links(tracing.parent, np.ones(len(tracing.parent), bool)), soma[0], directed=False
    )
    if left_out := len(tracing.parent) - len(order):
        others = counted(int((tracing.parent < 0).sum()) - 1, "other tree")
        kept = "soma's" if tracing.kind[soma[0]] == SOMA else "largest"
        warn(
            f"{tracing.source} has several roots. Kept the {kept} tree and left out {others} "
            f"with {counted(left_out, 'point')}."
        )
    kind = _neurite_kinds(tracing.kind, order.tolist(), parent.tolist(), soma, axon)
    children: dict[int, list[int]] = {}
    for point in np.flatnonzero(kind > SOMA).tolist():
        above = int(parent[point])
        children.setdefault(-1 if kind[above] == SOMA else above, []).append(point)
    if not children and (tracing.kind == AXON).any():
        warn(f"{tracing.source} has an axon and no dendrite. Ask for the axon to keep it.")

    branches = [_soma_branch(tracing.points[soma]), *_runs(tracing, kind, children)]
    extent = np.ptp(tracing.points[kind > 0, :3], axis=0).max()
    if not unit_known and children and not _PLAUSIBLE_EXTENT[0] < extent < _PLAUSIBLE_EXTENT[1]:
        remedy = "nanometres, give scale=0.001" if extent > 100 else "millimetres, give scale=1000"
        warn(
            f"{tracing.source} spans {extent:,.6g} µm, which is implausible for a neuron. "
            f"If the file is in {remedy}."
        )
    return branches


def _soma_points(tracing: Tracing) -> np.ndarray:
    """Rows of the soma: the soma points of the tree that is kept, or else that tree's root."""
    _, tree = csgraph.connected_components(
        links(tracing.parent, np.ones(len(tracing.parent), bool)), directed=False
    )
    is_soma = tracing.kind == SOMA
    candidates = np.flatnonzero(is_soma if is_soma.any() else tracing.parent < 0)
    kept = tree[candidates[np.bincount(tree)[tree[candidates]].argmax()]]
    candidates = candidates[tree[candidates] == kept]
    # Stray soma labels out in a dendrite are not the soma: take one connected patch.
    _, patch = csgraph.connected_components(
        links(tracing.parent, is_soma & is_soma[tracing.parent]), directed=False
    )
    roots = candidates[tracing.parent[candidates] < 0]
    first = roots[0] if len(roots) else candidates[tracing.points[candidates, 3].argmax()]
    return candidates[patch[candidates] == patch[first]]


def _neurite_kinds(
    labelled: np.ndarray, order: list[int], parent: list[int], soma: np.ndarray, keep_axon: bool
) -> np.ndarray:
    """SOMA, AXON, DENDRITE or APICAL for each point that is kept, and 0 for the rest."""
    labels = labelled.tolist()
    kind = [0] * len(labels)
    for point in soma:
        kind[point] = SOMA
    for point in order:
        if kind[point] == SOMA:
            continue
        if labels[point] in (AXON, APICAL):
            kind[point] = labels[point]
        elif labels[point] in (SOMA, *_FORK_AND_END_LABELS) and kind[parent[point]] != SOMA:
            kind[point] = kind[parent[point]]
        else:
            kind[point] = DENDRITE
    if not keep_axon:
        # An axon that carries a dendrite stays, since the dendrite could not reach the soma.
        kept = [k != AXON for k in kind]
        for point in reversed(order[1:]):
            kept[parent[point]] |= kept[point]
        kind = [k if keep else 0 for k, keep in zip(kind, kept, strict=True)]
    return np.array(kind)


def _soma_branch(points: np.ndarray) -> Branch:
    """The soma as a sphere that holds its points, whether they are centres or an outline."""
    spread = np.linalg.norm(points[:, :3] - points[:, :3].mean(axis=0), axis=1)
    diameter = float(max(points[:, 3].max(), 2 * spread.mean()))
    return Branch("soma", -1, diameter, diameter, points)


def _runs(tracing: Tracing, kind: np.ndarray, children: dict[int, list[int]]) -> list[Branch]:
    """Unbranched runs in depth-first order. All but stems start at the parent's last point."""
    branches: list[Branch] = []
    n_named: Counter[str] = Counter()
    kinds = kind.tolist()
    pending = [([point], 0) for point in reversed(children.get(-1, []))]
    while pending:
        run, parent = pending.pop()
        while len(onward := children.get(run[-1], [])) == 1 and kinds[onward[0]] == kinds[run[-1]]:
            run.append(onward[0])
        points = tracing.points[run]
        steps = np.linalg.norm(np.diff(points[:, :3], axis=0), axis=1)
        length = float(steps.sum())
        widths = (points[1:, 3] + points[:-1, 3]) / 2
        diameter = float(steps @ widths / length if length else points[-1, 3])
        prefix = SECTION_NAMES[kinds[run[-1]]]
        branches.append(Branch(f"{prefix}[{n_named[prefix]}]", parent, length, diameter, points))
        n_named[prefix] += 1
        if len(branches) >= limits.SECTIONS:
            raise DendrosimError(
                f"{tracing.source}: past the limit of {limits.SECTIONS:,} sections."
            )
        pending.extend(([run[-1], point], len(branches)) for point in reversed(onward))
    return branches
