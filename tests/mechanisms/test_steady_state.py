"""The steady state with active channels and under a clamp, against long runs and closed forms."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from cable_helpers import network_of, random_cable
from mechanism_helpers import (
    Adapting,
    Buffered,
    Cat,
    Chloride,
    Kca,
    Markov,
    Sag,
    Shell,
    ball_and_stick,
    calcium_cell,
)

from dendrosim import (
    GABA,
    HH,
    NMDA,
    Alpha,
    Cell,
    DendrosimError,
    DendrosimWarning,
    IClamp,
    Network,
    SEClamp,
    Spikes,
    Synapse,
    Trials,
    TsodyksMarkram,
    accuracy,
    analysis,
    load_network,
    save_network,
    train,
)
from dendrosim.models.cable.steady import api, stability
from dendrosim.models.cable.steady.samples import solved_batches
from dendrosim.models.engine import Engine
from dendrosim.stimuli.task import Split

pytestmark = pytest.mark.slow

MILLIVOLTS = 0.01
on_both_engines = pytest.mark.parametrize("engine", ["fused", "torch"])
CELLS = {
    "Ih and a calcium gate": calcium_cell,
    "a nonlinear pool": lambda: calcium_cell(Buffered),
    "a scheme and chloride": lambda: ball_and_stick(Markov(), HH(gnabar=0), Chloride()),
}


def with_inputs(cell):
    cell.receptors["exc"] = [TsodyksMarkram(U=0.3, tau_rec=90, gmax=0.01), NMDA(), Alpha()]
    for channel, valence in enumerate(["exc", "exc", "inh"]):
        Synapse(cell.dend[0](0.2 + channel / 3), channel, valence, 0.7 + channel)
    Adapting(cell.dend[0](0.5))
    return cell


def end_of_long_run(cell, **options):
    """Backward Euler ends in the same state at any dt."""
    trace = cell.run(3000, dt=0.05, v_init=-66, record="all", record_every=3000, **options)
    return trace.v.isel(time=-1)


@pytest.mark.parametrize(("engine", "n_samples"), [("fused", 2), ("fused", 20), ("torch", 2)])
@pytest.mark.parametrize("case", CELLS)
def test_it_is_where_a_long_run_ends(case, engine, n_samples):
    cell, x = with_inputs(CELLS[case]()), np.random.default_rng(0).random((n_samples, 3))
    IClamp(cell.soma(0.5), amp=0.013)
    end = end_of_long_run(cell, rates=x)
    steady = cell.simulate(x, engine=engine).v.sel(location=end.location.values)
    assert np.ptp(end.values, axis=0).max() > 10 * MILLIVOLTS
    np.testing.assert_allclose(steady, end, atol=MILLIVOLTS, rtol=0)


@pytest.mark.parametrize("case", CELLS)
def test_a_run_from_rest_stays_there(case):
    cell = CELLS[case]()
    v = cell.run(200, v_init="rest", record="all").v[0]
    np.testing.assert_allclose(v[:, 0], end_of_long_run(cell)[0], atol=MILLIVOLTS, rtol=0)
    assert np.ptp(v.values, axis=1).max() < 1e-3


def test_the_input_resistance_is_the_slope_of_long_runs():
    cell = calcium_cell()
    resistance = analysis.input_resistance(cell).sel(location="soma(0.5)").item()
    passive = analysis.input_resistance(ball_and_stick()).sel(location="soma(0.5)").item()
    IClamp(cell.soma(0.5), amp=[-1e-3, 1e-3])
    below, above = end_of_long_run(cell).sel(location="soma(0.5)").values
    assert resistance == pytest.approx((above - below) / 2e-3, rel=2e-3)
    assert abs(resistance / passive - 1) > 0.1


@on_both_engines
def test_a_voltage_clamp_divides_as_two_resistors_do(engine):
    cell = ball_and_stick()
    resistance = analysis.input_resistance(cell).sel(location="soma(0.5)").item()
    SEClamp(cell.soma(0.5), amp1=[-90, -31], rs=37)
    expected = -68 + (np.array([-90, -31]) + 68) * resistance / (resistance + 37)
    found = cell.simulate(engine=engine).v.sel(location="soma(0.5)")
    np.testing.assert_allclose(found, expected, atol=1e-3)
    at_rest = cell.run(1, v_init="rest", engine=engine).v[:, 0]
    np.testing.assert_allclose(at_rest, expected[:, None] + 0 * at_rest.values, atol=1e-3)


@on_both_engines
def test_a_state_that_the_cell_would_leave_is_pointed_out(engine):
    """The squid's membrane fires from about 9.8 µA/cm², and is blocked above about 154."""
    cell = Cell("point", model="cable")
    cell.soma.uninsert("pas")
    cell.soma.insert(HH())
    clamp = IClamp(cell.soma(0.5), amp=1e-5 * cell.area() * np.array([0, 9, 170]))
    cell.simulate(engine=engine)
    for density in (11, 140):
        clamp.amp = 1e-5 * cell.area() * np.append(np.linspace(0, 5, 20), density)
        with pytest.warns(DendrosimWarning, match="sample 20, .* is unstable"):
            cell.simulate(engine=engine)
    clamp.amp = 0
    cell.soma.el_hh = -10
    with pytest.raises(DendrosimError, match="does not rest"):
        cell.run(5, v_init="rest", engine=engine)
    with pytest.raises(DendrosimError, match="is unstable"):
        analysis.input_resistance(cell)


@pytest.mark.parametrize("n_samples", [12, 120])
def test_the_quick_tests_of_stability_pass_no_state_that_nyquists_criterion_fails(n_samples):
    cell = ball_and_stick(HH(), celsius=6.3)
    IClamp(cell.soma(0.5), amp=np.linspace(0, 3, n_samples))
    (solved,) = solved_batches(network_of(cell), np.zeros((1, 1)), may_vary=True)
    steady, v = solved.equations, solved.v
    exact = [stability._is_stable(steady.only(n), v[..., [n]], 0, 0) for n in range(n_samples)]
    with np.errstate(all="ignore"):
        left_open = [sample for sample, _ in stability._doubtful(steady, v)]
    assert set(np.flatnonzero(np.logical_not(exact))) <= set(left_open)
    assert not all(exact) and len(left_open) < n_samples


def test_a_voltage_beyond_the_tables_is_found_all_the_same():
    cell = ball_and_stick(Sag())
    Synapse(cell.soma(0.5), 0)
    IClamp(cell.soma(0.5), amp=-2)
    x = np.linspace(0, 1, 17)[:, None]
    v = cell.simulate(x).v
    assert v.min() < -150
    np.testing.assert_allclose(v, cell.simulate(x, engine="torch").v, atol=1e-3)


def test_a_depressing_synapse_has_its_mean_under_poisson_trains():
    cell = Cell("point", model="cable", max_rate=80)
    cell.receptors["exc"] = [TsodyksMarkram(U=0.4, tau_rec=50)]
    Synapse(cell.soma(0.5), 0)
    spikes = Spikes.poisson(np.full((64, 1), 0.5), duration=4000, max_rate=80, seed=0)
    g = cell.run(spikes=spikes, dt=0.05, variables="g_exc").g_exc.sel(time=slice(200, None))
    assert cell.simulate([[0.5]]).g_exc.max().item() == pytest.approx(g.mean().item(), rel=0.02)


@pytest.mark.parametrize("holding", [None, -57.0])
@pytest.mark.parametrize("credit", ["exact", "local"])
@pytest.mark.parametrize(
    "channels", [[], [Sag(), Cat(), Shell(), Kca()]], ids=["passive", "active"]
)
def test_the_kernels_equal_the_general_solver(monkeypatch, channels, credit, holding):
    cell = random_cable(5, n_synapses=40)
    for section, channel in product(cell.sections[::2], channels):
        section.insert(channel)
    cell.receptors = {"exc": [Alpha(), NMDA(mg=1.3)], "inh": [GABA(e=-77), GABA(decay=31)]}
    network = replace(network_of(Network(cell, n_cells=2).cells), holding=holding)
    samples = Split(np.random.default_rng(0).random((19, 5)), np.arange(19) % 2, np.arange(2))
    engine = Engine("fused")
    assert api.has_kernels(network.as_read_out(), engine, len(samples))
    fast = network.logits(samples, engine), network.gradients(samples, credit, engine).weight
    monkeypatch.setattr(api, "has_kernels", lambda *_: False)
    general = network.logits(samples, engine), network.gradients(samples, credit, engine).weight
    for found, expected in zip(fast, general, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())


@pytest.mark.parametrize("build", [ball_and_stick, calcium_cell])
def test_the_readout_current_is_what_an_electrode_would_take_up(build):
    cell, x = with_inputs(build()), np.random.default_rng(0).random((2, 3))
    found = replace(network_of(cell), holding=-57.0).logits(x, Engine("fused"))[:, 0]
    SEClamp(cell.soma(0.5), amp1=-57, rs=0.01)
    trace = cell.run(1500, dt=0.05, rates=x, v_init=-57, variables="i_seclamp", record_every=1500)
    np.testing.assert_allclose(found, -trace.i_seclamp[:, 0, -1] / 0.02, rtol=1e-2)


@pytest.mark.parametrize("options", [{}, {"readout": "current", "holding": -62}])
def test_a_cell_with_ih_learns(options):
    x = np.random.default_rng(0).random((1000, 10))
    task = Trials(x, x[:, :5].sum(axis=1) > x[:, 5:].sum(axis=1))
    cell = Cell("binary_depth1", model="cable").insert(Sag())
    network = Network(cell, n_cells=2, synapses_per_cell=30)
    train(network, task, max_epochs=12, batch_size=64, **options)
    assert accuracy(network, task) > 0.8
    save_network(network, "network.nc")
    assert (load_network("network.nc").predict(task.test) == network.predict(task.test)).all()
