"""The steady state against dense algebra and closed forms, and each engine against the other."""

from dataclasses import replace

import numpy as np
import pytest
from cable_helpers import conductance_matrix, network_of, random_cable
from hypothesis import given, settings
from hypothesis import strategies as st
from steady_helpers import area_under_waveform, bistable_cell, sealed_cable_error

from dendrosim import AMPA, GABA, NMDA, Cell, DendrosimError, IClamp, Network, Synapse, analysis
from dendrosim.models.cable.steady import method
from dendrosim.models.cable.steady.fused import engine as fused_engine
from dendrosim.models.cable.steady.ohmic import has_one_solution
from dendrosim.models.engine import Engine
from dendrosim.stimuli.task import Split

pytestmark = pytest.mark.slow

FUSED, TORCH = Engine("fused"), Engine("torch")
on_both_engines = pytest.mark.parametrize("engine", ["fused", "torch"])
RECEPTORS = {
    "default": {},
    "linear": {"exc": [AMPA(gmax=0.01)]},
    "steep": {"exc": [NMDA(steepness=0.1, mg=0.3)], "inh": [GABA(e=-90)]},
    "two blocks": {"exc": [AMPA(), NMDA()], "inh": [GABA(), NMDA(mg=0.2, e=-20)]},
}


def two_cells(seed, n_synapses=30, receptors="default", n_samples=70):
    cell, rng = random_cable(seed, n_synapses=n_synapses), np.random.default_rng(seed)
    cell.receptors.update(RECEPTORS[receptors])
    IClamp(cell.sections[-1](1), amp=0.01)
    network = network_of([cell, cell.copy()], 5)
    network = replace(
        network,
        weight=network.weight * rng.uniform(0, 6, network.weight.shape),
        gain=np.array([0.3, 0.35]),
    )
    x = rng.random((n_samples, 5), np.float32)
    return network, Split(x, rng.integers(2, size=n_samples), np.arange(2))


def test_the_linearized_cable_gives_voltages_and_can_go_backward_twice():
    network, samples = two_cells(0)
    outputs, of_weights = fused_engine.linearized(network, samples.x, "exact", FUSED)
    assert outputs * network.gain == pytest.approx(network.logits(samples, FUSED), rel=1e-6)
    errors = np.random.default_rng(0).normal(size=outputs.shape)
    assert np.array_equal(2 * of_weights(errors), of_weights(2 * errors))


def relative_error(values, reference):
    return np.linalg.norm(values - reference) / np.linalg.norm(reference)


@settings(max_examples=12)
@given(
    st.integers(0, 999), st.sampled_from([3, 40]), st.sampled_from(list(RECEPTORS)), st.booleans()
)
def test_the_engines_agree(seed, n_synapses, receptors, lesioned):
    network, samples = two_cells(seed, n_synapses, receptors, n_samples=9)
    if lesioned:  # A synapse at x = 0 then has other receptors than its node's other synapses.
        network = network.without("nmda", np.random.default_rng(seed).random((2, 9)) < 0.5)
    ours, reference = (network.record(samples.x, engine) for engine in (FUSED, TORCH))
    assert abs(ours.v - reference.v).max() < 1e-3
    for name in ("g_exc", "g_inh"):
        assert ours[name].values == pytest.approx(reference[name].values, rel=1e-4, abs=1e-12)
    soma = network.logits(samples, FUSED) / network.gain
    assert soma == pytest.approx(network.logits(samples, TORCH) / network.gain, abs=1e-3)
    for credit in ("exact", "local"):
        ours, reference = (network.gradients(samples, credit, engine) for engine in (FUSED, TORCH))
        assert ours.loss == pytest.approx(reference.loss, rel=1e-4, abs=1e-5)
        assert relative_error(ours.weight, reference.weight) < 1e-3
        assert relative_error(ours.gain, reference.gain) < 1e-3


def test_the_gradient_is_that_of_the_loss_also_at_a_weight_of_zero():
    network, samples = two_cells(seed=1, n_samples=5)
    network = replace(network, weight=network.weight * (np.arange(network.weight.shape[2]) > 0))
    direction = np.random.default_rng(0).normal(size=network.weight.shape) * network.used
    up, down = (
        replace(network, weight=network.weight + step * direction).gradients(
            samples, "exact", TORCH
        )
        for step in (1e-6, -1e-6)
    )
    gradient = network.gradients(samples, "exact", FUSED).weight
    assert (gradient * direction).sum() == pytest.approx((up.loss - down.loss) / 2e-6, rel=1e-3)
    assert gradient[:, :, 0].all()


def test_local_credit_is_input_times_driving_force_times_the_cells_error():
    network, samples = two_cells(seed=2, n_samples=6)
    v = network.voltages(samples, FUSED)[:, :, 1]
    odds = np.exp(network.logits(samples, FUSED))
    error = odds / odds.sum(axis=1, keepdims=True) - np.eye(2)[samples.y]
    g = 0.003 * 40e-3 * area_under_waveform(1, 5) * samples.x[:, network.channel[:, 1]]
    expected = ((error * network.gain)[..., None] * g * (-70 - v)).mean(axis=0)
    found = network.gradients(samples, "local", FUSED).weight[:, 1]
    assert found == pytest.approx(expected * network.used[:, 1], rel=1e-3, abs=1e-7)


@on_both_engines
def test_one_compartment_balances_its_currents(engine):
    cell = Cell("point", model="cable")
    Synapse(cell.soma(0.5), 0, "exc", weight=8)
    Synapse(cell.soma(0.5), 1, "inh", weight=1)
    rest = cell.simulate([[1.0, 0.5]], engine=engine).squeeze()
    v, open_share = float(rest.v), 1 / (1 + np.exp(-0.062 * float(rest.v)) / 3.57)
    g_exc = 8 * 40e-3 * (5e-4 * area_under_waveform(0.1, 2))
    g_exc += 8 * 40e-3 * 3e-4 * area_under_waveform(2, 75) * open_share
    g_inh = 0.5 * 40e-3 * 3e-3 * area_under_waveform(1, 5)
    assert [rest.g_exc, rest.g_inh] == pytest.approx([g_exc, g_inh], rel=1e-4)
    assert (1e-6 * cell.soma(0.5).area() + g_inh) * (v + 70) == pytest.approx(-g_exc * v, rel=1e-4)
    assert (rest.v.units, rest.g_exc.units) == ("mV", "µS")
    assert {"section", "x", "distance", "area"} <= set(rest.coords)


@on_both_engines
def test_a_sealed_cable_converges_at_second_order(engine):
    errors = np.array([sealed_cable_error(nseg, engine=engine) for nseg in (9, 27, 81)])
    assert np.log(errors[:-1] / errors[1:]) / np.log(3) == pytest.approx([2, 2], abs=0.02)


def test_float32_is_enough_for_thousands_of_segments_in_a_row():
    assert sealed_cable_error(20_001, engine="fused") < 0.01


def test_resistances_are_the_inverse_of_the_conductance_matrix():
    cell = random_cable(seed=3)
    network = network_of(cell)
    _, matrix = conductance_matrix(network.cable)
    inverse, own = np.linalg.inv(matrix), analysis.input_resistance(cell)
    nodes = [network.node_of(at) for at in zip(own.section.values, own.x.values, strict=True)]
    assert own.values == pytest.approx(inverse.diagonal()[nodes])
    transfer = analysis.transfer_resistance(cell, cell.dend[4](0.3))
    assert transfer.values == pytest.approx(inverse[network.node_of(("dend[4]", 0.3)), nodes])


@on_both_engines
def test_a_list_of_amplitudes_gives_one_sample_each(engine):
    cell = Cell(model="cable")
    clamp = IClamp(cell.soma(0.5), delay=500, dur=1, amp=[-0.01, 0, 0.02])
    soma = cell.simulate(engine=engine).v.sel(location="soma(0.5)")
    resistance = float(analysis.input_resistance(cell).sel(location="soma(0.5)"))
    assert soma.values == pytest.approx(-70 + resistance * np.array(clamp.amp), abs=1e-4)
    with pytest.raises(DendrosimError, match="3 samples in a clamp and 2 samples in the input"):
        cell.simulate(np.ones((2, 1)), engine=engine)
    clamp.play([0.1, 0.2], 1.0)
    with pytest.raises(DendrosimError, match=r"waveform.* has no steady state"):
        cell.simulate(engine=engine)


def mean_conductance(receptor, v):
    """At 40 Hz."""
    block = getattr(receptor, "mg", 0) / 3.57 * np.exp(-getattr(receptor, "steepness", 0) * v)
    return receptor.gmax * 0.04 * area_under_waveform(receptor.rise, receptor.decay) / (1 + block)


def test_a_solution_counts_as_unique_only_where_one_compartment_cannot_have_two():
    def verdicts(amp=0.0, **receptors):
        cell = Cell("point", model="cable")
        cell.receptors.update(receptors)
        IClamp(cell.soma(0.5), amp=amp)
        network, v = network_of(cell), np.linspace(-250, 0, 3000)
        exc, inh = (
            sum(mean_conductance(r, v) * (r.e - v) for r in cell.receptors[valence])
            for valence in ("exc", "inh")
        )
        weights = np.geomspace(0.01, 1e4, 200)[:, None]
        passive = amp + conductance_matrix(network.cable)[0].sum() * (-70 - v)
        signs = np.sign([passive + weights * exc + each * inh for each in (0, 1, 100)])
        return has_one_solution(network), (np.diff(signs) != 0).sum(axis=-1).max() == 1

    assert verdicts() == verdicts(inh=GABA(e=-85)) == verdicts(amp=-0.01) == (True, True)
    assert verdicts(inh=GABA(e=-110)) == verdicts(amp=-0.1) == (False, False)
    assert verdicts(exc=NMDA(steepness=0.1)) == (False, False)


@on_both_engines
def test_a_bistable_cell_takes_the_lowest_state_when_all_input_excites(engine):
    """From rest, freezing the open shares and solving again climbs to just that state."""
    cell, x = bistable_cell(), np.linspace(0.05, 1, 12)[:, None]
    network = network_of(cell)
    (nmda,), (leak, passive) = cell.receptors["exc"], conductance_matrix(network.cable)
    weights = np.bincount(network.slot_nodes.ravel(), network.weight.ravel(), len(passive))
    v = np.zeros((2, len(x), len(passive))) + np.array([-70, 0])[:, None, None]
    for _ in range(400):
        g = x * weights * mean_conductance(nmda, v)
        v = np.linalg.solve(passive + g[..., None] * np.eye(len(passive)), -70 * leak)
    lowest, highest = v[..., 0]
    assert np.count_nonzero(highest - lowest > 5) >= 3
    assert network.logits(x, Engine(engine))[:, 0] == pytest.approx(lowest, abs=0.01)


def test_settling_finds_what_newton_finds(monkeypatch):
    network, samples = two_cells(seed=4, n_samples=5)
    expected = network.logits(samples, TORCH)
    monkeypatch.setattr(method, "NEWTON_ITERATIONS", 1)
    assert network.logits(samples, TORCH) == pytest.approx(expected, abs=1e-7)
    monkeypatch.setattr(fused_engine, "TOLERANCE", 0.0)  # Which neither way can reach.
    with pytest.raises(DendrosimError, match="steady state of sample 0 was not found"):
        network.logits(samples, FUSED)


@pytest.mark.parametrize("factor", [1e3, 1e8, 1e25])
def test_very_large_weights_are_still_solved(factor):
    network, samples = two_cells(seed=5, n_samples=8)
    network = replace(network, weight=network.weight * factor)
    assert network.logits(samples, FUSED) == pytest.approx(network.logits(samples, TORCH), abs=1e-3)


@pytest.mark.parametrize("receptors", ["default", "linear"])
@pytest.mark.parametrize(
    ("engine", "weight"), [(FUSED, 1e20), (TORCH, 1e290)], ids=["fused", "torch"]
)
def test_an_overflow_is_an_error_that_names_the_sample(engine, weight, receptors):
    network, samples = two_cells(seed=5, receptors=receptors, n_samples=4)
    network = replace(network, weight=network.weight * weight)
    samples = replace(samples, x=samples.x * np.float32([[0], [0], [1e30], [0]]))
    with pytest.raises(DendrosimError, match="of sample 2 was not found: a weight, rate"):
        network.logits(samples, engine)
    if engine is FUSED:
        for call in (network.record, network.voltages):
            with pytest.raises(DendrosimError, match="of sample 2 was not found"):
                call(samples.x if call == network.record else samples, engine)
        with pytest.raises(DendrosimError, match="was not found"):
            network.gradients(samples, "exact", engine)


def test_any_number_of_workers_gives_the_same_bits(monkeypatch):
    monkeypatch.setattr(fused_engine, "_NODE_TILES_PER_TASK", 1)
    network, samples = two_cells(seed=6, n_samples=700)
    alone, shared = FUSED, Engine("fused", workers=3)
    assert network.record(samples.x, alone).identical(network.record(samples.x, shared))
    assert np.array_equal(network.logits(samples, alone), network.logits(samples, shared))
    one, other = (network.gradients(samples, "exact", engine) for engine in (alone, shared))
    assert all(map(np.array_equal, one, other))
    assert relative_error(one.weight, network.gradients(samples, "exact", TORCH).weight) < 1e-3


@on_both_engines
def test_cells_without_a_steady_state_are_refused(engine):
    cell = Cell("point", model="cable")
    cell.soma.uninsert("pas")
    with pytest.raises(DendrosimError, match="without any leak"):
        cell.simulate(engine=engine)


def test_newtons_method_alone_solves_a_cell_with_strong_nmda(monkeypatch):
    network = Network(Cell("pyramidal", model="cable"), n_cells=1, synapses_per_cell=400).wire(20)
    table = network.synapse_table()
    table["weight"] *= np.random.default_rng(0).lognormal(1, 1.5, len(table))
    x = np.random.default_rng(1).random((256, 20)) ** 4
    expected = network.set_synapses(table).simulate(x).v
    monkeypatch.setattr(method, "SETTLING_ITERATIONS", 1)
    np.testing.assert_allclose(network.simulate(x, engine="torch").v, expected, atol=1e-3)
