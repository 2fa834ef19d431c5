from dataclasses import replace

import numpy as np
import pytest
from cable_helpers import network_of, random_cable
from time_helpers import poisson

from dendrosim import Cell, DendrosimError, DendrosimWarning, Gate, IClamp, IonChannel
from dendrosim.models.engine import Engine


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give a duration"),
        ({"duration": -1}, "duration must be above 0"),
        ({"duration": 0.1, "dt": 1}, "Both are in ms"),
        ({"duration": 10, "dt": 0}, "dt must be above 0"),
        ({"duration": 1e9}, "limit of 100,000,000 time steps"),
        ({"duration": 10, "v_init": np.nan}, "v_init must be a finite number"),
        ({"duration": 10, "record_every": 0.06}, "multiple of dt"),
        ({"duration": 10, "record_every": 0.001}, "multiple of dt"),
        ({"duration": 10, "variables": "g_nmad"}, "Did you mean 'g_nmda'"),
        ({"duration": 10, "variables": []}, "variables is empty"),
        ({"duration": 5, "spikes": poisson(2, 10)}, "would fall outside a trial of 5 ms"),
        ({"duration": 2e6, "spikes": poisson(9999, 1), "record": "all"}, "GB of memory.*fewer loc"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(DendrosimError, match=message):
        random_cable(0, n_synapses=3).run(**options)


def test_clamps_and_spikes_must_agree_on_the_trials():
    cell = random_cable(0, n_synapses=3)
    IClamp(cell.soma, amp=[0.1, 0.2, 0.3])
    with pytest.raises(DendrosimError, match="3 trials in an IClamp and 2 trials in the spikes"):
        cell.run(spikes=poisson(2, 10))


class Fragile(IonChannel):
    def gates(self, v):
        return {"x": Gate(alpha=np.sqrt(-50 - v), beta=1)}

    def current(self, v, x):
        return 1e-6 * x * (v + 70)


class Backward(IonChannel):
    def current(self, v):
        return -1e-3 * (v + 70) ** 3 / (1 + (v + 70) ** 2)


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_rates_that_turn_non_finite_are_traced_to_their_gate(engine):
    cell = Cell("binary_depth1", model="cable")
    cell.dend[1].insert(Fragile())
    IClamp(cell.dend[1](0.5), delay=1, amp=[0] * 7 + [2])
    message = r"gate x of fragile has rates that are not finite 1\.\d+ ms into trial 7.*dend\[1\]"
    with pytest.raises(DendrosimError, match=message):
        cell.run(5, engine=engine, workers=2)


def test_a_voltage_that_runs_away_is_an_error():
    cell = Cell("point", model="cable")
    cell.soma.insert(Backward())
    with pytest.raises(DendrosimError, match=r"voltage stopped being finite.*signs"):
        cell.run(500)


def test_a_coarse_step_draws_a_warning_only_from_fast_gates():
    class Slow(IonChannel):
        def gates(self, v):
            return {"x": Gate(steady=0.5, tau=50)}

        def current(self, v, x):
            return 1e-5 * x * v

    cell = Cell("point", model="cable")
    cell.soma.insert(Slow())
    cell.run(10, dt=1)
    cell.soma.insert("hh")
    cell.run(10, dt=0.1)
    with pytest.warns(DendrosimWarning, match="0.5 ms is too coarse for hh, whose gate m"):
        cell.run(10, dt=0.5)


def test_weights_that_have_diverged_give_nan_for_training_to_report():
    network = network_of(random_cable(0, n_synapses=3), 5)
    diverged = replace(network, weight=network.weight * np.nan)
    assert np.isnan(diverged.logits(poisson(2, 10), Engine("fused"))).all()
