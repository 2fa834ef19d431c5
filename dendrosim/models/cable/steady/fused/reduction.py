"""Removes the nodes without synapses, once for all samples.

They are linear and the same in every sample, so this is exact. The cost of a sample then grows
with the segments that have a synapse, however many others there are.
"""

import numpy as np

from dendrosim.kernels.groups import sort_into_groups
from dendrosim.kernels.jit import inline, kernel
from dendrosim.models.cable.steady.fused.state import EMPTY_BOX, Model

_GONE = -1


@inline
def _reduce(nodes: np.ndarray, fan_in: np.ndarray, keeps_all: bool, drafts: np.ndarray) -> None:
    """From the tips: fold bare branches into their parents, and bridge bare nodes on a stretch.

    A bare node between two others gives its leak and drive to both (the star-mesh transform).
    """
    for index in range(len(nodes)):
        node, draft = nodes[index], drafts[index]
        draft.parent, draft.resistance, draft.n_branches = node.parent, node.resistance, 0
        draft.leak, draft.drive = node.leak, node.drive
    for index in range(len(nodes) - 1, 0, -1):
        draft = drafts[index]
        parent = drafts[draft.parent]
        has_synapses = fan_in[2 * index] or fan_in[2 * index + 1]
        if keeps_all or nodes[index].is_kept or has_synapses or draft.n_branches > 1:
            parent.n_branches, parent.below = parent.n_branches + 1, index
            continue
        to_parent = 1 / (1 + draft.leak * draft.resistance)
        if draft.n_branches:
            child = drafts[draft.below]
            bridge = draft.resistance + child.resistance / to_parent
            to_parent, to_child = child.resistance / bridge, draft.resistance / bridge
            child.leak += to_child * draft.leak
            child.drive += to_child * draft.drive
            child.resistance, child.parent = bridge, draft.parent
            parent.n_branches, parent.below = parent.n_branches + 1, draft.below
        parent.leak += to_parent * draft.leak
        parent.drive += to_parent * draft.drive
        draft.parent = _GONE


@inline
def _list_points(
    drafts: np.ndarray, offset: int, blocked: np.ndarray, fan_in: np.ndarray, points: np.ndarray
) -> int:
    count = 0
    for index in range(len(drafts)):
        draft, node = drafts[index], offset + index
        if index and draft.parent == _GONE:
            continue
        point, draft.point = points[count], count
        point.node, point.parent = node, drafts[max(draft.parent, 0)].point
        point.resistance, point.leak, point.drive = draft.resistance, draft.leak, draft.drive
        point.inbox, point.n_blocked = EMPTY_BOX, 0
        for receptor in range(blocked.shape[1]):
            if fan_in[2 * node + blocked[node, receptor].valence]:
                point.n_blocked = blocked.shape[1]
        count += 1
    return count


@inline
def _assign_boxes(points: np.ndarray, count: int) -> None:
    """A stretch reuses one box from its tip on, so that the boxes stay in the fastest cache."""
    last_box = EMPTY_BOX
    for index in range(count - 1, 0, -1):
        point = points[index]
        parent = points[point.parent]
        point.siblings = parent.inbox
        if parent.inbox == EMPTY_BOX:
            last_box += point.inbox == EMPTY_BOX
            parent.inbox = last_box if point.inbox == EMPTY_BOX else point.inbox
        point.outbox = parent.inbox


@kernel
def prepare(model: Model) -> None:
    """Bring what the passes read up to date with what was learned."""
    cable, learned, grouped, reduced = model[:4]
    sort_into_groups(learned.group, learned.channel, learned.weight, grouped)
    drafts, fan_in = reduced.drafts, grouped.fan_in
    for cell in range(cable.n_cells):
        offset, points = cell * len(drafts), reduced.points[reduced.first[cell] :]
        nodes = cable.nodes[offset : offset + len(drafts)]
        _reduce(nodes, fan_in[2 * offset :], reduced.keeps_all, drafts)
        count = _list_points(drafts, offset, cable.blocked, fan_in, points)
        _assign_boxes(points, count)
        reduced.first[cell + 1] = reduced.first[cell] + count
