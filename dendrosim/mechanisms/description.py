"""The one description of a mechanism, from which every engine, file and export works.

Its formulas are in the symbols v and t, the `CONDITIONS`, and the names of its parameters, its
states and its ions' variables. Of two namesakes, the mechanism's own counts.
"""

from __future__ import annotations

import json
import keyword
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, get_args

from dendrosim.formulas.expression import Formula, as_formula, symbol, symbols_in, with_symbols
from dendrosim.formulas.listing import as_listing, from_listing
from dendrosim.mechanisms.ions import Ion, concentrations_of, current_of, reversal_of, variables_of
from dendrosim.support.errors import DendrosimError

Kind = Literal["density", "point", "electrode", "receptor"]
"""A density's currents are in mA/cm², and the others' in nA. An electrode's cross no membrane."""

WEIGHT = "weight"
"""The symbol of a synapse's weight."""
EVENTS_LOST = "events_lost"
"""A state that turns positive if an event that the mechanism sent to itself found no room."""
MOST_OPERATIONS = 100_000
_FORMULAS = ("steady", "rate", "derivatives", "initial", "currents", "event", "outputs")
_OF_NMODL = ("updates", "corrections")
CONDITIONS = ("celsius", "dt", "diam", "area")
"""What any formula may read, and no run changes."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Description:
    """Two are equal if they differ in their parameters' defaults and their origin at most."""

    name: str
    kind: Kind
    origin: str = ""
    """The class that it was traced from, to tell the reader of a file."""
    parameters: Mapping[str, float] = field(default_factory=dict)
    """With their defaults."""
    non_negative: tuple[str, ...] = ()
    played: tuple[str, ...] = ()
    """Inputs that follow a waveform."""
    ions: tuple[Ion, ...] = ()

    steady: Mapping[str, Formula] = field(default_factory=dict)
    rate: Mapping[str, Formula] = field(default_factory=dict)
    """Per gate x, which has ``dx/dt = rate·(steady − x)``."""
    reactions: Mapping[tuple[str, str], Formula] = field(default_factory=dict)
    """The rate from one state of a kinetic scheme to another."""
    derivatives: Mapping[str, Formula] = field(default_factory=dict)
    """Of all other states. One that is named as a concentration changes that."""
    initial: Mapping[str, Formula] = field(default_factory=dict)
    """Of the states that do not start at their steady value."""
    currents: Mapping[str, Formula] = field(default_factory=dict)
    """Outward. One that is named as an ion's current adds to that."""
    event: Mapping[str, Formula] = field(default_factory=dict)
    """The value of some states after a spike."""
    outputs: Mapping[str, Formula] = field(default_factory=dict)
    """What else can be recorded."""

    updates: Mapping[str, Formula] = field(default_factory=dict)
    """Each state's value after a step, if a .mod file says how to take one."""
    corrections: Mapping[str, Formula] = field(default_factory=dict)
    """The last ones of Newton's method in those updates."""
    declared: tuple[str, ...] = ()
    """Concentrations that count as read, although no formula holds them."""
    uniform: tuple[str, ...] = ()
    """What NEURON shares: parameters that must be equal in all of a cell's instances, and other
    variables, which allow it only one instance."""

    @cached_property
    def scheme(self) -> tuple[str, ...]:
        """The states that take part in reactions."""
        return tuple(dict.fromkeys(state for pair in self.reactions for state in pair))

    @cached_property
    def states(self) -> tuple[str, ...]:
        return (*self.steady, *self.scheme, *self.derivatives)

    @cached_property
    def writes(self) -> tuple[str, ...]:
        """The concentrations that it changes. A .mod file may write a reversal potential too."""
        shared = [name for ion in self.ions for name in concentrations_of(ion)]
        shared += map(reversal_of, self.ions if self.updates else ())
        return tuple(name for name in self.derivatives if name in shared)

    @cached_property
    def amounts(self) -> tuple[str, ...]:
        """Of what it writes, those that cannot be negative."""
        return tuple(name for name in self.writes if name not in map(reversal_of, self.ions))

    @cached_property
    def own_states(self) -> tuple[str, ...]:
        return tuple(name for name in self.states if name not in self.writes)

    @cached_property
    def reads(self) -> frozenset[str]:
        """The symbols whose values come from outside, and the concentrations that it writes."""
        own = {*self.parameters, *self.played, *self.own_states}
        return frozenset(symbols_in(self.formulas()) - own).union(self.writes, self.declared)

    @cached_property
    def ions_read(self) -> tuple[Ion, ...]:
        """Those of which it uses a variable, and does not only carry the current."""
        return tuple(ion for ion in self.ions if self.reads.intersection(variables_of(ion)))

    @cached_property
    def carries(self) -> tuple[str, ...]:
        """The currents that are an ion's."""
        return tuple(name for name in map(current_of, self.ions) if name in self.currents)

    def uses_amount(self, ion: Ion) -> bool:
        return not self.reads.isdisjoint(concentrations_of(ion))

    def kinetics(self) -> Iterator[Formula]:
        """The formulas by which the states change in time."""
        for formulas in (self.steady, self.rate, self.reactions, self.derivatives):
            yield from formulas.values()

    def formulas(self) -> Iterator[Formula]:
        yield from self.kinetics()
        for formulas in (self.initial, self.currents, self.event, self.outputs):
            yield from formulas.values()
        yield from (*self.updates.values(), *self.corrections.values())

    def with_symbols(self, values: Mapping[str, Formula]) -> Description:
        groups = (*_FORMULAS, *_OF_NMODL, "reactions")
        changed: Any = {name: with_symbols(getattr(self, name), values) for name in groups}
        return replace(self, **changed)

    def scheme_derivatives(self) -> dict[str, Formula]:
        """As sums of net fluxes, whose rounding leaves the total as it is."""
        changes = dict.fromkeys(self.scheme, as_formula(0))
        for a, b in self.reactions:
            if (b, a) not in self.reactions or self.scheme.index(a) < self.scheme.index(b):
                flux = self.reactions[a, b] * symbol(a) - self.reactions.get((b, a), 0) * symbol(b)
                changes[a], changes[b] = changes[a] - flux, changes[b] + flux
        return changes

    # As plain data

    def as_data(self) -> dict[str, Any]:
        lines, number = as_listing(self.formulas())
        formulas = {
            group: {name: number[each] for name, each in getattr(self, group).items()}
            for group in (*_FORMULAS, *(name for name in _OF_NMODL if getattr(self, name)))
        }
        lists = {n: list(getattr(self, n)) for n in ("declared", "uniform") if getattr(self, n)}
        return {
            "name": self.name,
            "kind": self.kind,
            "parameters": dict(self.parameters),
            "non_negative": list(self.non_negative),
            "played": list(self.played),
            "ions": [asdict(ion) for ion in self.ions],
            "reactions": [[*pair, number[rate]] for pair, rate in self.reactions.items()],
            **formulas,
            **lists,
            "lines": lines,
        }

    @classmethod
    def from_data(cls, data: Mapping[str, Any], origin: str = "") -> Description:
        """The data may come from anywhere."""
        try:
            if len(data["lines"]) > MOST_OPERATIONS:
                raise ValueError(f"they have more than {MOST_OPERATIONS:,} operations")
            parts = from_listing(data["lines"])
            groups = [*_FORMULAS, *(name for name in _OF_NMODL if name in data)]
            description = cls(
                name=str(data["name"]),
                kind=data["kind"],
                origin=origin,
                parameters={name: float(value) for name, value in data["parameters"].items()},
                non_negative=tuple(data["non_negative"]),
                played=tuple(data["played"]),
                ions=tuple(Ion(**ion) for ion in data["ions"]),
                reactions={(a, b): parts[rate] for a, b, rate in data["reactions"]},
                declared=tuple(data.get("declared", ())),
                uniform=tuple(data.get("uniform", ())),
                **{g: {name: parts[at] for name, at in data[g].items()} for g in groups},
            )
            description.check()
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise DendrosimError(f"The stored equations are damaged: {error}") from None
        return description

    def check(self) -> None:
        own = [*self.parameters, *self.played, *self.states]
        for name in (*own, *self.currents, *self.outputs):
            if not name.isidentifier() or keyword.iskeyword(name) or name.startswith("__"):
                raise DendrosimError(f"{name!r:.80} cannot be the name of a variable.")
        if self.kind not in get_args(Kind) or list(self.steady) != list(self.rate):
            raise DendrosimError("it is no kind of mechanism.")
        for name in (name for name in own if own.count(name) > 1 or name in ("v", "celsius", "dt")):
            raise DendrosimError(f"the name {name!r} is taken.")
        for name in {*self.initial, *self.event, *self.updates, *self.corrections} - set(
            self.states
        ):
            raise DendrosimError(f"{name} is given a value, but is not a state.")
        currents = set(map(current_of, self.ions)) - set(own)
        known = {*own, "v", "celsius", "t", *(v for ion in self.ions for v in variables_of(ion))}
        for what, formulas, allowed in (
            ("the states' change", [*self.kinetics(), *self.updates.values()], known),
            ("a correction", self.corrections.values(), known),
            ("a current", [*self.currents.values(), *self.outputs.values()], known - currents),
            ("an initial value", self.initial.values(), known - set(self.own_states)),
            ("an event", self.event.values(), {*self.parameters, *self.own_states, WEIGHT}),
        ):
            if unknown := sorted(symbols_in(formulas) - allowed - set(CONDITIONS)):
                raise DendrosimError(f"{what} cannot depend on {unknown[0]}.")
        for ion in (ion for ion in self.ions if reversal_of(ion) in self.reads):
            for name in {*self.parameters, *self.own_states}.intersection(concentrations_of(ion)):
                raise DendrosimError(
                    f"{reversal_of(ion)} would ignore its own {name}. Rename that."
                )
        if self.writes and self.kind != "density":
            raise DendrosimError(f"only an IonPool or an IonChannel can change {self.writes[0]}.")

    @cached_property
    def _text(self) -> str:
        return json.dumps(self.as_data() | {"parameters": list(self.parameters)})

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Description) and self._text == other._text

    def __hash__(self) -> int:
        return hash(self._text)

    def __reduce__(self) -> tuple[Any, ...]:
        return Description.from_data, (self.as_data(), self.origin)

    def __repr__(self) -> str:
        return f"<description of {self.name}>"
