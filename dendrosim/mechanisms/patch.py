"""The mechanisms of one patch of membrane as one system, and its steady state, in formulas.

Gates and kinetic schemes have steady values in closed form. Concentrations do not, since they feed
back on the currents that fill them. They are the `unknowns`, for which a caller iterates.
"""

from collections.abc import Mapping
from functools import cache, cached_property

from dendrosim.formulas.calculus import derivative
from dendrosim.formulas.expression import (
    Formula,
    if_equal,
    if_less,
    substituted,
    symbol,
    total,
    with_symbols,
)
from dendrosim.formulas.linear import Factored
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.equilibrium import closed_form, initial_values, steady_fractions
from dendrosim.mechanisms.ions import Ion, concentrations_of, current_of, nernst, reversal_of

TO_NA = "factor to nA"
TO_DENSITY = "factor to mA/cm²"
"""Parameters of each instance of a mechanism, by which its currents are multiplied."""
PACE = "pace"
"""The inverse of a time step, which damps `Patch.corrections`. At 0 they are Newton's."""
FREQUENCY = "complex frequency"

_LONG = 1e9
"""In ms. As in NEURON, the steady state is one backward Euler step of this length from the start.

That keeps whatever total the equations conserve.
"""
_FASTEST = 1e15


def follows(ion: Ion) -> str:
    """The parameter that is 1 where the ion's reversal potential follows its concentrations."""
    return f"{reversal_of(ion)} follows"


def reversal_potential(ion: Ion) -> Formula:
    """Nernst's where it `follows` the concentrations, and else the value that was set."""
    inside, outside = map(symbol, concentrations_of(ion))
    e, fixed = nernst(ion, inside, outside, symbol("celsius")), symbol(reversal_of(ion))
    return e if ion.e is None else if_equal(symbol(follows(ion)), 0, fixed, e)


@cache
def with_nernst(description: Description, ions: tuple[Ion, ...]) -> Description:
    """With Nernst's equation for the reversal potentials of these ions, where they `follows`."""
    return description.with_symbols({reversal_of(ion): reversal_potential(ion) for ion in ions})


def current_in_na(description: Description) -> Formula:
    return total(symbol(TO_NA) * part for part in description.currents.values())


def open_conductance(description: Description) -> Formula:
    """Of a receptor. One that states none has its slope."""
    return description.outputs.get("g", derivative(total(description.currents.values()), "v"))


def of_part(name: str, part: int) -> str:
    """A mechanism's own symbol, among those of others."""
    return f"{name} of {part}"


def part_symbols(description: Description, part: int, shared: set[str]) -> dict[str, Formula]:
    """The renaming of all its symbols but v, t, and those of its ions that are `shared`."""
    outside = description.reads & {"v", "t", *shared}
    own = {*description.parameters, *description.played, *description.states, *description.reads}
    return {name: symbol(of_part(name, part)) for name in own - outside | {TO_NA, TO_DENSITY}}


class Patch:
    """Its symbols are v, t, the concentrations that change, and the parts' own by `of_part`."""

    def __init__(self, parts: tuple[Description, ...]) -> None:
        self.concentrations = {name for each in parts for name in each.writes}
        self.amounts = {name for each in parts for name in each.amounts}
        carried = {current_of(ion): [] for each in parts for ion in each.ions}  # type: ignore[var-annotated]
        self.start: dict[str, Formula] = {}
        self.owners: dict[str, tuple[str, int]] = {}
        """By a state's symbol: its name, and its part."""
        self._gate_rates: dict[str, Formula] = {}
        self._derivatives: dict[str, Formula] = {}
        self._fractions: dict[str, Formula] = {}
        currents = []
        for index, each in enumerate(parts):
            own = part_symbols(each, index, {*self.concentrations, *carried})
            self._gate_rates |= _renamed(each.rate, own)
            self._fractions |= _renamed(steady_fractions(each), own)
            self._derivatives |= _renamed({**each.scheme_derivatives(), **each.derivatives}, own)
            at_start = {name: symbol(of_part(name, index)) for name in each.reads - {"v", "t"}}
            starts = with_symbols(initial_values(each), own | at_start)
            self.start |= {own.get(name, symbol(name)).value: x for name, x in starts.items()}
            self.owners |= {own.get(n, symbol(n)).value: (n, index) for n in each.states}
            currents += substituted([current_in_na(each)], own)
            for name in each.carries:
                carried[name] += substituted([symbol(TO_DENSITY) * each.currents[name]], own)
        sums = {name: total(terms) for name, terms in carried.items()}
        self._derivatives, self._fractions, self._gate_rates = (
            with_symbols(formulas, sums)
            for formulas in (self._derivatives, self._fractions, self._gate_rates)
        )
        self._current = total(currents)
        others = {n: f for n, f in self._derivatives.items() if n not in self._fractions}
        self.closed = closed_form(self._fractions, others, self.concentrations)
        """The steady values of all states but the unknowns."""
        self.unknowns = [name for name in others if name not in self.closed]
        self._remaining = with_symbols({name: others[name] for name in self.unknowns}, self.closed)

    @cached_property
    def _moved(self) -> dict[str, Formula]:
        return {name: (symbol(name) - self.start[name]) / _LONG for name in self.unknowns}

    @cached_property
    def corrections(self) -> dict[str, Formula]:
        """A step of each unknown toward its steady value at the voltage v."""
        residuals = {name: f - self._moved[name] for name, f in self._remaining.items()}
        return Factored(self._remaining, symbol(PACE) + 1 / _LONG).solve(residuals)

    @cached_property
    def _factored(self) -> Factored:
        return Factored(self._remaining, total([1 / _LONG]))

    @cached_property
    def creep(self) -> dict[str, Formula]:
        """How far each unknown would still move in as long again. Near 0, unless none is steady."""
        return self._factored.solve(self._moved)

    @cached_property
    def current_and_slope(self) -> list[Formula]:
        """Outward in nA, and in µS, with states that follow the voltage at once."""
        (current,) = substituted([self._current], self.closed)
        pushed = {name: derivative(formula, "v") for name, formula in self._remaining.items()}
        return [current, _total_slope(current, self._factored.solve(pushed))]

    @cached_property
    def admittance_and_pivots(self) -> list[Formula]:
        """For a small change from the steady state that grows as ``exp(FREQUENCY·t)``.

        The pivots are those of the states' own equations at a clamped voltage, without the gates'.
        """
        rates = {name: symbol(f"rate of {name}") for name in self._gate_rates}
        gates = {
            name: rate * (self._fractions[name] - symbol(name)) for name, rate in rates.items()
        }
        changes = gates | self._derivatives
        factored = Factored(changes, symbol(FREQUENCY), first=gates)
        responses = factored.solve({name: derivative(f, "v") for name, f in changes.items()})
        formulas = [_total_slope(self._current, responses)]
        formulas += [pivot for name, pivot in factored.pivots.items() if name not in gates]
        finite = {
            rates[n].value: if_less(r, _FASTEST, r, _FASTEST) for n, r in self._gate_rates.items()
        }
        return substituted(substituted(formulas, finite), self.closed)


def _renamed(formulas: Mapping[str, Formula], own: Mapping[str, Formula]) -> dict[str, Formula]:
    renamed = with_symbols(formulas, own)
    return {own.get(name, symbol(name)).value: formula for name, formula in renamed.items()}


def _total_slope(current: Formula, responses: Mapping[str, Formula]) -> Formula:
    through_states = (derivative(current, name) * each for name, each in responses.items())
    return derivative(current, "v") + total(through_states)


patch_of = cache(Patch)
