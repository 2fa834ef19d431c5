import numba
import numpy as np
import pytest
from scipy import special

from dendrosim.kernels import vector_math
from dendrosim.kernels.vector import LANES, load, store

N = 4096 * LANES
FLOAT32_STEP = 2.0**-23


def evaluate(function, x):
    @numba.njit
    def apply(x, y):
        for row in range(len(x) // LANES):
            store(y, row, function(load(x, row)))

    x, y = x.astype(np.float32), np.empty(len(x), np.float32)
    apply(x, y)
    return x.astype(float), y


def both_signs(smallest, largest):
    magnitudes = np.geomspace(smallest, largest, N // 2)
    return np.concatenate([magnitudes, -magnitudes])


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("exp", both_signs(1e-6, 86)),
        ("exp2", both_signs(1e-6, 99)),
        ("expm1", both_signs(1e-15, 86)),
        ("log", np.geomspace(1e-37, 1e37, N)),
        ("log", np.linspace(0.4, 3, N)),
        ("log1p", np.geomspace(1e-15, 1e37, N)),
        ("tanh", np.geomspace(1e-15, 1e6, N)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_relative_error_is_under_three_float32_steps(name, x):
    x, y = evaluate(getattr(vector_math, name), x)
    np.testing.assert_allclose(y, getattr(np, name)(x), rtol=3 * FLOAT32_STEP)


def test_the_normal_tail_is_within_its_stated_bound():
    x, y = evaluate(vector_math.normal_tail, both_signs(1e-6, 1e9))
    np.testing.assert_allclose(y, special.ndtr(-x), atol=3e-7)


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "tanh"])
def test_nan_stays_nan_so_that_divergence_shows(name):
    assert np.isnan(evaluate(getattr(vector_math, name), np.full(LANES, np.nan))[1]).all()
