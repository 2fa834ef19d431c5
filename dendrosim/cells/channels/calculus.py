"""Derivatives of formulas, and their limits where they read 0/0."""

import operator
from collections.abc import Iterable
from functools import reduce

import numpy as np

from dendrosim.cells.channels.formula import (
    Formula,
    apply,
    as_formula,
    evaluate,
    if_less,
    in_order,
    rewritten,
    symbols_in,
)

_SERIES_BELOW = 0.25
"""Where the series for x/(exp(x) − 1) is used. Its error there is under 1e-8."""


def derivative(formula: Formula, name: object) -> Formula:
    """With respect to the symbol of that name."""
    slopes: dict[Formula, Formula] = {}
    for part in in_order([formula]):
        if part.operands:
            slopes[part] = _chain_rule(part, [slopes[operand] for operand in part.operands])
        else:
            slopes[part] = as_formula(part.operation == "symbol" and part.value == name)
    return slopes[formula]


def _chain_rule(result: Formula, slopes: list[Formula]) -> Formula:
    x, y, dx, dy = result.operands[0], result.operands[-1], slopes[0], slopes[-1]
    match result.operation:
        case "+" | "-":
            return apply(result.operation, dx, dy)
        case "*":
            return (x + x) * dx if x is y else dx * y + x * dy
        case "/":
            return (dx - result * dy) / y
        case "exp":
            return result * dx
        case "expm1":
            return (result + 1) * dx
        case "log":
            return dx / x
        case "sqrt":
            return 0.5 * dx / result
    return if_less(x, result.operands[1], slopes[2], dy)


def without_singularities(formulas: Iterable[Formula]) -> list[Formula]:
    """With every ``k·x / (exp(x) − 1)``, however it is arranged, finite and accurate near 0."""
    return rewritten(formulas, _limit_of_product)


def _limit_of_product(product: Formula) -> Formula:
    above, below = factors(product)
    for at, divisor in enumerate(below):
        exponent, sign = _as_exp_minus_one(divisor)
        for index, factor in enumerate(above if sign else []):
            if (ratio := _ratio(factor, exponent)) is not None:
                others = multiplied([sign * ratio, *above[:index], *above[index + 1 :]])
                rest = others / multiplied(below[:at] + below[at + 1 :])
                return _limit_of_product(rest) * _x_over_expm1(exponent)
    return product


def factors(product: Formula) -> tuple[list[Formula], list[Formula]]:
    """Those above the fraction bar, and those below."""
    if product.operation not in ("*", "/"):
        return [product], []
    (above, below), second = map(factors, product.operands)
    more_above, more_below = second if product.operation == "*" else second[::-1]
    return above + more_above, below + more_below


def multiplied(terms: Iterable[Formula]) -> Formula:
    return reduce(operator.mul, terms, as_formula(1))


def _as_exp_minus_one(formula: Formula) -> tuple[Formula, int]:
    """x and s such that the formula is ``s·(exp(x) − 1)``. s is 0 if there are none."""
    if formula.operation == "expm1":
        return formula.operands[0], 1
    if formula.operation in ("+", "-"):
        is_sum = formula.operation == "+"
        for order in (1, -1):
            power, one = formula.operands[::order]
            if power.operation == "exp" and one.equals(-1 if is_sum else 1):
                return power.operands[0], 1 if is_sum else order
    return formula, 0


def _ratio(factor: Formula, exponent: Formula) -> Formula | None:
    """``factor / exponent`` without its 0/0, if the two are proportional as v varies."""
    if factor is exponent:
        return as_formula(1)
    slopes = derivative(factor, "v"), derivative(exponent, "v")
    if any(slope.equals(0) for slope in slopes):
        return None
    # An identity that holds at arbitrary values of all symbols holds in general.
    rng = np.random.default_rng(0)
    values = {name: rng.uniform(1, 2, 4) for name in sorted(symbols_in([factor, exponent]))}
    direct, by_slopes = evaluate([factor / exponent, slopes[0] / slopes[1]], values)
    return slopes[0] / slopes[1] if np.allclose(direct, by_slopes, rtol=1e-9, atol=0) else None


def _x_over_expm1(x: Formula) -> Formula:
    square, bound = x * x, _SERIES_BELOW**2
    series = (1 - 0.5 * x) + square * (1 / 12 - square * (1 / 720))
    # Choosing before dividing keeps 0/0 out of the derivatives too.
    return if_less(square, bound, series, x) / if_less(square, bound, 1, apply("exp", x) - 1)
