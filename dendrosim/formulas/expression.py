"""Formulas, traced from ordinary NumPy code by passing it symbols in place of arrays.

Unlike computer algebra, tracing keeps the arithmetic as it was written, and so its rounding.
Equal formulas are one object, so whatever evaluates them computes a shared part once.
"""

from __future__ import annotations

import operator
import threading
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import cache, lru_cache, reduce
from numbers import Real
from typing import Any, Literal, NoReturn, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from dendrosim.support.errors import DendrosimError, abridge

Key = TypeVar("Key")
Operation = Literal[
    "constant", "symbol",
    "+", "-", "*", "/", "exp", "expm1", "log", "sqrt", "pow", "floor", "if_less", "if_equal",
    "low bits as exponent", "exponent field", "unfused",  # Only on the way to machine code.
]  # fmt: skip
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
CHOICES = {"if_less": operator.lt, "if_equal": operator.eq}
"""The operations that compare their first two operands, and give the third or else the fourth."""
_MOST_MULTIPLICATIONS = 64


def _method(name: str, reflected: bool = False) -> Callable[..., Any]:
    def apply(*operands: Any) -> Formula:
        return _NUMPY[name](*map(as_formula, operands[::-1] if reflected else operands))

    return apply


class Formula:
    """A constant, a symbol, or an operation on formulas."""

    __slots__ = ("__weakref__", "operands", "operation", "symbols", "value")
    operation: Operation
    operands: tuple[Formula, ...]
    value: Any
    """A constant's number, or a symbol's name."""
    symbols: frozenset[Any]
    """The names of all that it holds."""

    __add__, __radd__ = _method("add"), _method("add", True)
    __sub__, __rsub__ = _method("subtract"), _method("subtract", True)
    __mul__, __rmul__ = _method("multiply"), _method("multiply", True)
    __truediv__, __rtruediv__ = _method("divide"), _method("divide", True)
    __pow__, __rpow__ = _method("power"), _method("power", True)
    __neg__, __pos__, __abs__ = _method("negative"), _method("positive"), _method("absolute")
    __lt__, __le__ = _method("less"), _method("less_equal")
    __gt__, __ge__ = _method("greater"), _method("greater_equal")
    __eq__, __ne__ = _method("equal"), _method("not_equal")
    __and__, __or__ = _method("logical_and"), _method("logical_or")
    __invert__ = _method("logical_not")
    __hash__ = object.__hash__

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Formula:
        if ufunc.__name__ not in _NUMPY or method != "__call__" or options:
            _refuse(ufunc.__name__)
        return _method(ufunc.__name__)(*operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Formula:
        return self.__array_ufunc__(function, "__call__", *operands, **options)

    def __bool__(self) -> NoReturn:
        raise DendrosimError(
            "A mechanism is computed for many segments at once, so `if`, min and max cannot decide "
            "for it. Use np.where, np.minimum and np.maximum."
        )

    def __float__(self) -> NoReturn:
        raise DendrosimError(
            "A mechanism is computed for many segments at once. Use NumPy's functions, such as "
            "np.exp, in place of the math module's."
        )

    def __repr__(self) -> str:
        return f"<formula of {abridge(sorted(symbols_in([self])))}>"

    def equals(self, number: float) -> bool:
        return self.operation == "constant" and self.value == number


def _refuse(name: str) -> NoReturn:
    raise DendrosimError(
        f"A mechanism cannot use np.{name} in this way. It can use arithmetic, comparisons, and "
        "NumPy's exp, expm1, log, log10, sqrt, tanh, sinh, cosh, abs, minimum, maximum, clip and "
        "where, with positional arguments."
    )


_EXISTING: WeakValueDictionary[object, Formula] = WeakValueDictionary()
_CREATING = threading.Lock()


def _unique(operation: Operation, operands: tuple[Formula, ...] = (), value: Any = None) -> Formula:
    key = (operation, repr(value), *map(id, operands))
    with _CREATING:
        if (formula := _EXISTING.get(key)) is None:
            formula = _EXISTING[key] = Formula()
            formula.operation, formula.operands, formula.value = operation, operands, value
            formula.symbols = frozenset([value] if operation == "symbol" else ())
            formula.symbols = formula.symbols.union(*(each.symbols for each in operands))
    return formula


def symbol(name: Hashable) -> Formula:
    return _unique("symbol", value=name)


def as_formula(value: Any) -> Formula:
    if isinstance(value, Formula):
        return value
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, Real):
        raise DendrosimError(f"A mechanism's formulas take single numbers, not {value!r}.")
    return _unique("constant", value=float(value))


def apply(operation: Operation, *values: Any) -> Formula:
    """The operation on these operands, without arithmetic whose result is known."""
    operands = tuple(map(as_formula, values))
    if all(each.operation == "constant" for each in operands):
        with np.errstate(all="ignore"):
            return as_formula(compute(np, operation, *(np.float64(o.value) for o in operands)))
    first, last = operands[0], operands[-1]
    if (operation in "+-" and last.equals(0)) or (operation in "*/" and last.equals(1)):
        return first
    if (operation == "+" and first.equals(0)) or (operation == "*" and first.equals(1)):
        return last
    if (operation in "*/" and first.equals(0)) or (operation == "*" and last.equals(0)):
        return as_formula(0)
    if operation in CHOICES:
        if operands[2] is last:
            return last
        if first.operation == operands[1].operation == "constant":
            return operands[2] if CHOICES[operation](first.value, operands[1].value) else last
    return _unique(operation, operands)


def if_less(left: Any, right: Any, then: Any, otherwise: Any) -> Formula:
    return apply("if_less", left, right, then, otherwise)


def if_equal(left: Any, right: Any, then: Any, otherwise: Any) -> Formula:
    return apply("if_equal", left, right, then, otherwise)


def where(condition: Formula, then: Any, otherwise: Any) -> Formula:
    @cache
    def chosen(by: Formula) -> Formula:
        if by.operation in CHOICES:
            return apply(by.operation, *by.operands[:2], *map(chosen, by.operands[2:]))
        return if_equal(by, 0, otherwise, then)

    return chosen(condition)


def _unless_nan(x: Formula, unless: Formula) -> Formula:
    """NumPy's minimum and maximum pass a NaN on from either operand."""
    return if_equal(unless, unless, x, unless) if unless.operands else x


def _power(base: Formula, exponent: Formula) -> Formula:
    if exponent.equals(0.5):
        return apply("sqrt", base)
    whole = exponent.operation == "constant" and exponent.value.is_integer()
    if not whole or abs(exponent.value) > _MOST_MULTIPLICATIONS:
        if base.operation == "constant" and base.value > 0:
            return apply("exp", exponent * apply("log", base))
        return apply("pow", base, exponent)
    count = int(exponent.value)
    if count < 0:
        return 1 / base**-count
    if count < 2:
        return base if count else as_formula(1)
    root = base ** (count // 2)
    return root * root * base ** (count % 2)


def _tanh(x: Formula) -> Formula:
    grown = apply("expm1", if_less(20, x, 40, x + x))
    return grown / (grown + 2)


_NUMPY: dict[str, Callable[..., Formula]] = {
    "add": lambda x, y: apply("+", x, y),
    "subtract": lambda x, y: apply("-", x, y),
    "multiply": lambda x, y: apply("*", x, y),
    "divide": lambda x, y: apply("/", x, y),
    "power": _power,
    "square": lambda x: x * x,
    "negative": lambda x: -1 * x,
    "positive": lambda x: x,
    "absolute": lambda x: if_less(x, 0, -x, x),
    "fabs": lambda x: abs(x),
    "exp": lambda x: apply("exp", x),
    "expm1": lambda x: apply("expm1", x),
    "log": lambda x: apply("log", x),
    "log10": lambda x: apply("log", x) / np.log(10),
    "sqrt": lambda x: apply("sqrt", x),
    "tanh": _tanh,
    "sinh": lambda x: (apply("expm1", x) - apply("expm1", -x)) / 2,
    "cosh": lambda x: (apply("exp", x) + apply("exp", -x)) / 2,
    "minimum": lambda x, y: if_less(y, x, y, _unless_nan(x, y)),
    "maximum": lambda x, y: if_less(x, y, y, _unless_nan(x, y)),
    "clip": lambda x, low, high: np.minimum(np.maximum(x, low), high),
    "where": where,
    "less": lambda x, y: if_less(x, y, 1, 0),
    "greater": lambda x, y: if_less(y, x, 1, 0),
    "less_equal": lambda x, y: if_less(x, y, 1, x == y),
    "greater_equal": lambda x, y: if_less(y, x, 1, x == y),
    "equal": lambda x, y: if_equal(x, y, 1, 0),
    "not_equal": lambda x, y: if_equal(x, y, 0, 1),
    "logical_and": lambda x, y: where(x, where(y, 1, 0), 0),
    "logical_or": lambda x, y: where(x, 1, where(y, 1, 0)),
    "logical_not": lambda x: where(x, 0, 1),
}


def total(terms: Iterable[Any]) -> Formula:
    return reduce(operator.add, terms, as_formula(0))


def in_order(formulas: Iterable[Formula]) -> list[Formula]:
    """Every part of the formulas once, after its operands."""
    found: dict[Formula, None] = {}
    for formula in formulas:
        pending = [(formula, iter(formula.operands))]
        while pending:  # A kinetic scheme nests too deeply for recursion.
            part, operands = pending[-1]
            if (operand := next(operands, None)) is None:
                found[part] = None
                pending.pop()
            elif operand not in found:
                pending.append((operand, iter(operand.operands)))
    return list(found)


def symbols_in(formulas: Iterable[Formula]) -> set[Any]:
    return set().union(*(formula.symbols for formula in formulas))


def rewritten(formulas: Iterable[Formula], rule: Callable[[Formula], Any]) -> list[Formula]:
    """The formulas with `rule` applied to every part, from the inside out."""
    formulas, new = list(formulas), dict[Formula, Formula]()
    for part in in_order(formulas):
        rebuilt = apply(part.operation, *map(new.get, part.operands)) if part.operands else part
        new[part] = as_formula(rule(rebuilt))
    return [new[formula] for formula in formulas]


def replaced(formulas: Iterable[Formula], parts: Mapping[Formula, Formula]) -> list[Formula]:
    """The formulas with these parts exchanged, and nothing exchanged inside the new ones."""
    formulas, new = list(formulas), dict(parts)
    for part in in_order(formulas):
        if part not in new:
            operands = [new[operand] for operand in part.operands]
            is_same = all(map(operator.is_, operands, part.operands))
            new[part] = part if is_same else apply(part.operation, *operands)
    return [new[formula] for formula in formulas]


def substituted(formulas: Iterable[Formula], values: Mapping[Any, Any]) -> list[Formula]:
    """With these symbols exchanged, all at once."""
    return replaced(formulas, {symbol(name): as_formula(each) for name, each in values.items()})


def with_symbols(formulas: Mapping[Key, Formula], values: Mapping[Any, Any]) -> dict[Key, Formula]:
    """`substituted`, for formulas that have names."""
    return dict(zip(formulas, substituted(formulas.values(), values), strict=True))


def compute(library: Any, operation: Operation, *operands: Any) -> Any:
    if operation in CHOICES:
        return library.where(CHOICES[operation](*operands[:2]), *operands[2:])
    return (_ARITHMETIC.get(operation) or getattr(library, operation))(*operands)


def evaluate(
    formulas: Iterable[Formula],
    values: Mapping[Any, Any],
    library: Any = np,
    constant: Callable[[float], Any] = np.float64,
) -> list[Any]:
    """The formulas' values, given their symbols'. `library` has NumPy's functions."""
    formulas, known = tuple(formulas), dict[Formula, Any]()
    with np.errstate(all="ignore"):
        for part, finished in _schedule(*formulas):
            if part.operands:
                known[part] = compute(library, part.operation, *map(known.get, part.operands))
            else:
                is_symbol = part.operation == "symbol"
                known[part] = values[part.value] if is_symbol else constant(part.value)
            for operand in finished:
                del known[operand]
    return [known[formula] for formula in formulas]


@lru_cache(512)
def _schedule(*formulas: Formula) -> list[tuple[Formula, list[Formula]]]:
    """Each part, with the operands that nothing needs after it."""
    parts = in_order(formulas)
    last_use = {operand: part for part in parts for operand in part.operands}
    finished: dict[Formula, list[Formula]] = {part: [] for part in parts}
    for operand in last_use.keys() - set(formulas):
        finished[last_use[operand]].append(operand)
    return list(finished.items())
