"""The forward and backward pass over one tile."""

from typing import Any

import numpy as np

from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.tiles import add_input_gradients, add_weight_gradients, weighted_sum
from dendrosim.kernels.vector import (
    Vector,
    add_partial,
    filled,
    load,
    store,
)
from dendrosim.kernels.vector_math import without_tiny
from dendrosim.models.cable.steady.fused.solver import descend, newton, settle
from dendrosim.models.cable.steady.fused.state import (
    ATTENUATION,
    ROWS_PER_POINT,
    VOLTAGE,
    Model,
    Packed,
    Workspace,
)


@kernel
def forward(model: Model, cell: int) -> None:
    """From the tile to one cell's voltages and its logit."""
    cable, learned, grouped, reduced, activity, tolerance, takes_any = model
    points = reduced.points[reduced.first[cell] : reduced.first[cell + 1]]
    for index in range(len(points)):
        for valence in range(2):
            group = np.uint64(2 * points[index].node + valence)
            run = grouped.first[group], grouped.first[group + np.uint64(1)]
            summed = weighted_sum(activity.tile, grouped.offset, grouped.weight, *run)
            store(activity.work.rows, index * ROWS_PER_POINT + valence, summed)
    if cable.has_one_solution:
        is_found = newton(cable, points, activity.work, tolerance)
    else:
        is_found = takes_any and descend(cable, points, activity.work, tolerance)
    if not is_found:
        settle(cable, points, activity.work, tolerance)
    soma = load(activity.work.rows, VOLTAGE) * cable.output[0] + cable.output[1]
    store(activity.soma, cell, soma)
    store(activity.logits, cell, learned.gain[cell] * soma)


@inline
def per_input(
    cable: Packed, work: Workspace, point: Any, index: int, valence: int
) -> tuple[Vector, Vector]:
    """The open conductance and the inward current of a group, for a summed input of 1."""
    v = load(work.rows, index * ROWS_PER_POINT + VOLTAGE)
    line = cable.linear[np.uint64(2 * point.node + valence)]
    conductance, current = filled(line.conductance), line.drive - line.conductance * v
    for which in range(point.n_blocked):
        receptor = cable.blocked[point.node, which]
        if receptor.valence == valence:
            chord = receptor.conductance * load(work.shares, index * point.n_blocked + which)
            conductance += chord
            current += chord * (receptor.e - v)
    return conductance, current


@kernel
def differentiate(model: Model, cell: int, local_credit: bool) -> None:
    """After `forward`: each group's ``∂V_soma/∂input = transfer·g·B(V)·(e − V)``.

    The transfer resistance to the soma solves ``J·transfer = (1, 0, 0, ...)``, which makes it the
    product of the attenuations on the way. Local credit takes it to be 1 MΩ everywhere.
    """
    cable, _, grouped, reduced, activity = model[:5]
    rows, first_point = activity.work.rows, reduced.first[cell]
    for index in range(reduced.first[cell + 1] - first_point):
        point, row = reduced.points[first_point + index], index * ROWS_PER_POINT
        if local_credit:
            store(rows, row + ATTENUATION, 1.0)
        else:
            parent = point.parent * ROWS_PER_POINT
            above = load(rows, parent + ATTENUATION) if index else filled(cable.output[0])
            store(rows, row + ATTENUATION, without_tiny(above * load(rows, row + ATTENUATION)))
        for valence in range(2):
            if grouped.fan_in[2 * point.node + valence]:
                current = per_input(cable, activity.work, point, index, valence)[1]
                of_input = load(rows, row + ATTENUATION) * current
                store(activity.sensitivity, 2 * (first_point + index) + valence, of_input)


@kernel
def backward(model: Model, cell: int, weight_sums: np.ndarray, gain_sums: np.ndarray) -> None:
    """From the gradient in one cell's `logits` to its parameters' partial sums."""
    _, learned, grouped, reduced, activity = model[:5]
    error = load(activity.logits, cell)
    add_partial(gain_sums, cell, error * load(activity.soma, cell))
    error *= learned.gain[cell]
    for at in range(reduced.first[cell], reduced.first[cell + 1]):
        for valence in range(2):
            group = np.uint64(2 * reduced.points[at].node + valence)
            first, end = grouped.first[group], grouped.first[group + np.uint64(1)]
            if first < end:
                of_input = error * load(activity.sensitivity, 2 * at + valence)
                add_weight_gradients(
                    activity.tile, grouped.offset, weight_sums, first, end, of_input
                )
                if activity.passes_back[valence]:
                    add_input_gradients(
                        activity.of_tile, grouped.offset, grouped.weight, first, end, of_input
                    )
