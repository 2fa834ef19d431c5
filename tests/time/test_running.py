import numpy as np
import pytest
from cable_helpers import random_cable
from time_helpers import SlowK, active_cell, poisson

from dendrosim import AMPA, HH, Cell, IClamp, IonChannel, Network, Pas, Spikes, Synapse

ENGINES = ["fused", "torch"]
EVERYTHING = ["v", "m_hh", "n_slow_k", "ina_hh", "i_slow_k", "i_pas", "g_nmda", "i_gaba", "g_exc"]


def compartment():
    cell = Cell("point", model="cable")
    cell.soma.insert(Pas(g=1e-4, e=-65))
    return cell, cell.soma(0.5).area()


@pytest.mark.parametrize("engine", ENGINES)
def test_a_compartment_charges_by_backward_euler(engine):
    cell, area = compartment()
    IClamp(cell.soma, delay=1, dur=3, amp=[0.01, -0.02])
    trace = cell.run(6, dt=0.25, engine=engine)
    assert trace.v.dims == ("trial", "location", "time")
    assert trace.time.values.tolist() == (0.25 * np.arange(25)).tolist()
    assert (trace.v.units, trace.time.units, trace.location.item()) == ("mV", "ms", "soma(0.5)")

    def charged(since):
        return 1 - (1 + 0.25 / 10) ** -np.maximum((trace.time.values - since) / 0.25, 0)

    expected = -65 + np.outer([0.01, -0.02], charged(1) - charged(4)) / (1e-6 * area)
    np.testing.assert_allclose(trace.v[:, 0], expected, atol=2e-5)


def test_float32_does_not_stall_at_a_tiny_step():
    cell, _ = compartment()
    v = cell.run(100, dt=0.0002, v_init=-64, record_every=100).v
    assert v[0, 0, -1] == pytest.approx(-65 + np.exp(-10), abs=1e-5)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_waveform_is_a_row_of_steps(engine):
    samples = np.random.default_rng(0).normal(0, 0.02, (2, 5))
    played, stepped = compartment()[0], compartment()[0]
    IClamp(played.soma, delay=0.5, waveform=samples, dt=0.75)
    for index, amp in enumerate(samples.T):
        IClamp(stepped.soma, delay=0.5 + 0.75 * index, dur=0.75, amp=amp)
    first, second = (cell.run(6, dt=0.25, engine=engine).v for cell in (played, stepped))
    assert first.std() > 0.1
    np.testing.assert_allclose(first, second)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_spike_opens_a_double_exponential_from_the_nearest_step(engine):
    cell, _ = compartment()
    cell.receptors["exc"] = [AMPA(rise=1, decay=4, gmax=0.001)]
    Synapse(cell.soma(0.5), channel=0, valence="exc", weight=2)
    spikes = Spikes(trial=[0, 1, 2], channel=0, time=[0, 1.1, 1.15], duration=8)
    g = cell.run(dt=0.25, spikes=spikes, variables="g_ampa", engine=engine).g_ampa
    since = np.maximum(g.time.values - np.array([[0], [1], [1.25]]), 0)
    peak = 4 ** (-1 / 3) - 4 ** (-4 / 3)
    expected = 0.002 * (np.exp(-since / 4) - np.exp(-since)) / peak
    np.testing.assert_allclose(g[:, 0], expected, rtol=1e-5, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [2, 9])
def test_the_engines_record_the_same(n_trials):
    network = Network(active_cell(), n_cells=2)
    network.cells[1].soma.uninsert("slow_k")
    network.cells[1].dend[1].Ra = 400
    fused, reference = (
        network.run(
            dt=0.05,
            spikes=poisson(n_trials, 6),
            record="all",
            variables=[*EVERYTHING, "spike_times"],
            record_every=0.25,
            engine=engine,
        )
        for engine in ENGINES
    )
    assert reference.spike_count.max() > 0
    assert fused.spike_times.equals(reference.spike_times)
    for name in EVERYTHING:
        scale = float(abs(reference[name]).max())
        assert scale > 0
        np.testing.assert_allclose(fused[name], reference[name], atol=3e-4 * scale, err_msg=name)
    absent = fused.isel(cell=1).sel(location=fused.section == "soma")
    assert absent.n_slow_k.isnull().all() and (absent.i_slow_k == 0).all()


def test_the_recorded_currents_charge_the_membrane():
    cell, area = compartment()
    cell.soma.insert(HH()).insert(SlowK())
    Synapse(cell.soma(0.5), channel=0, valence="exc", weight=30)
    Synapse(cell.soma(0.5), channel=1, valence="inh", weight=2)
    names = ["v", "i_pas", "i_hh", "i_slow_k", "i_exc", "i_inh"]
    trace = cell.run(dt=0.0004, spikes=poisson(1, 10), variables=names).squeeze()
    outward = (trace.i_pas + trace.i_hh + trace.i_slow_k) * area / 100 + trace.i_exc + trace.i_inh
    charging = 1e-5 * area * np.diff(trace.v) / 0.0004
    assert trace.v.max() > 0
    np.testing.assert_allclose(charging, -outward[:-1], atol=0.02 * abs(charging).max())


def test_a_trial_has_the_same_bits_in_any_company_and_on_any_threads():
    cell, spikes = active_cell(), poisson(41, 20)
    options = {"record": "all", "variables": ["v", "h_hh", "g_nmda", "spike_times"]}
    together = cell.run(spikes=spikes, workers=1, **options)
    assert together.identical(cell.run(spikes=spikes, workers=3, **options))
    alone = cell.run(spikes=spikes[21], **options)
    for name in options["variables"][:3]:
        np.testing.assert_array_equal(alone[name][0], together[name][21])


def test_spike_times_are_the_first_steps_above_the_threshold():
    cell, area = compartment()
    cell.soma.insert("hh")
    IClamp(cell.soma, delay=2, amp=area * np.array([0, 1e-4, 3e-4]))
    options = {"duration": 3000, "spike_threshold": -20}
    trace = cell.run(variables=["v", "spike_times"], **options).isel(location=0)
    assert trace.spike_count[0] == 0 and trace.spike_count[1] < trace.spike_count[2]
    for trial in range(3):
        above = trace.v.values[trial] > -20
        expected = trace.time.values[1:][above[1:] & ~above[:-1]]
        assert trace.spike_times[trial].dropna("spike").values.tolist() == expected.tolist()
    alone = cell.run(variables="spike_times", **options).isel(location=0)
    assert "time" not in alone.dims and alone.spike_times.equals(trace.spike_times)


@pytest.mark.parametrize("seed", range(5))
def test_a_long_run_ends_in_the_steady_state(seed):
    cell = random_cable(seed)
    IClamp(cell.dend[2](1), amp=0.05)
    places = [cell.dend[2](1), cell.soma(0.5), cell.dend[7](1), cell.dend[5](0.5)]
    final = cell.run(2000, dt=5, record=places, record_every=2000).v[0, :, -1]
    reference = cell.run(2e6, dt=5e5, record=places, engine="torch").v[0, :, -1]
    np.testing.assert_allclose(final, reference, atol=1e-4)


def test_one_trial_of_spikes_stands_for_each_of_a_clamp():
    cell = random_cable(0, n_synapses=20)
    IClamp(cell.soma, amp=[0, 0, 0.1])
    v = cell.run(spikes=poisson(1, 10)).v.values
    assert len(v) == 3 and (v[0] == v[1]).all() and (v[2] > v[0])[:, 1:].all()


def test_a_run_leaves_subnormal_numbers_as_it_found_them():
    compartment()[0].run(1)
    assert np.float32(1e-38) / np.float32(100) > 0


def test_a_channel_follows_a_variable_that_it_reads():
    reversal = -65

    class Pull(IonChannel):
        def current(self, v):
            return 1e-2 * (v - reversal)

    cell, _ = compartment()
    cell.soma.insert(Pull())
    assert cell.run(5).v[0, 0, -1] == pytest.approx(-65)
    reversal = 0
    assert cell.run(5).v[0, 0, -1] == pytest.approx(-65 / 101, rel=1e-4)
