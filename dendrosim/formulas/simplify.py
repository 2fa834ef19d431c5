"""Rewrites a pass's formulas so that they take fewer instructions."""

import math
from collections import Counter
from collections.abc import Collection, Iterable
from functools import reduce
from itertools import permutations
from typing import NamedTuple

from dendrosim.formulas import elementary
from dendrosim.formulas.calculus import derivative, is_linear
from dendrosim.formulas.elementary import SMALL_SQUARE, Precision, at_most, within
from dendrosim.formulas.expression import (
    Formula,
    apply,
    as_formula,
    if_equal,
    if_less,
    in_order,
    replaced,
    rewritten,
    substituted,
    symbol,
)
from dendrosim.formulas.memory import COEFFICIENTS, VARIED, Memory, Place, columns

LARGEST_SHIFT = 20.0
"""An exponential that is derived from another one may be constant this much before the others."""
_MOST_SQUARINGS = 3
"""Each doubles the rounding error."""
_WIDE_RANGE = 150.0
"""The shortcut leaves out an exponential's bounds if no voltage up to this can reach them."""

Line = tuple[Formula, float, float]
"""x, a and b of ``a·x + b``."""


class Simplified(NamedTuple):
    """Formulas of places alone, without exp or log."""

    general: list[Formula]
    shortcut: list[Formula]
    """The same bits for less work, while `largest_square` is below `SMALL_SQUARE`."""
    largest_square: Formula
    """Of the arguments of expm1, such as a gate's dt/tau, and of voltages over their range."""
    coefficients: dict[str, list[Formula]]
    """By table: formulas of the parameters, whose values the others read."""


def simplified(
    formulas: list[Formula], precision: Precision, varied: Collection[str] = ()
) -> Simplified:
    """The parameters that are `varied` have a value for each trial."""
    for rule in (_as_one_line, _without_pow, _without_double_division):
        formulas = rewritten(formulas, rule)
    formulas = rewritten(_with_shared_reciprocals(formulas), _with_one_scale)
    formulas, coefficients = _with_coefficients(rewritten(formulas, _as_difference), varied)
    general, shortcut = (_Expansion(formulas, precision, is_short) for is_short in (False, True))
    guard = reduce(lambda a, b: if_less(a, b, b, a), shortcut.squares or [as_formula(0)])
    return Simplified(general.formulas, shortcut.formulas, guard, coefficients)


def _varies(formula: Formula) -> bool:
    """Whether it changes from step to step."""
    return any(isinstance(name, Place) for name in formula.symbols)


def _line(formula: Formula) -> Line:
    """In the innermost part of which the formula is a line with constant a and b."""
    constants = [each.operation == "constant" for each in formula.operands]
    if formula.operation not in ("+", "-", "*", "/") or not any(constants):
        return formula, 1.0, 0.0
    number, (x, a, b) = formula.operands[constants[1]].value, _line(formula.operands[constants[0]])
    if not 1e-12 < abs(number) < 1e12:
        return formula, 1.0, 0.0
    match formula.operation:
        case "+":
            return x, a, b + number
        case "-":
            return (x, a, b - number) if constants[1] else (x, -a, number - b)
        case "*":
            return x, a * number, b * number
    return (x, a / number, b / number) if constants[1] else (formula, 1.0, 0.0)


def _as_one_line(formula: Formula) -> Formula:
    if len(formula.symbols) != 1 or not is_linear(formula, formula.symbols):
        return formula
    (name,) = formula.symbols
    return derivative(formula, name) * symbol(name) + substituted([formula], {name: 0})[0]


def _without_pow(formula: Formula) -> Formula:
    """As exp and log. A base of 0 is exact, and a negative one may have a whole exponent."""
    if formula.operation != "pow" or not _varies(formula):
        return formula
    base, exponent = formula.operands
    remainder = exponent - 2 * apply("floor", exponent / 2)
    sign = if_equal(remainder, 0, 1, if_equal(remainder, 1, -1, math.nan))
    size = apply("exp", exponent * apply("log", abs(base)))
    at_zero = if_less(0, exponent, 0, math.inf)
    return if_equal(exponent, 0, 1, if_equal(base, 0, at_zero, if_less(base, 0, sign, 1) * size))


def _without_double_division(formula: Formula) -> Formula:
    """As in ``dt / tau``, where a file has written ``tau = 1 / (alpha + beta) / q10``."""
    if formula.operation != "/" or not _varies(formula):
        return formula
    above, below = formula.operands
    if below.operation in ("*", "/"):
        left, right = below.operands
        if below.operation == "/" and not _varies(left):
            return above * right / left
        if not _varies(right):
            scaled = above * right if below.operation == "/" else above / right
            return _without_double_division(scaled / left)
        if below.operation == "*" and not _varies(left):
            return _without_double_division(above / left / right)
    return formula


def _with_shared_reciprocals(formulas: list[Formula]) -> list[Formula]:
    """A derivative divides again by what the function divided by, and multiplying is faster."""
    uses = Counter(part.operands[1] for part in in_order(formulas) if part.operation == "/")
    new: dict[Formula, Formula] = {}
    for part in in_order(formulas):
        operands = [new[operand] for operand in part.operands]
        if part.operation == "/" and uses[part.operands[1]] > 1:
            new[part] = operands[0] * (1 / operands[1])
        else:
            new[part] = apply(part.operation, *operands) if operands else part
    return [new[formula] for formula in formulas]


def _with_one_scale(product: Formula) -> Formula:
    """Collects the factors that never change into one, in front."""
    if product.operation not in ("*", "/") or not _varies(product):
        return product
    scales, rests = zip(*map(_scale_and_rest, product.operands), strict=True)
    return apply(product.operation, *scales) * apply(product.operation, *rests)


def _scale_and_rest(formula: Formula) -> tuple[Formula, Formula]:
    if not _varies(formula):
        return formula, as_formula(1)
    if formula.operation == "*" and not _varies(formula.operands[0]):
        return formula.operands[0], formula.operands[1]
    return as_formula(1), formula


def _as_difference(formula: Formula) -> Formula:
    """``a + (−1)·b`` as ``a − b``, which leaves a product in b free to be fused with it."""
    for rest, negated in permutations(formula.operands) if formula.operation == "+" else ():
        if negated.operation == "*" and negated.operands[0].equals(-1):
            return rest - negated.operands[1]
    return formula


def _with_coefficients(
    formulas: list[Formula], varied: Collection[str]
) -> tuple[list[Formula], dict[str, list[Formula]]]:
    """What depends on parameters alone is computed before the run, in float64."""
    used = [*formulas, *(o for part in in_order(formulas) if _varies(part) for o in part.operands)]
    tables: dict[str, list[Formula]] = {COEFFICIENTS: [], VARIED: []}
    for part in (part for part in dict.fromkeys(used) if part.symbols and not _varies(part)):
        tables[COEFFICIENTS if part.symbols.isdisjoint(varied) else VARIED].append(part)
    places = {
        part: place
        for name, own in tables.items()
        for part, place in zip(own, columns(Memory.COEFFICIENTS, name, len(own)), strict=True)
    }
    return replaced(formulas, places), tables


class _Expansion:
    """The formulas without exp and log. The shortcut holds while its `squares` are small."""

    def __init__(self, formulas: list[Formula], precision: Precision, is_short: bool) -> None:
        self.precision, self.is_short, self.squares = precision, is_short, list[Formula]()
        self._ranges: dict[Formula, float] = {}
        self._exps: dict[Formula, dict[tuple[float, float], Formula]] = {}
        exponents = [part.operands[0] for part in in_order(formulas) if part.operation == "exp"]
        self._lines = sorted(map(_line, exponents), key=lambda line: abs(line[1]))
        self._new: dict[Formula, Formula] = {}
        for part in in_order(formulas):
            self._new[part] = self._expanded(part, *map(self._new.__getitem__, part.operands))
        self.formulas = [self._new[formula] for formula in formulas]
        self.squares += [x * x * (SMALL_SQUARE / most**2) for x, most in self._ranges.items()]

    def _expanded(self, part: Formula, *x: Formula) -> Formula:
        match part.operation:
            case "log":
                return elementary.log(x[0], self.precision)
            case "exp":
                wanted = _line(part.operands[0])
                if wanted[0] not in self._exps:
                    lines = (line for line in self._lines if line[0] is wanted[0])
                    self._exps[wanted[0]] = self._exponentials(self._new[wanted[0]], lines)
                return self._exps[wanted[0]][wanted[1:]]
            case "expm1" if self.is_short:
                self.squares.append(x[0] * x[0])
                return elementary.expm1_near_zero(x[0], self.precision)
            case "expm1":
                return elementary.expm1(x[0], self.precision)
        return apply(part.operation, *x) if x else part

    def _needs_bounds(self, x: Formula, slope: float, intercept: float) -> bool:
        most = (self.precision.largest_exponent - LARGEST_SHIFT - abs(intercept)) / abs(slope)
        if self.is_short and most >= _WIDE_RANGE:
            self._ranges[x] = min(most, self._ranges.get(x, most), 1e6)
            return False
        return True

    def _exponentials(
        self, x: Formula, lines: Iterable[Line]
    ) -> dict[tuple[float, float], Formula]:
        """``exp(±2·a·x + c)`` follows from ``exp(a·x + b)``. HH's six rates then need two."""
        largest, computed = self.precision.largest_exponent, dict[tuple[float, float], Formula]()
        derived = {}
        for slope, intercept in dict.fromkeys(line[1:] for line in lines):
            is_bounded = self._needs_bounds(x, slope, intercept)
            for (base_slope, base_intercept), base in computed.items():
                power = round(slope / base_slope)
                rest = intercept - power * base_intercept
                if (
                    abs(power) in [2**n for n in range(_MOST_SQUARINGS + 1)]
                    and math.isclose(power * base_slope, slope, rel_tol=1e-12)
                    and abs(rest) < LARGEST_SHIFT
                ):
                    bounded = at_most(base**power, math.exp(largest - max(rest, 0)))
                    # As a bound would, this keeps the next sum from changing the last bit.
                    raised = bounded if is_bounded else apply("unfused", base**power)
                    derived[slope, intercept] = math.exp(rest) * raised
                    break
            else:
                bounds = sorted((each - intercept) / slope for each in (-largest, largest))
                own = within(x, *bounds) if is_bounded else x
                computed[slope, intercept] = elementary.exp(own, slope, intercept, self.precision)
        return computed | derived
