import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dendrosim import DendrosimError
from dendrosim.cells.channels.built_in import HH, Pas
from dendrosim.cells.channels.calculus import derivative, without_singularities
from dendrosim.cells.channels.channel import (
    Gate,
    IonChannel,
    as_channel,
    channel_code,
    known_channels,
)
from dendrosim.cells.channels.formula import evaluate, symbol

V = symbol("v")
FUNCTIONS = [
    lambda v: 3 - v / 7 + 2 / (1 + v * v) - (+v),
    lambda v: np.exp(-v) * np.expm1(v / 3) + 2**v,
    lambda v: np.log(v + 9) + np.log10(v + 9) + np.sqrt(v + 9),
    lambda v: np.tanh(v) + np.sinh(v) - np.cosh(v),
    lambda v: v**5 + (v + 9) ** -2 + (v + 9) ** 1.7 + (v + 9) ** 0.5 + np.square(v) + v**0,
    lambda v: abs(v - 0.3) + np.minimum(v, 1.1) * np.maximum(0.1, v) + np.clip(v, -1.3, 2.3),
    lambda v: np.where((v > 0.7) & (v <= 2.1) | ~(v >= -1.9), v * v, -v) + (v < 0.1) * v,
    lambda v: np.where(v == 1.5, 1.5, v) + np.float32(2) * v * (v != 77),
]


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_traced_function_and_its_derivative_are_numpys(function):
    v = np.random.default_rng(0).uniform(-3, 3, 200)
    value, slope = evaluate([function(V), derivative(function(V), "v")], {"v": v})
    np.testing.assert_allclose(value, function(v), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(
        slope, (function(v + 1e-6) - function(v - 1e-6)) / 2e-6, rtol=1e-6, atol=1e-6
    )


SINGULAR = [
    lambda x, k: x / (np.exp(x / k) - 1),
    lambda x, k: -x / (1 - np.exp(x / k)),
    lambda x, k: 0.5 * x / (-1 + np.exp(x / k)) * 2,
    lambda x, k: 1 / np.expm1(x / k) * x,
    lambda x, k: (3 * x + x) / (4 * (np.exp(x * (1 / k)) - 1)),
    lambda x, k: x * np.exp(-x / k) / (1 - np.exp(-x / k)),
]


@given(
    st.sampled_from(SINGULAR),
    st.floats(-60, 60),
    st.floats(2, 30) | st.floats(-30, -2),
    st.sampled_from([0, 1e-12, -1e-7, 1e-3, 0.2499, 0.2501, -3]),
)
def test_a_removable_singularity_takes_its_limit_however_it_is_written(rate, half, k, u):
    (formula,) = without_singularities([rate(V - symbol("half"), symbol("k"))])
    values = {"v": np.float64(half + u * k), "half": half, "k": k}
    value, slope = evaluate([formula, derivative(formula, "v")], values)
    near = abs(u) < 1e-2
    assert value == pytest.approx(k * (1 - u / 2 + u * u / 12 if near else u / np.expm1(u)), 2e-8)
    true_slope = u / 6 - 0.5 if near else (np.expm1(u) - u * np.exp(u)) / np.expm1(u) ** 2
    assert slope == pytest.approx(true_slope, 1e-6)


def test_a_true_pole_stays_one():
    (formula,) = without_singularities([(V + 1) / (np.exp(V) - 1)])
    assert evaluate([formula], {"v": np.float64(0)}) == [np.inf]


def test_hh_has_the_published_rates_and_their_q10():
    steady, tau = HH().kinetics([-40, -65])["m"]
    alpha, beta = np.array([1, 2.5 / math.expm1(2.5)]), np.array([4 * math.exp(-25 / 18), 4])
    np.testing.assert_allclose([steady, tau], [alpha / (alpha + beta), 1 / (alpha + beta)])
    np.testing.assert_allclose(HH().kinetics([-40, -65], celsius=16.3)["m"][1], tau / 3)


def test_a_parameter_is_a_number_a_function_of_distance_or_one_per_segment():
    channel = HH(gnabar=lambda distance: 0.1 if distance < 50 else 0, gl=np.array([1e-4, 2e-4]))
    values = channel.values_at([10, 90])
    assert [values[name].tolist() for name in ("gnabar", "gl", "ek")] == [
        [0.1, 0],
        [1e-4, 2e-4],
        [-77, -77],
    ]
    assert pickle.loads(pickle.dumps(HH(gl=[1e-4, 2e-4]))) == HH(gl=(1e-4, 2e-4))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Pas(g=-1), "Pas's g must be at least 0"),
        (lambda: Pas(e="-70"), "Pas's e must be a finite number"),
        (lambda: HH(gl=[1, np.nan]), "HH's gl must be a finite number"),
        (lambda: Pas(g=lambda d: 1e-4 - 1e-6 * d).values_at([0, 200]), "g at 200 µm must be at"),
        (lambda: Pas(g=[1, 2]).values_at([0, 1, 2]), "has 2 values"),
        (lambda: Gate(alpha=1, tau=2), "alpha and beta, or steady and tau"),
        (lambda: as_channel("hhh"), "Did you mean 'hh'"),
    ],
)
def test_a_bad_value_is_named(build, message):
    with pytest.raises(DendrosimError, match=message):
        build()


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({}, "needs a method current"),
        ({"current": lambda self, v: math.exp(v)}, "np.exp, in place of the math"),
        ({"current": lambda self, v: v if v > 0 else 0}, "np.where"),
        ({"current": lambda self, v: np.sin(v)}, "cannot use np.sin"),
        ({"current": lambda self, v: None}, "single numbers, not None"),
        ({"current": lambda self, v, n: v}, r"arguments \(self, v\)"),
        ({"current": lambda self, v: v, "gates": lambda self, v: {"n": (1, 2)}}, "must return"),
    ],
)
def test_a_bad_definition_is_named(members, message):
    with pytest.raises(DendrosimError, match=f"Faulty.*{message}"):
        as_channel(type("Faulty", (IonChannel,), members))


def test_a_redefinition_replaces_a_channel_and_changes_its_code():
    def define(power):
        return type("MyLeak", (IonChannel,), {"current": lambda self, v: 1e-4 * v**power})

    first, same, edited = define(1), define(1), define(3)
    assert known_channels()["my_leak"] is edited
    assert channel_code(first) == channel_code(same) != channel_code(edited)
