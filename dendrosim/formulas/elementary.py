"""exp, expm1 and log as arithmetic, accurate to float32 or float64."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dendrosim.formulas.expression import Formula, apply, as_formula, if_equal, if_less

SMALL_SQUARE = 0.34**2
"""Within ln 2 / 2 of zero, an argument needs no reduction."""
_LN2 = math.log(2)


class Precision(NamedTuple):
    dtype: type[np.floating]
    largest_exponent: float
    """exp is constant beyond this, which leaves its derivative some room below infinity."""
    exp_degree: int
    expm1_degree: int
    log_degree: int

    @property
    def mantissa_bits(self) -> int:
        return np.finfo(self.dtype).nmant

    @property
    def bias(self) -> int:
        return np.finfo(self.dtype).maxexp - 1

    @property
    def rounder(self) -> float:
        """Adding this rounds to a whole number n, and leaves n + bias in the lowest bits."""
        return 1.5 * 2**self.mantissa_bits + self.bias


SINGLE, DOUBLE = Precision(np.float32, 80.0, 5, 6, 2), Precision(np.float64, 700.0, 11, 11, 6)


def at_most(x: Formula, bound: float) -> Formula:
    """A NaN stays, so that it shows."""
    return if_less(bound, x, bound, x)


def within(x: Formula, low: float, high: float) -> Formula:
    return at_most(if_less(x, low, low, x), high)


def exp(x: Formula, slope: float, intercept: float, precision: Precision) -> Formula:
    """Of ``slope·x + intercept``, which is within the largest exponent, as ``2^n·2^r``."""
    whole, scaled = round(intercept / _LN2), x * (slope / _LN2)
    rounded = scaled + (precision.rounder + whole)
    r = scaled - (rounded - (precision.rounder + whole))
    series = tuple(_LN2**n / math.factorial(n) for n in range(1, 20))
    terms = [1, *_nearest(series, precision.exp_degree - 1, -0.5, 0.5)]
    scale = math.exp(intercept - whole * _LN2)
    return apply("low bits as exponent", rounded) * _polynomial([scale * c for c in terms], r)


def expm1(x: Formula, precision: Precision) -> Formula:
    """From ``x = n·ln 2 + r``. Near zero it has the bits of `expm1_near_zero`."""
    x = within(x, -precision.largest_exponent, precision.largest_exponent)
    rounded = x * (1 / _LN2) + precision.rounder
    power, r = apply("low bits as exponent", rounded), x - (rounded - precision.rounder) * _LN2
    return power * expm1_near_zero(r, precision) + (power - 1)


def expm1_near_zero(r: Formula, precision: Precision) -> Formula:
    series = tuple(1 / math.factorial(n) for n in range(2, 20))
    tail = _nearest(series, precision.expm1_degree - 2, -_LN2 / 2, _LN2 / 2)
    return r * r * _polynomial(tail, r) + r


def log(x: Formula, precision: Precision) -> Formula:
    """``n·ln 2 + 2·atanh(s)``, where ``x = 2^n·(1 + s)/(1 − s)``."""
    n = apply("exponent field", x * math.sqrt(2)) - precision.bias
    power = apply("low bits as exponent", n + precision.rounder)
    s = (x - power) / (x + power)
    series = tuple(2 / n for n in range(3, 33, 2))
    tail = _polynomial(_nearest(series, precision.log_degree, 0, (3 - math.sqrt(8)) ** 2), s * s)
    finite = n * _LN2 + s * (s * s * tail + 2)
    return if_less(0, x, finite, if_equal(x, 0, -math.inf, math.nan))


@cache
def _nearest(series: tuple[float, ...], degree: int, low: float, high: float) -> list[float]:
    """The polynomial of this degree that is nearest to a power series between these bounds."""
    chebyshev = np.polynomial.Polynomial(series).convert([low, high], np.polynomial.Chebyshev)
    nearest = chebyshev.truncate(degree + 1).convert(kind=np.polynomial.Polynomial)
    return nearest.coef.astype(float).tolist()


def _polynomial(coefficients: list[float], x: Formula) -> Formula:
    found = as_formula(0)
    for coefficient in reversed(coefficients):
        found = found * x + coefficient
    return found
