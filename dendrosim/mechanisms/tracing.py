"""From a mechanism's class to its description, by calling its methods with symbols."""

import inspect
import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache
from numbers import Real
from typing import Any

from dendrosim.formulas.expression import Formula, as_formula, symbol
from dendrosim.formulas.singularities import without_singularities
from dendrosim.mechanisms.base import Equations, Gate, known_ions
from dendrosim.mechanisms.description import WEIGHT, Description
from dendrosim.mechanisms.equilibrium import initial_values
from dendrosim.mechanisms.ions import variables_of
from dendrosim.support.errors import DendrosimError

_NOUNS = {"density": "channel", "receptor": "receptor"}
_INSTANT = 1e-12
"""In ms: what a time constant of 0 stands for."""


def describe(kind: type[Equations]) -> Description:
    """A user's class is traced anew each time, since it may read a global that has changed."""
    if kind._stored is not None:
        return kind._stored
    return (_described_once if kind.__module__.startswith("dendrosim.") else _described)(kind)


def _described(kind: type[Equations]) -> Description:
    if not any(callable(getattr(kind, name, None)) for name in ("current", "conductance")) and (
        not callable(getattr(kind, "derivatives", None))
    ):
        raise DendrosimError(f"{kind.__name__} needs a method current(self, v, <its gates>).")
    subject = f"In the {_NOUNS.get(kind._kind, 'point process')} {kind.__name__}"
    try:
        description = _traced(kind)
        description.check()
        initial_values(description)
    except (DendrosimError, TypeError) as error:
        raise DendrosimError(f"{subject}: {error}") from error
    except AttributeError as error:
        if not isinstance(error.obj, kind):
            raise
        raise DendrosimError(
            f"{subject}: nothing provides {error.name}. Declare it as a parameter, or if it "
            "belongs to an ion other than na, k and ca, declare that ion: ions = [Ion(...)]."
        ) from error
    return description


_described_once: Callable[[type], Description] = cache(_described)


def _traced(kind: type[Equations]) -> Description:
    ions, parameters = known_ions(kind).values(), kind.parameter_names()
    offered = [name for ion in ions for name in variables_of(ion) if not hasattr(kind, name)]
    offered += ["celsius", *parameters, *["t"] * (not hasattr(kind, "t"))]
    instance: Any = object.__new__(kind)
    vars(instance).update({name: symbol(name) for name in offered})
    steady, rate = _gates(instance)
    reactions = _reactions(instance)
    inputs = [*steady, *(state for pair in reactions for state in pair), *kind._played]
    derivatives = _formulas(instance, "derivatives", inputs)
    inputs += derivatives
    event = _formulas(instance, "receive", inputs, first=WEIGHT)
    outputs = {}
    if kind._kind == "receptor" and callable(getattr(kind, "conductance", None)):
        outputs["g"] = _finite(as_formula(_called(instance.conductance, "v", inputs)))
    description = Description(
        name=kind.name,
        kind=kind._kind,
        origin=class_path(kind),
        parameters={name: _default(kind, name) for name in parameters},
        non_negative=tuple(kind.non_negative),
        played=kind._played,
        steady=steady,
        rate=rate,
        reactions=reactions,
        derivatives=derivatives,
        initial=_formulas(instance, "initial", ()),
        currents=_currents(instance, list(steady), inputs, outputs),
        event=event,
        outputs=outputs,
    )
    used = {*description.reads, *description.currents, *derivatives}
    return replace(description, ions=tuple(i for i in ions if used.intersection(variables_of(i))))


def class_path(kind: type) -> str:
    module = "dendrosim" if kind.__module__.startswith("dendrosim.") else kind.__module__
    return f"{module}.{kind.__name__}"


def _default(kind: type, name: str) -> float:
    value = getattr(kind, name, None)
    return float(value) if isinstance(value, Real) else math.nan


def _finite(formula: Formula) -> Formula:
    return _finite_together(formula)[0]


def _called(method: Callable[..., Any], first: str, states: Collection[str]) -> Any:
    """A method names the states that it needs as its arguments."""
    arguments = list(inspect.signature(method).parameters.values())[1:]
    named = [each for each in arguments if each.kind is not each.VAR_KEYWORD]
    names = [each.name for each in named if each.default is each.empty or each.name in states]
    names += states if len(named) < len(arguments) else ()
    return method(symbol(first), **{name: symbol(name) for name in names})


def _formulas(
    instance: Any, method: str, states: Collection[str], first: str = "v"
) -> dict[str, Formula]:
    if not callable(getattr(instance, method, None)):
        return {}
    found = _called(getattr(instance, method), first, states)
    if not isinstance(found, Mapping):
        raise DendrosimError(f"{method} must return a dict with a formula for each state.")
    return {str(name): _finite(as_formula(formula)) for name, formula in found.items()}


def _gates(instance: Equations) -> tuple[dict[str, Formula], dict[str, Formula]]:
    gates = instance.gates(symbol("v"))
    if not isinstance(gates, Mapping) or not all(isinstance(g, Gate) for g in gates.values()):
        raise DendrosimError("gates must return a dict such as {'n': Gate(alpha=..., beta=...)}.")
    taken = ("name", "non_negative", "celsius", "v", "dt", "i", *instance.parameter_names())
    steady, rate = {}, {}
    for name, gate in gates.items():
        if not str(name).isidentifier() or name in taken:
            raise DendrosimError(f"a gate cannot be named {name!r}.")
        if gate.alpha is None:
            value, tau = map(as_formula, (gate.steady, gate.tau))
            speed = gate.speed / (as_formula(_INSTANT) if tau.equals(0) else tau)
        else:
            alpha, beta = map(as_formula, (gate.alpha, gate.beta))
            value, speed = alpha / (alpha + beta), gate.speed * (alpha + beta)
        steady[name], rate[name] = _finite_together(value, speed)
    return steady, rate


@cache
def _finite_together(*formulas: Formula) -> list[Formula]:
    return without_singularities(formulas)


def _reactions(instance: Any) -> dict[tuple[str, str], Formula]:
    if not callable(getattr(instance, "reactions", None)):
        return {}
    written, rates = instance.reactions(symbol("v")), {}
    entries: Any = written.items() if isinstance(written, Mapping) else [(None, None)]
    for pair, both in entries:
        are_pairs = all(isinstance(each, tuple | list) and len(each) == 2 for each in (pair, both))
        if not are_pairs or pair[0] == pair[1]:
            raise DendrosimError(
                "reactions must return a dict such as {('C', 'O'): (forward, backward)}."
            )
        if pair[::-1] in written:
            raise DendrosimError(f"the reaction of {pair[0]} and {pair[1]} is given twice.")
        a, b = map(str, pair)
        rates[a, b], rates[b, a] = (_finite(as_formula(rate)) for rate in both)
    return rates


def _currents(
    instance: Any, gates: list[str], states: list[str], outputs: Mapping[str, Formula]
) -> dict[str, Formula]:
    if not callable(getattr(instance, "current", None)):
        return {"i": outputs["g"] * (symbol("v") - instance.e)} if outputs else {}
    signature = inspect.signature(instance.current)
    try:
        others = [name for name in states if name in signature.parameters]
        signature.bind("v", **dict.fromkeys([*gates, *others]))
    except TypeError:
        arguments = ", ".join(["self", "v", *dict.fromkeys(states)])
        raise DendrosimError(f"current must take the arguments ({arguments}).") from None
    current = _called(instance.current, "v", states)
    parts = current if isinstance(current, Mapping) else {"i": current}
    for name in parts:
        if not str(name).isidentifier() or name in states or (name == "i" and len(parts) > 1):
            raise DendrosimError(f"a part of the current cannot be named {name!r}.")
    sign = -1 if instance._kind == "electrode" else 1
    formulas = _finite_together(*(sign * as_formula(part) for part in parts.values()))
    return dict(zip(parts, formulas, strict=True))
