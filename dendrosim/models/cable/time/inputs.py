"""All numbers that a run depends on, which the fused engine takes and gives the gradients of."""

from typing import Literal, NamedTuple

import numpy as np

from dendrosim.models.cable.backend import Array
from dendrosim.models.cable.membrane import Key
from dendrosim.models.cable.time.plan import Plan


class Input(NamedTuple):
    kind: Literal["node", "parameter", "start", "amount"]
    """Over (node, cell); over instances; as in a state; over contacts. The trials come last."""
    key: Key


AXIAL, CAPACITANCE = Input("node", "axial"), Input("node", "capacitance")


def inputs_of(plan: Plan) -> dict[Input, Array]:
    """As arrays of the plan's own backend."""
    membrane = plan.membrane
    inputs = {AXIAL: membrane.axial, CAPACITANCE: membrane.capacitance}
    inputs |= {Input("start", key): each for key, each in plan.start.items() if key != "t"}
    for index, parameters in enumerate(membrane.parameters):
        inputs |= {Input("parameter", (index, name)): each for name, each in parameters.items()}
    for key, (weights, jump) in plan.amounts.items():
        inputs[Input("amount", key)] = weights * jump
    return inputs


def add_gradient(total: np.ndarray, rows: np.ndarray, trials: range, found: np.ndarray) -> None:
    """Both are over (row, trial). An input that the trials share gets their sum."""
    if total.shape[1] > 1:
        total[rows, trials.start : trials.stop] += found
    else:
        total[rows, 0] += found.sum(axis=1, dtype=float)
