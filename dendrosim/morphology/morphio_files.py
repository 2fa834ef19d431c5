"""Formats that MorphIO parses into sections, beside a soma of contours."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csgraph

from dendrosim.morphology.branches import Branch
from dendrosim.morphology.point_types import AXON, SOMA
from dendrosim.morphology.roots import with_soma_between
from dendrosim.morphology.sections import to_branches
from dendrosim.morphology.soma import from_contours
from dendrosim.morphology.tracing import Tracing
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, counted, missing_extra, warn

_FAR_FROM_THE_SOMA = 50.0  # µm
_MOST_CONTOURS = 2_000


def parsed(path: Path, file_format: str, *source: str) -> Any:
    """A ``morphio.Morphology`` of `source`: a path, or a text and its format."""
    try:
        import morphio
    except ImportError:
        raise missing_extra(f"Reading {file_format} files", "morphio", "asc") from None
    try:
        neuron = morphio.Morphology(*source, warning_handler=morphio.WarningHandlerCollector())
    except (morphio.MorphioError, RuntimeError, ValueError, IndexError) as error:
        reason = " ".join(re.sub(r"\x1b\[[0-9;]*m", "", str(error)).split())
        reason = re.sub(r"\$STRING\$:(\d+):error", r"line \1:", reason)
        raise DendrosimError(f"{path} is not a readable {file_format} file: {reason}") from None
    limits.require_within(len(neuron.points), limits.POINTS, f"{path}: points")
    return neuron


def read_h5(path: Path, scale: float | None, axon: bool, kinds: Mapping[int, int]) -> list[Branch]:
    neuron = parsed(path, "H5 morphology", str(path))
    contour = np.column_stack([neuron.soma.points, neuron.soma.diameters]).reshape(-1, 4)
    trees = [(root, int(root.type)) for root in neuron.root_sections]
    tracing = traced(path, [contour] if len(contour) else [], trees, scale or 1.0)
    return to_branches(tracing, axon=axon, kinds=kinds, check_size=scale is None)


def traced(
    path: Path, contours: Sequence[np.ndarray], trees: Sequence[tuple[Any, int]], scale: float
) -> Tracing:
    """The soma's contours, and MorphIO's root sections, each with the type to read it as."""
    neurites = _neurites(path, trees, scale)
    contours = [contour.astype(float) * scale for contour in contours]
    if not all(np.isfinite(points).all() for points in (neurites.points, *contours)):
        raise DendrosimError(f"{path} has a point that is not a finite number.")
    roots = np.flatnonzero(neurites.parent < 0)
    if not contours:
        if not len(roots):
            raise DendrosimError(f"{path} holds neither a soma nor a dendrite.")
        return with_soma_between(neurites, roots) if len(roots) > 1 else neurites
    limits.require_within(len(contours), _MOST_CONTOURS, f"{path}: contours of the soma")
    contours, stems = _main_soma(path, contours, neurites, roots)
    soma = from_contours(contours)
    outline = np.concatenate(contours)
    parent = np.append(neurites.parent, [-1] + [len(neurites.parent)] * (len(outline) - 1))
    parent[stems] = len(neurites.parent)
    return Tracing(
        str(path),
        np.append(neurites.kind, [SOMA] * len(outline)),
        np.vstack([neurites.points, outline]),
        parent,
        np.append(neurites.start_diameter, [np.nan] * len(outline)),
        soma,
    )


def _neurites(path: Path, trees: Sequence[tuple[Any, int]], scale: float) -> Tracing:
    kind: list[int] = []
    points, parent, start_diameter = [np.empty((0, 4))], [], []
    for root, root_kind in trees:
        last_row: dict[int, int] = {}
        for section in root.iter():
            own, start = np.column_stack([section.points, section.diameters]), np.nan
            above = -1 if section.is_root else last_row[section.parent.id]
            if above >= 0 and len(own) > 1 and (own[0, :3] == section.parent.points[-1]).all():
                own, start = own[1:], own[0, 3]  # The parent's last point, at the child's diameter.
            if len(own):
                parent += [above, *range(len(kind), len(kind) + len(own) - 1)]
                kind += [root_kind if section.type == root.type else int(section.type)] * len(own)
                start_diameter += [start] + [np.nan] * (len(own) - 1)
                points.append(own)
            last_row[section.id] = len(kind) - 1 if len(own) else above
    scaled = np.concatenate(points) * scale
    scaled[:, 3] = np.maximum(scaled[:, 3], 0)
    starts = np.maximum(np.array(start_diameter, float), 0) * scale
    return Tracing(str(path), np.array(kind, int), scaled, np.array(parent, int), starts)


def _main_soma(
    path: Path, contours: list[np.ndarray], neurites: Tracing, roots: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """The contours of the soma with the most dendrite, and the roots that are nearest to it.

    Contours that overlap when seen from above are one soma.
    """
    low, high = (np.array([end(c[:, :2], axis=0) for c in contours]) for end in (np.min, np.max))
    reaches = (low[:, None] <= high[None]).all(axis=2)
    n_somas, soma_of = csgraph.connected_components(reaches & reaches.T, directed=False)
    main: int | np.integer = 0
    if len(roots):
        starts = neurites.points[roots, :3]
        gaps = np.array(
            [np.linalg.norm(starts[:, None] - c[:, :3], axis=2).min(axis=1) for c in contours]
        )
        owner, tree = soma_of[gaps.argmin(axis=0)], neurites.pieces()
        main = np.bincount(
            owner, np.bincount(tree, neurites.kind != AXON)[tree[roots]] + 1
        ).argmax()
        far = (gaps.min(axis=0) > np.maximum(_FAR_FROM_THE_SOMA, (high - low).max())) & (
            owner == main
        )
        if (far := far & (neurites.kind[roots] != AXON)).any():
            warn(
                f"{path}: joined {counted(int(far.sum()), 'tree')} to the soma from up to "
                f"{gaps.min(axis=0)[far].max():,.0f} µm away, as NEURON does. A piece of another "
                "branch should be joined to that branch in the file."
            )
        roots = roots[owner == main]
    if n_somas > 1:
        warn(f"{path} holds {n_somas} somas. Kept the one with the most dendrite nearest to it.")
    return [contour for contour, soma in zip(contours, soma_of, strict=True) if soma == main], roots
