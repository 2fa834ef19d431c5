"""The forward and backward pass over one tile."""

import numpy as np

from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.tiles import add_weight_gradients, weighted_sum
from dendrosim.kernels.vector import Vector, add_partial, filled, load, store
from dendrosim.kernels.vector_math import without_tiny
from dendrosim.models.cable.steady.fused.solver import open_share, solve
from dendrosim.models.cable.steady.fused.state import Model


@kernel
def forward(model: Model, cell: int) -> None:
    """From the tile to one cell's voltages and its logit."""
    reduced, grouped, activity = model.reduced, model.grouped, model.activity
    first = reduced.first[cell]
    for point in range(reduced.first[cell + 1] - first):
        for valence in range(2):
            group = 2 * reduced.node[first + point] + valence
            run = grouped.first[group], grouped.first[group + 1]
            summed = weighted_sum(activity.tile, grouped.offset, grouped.weight, *run)
            store(activity.input, 2 * point + valence, summed)
    solve(model, cell)
    soma = load(activity.voltage, 0) + model.cable.origin
    store(activity.soma, cell, soma)
    store(activity.logits, cell, model.learned.gain[cell] * soma)


@inline
def per_input(model: Model, node: int, valence: int, v: Vector) -> tuple[Vector, Vector]:
    """The open conductance and the inward current of a group, for a summed input of 1."""
    receptors, group = model.cable.receptors, 2 * node + valence
    conductance = filled(receptors.conductance[group])
    current = receptors.drive[group] - conductance * v
    for receptor in range(len(receptors.e)):
        if receptors.valence[receptor] == valence:
            chord = receptors.blocked[node, receptor] * open_share(receptors, receptor, v)
            conductance += chord
            current += chord * (receptors.e[receptor] - v)
    return conductance, current


@kernel
def differentiate(model: Model, cell: int, local_credit: bool) -> None:
    """After `forward`: each group's ``∂V_soma/∂input = transfer·g·B(V)·(e − V)``.

    The transfer resistance to the soma solves ``J·transfer = (1, 0, 0, ...)``, which makes it the
    product of the attenuations on the way. Local credit takes it to be 1 MΩ everywhere.
    """
    reduced, activity = model.reduced, model.activity
    first = reduced.first[cell]
    for point in range(reduced.first[cell + 1] - first):
        node, transfer = reduced.node[first + point], load(activity.attenuation, point)
        if local_credit:
            transfer = filled(1.0)
        elif point:
            transfer *= load(activity.attenuation, reduced.parent[first + point])
            transfer = without_tiny(transfer)
            store(activity.attenuation, point, transfer)
        for valence in range(2):
            if model.grouped.fan_in[2 * node + valence]:
                current = per_input(model, node, valence, load(activity.voltage, point))[1]
                store(activity.sensitivity, 2 * (first + point) + valence, transfer * current)


@kernel
def backward(model: Model, weight_sums: np.ndarray, gain_sums: np.ndarray) -> None:
    """From the gradient in `logits` to the parameters' partial sums."""
    reduced, grouped, activity = model.reduced, model.grouped, model.activity
    for cell in range(model.cable.n_cells):
        error = load(activity.logits, cell)
        add_partial(gain_sums, cell, error * load(activity.soma, cell))
        error *= model.learned.gain[cell]
        for at in range(reduced.first[cell], reduced.first[cell + 1]):
            for valence in range(2):
                group = 2 * reduced.node[at] + valence
                first, end = grouped.first[group], grouped.first[group + 1]
                if first < end:
                    of_input = error * load(activity.sensitivity, 2 * at + valence)
                    add_weight_gradients(
                        activity.tile, grouped.offset, weight_sums, first, end, of_input
                    )
