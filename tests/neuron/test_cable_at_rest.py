"""The cable's steady state, against NEURON run until nothing moves."""

import shutil

import numpy as np
import pytest
from cable_helpers import random_cable
from steady_helpers import bistable_cell, racing_cell, settled_in_neuron

from dendrosim import Cell, IClamp, Network

pytest.importorskip("neuron")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("c++"), reason="NEURON compiles the NMDA receptor"),
]


def assert_both_engines_give(expected, cell, x):
    for engine in ("fused", "torch"):
        assert cell.simulate(x, engine=engine).v.values == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_random_trees_with_nmda_and_a_clamp(seed):
    cell = random_cable(seed, n_synapses=40)
    IClamp(cell.sections[-1](0.5), amp=0.02 * (-1) ** seed)
    cell.dend[1].uninsert("nmda")
    x = np.random.default_rng(seed).random((2, 5)) * [[1], [8]]
    assert_both_engines_give(settled_in_neuron(cell, x), cell, x)


def test_a_pyramidal_cell():
    network = Network(Cell("pyramidal", model="cable"), n_cells=1, synapses_per_cell=150)
    network.wire(n_channels=10, seed=0)
    x = np.random.default_rng(0).random((1, 10)) * 12
    expected = settled_in_neuron(network.cells[0], x)
    assert np.ptp(expected) > 20
    assert_both_engines_give(expected, network.cells[0], x)


@pytest.mark.slow
def test_a_bistable_cell_settles_where_neuron_does_from_rest():
    cell, x = bistable_cell(), np.linspace(0.2, 1, 5)[:, None]
    from_rest, from_above = (settled_in_neuron(cell, x, 0.1, start) for start in (None, 0))
    assert ((from_above - from_rest).max(axis=1) > 20).any()
    assert_both_engines_give(from_rest, cell, x)


@pytest.mark.slow
def test_inhibition_below_rest_races_with_nmda_as_in_neuron():
    cell, x = racing_cell(seed=8)
    from_rest, from_below = (settled_in_neuron(cell, x, 0.1, start) for start in (None, -90))
    assert ((from_rest - from_below).max(axis=1) > 1).any()  # The lowest state is not the answer.
    assert_both_engines_give(from_rest, cell, x)
