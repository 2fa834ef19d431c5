"""Finding the soma among traced points, and joining to it the trees that are its stems."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from dendrosim.morphology.point_types import AXON, DENDRITE, SOMA
from dendrosim.morphology.soma import is_closed_chain, is_outline, mean_radius, sphere
from dendrosim.morphology.tracing import Tracing, extent, make_root
from dendrosim.support.errors import DendrosimError, counted, warn

# All in µm.
_TOUCHING = 1.0
_WIDEST_GAP = 10.0
"""Between the soma's surface and a stem, unless the soma's radius is more."""
_STEMS_APART = 40.0
"""Between the first points of the stems of a soma that was not traced."""
_LONGEST_SOMA = 150.0


def with_one_soma(tracing: Tracing, *, axon: bool) -> tuple[Tracing, np.ndarray]:
    """The points that hang on the soma, and a mask of the soma's own. What is lost is reported."""
    tracing = _with_telling_types(tracing, axon)
    if (tracing.kind == SOMA).any():
        soma, kept = _labelled_soma(tracing), "soma's"
    else:
        (tracing, soma), kept = _assumed_soma(tracing), "largest"
    tree = tracing.pieces()
    if tree.max() == 0:
        return tracing, soma
    soma = _with_copies(tracing, soma, tree)
    tracing = _with_stems_joined(tracing, soma, tree)
    tree = tracing.pieces()
    attached = np.isin(tree, tree[soma])
    _report_loose_trees(tracing, soma, attached, kept, axon)
    return tracing.subset(attached), soma[attached]


def _with_telling_types(tracing: Tracing, axon: bool) -> Tracing:
    """Some tools give every point the type of the soma, or of the axon."""
    kind, is_soma = tracing.kind, tracing.kind == SOMA
    if (kind == AXON).all() and len(kind) > 1 and not axon:
        warn(
            f"{tracing.source}: every point has type 2, the axon's, so the types were disregarded "
            "and all was read as dendrite. If it is an axon, ask for the axon."
        )
        return replace(tracing, kind=np.full_like(kind, DENDRITE))
    if tracing.soma is not None or not is_soma.any():
        return tracing
    labelled = _labelled_soma(tracing)
    soma = tracing.subset(labelled)
    if extent(soma.points) <= 4 * soma.points[:, 3].max() or is_closed_chain(soma):
        return tracing
    if not np.isin(kind, (SOMA, AXON)).all():
        if extent(soma.points) > _LONGEST_SOMA:
            warn(
                f"{tracing.source}: the soma spans {extent(soma.points):,.0f} µm. Dendrites that "
                "have type 1 are lost in it: give them type 3 in the file."
            )
        return tracing
    root = np.flatnonzero(labelled)[soma.parent.argmin()]
    as_wide = tracing.points[:, 3] == tracing.points[root, 3]
    on_surface = tracing.link_lengths() < 0.51 * tracing.points[root, 3]
    kind = np.where(is_soma, DENDRITE, kind)
    is_tip = tracing.n_neighbours() == 1
    kind[is_soma & (tracing.parent == root) & as_wide & on_surface & is_tip] = SOMA  # Three-point.
    kind[root] = SOMA
    warn(
        f"{tracing.source}: no point has a dendrite's type, and those of type 1 span "
        f"{extent(soma.points):,.0f} µm. The root was read as the soma, and the rest as dendrite."
    )
    return replace(tracing, kind=kind)


def _largest_tree(tracing: Tracing, candidates: np.ndarray) -> np.ndarray:
    """Those of the candidate rows that lie in the tree with the most dendritic points."""
    tree = tracing.pieces()
    is_dendrite = ~np.isin(tracing.kind, (SOMA, AXON))
    size = np.bincount(tree, is_dendrite) + np.bincount(tree) / (len(tree) + 1)
    return candidates[tree[candidates] == tree[candidates[size[tree[candidates]].argmax()]]]


def _patches(tracing: Tracing) -> np.ndarray:
    """A number for each connected patch of soma points, and -1 for other points."""
    is_soma = tracing.kind == SOMA
    patch = np.full(len(is_soma), -1)
    if is_soma.any():
        patch[is_soma] = tracing.subset(is_soma).pieces()
    return patch


def _labelled_soma(tracing: Tracing) -> np.ndarray:
    """One connected patch, since stray soma labels out in a dendrite are not the soma."""
    candidates = _largest_tree(tracing, np.flatnonzero(tracing.kind == SOMA))
    roots = candidates[tracing.parent[candidates] < 0]
    first = roots[0] if len(roots) else candidates[tracing.points[candidates, 3].argmax()]
    patch = _patches(tracing)
    return patch == patch[first]


def _assumed_soma(tracing: Tracing) -> tuple[Tracing, np.ndarray]:
    """The largest tree's root or, where several trees start around one place, a sphere there."""
    roots = np.flatnonzero(tracing.parent < 0)
    main = _largest_tree(tracing, roots)[0]
    apart = np.linalg.norm(tracing.points[roots, :3] - tracing.points[main, :3], axis=1)
    stems = roots[(apart <= _STEMS_APART) & (tracing.n_neighbours()[roots] > 0)]
    if len(stems) < 2 or tracing.n_neighbours()[main] > 2:
        return tracing, np.arange(len(tracing.kind)) == main
    tracing = with_soma_between(tracing, stems)
    return tracing, tracing.kind == SOMA


def with_soma_between(tracing: Tracing, stems: np.ndarray) -> Tracing:
    """Add a spherical soma amid these roots, as their parent."""
    diameter = sphere(tracing.points[stems]).diameter
    warn(
        f"{tracing.source} has no soma. Its {len(stems)} stems were joined by a sphere of "
        f"{diameter:.3g} µm between their first points."
    )
    parent = np.append(tracing.parent, -1)
    parent[stems] = len(tracing.parent)
    return replace(
        tracing,
        kind=np.append(tracing.kind, SOMA),
        points=np.vstack([tracing.points, [*tracing.points[stems, :3].mean(axis=0), diameter]]),
        parent=parent,
        start_diameter=np.append(tracing.start_diameter, np.nan),
    )


def _gaps(tracing: Tracing, soma: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Each point's distance from the soma's surface and nearest soma row; the widest stem's gap."""
    rows, own = np.flatnonzero(soma), tracing.points[soma]
    distance, nearest = KDTree(own[:, :3]).query(tracing.points[:, :3])
    gap = distance - own[nearest, 3] / 2
    if is_outline(tracing.subset(soma)):
        from_centre = np.linalg.norm(tracing.points[:, :3] - own[:, :3].mean(axis=0), axis=1)
        gap = np.minimum(gap, from_centre - mean_radius(own))
    return gap, rows[nearest], max(_WIDEST_GAP, sphere(own).diameter / 2)


def _with_copies(tracing: Tracing, soma: np.ndarray, tree: np.ndarray) -> np.ndarray:
    """The soma, and the soma points that overlap it in other trees: one patch from each."""
    patch = _patches(tracing)
    while True:
        gap = _gaps(tracing, soma)[0] - tracing.points[:, 3] / 2
        # A contour, or one point of it, lies beside the next. Wider somas must overlap.
        reach = np.where(tracing.points[:, 3] < 2 * _TOUCHING, _WIDEST_GAP, 0)
        near = np.flatnonzero((patch >= 0) & (gap < reach) & ~np.isin(tree, tree[soma]))
        if not len(near):
            return soma
        soma = soma | np.isin(patch, patch[near[np.unique(tree[near], return_index=True)[1]]])


def _with_stems_joined(tracing: Tracing, soma: np.ndarray, tree: np.ndarray) -> Tracing:
    """Join each tree that starts or ends beside the soma, or passes through it."""
    gap, nearest, widest_gap = _gaps(tracing, soma)
    is_root, is_end = tracing.parent < 0, tracing.n_neighbours() == 1
    of_a_soma = np.isin(tree, tree[(tracing.kind == SOMA) & is_root | soma])
    beside = (gap <= widest_gap) & (is_root | is_end) | (gap <= 0)
    rows = np.flatnonzero(beside & ~of_a_soma & (tracing.n_neighbours() > 0))
    rows = rows[np.lexsort((gap[rows], ~is_root[rows]))]
    joints = rows[np.unique(tree[rows], return_index=True)[1]]
    parent = tracing.parent.copy()
    for joint in joints:
        make_root(parent, joint, nearest[joint])
    if (bridged := gap[joints][gap[joints] > _TOUCHING]).size:
        warn(
            f"{tracing.source}: joined {counted(len(bridged), 'separate tree')} to the soma, "
            f"across a gap of up to {bridged.max():.3g} µm."
        )
    return replace(tracing, parent=parent)


def _report_loose_trees(
    tracing: Tracing, soma: np.ndarray, attached: np.ndarray, kept: str, axon: bool
) -> None:
    wanted = (tracing.kind != AXON) | axon
    if not (wanted & ~attached).any():
        return
    is_neurite = (tracing.kind != SOMA) & ~soma
    lengths = tracing.link_lengths() * (wanted & is_neurite & is_neurite[tracing.parent])
    lost, what = lengths[~attached].sum(), "dendrite and axon" if axon else "dendrite"
    others = counted(int((tracing.parent[~attached] < 0).sum()), "other tree")
    gap = max(_gaps(tracing, soma)[0][wanted & ~attached].min(), 0)
    if lost and not (wanted & is_neurite & attached).any():
        raise DendrosimError(
            f"{tracing.source}: none of its {lost:,.0f} µm of {what} is joined to the soma, and "
            f"the nearest point is {gap:,.3g} µm away. Give the stems' first points the soma as "
            "their parent, or give types={1: 'ignore'} if that is not the cell's soma."
        )
    share = lost / lengths.sum() if lost else 0
    warn(
        f"{tracing.source} has several roots, and {share:.1%} of its {what} is lost "
        f"({lost:,.0f} of {lengths.sum():,.0f} µm). Kept the {kept} tree and left out {others} "
        f"with {counted(int((~attached).sum()), 'point')}. If they belong to this cell, give "
        "their roots a parent in the file."
    )
