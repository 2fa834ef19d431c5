"""The forward and backward pass over one tile."""

import numpy as np
from numba import uint64

from dendrosim.kernels.groups import sort_into_groups
from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.tiles import (
    Samples,
    add_input_gradients,
    add_weight_gradients,
    request_sample,
    weighted_sum,
)
from dendrosim.kernels.vector import (
    LANES,
    Vector,
    add_partial,
    at_least,
    at_most,
    filled,
    load,
    store,
    where,
)
from dendrosim.kernels.vector_math import tanh, without_tiny
from dendrosim.models.dendrinet.fused.state import Model


@inline
def prepare(model: Model) -> None:
    """Bring what the passes read up to date with what was learned."""
    tree, learned, grouped = model.tree, model.learned, model.grouped
    sort_into_groups(learned.group, learned.channel, learned.weight, grouped)
    for node in range(len(tree.parent)):
        tree.resting_conductance[node] = 1
    for node in range(tree.n_cells, len(tree.parent)):
        tree.resting_conductance[tree.parent[node]] += learned.coupling[node]


@inline
def poirazi(v: Vector, slope: float, threshold: float) -> tuple[Vector, Vector]:
    """``b + (1 − b)·tanh(m·(V − b)/(1 − b))`` above b, V on (0, b], else 0; and its derivative."""
    headroom = np.float32(1) - threshold
    rise = tanh(at_least(v - threshold, 0.0) * (slope / headroom))
    output = at_most(at_least(v, 0.0), threshold) + headroom * rise
    return output, where(v > threshold, slope - slope * rise * rise, where(v > 0.0, 1.0, 0.0))


@inline
def conductance(model: Model, node: int, valence: int) -> Vector:
    """``g = Σ weight·rate`` over a node's synapses of one valence."""
    grouped, group = model.grouped, 2 * node + valence
    first, end = grouped.first[group], grouped.first[group + 1]
    return weighted_sum(model.activity.tile, grouped.offset, grouped.weight, first, end)


@inline
def forward(model: Model, samples: Samples, upcoming: int) -> None:
    """From the tile to the logits. Meanwhile the samples from `upcoming` on are fetched.

    With ``axial = Σ coupling·output`` over the children, a shunting node has
    ``V = (g_exc + axial) / (g_exc + g_inh + Σ coupling + 1)``, and any other
    ``V = g_exc − g_inh + axial``.
    """
    tree, learned, _, activity = model
    n_nodes = len(tree.parent)
    per_node = (LANES + n_nodes - 1) // n_nodes
    for from_end in range(n_nodes):
        node = uint64(n_nodes - 1 - from_end)
        for lane in range(from_end * per_node, min((from_end + 1) * per_node, LANES)):
            request_sample(samples, upcoming + lane)
        g_exc, g_inh = conductance(model, node, 0), conductance(model, node, 1)
        axial = filled(0.0)
        for at in range(tree.first_child[node], tree.first_child[node + 1]):
            child = tree.children[at]
            axial += learned.coupling[child] * load(activity.output, child)
        if tree.shunting[node]:
            sensitivity = 1.0 / (g_exc + g_inh + tree.resting_conductance[node])
            v = (g_exc + axial) * sensitivity
        else:
            sensitivity = filled(1.0)
            v = g_exc - g_inh + axial
        output = v
        if tree.poirazi[node]:
            output, derivative = poirazi(v, tree.slope[node], tree.threshold[node])
            sensitivity *= derivative
        store(activity.voltage, node, v)
        store(activity.output, node, output)
        store(activity.sensitivity, node, sensitivity)
        if node < tree.n_cells:
            store(activity.logits, node, learned.gain[node] * output)


@kernel
def _broadcast_errors(model: Model) -> None:
    """Local credit: sensitivities that cancel the couplings give each node its cell's own error."""
    for node in range(len(model.tree.parent)):
        factor = 1.0 if node < model.tree.n_cells else 1 / model.learned.coupling[node]
        store(model.activity.sensitivity, node, factor)


@kernel
def _broadcast_errors_times_slopes(model: Model) -> None:
    """Branch credit: a node's error is its cell's, times the slope of its own nonlinearity."""
    tree, learned, _, activity = model
    for node in range(len(tree.parent)):
        slope = filled(1.0)
        if tree.poirazi[node]:
            slope = poirazi(load(activity.voltage, node), tree.slope[node], tree.threshold[node])[1]
        cell = node % tree.n_cells
        error = load(activity.logits, cell) * learned.gain[cell]
        store(activity.sensitivity, node, without_tiny(error * slope))


@inline
def backward(
    model: Model, weight_sums: np.ndarray, coupling_sums: np.ndarray, gain_sums: np.ndarray
) -> None:
    """From the gradient in `logits` to the parameters' partial sums.

    With ``e = ∂loss/∂axial``, a shunting node has ``∂loss/∂g_exc = e·(1 − V)`` and
    ``∂loss/∂g_inh = −e·V``, and its child's coupling has the gradient ``e·(output − V)``.
    """
    tree, learned, grouped, activity = model
    if tree.local_credit:
        _broadcast_errors(model)
    elif tree.branch_credit:
        _broadcast_errors_times_slopes(model)
    for node in range(len(tree.parent)):
        output = load(activity.output, node)
        if node < tree.n_cells:
            above = load(activity.logits, node)
            add_partial(gain_sums, node, above * output)
            error = above * learned.gain[node]
        else:
            parent = tree.parent[node]
            above = load(activity.sensitivity, parent)
            if tree.shunting[parent]:
                output -= load(activity.voltage, parent)
            add_partial(coupling_sums, node, above * output)
            error = above * learned.coupling[node]
        error = without_tiny(error * load(activity.sensitivity, node))
        if tree.branch_credit:
            error = load(activity.sensitivity, node)
        store(activity.sensitivity, node, error)
        of_exc, of_inh = error, 0.0 - error
        if tree.shunting[node]:
            shunted = error * load(activity.voltage, node)
            of_exc, of_inh = error - shunted, 0.0 - shunted
        first, middle = grouped.first[2 * node], grouped.first[2 * node + 1]
        end = grouped.first[2 * node + 2]
        add_weight_gradients(activity.tile, grouped.offset, weight_sums, first, middle, of_exc)
        add_weight_gradients(activity.tile, grouped.offset, weight_sums, middle, end, of_inh)
        if activity.passes_back[0]:
            add_input_gradients(
                activity.of_tile, grouped.offset, grouped.weight, first, middle, of_exc
            )
        if activity.passes_back[1]:
            add_input_gradients(
                activity.of_tile, grouped.offset, grouped.weight, middle, end, of_inh
            )
