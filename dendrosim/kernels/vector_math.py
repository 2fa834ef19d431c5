"""exp, log and their relatives on vectors, as polynomials accurate to float32."""

import math

from dendrosim.kernels.jit import inline
from dendrosim.kernels.vector import (
    Vector,
    absolute,
    at_least,
    at_most,
    exponent_field,
    low_bits_as_exponent,
    where,
)

# ln 2 in two parts, the first so short that its product with an exponent is exact.
_LN2_HIGH = 355 / 512
_LN2_LOW = math.log(2) - _LN2_HIGH
# Adding this rounds to a whole number n, and leaves n + 127 in the lowest bits.
_ROUNDER = 1.5 * 2**23 + 127
_SQRT2 = math.sqrt(2)
_LOG2_E = 1 / math.log(2)


@inline
def _exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """``2^n`` and ``exp(r) − 1``, where ``x = n·ln 2 + r``. `x` is clamped to ±87."""
    x = at_most(at_least(x, -87.0), 87.0)
    rounded = x * _LOG2_E + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    square = r * r
    tail = (1 / 24 + r * (1 / 120)) + square * (1 / 720 + r * (1 / 5040))
    return low_bits_as_exponent(rounded), r + square * ((0.5 + r * (1 / 6)) + square * tail)


@inline
def exp(x: Vector) -> Vector:
    power, rest = _exp_parts(x)
    return power * rest + power


@inline
def expm1(x: Vector) -> Vector:
    power, rest = _exp_parts(x)
    return power * rest + (power - 1.0)


@inline
def exp2(x: Vector) -> Vector:
    """``2^x``, with `x` clamped to ±100. Within 3e-7, in two thirds of the steps of `exp`."""
    x = at_most(at_least(x, -100.0), 100.0)
    rounded = x + _ROUNDER
    r = x - (rounded - _ROUNDER)
    square = r * r
    tail = (0.240221197 + 0.0555071327 * r) + square * (0.00967554133 + 0.0013276472 * r)
    return low_bits_as_exponent(rounded) * ((1.00000007 + 0.693146967 * r) + square * tail)


@inline
def _log_of_sum(x: Vector, offset: float) -> Vector:
    """``log(x + offset)`` as ``n·ln 2 + 2·atanh(s)``, without rounding the sum first."""
    n = exponent_field((x + offset) * _SQRT2) - 127.0
    power = low_bits_as_exponent(n + _ROUNDER)
    s = (x + (offset - power)) / (x + (offset + power))
    square = s * s
    series = 2 / 3 + square * (2 / 5 + square * (2 / 7 + square * (2 / 9)))
    return n * _LN2_HIGH + (2.0 * s + (s * square * series + n * _LN2_LOW))


@inline
def log(x: Vector) -> Vector:
    """For x from 1e-37 to 1e37."""
    return _log_of_sum(x, 0.0)


@inline
def log1p(x: Vector) -> Vector:
    """For x from 0 to 1e37."""
    return _log_of_sum(x, 1.0)


@inline
def tanh(x: Vector) -> Vector:
    """For x of at least 0."""
    grown = expm1(at_most(x + x, 40.0))
    return grown / (grown + 2.0)


@inline
def normal_tail(z: Vector) -> Vector:
    """P(Z > z) of a standard normal, within 3e-7 (Abramowitz and Stegun, 26.2.17)."""
    distance = at_most(absolute(z), 10.0)
    t = 1.0 / (1.0 + 0.2316419 * distance)
    series = 0.31938153 + t * (
        -0.356563782 + t * (1.781477937 + t * (t * 1.330274429 - 1.821255978))
    )
    beyond = exp(-0.5 * distance * distance) * t * series * 0.3989422804
    return where(z > 0.0, beyond, 1.0 - beyond)


@inline
def without_tiny(x: Vector) -> Vector:
    """Zero in place of values that could shrink to subnormal numbers, which are very slow."""
    return where(absolute(x) < 1e-30, 0.0, x)
