"""The passes of one step and of its adjoint, as formulas.

A step advances the states with the voltage that the step before it found, linearizes each current
as ``I + G·δ``, and solves for the change δ of the voltage:

    (C/dt + G)·δ + Σ_neighbours axial·(δ − δ_neighbour) = −I − Σ_neighbours axial·(v − v_neighbour)

That matrix is symmetric. So the adjoint solves with the same pivots for the `response` q, which is
the gradient of the loss with respect to a current injected during the step.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from dendrosim.formulas.calculus import derivative, pullback
from dendrosim.formulas.expression import (
    Formula,
    as_formula,
    if_equal,
    if_less,
    replaced,
    rewritten,
    substituted,
    symbol,
    total,
    with_symbols,
)
from dendrosim.formulas.memory import LANES, Assignments, Memory, Place, Row, at, columns
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.equilibrium import jumps
from dendrosim.mechanisms.integrators import DT, Fault, after_step, step_of, watched
from dendrosim.mechanisms.patch import TO_DENSITY, current_in_na, of_part, part_symbols
from dendrosim.models.cable.time.plan import I_MEMBRANE, METERED

IS_REAL = "is real"
"""A parameter that is 0 for a node that only fills up a row."""
MEMBRANE_SLOPE = "membrane slope"

_V, _NEXT_V = at(Memory.BEFORE, "v"), at(Memory.AFTER, "v")
_INVERSE_PIVOT = at(Memory.AFTER, "inverse pivot")
_ADMITTANCE, _INWARD = at(Memory.WORK, "admittance"), at(Memory.WORK, "inward")
_PARENT_INWARD = at(Memory.WORK, "inward", Row.PARENT)
_OF_V = at(Memory.ADJOINT, "v")
# Going backward, the table of currents is free.
_RESPONSE, _PARENT_RESPONSE = _INWARD, _PARENT_INWARD
_SHARE = symbol("axial") * _INVERSE_PIVOT
_START, _MIDDLE = columns(Memory.AFTER, "clock", 2, Row.FIRST)
"""The times of the step."""


@dataclass(frozen=True)
class Part:
    """A mechanism, as one cell needs it."""

    description: Description
    shared: frozenset[str] = frozenset()
    """The concentrations that change, and the ions' currents that are read. Each has a table."""
    compensated: tuple[str, ...] = ()
    """The states that are so slow as to need compensated (Kahan) summation."""
    fast: tuple[str, ...] = ()
    """Those that are so fast as to need no expm1, whose shortcut they would deny to the others."""
    is_metered: bool = False
    """Whether its current after the solve is recorded."""


def _owed(state: str) -> str:
    return f"rounding of {state}"


class Block:
    """Mechanisms that share a pass, and a table of states. Their symbols are by `of_part`.

    The base block is on every node, comes first, and holds the capacitance.
    """

    def __init__(self, parts: tuple[Part, ...], is_base: bool, is_masked: bool) -> None:
        self.is_base, self.is_masked = is_base, is_masked
        self.capacitive = symbol("capacitance") / DT if is_base else as_formula(0)
        self.columns: list[str] = []
        self.updates: dict[str, Formula] = {}
        """Each state's next value."""
        self.roundings: dict[str, Formula] = {}
        self.watches: dict[tuple[int, Fault, str], Formula] = {}
        self.carried: dict[str, Formula] = {}
        """What it adds to the ions' currents."""
        self.tables: set[str] = set()
        self.current, self.is_coupled = as_formula(0), False
        self.conditions: dict[str, Formula] = {}
        for index, part in enumerate(parts):
            self._add(index, part)
        self.concentrations = sorted(self.tables & {*self.updates, *_concentrations(parts)})

    def _add(self, index: int, part: Part) -> None:
        description, step = part.description, step_of(part.description)
        own = part_symbols(description, index, set(part.shared))
        if description.kind == "density" and not self.is_base:
            # They are on the same nodes, so they can share what follows from these, such as eca.
            for name in sorted(description.reads.intersection(own).difference(description.writes)):
                own[name] = self.conditions.setdefault(name, own[name])
        names = [*description.own_states, *map(_owed, part.compensated), *description.played]
        names += [METERED, MEMBRANE_SLOPE] * part.is_metered
        self.columns += [of_part(name, index) for name in names]
        self.tables |= description.reads & part.shared
        self.is_coupled |= step.is_coupled
        stays_at_zero = bool(description.event) and jumps(description) is not None
        for name, gain in with_symbols(step.increments, own).items():
            old = own.get(name, symbol(name))
            if name in part.fast:
                (gain,) = rewritten([gain], _without_expm1)
            if name in part.compensated:
                gain = gain + symbol(rounding := of_part(_owed(name), index))
                self.roundings[rounding] = if_less(0, _START, gain - ((old + gain) - old), 0)
            # The first step starts from the initial values, and so advances nothing.
            new = old + gain if stays_at_zero else if_less(0, _START, old + gain, old)
            self.updates[old.value] = own[after_step(name)] = new
        for name, value in with_symbols(step.assigned, own).items():
            old = own.get(name, symbol(name))
            self.updates[old.value] = own[after_step(name)] = if_less(0, _START, value, old)
        for (fault, name), sign in with_symbols(watched(description), own).items():
            self.watches[index, fault, name] = sign
        self.current += substituted([current_in_na(description)], own)[0]
        for name in part.shared.intersection(description.carries):
            (density,) = substituted([symbol(TO_DENSITY) * description.currents[name]], own)
            self.carried[name] = self.carried.get(name, 0) + density

    def places(self, memory: Memory) -> dict[str, Formula]:
        """Of its own columns, and of the ions' tables that it uses."""
        own = dict(zip(self.columns, columns(memory, "states", len(self.columns)), strict=True))
        return own | {name: at(memory, name) for name in [*self.tables, *self.carried]}

    @property
    def before(self) -> dict[str, Formula]:
        """For the updates. A concentration is as the passes so far have left it."""
        amounts = {name: at(Memory.AFTER, name) for name in self.concentrations}
        return self.places(Memory.BEFORE) | amounts | {"v": _V, "t": _START}

    @property
    def after(self) -> dict[str, Formula]:
        """For the currents."""
        return self.places(Memory.AFTER) | {"v": _V, "t": _MIDDLE}

    def masked(self, assignments: Assignments) -> Assignments:
        """What fills up a row may be NaN, and must reach nothing that other passes read."""
        return {
            place: if_equal(symbol(IS_REAL), 0, place, new)
            if self.is_masked and place.value.row != Row.ENTRY
            else new
            for place, new in assignments.items()
        }


def _without_expm1(formula: Formula) -> Formula:
    return np.exp(formula.operands[0]) - 1 if formula.operation == "expm1" else formula


def _concentrations(parts: Iterable[Part]) -> set[str]:
    return {name for part in parts for ion in part.description.ions for name in ion.defaults}


block_of = cache(Block)


def membrane(
    block: Block, advances: bool, conducts: bool, taping: tuple[str, ...] | None = None
) -> Assignments:
    """Advance the states, add the current and its slope to the node's, or both.

    While `taping`, it also keeps what the adjoint for those parameters needs.
    """
    assignments, now = {}, block.after
    if advances:
        new = with_symbols(block.updates | block.roundings, block.before)
        assignments, now = {now[name]: each for name, each in new.items()}, now | new
        largest = columns(Memory.WORK, "watches", len(block.watches), Row.FIRST)
        for old, sign in zip(
            largest, substituted(block.watches.values(), block.before), strict=True
        ):
            assignments[old] = if_less(old, sign, sign, old)
        places = {} if taping is None else tape(block, taping)
        assignments |= zip(places.values(), substituted(places, block.before), strict=True)
    if conducts:
        current, slope = substituted([block.current, derivative(block.current, "v")], now)
        assignments[_ADMITTANCE] = (block.capacitive if block.is_base else _ADMITTANCE) + slope
        assignments[_INWARD] = -current if block.is_base else _INWARD - current
        for name, density in with_symbols(block.carried, now).items():
            assignments[now[name]] = now[name] + density
        if of_part(METERED, 0) in now:
            assignments |= {
                now[of_part(METERED, 0)]: current,
                now[of_part(MEMBRANE_SLOPE, 0)]: slope,
            }
    return block.masked(assignments)


def membrane_so_far() -> Assignments:
    """Before the electrodes add theirs."""
    return {at(Memory.AFTER, I_MEMBRANE): -_INWARD, at(Memory.AFTER, MEMBRANE_SLOPE): _ADMITTANCE}


def metered(block: Block | None) -> Assignments:
    """After the solve: ``I + G·δ``, of an electrode or else of the membrane.

    That is the current which the step used. It keeps the digits that v has no room for.
    """
    current, slope = at(Memory.AFTER, I_MEMBRANE), at(Memory.AFTER, MEMBRANE_SLOPE)
    if block is not None:
        current, slope = (block.after[of_part(name, 0)] for name in (METERED, MEMBRANE_SLOPE))
    return {current: current + slope * _INWARD}


def cleared(memory: Memory, tables: tuple[str, ...]) -> Assignments:
    return {at(memory, name): as_formula(0) for name in tables}


def carried_over(tables: tuple[str, ...]) -> Assignments:
    return {at(Memory.AFTER, name): at(Memory.BEFORE, name) for name in tables}


def elimination() -> Assignments:
    """From the tips to the root: a node hands its admittance and its current to its parent.

    No axial conductance is ever subtracted, so float32 copes with very short segments.
    """
    axial, parent_admittance = symbol("axial"), at(Memory.WORK, "admittance", Row.PARENT)
    inverse_pivot = 1 / (_ADMITTANCE + axial)
    kept, drop = _ADMITTANCE * inverse_pivot, at(Memory.BEFORE, "v", Row.PARENT) - _V
    offered = _INWARD - _ADMITTANCE * drop
    return {
        parent_admittance: parent_admittance + axial * kept,
        # Not times a share near 1, whose rounding would add up along a finely divided cable.
        _PARENT_INWARD: _PARENT_INWARD + (offered - kept * offered),
        _INVERSE_PIVOT: inverse_pivot,
        _INWARD: inverse_pivot * (_INWARD + axial * drop),
    }


def substitution() -> Assignments:
    """From the root to the tips: δ, which takes the current's place, and the new voltage.

    What rounding takes from a change is added to the next, or a slow approach would stall.
    """
    change, rounding = _INWARD + _SHARE * _PARENT_INWARD, at(Memory.WORK, "rounding")
    owed = change + rounding
    return {_INWARD: change, _NEXT_V: _V + owed, rounding: owed - ((_V + owed) - _V)}


def adjoint_elimination() -> Assignments:
    of_parent = at(Memory.ADJOINT, "v", Row.PARENT)
    return {of_parent: of_parent + _SHARE * _OF_V}


def adjoint_substitution(wanted: tuple[str, ...]) -> Assignments:
    response = _INVERSE_PIVOT * (_OF_V + symbol("axial") * _PARENT_RESPONSE)
    drop = at(Memory.AFTER, "v", Row.PARENT) - _NEXT_V
    gradients = {"axial": (response - _PARENT_RESPONSE) * drop}
    return {_RESPONSE: response} | _summed([gradients[name] for name in wanted])


def broadcast() -> Assignments:
    """Local credit, in place of both: the soma's error is every node's response."""
    response = np.where(symbol("axial") > 0, _PARENT_RESPONSE, _OF_V)  # type: ignore[call-overload]
    return {_RESPONSE: response, _OF_V: as_formula(0)}


def _inputs(block: Block, wanted: Iterable[str]) -> list[str]:
    """Of the updates."""
    return list(dict.fromkeys([*block.updates, *sorted(block.tables), "v", *wanted]))


@cache
def tape(block: Block, wanted: tuple[str, ...]) -> dict[Formula, Formula]:
    """What a replay computes for the adjoint, and the places that keep it.

    That is the updates' derivatives that change in time, which share most of their work with the
    updates. Coupled states have too many, so their adjoint starts again from the inputs.
    """
    taped = list(map(symbol, block.concentrations))
    if not block.is_coupled:
        updates, changing = block.updates.values(), _inputs(block, ())
        slopes = [derivative(each, name) for each in updates for name in _inputs(block, wanted)]
        taped = [each for each in dict.fromkeys(slopes) if not each.symbols.isdisjoint(changing)]
    return dict(zip(taped, columns(Memory.AFTER, "tape", len(taped)), strict=True))


def _through_updates(
    block: Block, of_new: Mapping[str, Formula], wanted: tuple[str, ...]
) -> dict[str, Formula]:
    inputs, taped = _inputs(block, wanted), tape(block, wanted)
    weighted = [(update, of_new[name]) for name, update in block.updates.items()]
    if block.is_coupled:
        found = pullback(weighted, inputs)
        return with_symbols(found, block.before | {each.value: x for each, x in taped.items()})
    places = {symbol(name): place for name, place in block.before.items()} | taped
    return {
        name: total(of * replaced([derivative(update, name)], places)[0] for update, of in weighted)
        for name in inputs
    }


def adjoint_membrane(
    block: Block, advances: bool, conducts: bool, wanted: tuple[str, ...], local: bool
) -> Assignments:
    """Carry the gradient back through `membrane`, and sum it up for the parameters `wanted`."""
    places = block.places(Memory.ADJOINT) | {"v": _OF_V}
    places |= zip(wanted, columns(Memory.WORK, "sums", len(wanted)), strict=True)
    of = {name: places[name] for name in _inputs(block, wanted)}
    if block.is_base:
        of["v"] = as_formula(0)
    if conducts:
        slope, change = derivative(block.current, "v"), _NEXT_V - _V
        linear = block.current + (slope + block.capacitive) * change
        carried = total(places[name] * each for name, each in block.carried.items() if not local)
        for name in of:
            # I + G·δ hardly depends on the voltage about which it was linearized: only its
            # curvature does.
            curvature = derivative(slope, "v") * change - block.capacitive
            outward = curvature if name == "v" else derivative(linear, name)
            gain = derivative(carried, name) - _RESPONSE * outward
            of[name] += substituted([gain], block.after)[0]
    if advances:
        for name, gain in _through_updates(block, of, wanted).items():
            of[name] = gain if name in block.updates else of[name] + gain
    kept = [name for name in of if not local or name not in ("v", *block.tables)]
    return block.masked({places[n]: of[n] for n in kept if of[n] is not places[n]})


def _summed(terms: list[Formula]) -> Assignments:
    sums = columns(Memory.WORK, "sums", len(terms))
    return {place: place + term for place, term in zip(sums, terms, strict=True)}


# A spike at a synapse that cannot be summed. These act on one number of each state.


def _of_instance(memory: Memory, state_columns: Collection[tuple[str, int]]) -> dict[str, Formula]:
    return {
        name: symbol(Place(memory, "states", Row.FIRST, column * LANES, 1))
        for name, column in state_columns
    }


def _stacked(memory: Memory, names: Collection[str]) -> dict[str, Formula]:
    return dict(zip(names, columns(memory, "stack", len(names), Row.FIRST), strict=True))


def event(description: Description, state_columns: tuple[tuple[str, int], ...]) -> Assignments:
    """It keeps the old states on a stack, in the work memory."""
    states = _of_instance(Memory.AFTER, state_columns)
    kept = {place: states[name] for name, place in _stacked(Memory.WORK, states).items()}
    return kept | {states[n]: new for n, new in with_symbols(description.event, states).items()}


def adjoint_event(
    description: Description, state_columns: tuple[tuple[str, int], ...], wanted: tuple[str, ...]
) -> Assignments:
    """It finds the stack as the frame before, and writes the gradients of `wanted` to the work."""
    of_new = _of_instance(Memory.ADJOINT, state_columns)
    weighted = [(description.event.get(name, symbol(name)), of) for name, of in of_new.items()]
    found = with_symbols(pullback(weighted, [*of_new, *wanted]), _stacked(Memory.BEFORE, of_new))
    return {place: found[name] for name, place in (of_new | _stacked(Memory.WORK, wanted)).items()}
