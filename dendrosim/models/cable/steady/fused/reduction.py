"""Removes the nodes without synapses, once for all samples.

They are linear and the same in every sample, so this is exact. The cost of a sample then grows
with the segments that have a synapse, however many others there are.
"""

from dendrosim.kernels.groups import sort_into_groups
from dendrosim.kernels.jit import inline, kernel
from dendrosim.models.cable.steady.fused.state import Model

_GONE = -1


@inline
def _reduce(model: Model, offset: int) -> None:
    """From the tips: fold bare branches into their parents, and bridge bare nodes on a stretch.

    A bare node between two others gives its leak and drive to both (the star-mesh transform).
    """
    cable, reduced, fan_in = model.cable, model.reduced, model.grouped.fan_in
    values, links = reduced.values, reduced.links
    leak, drive, resistance = values[0], values[1], values[2]
    parent, n_branches, below = links[0], links[1], links[2]
    n_nodes = len(cable.parent)
    for node in range(n_nodes):
        leak[node], drive[node] = cable.leak[offset + node], cable.drive[offset + node]
        resistance[node], parent[node] = cable.resistance[offset + node], cable.parent[node]
        n_branches[node] = 0
    for node in range(n_nodes - 1, 0, -1):
        above, group = parent[node], 2 * (offset + node)
        if reduced.keeps_all or fan_in[group] or fan_in[group + 1] or n_branches[node] > 1:
            n_branches[above] += 1
            below[above] = node
            continue
        parent[node] = _GONE
        if n_branches[node] == 0:
            to_parent = 1 / (1 + leak[node] * resistance[node])
        else:
            child = below[node]
            bridge = resistance[node] + resistance[child] * (1 + leak[node] * resistance[node])
            to_parent, to_child = resistance[child] / bridge, resistance[node] / bridge
            leak[child] += to_child * leak[node]
            drive[child] += to_child * drive[node]
            resistance[child], parent[child] = bridge, above
            n_branches[above] += 1
            below[above] = child
        leak[above] += to_parent * leak[node]
        drive[above] += to_parent * drive[node]


@inline
def _list_points(model: Model, cell: int, offset: int) -> None:
    reduced, first = model.reduced, model.reduced.first[cell]
    values, parent, point_of = reduced.values, reduced.links[0], reduced.links[1]
    point = 0
    for node in range(len(parent)):
        if node and parent[node] == _GONE:
            continue
        at, point_of[node] = first + point, point
        reduced.node[at], reduced.is_fork[at] = offset + node, False
        reduced.leak[at], reduced.drive[at] = values[0, node], values[1, node]
        reduced.resistance[at] = values[2, node]
        if node:
            reduced.parent[at] = point_of[parent[node]]
            if reduced.parent[at] != point - 1:
                reduced.is_fork[first + reduced.parent[at]] = True
        point += 1
    reduced.first[cell + 1] = first + point


@kernel
def prepare(model: Model) -> None:
    """Bring what the passes read up to date with what was learned."""
    learned = model.learned
    sort_into_groups(learned.group, learned.channel, learned.weight, model.grouped)
    for cell in range(model.cable.n_cells):
        offset = cell * len(model.cable.parent)
        _reduce(model, offset)
        _list_points(model, cell, offset)
