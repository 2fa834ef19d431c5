"""The machine code of a formula against NumPy in float64: the bounds of every approximation."""

import ctypes
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from formula_helpers import computed, noisy, trees, usable_voltages
from hypothesis import example, given, settings

from dendrosim.formulas.calculus import derivative
from dendrosim.formulas.compiler import Format, compile_pass, kernel_for
from dendrosim.formulas.elementary import DOUBLE, SINGLE
from dendrosim.formulas.expression import as_formula, evaluate, in_order, substituted, symbol
from dendrosim.formulas.memory import LANES, Memory, at, columns
from dendrosim.formulas.simplify import simplified
from dendrosim.formulas.singularities import without_singularities
from dendrosim.mechanisms.built_in import HH
from dendrosim.mechanisms.tracing import describe

X = at(Memory.BEFORE, "x")


def compiled(formulas, x, precision=SINGLE):
    targets = columns(Memory.AFTER, "y", len(formulas))
    kernel = compile_pass(dict(zip(targets, formulas, strict=True)), Format(LANES, 1, precision))
    x, count = np.asarray(x, precision.dtype), len(x) // LANES
    y = np.zeros((count, len(formulas), LANES), precision.dtype)
    call = np.array(kernel.call(range(count), {"x": 0, "y": 0}))
    rows = np.arange(count, dtype=np.int32).repeat(2)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 7)(kernel.address)
    function(*(array.ctypes.data for array in (call, rows, x, x, y, x, x)))
    return y.transpose(1, 0, 2).reshape(len(formulas), -1)


def relative_error(formulas, x, precision=SINGLE):
    exact = evaluate(formulas, {X.value: x.astype(precision.dtype).astype(float)})
    return np.abs(compiled(formulas, x, precision) / exact - 1).max()


@pytest.mark.parametrize(
    ("function", "x", "bound"),
    [
        (np.exp, np.linspace(-10, 10, 2**14), 5e-7),
        (np.exp, np.linspace(-80, 80, 2**14), 5e-6),
        (np.expm1, np.geomspace(1e-20, 5, 2**14), 5e-7),
        (np.expm1, -np.geomspace(1e-20, 1e20, 2**14), 5e-7),
        (np.log, np.geomspace(1e-30, 1e30, 2**14), 5e-7),
        (np.log, np.linspace(0.5, 2, 2**14 + 16), 5e-7),
        (np.tanh, np.linspace(-50, 50, 2**14), 1e-6),
        (np.sqrt, np.geomspace(1e-9, 1e9, 2**10), 1e-7),
    ],
)
@pytest.mark.parametrize(("precision", "scale"), [(SINGLE, 1), (DOUBLE, 2.0**-29)])
def test_a_function_is_accurate_to_its_precision(function, x, bound, precision, scale):
    assert relative_error([function(X)], x, precision) < bound * scale


def test_the_shortcut_for_small_arguments_changes_no_bit():
    small = np.linspace(-0.339, 0.339, 2**12)
    with_a_large_neighbour = np.where(np.arange(len(small)) % LANES, small, 5)
    first, second = (compiled([X * np.expm1(X) + X], x)[0] for x in (small, with_a_large_neighbour))
    assert (first == second)[small == with_a_large_neighbour].all()


def test_what_is_undefined_stays_so():
    x = np.resize([np.nan, -1], LANES)
    assert np.isnan(compiled([np.log(X), np.sqrt(X)], x)).all()
    assert np.isnan(compiled([np.exp(X), np.expm1(X)], x)[:, 0]).all()


def test_hh_shares_its_exponentials_and_keeps_its_accuracy():
    gates = [*describe(HH).steady.values(), *describe(HH).rate.values()]
    formulas = substituted(gates, {"v": X, "celsius": 6.3})
    operations = [part.operation for part in in_order(simplified(formulas, SINGLE).general)]
    assert operations.count("low bits as exponent") == 2
    v = np.concatenate([np.linspace(-150, 100, 2**14), np.resize([-40, -55, -40.00001], LANES)])
    assert relative_error(formulas, v) < 1e-5


def test_steep_sigmoids_and_their_slopes_stay_finite():
    sigmoids = [1 / (1 + np.exp((X + 60) / width)) for width in (0.25, 1, 2, -0.5)]
    formulas = [*sigmoids, *(derivative(each, X.value) for each in sigmoids)]
    v = np.linspace(-200, 100, 2**12).astype(np.float32)
    exact = evaluate(formulas, {X.value: v.astype(float)})
    np.testing.assert_allclose(compiled(formulas, v), exact, atol=2e-5)


@pytest.mark.parametrize("power", [-3.0, 0.0, 0.01, 1.0, 2.0, 2.5])
def test_a_power_whose_exponent_varies_is_numpys_also_below_zero(power):
    x = np.resize([-2.5, 0, 1e-20, 0.3, 4], LANES)
    with np.errstate(all="ignore"):
        expected = (x**power).astype(np.float32).clip(max=np.exp(80))
    found = compiled([X ** np.where(X < 99, power, 1)], x)[0].clip(max=np.exp(80))
    np.testing.assert_allclose(found, expected, rtol=2e-5, atol=1e-34)


@pytest.mark.slow
@settings(max_examples=100)
@given(trees)
@example(("exp", ("log", ("maximum", ("v",), ("number", 0.0)))))
def test_compiling_changes_no_finite_value_beyond_rounding(tree):
    v, k = np.random.default_rng(0).normal(0, 4, 4 * LANES).astype(np.float32).astype(float), 2.0

    def by_numpy(*each):
        return computed(tree, np, v, np.full(len(v), k), lambda x: np.full(len(v), x), *each)

    formulas = without_singularities([computed(tree, np, symbol("v"), as_formula(k), as_formula)])
    found, exact = compiled(substituted(formulas, {"v": X}), v)[0], by_numpy()
    with np.errstate(invalid="ignore"):
        moved = np.abs([by_numpy(noisy(1e-6, seed)) - exact for seed in range(4)]).max(axis=0)
        is_right = np.abs(found - exact) <= 30 * moved + 1e-5 * np.abs(exact) + 1e-6
    assert is_right[usable_voltages(tree, v, k, 1e15) & np.isfinite(moved)].all()


def test_threads_that_ask_for_a_new_kernel_at_once_get_the_one_that_is_kept():
    def doubling():
        time.sleep(0.05)
        return {X: 2 * X}

    with ThreadPoolExecutor(3) as pool:
        kernels = list(pool.map(lambda _: kernel_for(Format(LANES, 1), doubling), range(3)))
    assert all(kernel is kernel_for(Format(LANES, 1), doubling) for kernel in kernels)
