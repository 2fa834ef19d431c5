"""Which of a cell's mechanisms share a pass, and in which stage of a step it runs."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from dendrosim.formulas.calculus import derivative, is_linear
from dendrosim.formulas.expression import Formula, evaluate, symbols_in, total
from dendrosim.mechanisms.description import WEIGHT, Description
from dendrosim.mechanisms.equilibrium import jumps
from dendrosim.mechanisms.integrators import step_of
from dendrosim.models.cable.membrane import Key, of_trials
from dendrosim.models.cable.time.diagnosis import USUAL_VOLTAGES
from dendrosim.models.cable.time.fused.passes import Part
from dendrosim.models.cable.time.inputs import Input
from dendrosim.models.cable.time.plan import METERED, Plan

POOLS, CHANNELS, AFTER_SPIKES, ELECTRODES = range(4)
"""The stages of a step. The ions' currents are cleared after the first."""

_SLOW = 1e-3
"""dt over a time constant. Above it, plain float32 stops within 3e-5 of a steady value."""
_SLOW_TO_ZERO = 1e-5
"""The same for a decay to 0, where rounding shrinks with the state."""
_QUICK, _FAST = 0.02, 0.3
"""The same again. Above the first, ``exp(x) − 1`` keeps five digits. See `Part.fast`."""
_MOST_STATES = 12
"""About, of the ion channels in one pass. Many more would overflow the registers."""


class Member(NamedTuple):
    """A mechanism's instances in one cell."""

    number: int
    """Among the membrane's mechanisms."""
    description: Description
    span: slice
    """Among those in all cells."""
    node: np.ndarray
    parameters: dict[str, np.ndarray]
    """Over (instance, trial). A weight that only an event reads is not among them."""


class Group(NamedTuple):
    """The members of a block, with the stages in which it advances its states and conducts."""

    members: list[Member]
    parts: tuple[Part, ...]
    advances_in: int | None
    conducts_in: int | None

    @property
    def has_synapses(self) -> bool:
        return any(member.description.kind == "receptor" for member in self.members)


def members_of(plan: Plan, inputs: Mapping[Input, np.ndarray], cell: int) -> list[Member]:
    """Those that write a concentration come first, as in NEURON."""
    members = []
    for index, (description, cells, node, *_) in enumerate(plan.membrane.groups):
        span = slice(*cells.searchsorted([cell, cell + 1]).tolist())
        names = [n for n in plan.membrane.parameters[index] if n != WEIGHT or not description.event]
        given = {name: inputs[Input("parameter", (index, name))] for name in names}
        parameters = {name: each[span] if each.ndim else each for name, each in given.items()}
        if span.stop > span.start:
            members.append(Member(index, description, span, node[span], parameters))
    return sorted(members, key=lambda member: not member.description.writes)


def groups_of(
    plan: Plan, members: list[Member], n_nodes: int, observed: Collection[Key], compensates: bool
) -> list[Group]:
    """The base block first. It takes the linear currents that are nearly everywhere."""
    membrane = plan.membrane
    shared = frozenset([*membrane.concentrations, *membrane.ion_currents])
    groups: dict[object, Group] = {"base": Group([], (), None, CHANNELS)}
    n_states = Counter[object]()
    for member in members:
        index, description = member.number, member.description
        used = shared & {*description.reads, *description.carries}
        speeds = _speeds(member, used, plan)
        slow = _slow_states(description, speeds) if compensates else ()
        fast = tuple(
            name for name, (least, most) in speeds.items() if least > _QUICK and most > _FAST
        )
        part = Part(description, used, slow, fast, (index, METERED) in observed)
        stages = _stages(description, not description.reads.isdisjoint(membrane.ion_currents))
        key: object = index
        if _is_linear_density(description, used) and 2 * len(member.node) >= n_nodes:
            key = "base"
        elif description.kind == "receptor" or _may_share(description, stages):
            key = description.kind, stages, member.node.tobytes()
            n_states[key] += len(description.states) * (description.kind == "density")
            key = key, n_states[key] // _MOST_STATES
        group = groups.get(key, Group([], (), *stages))
        groups[key] = group._replace(members=[*group.members, member], parts=(*group.parts, part))
    return list(groups.values())


def _is_linear_density(description: Description, shared: frozenset[str]) -> bool:
    is_simple = description.kind == "density" and not description.states and not shared
    return is_simple and is_linear(total(description.currents.values()), ["v"])


def _may_share(description: Description, stages: tuple[int | None, int | None]) -> bool:
    """Pools keep their order, and coupled states have an adjoint of another kind."""
    is_channel = description.kind == "density" and POOLS not in stages
    return is_channel and not step_of(description).is_coupled


def _stages(description: Description, reads_a_current: bool) -> tuple[int | None, int | None]:
    advances_in = POOLS if description.writes or reads_a_current else CHANNELS
    conducts_in = ELECTRODES if description.kind == "electrode" else CHANNELS
    if not symbols_in(description.currents.values()).isdisjoint(description.event):
        conducts_in = AFTER_SPIKES
    return (
        advances_in if description.states else None,
        conducts_in if description.currents else None,
    )


def _speeds(member: Member, shared: frozenset[str], plan: Plan) -> dict[str, tuple[float, float]]:
    """The least and greatest dt/tau at the usual voltages, if they can be told in advance."""
    description, trials = member.description, plan.membrane.cable.extreme_trials
    values = {name: of_trials(each, trials)[..., None] for name, each in member.parameters.items()}
    values["v"] = USUAL_VOLTAGES
    rates = {n: x for n, x in _rates(description).items() if x.symbols <= values.keys() - shared}
    found = (
        plan.dt * np.nan_to_num(each, nan=1 / plan.dt) for each in evaluate(rates.values(), values)
    )
    return {name: (each.min(), each.max()) for name, each in zip(rates, found, strict=True)}


@cache
def _rates(description: Description) -> dict[str, Formula]:
    others = {name: -derivative(each, name) for name, each in description.derivatives.items()}
    return {**description.rate, **others}


def _slow_states(
    description: Description, speeds: Mapping[str, Sequence[float]]
) -> tuple[str, ...]:
    bound = _SLOW_TO_ZERO if description.event and jumps(description) is not None else _SLOW
    changing = (
        name for name, gain in step_of(description).increments.items() if not gain.equals(0)
    )
    return tuple(name for name in changing if name not in speeds or speeds[name][0] < bound)
