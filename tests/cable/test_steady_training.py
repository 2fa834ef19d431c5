"""The fused trainer of the cable, against the optimizer and the rule as NumPy states them."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from mechanism_helpers import Markov, calcium_cell
from scipy import stats

from dendrosim import PCC, Cell, DeepST, DendrosimError, GuidedRegrowth, Network, train
from dendrosim.kernels.poisson import replace_by_counts
from dendrosim.learning.fitting import Job
from dendrosim.learning.settings import Training
from dendrosim.learning.stepwise import StepwiseTrainer
from dendrosim.models.cable.steady.fused import engine as fused_engine
from dendrosim.models.engine import Engine
from dendrosim.models.training import train_jobs
from dendrosim.network.convert import flatten, wired

pytestmark = pytest.mark.slow

FUSED, TORCH = Engine("fused"), Engine("torch")
SMALL = PCC(seed=0, channels=20, blocks=4, samples=240)


def small_job(cell="binary_depth2", synapses=30, **options):
    network = Network(Cell(cell, model="cable"), n_cells=4, synapses_per_cell=synapses, **options)
    return Job(wired(network, SMALL.n_channels, 0), SMALL.train, SMALL.validation, 0)


@pytest.fixture(scope="module")
def learned(task):
    network = Network(Cell("pyramidal", model="cable"), n_cells=4, synapses_per_cell=400)
    return network, train(network, task, max_epochs=30)


def test_a_real_cell_learns_and_keeps_its_best_state(learned, task):
    network, history = learned
    assert history.accuracy > 0.9
    loss = flatten(network).gradients(task.validation, "exact", FUSED).loss
    assert loss == pytest.approx(float(history.validation_loss.min()), abs=1e-3)


def test_the_looser_tolerance_of_training_moves_logits_and_gradients_little(
    learned, task, monkeypatch
):
    network, batch = flatten(learned[0]), task.train[:256]
    logits, exact = network.logits(batch, FUSED), network.gradients(batch, "exact", FUSED).weight
    monkeypatch.setattr(fused_engine, "TOLERANCE", fused_engine.TRAINING_TOLERANCE)
    assert 0 < abs(network.logits(batch, FUSED) - logits).max() < 0.05
    error = network.gradients(batch, "exact", FUSED).weight - exact
    assert np.linalg.norm(error) < 0.015 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"decay_on": "theta", "clip_by": "norm", "clip": 0.05, "readout_gain": "learned"},
        {"credit": "local", "clip": 1e-4},
    ],
    ids=str,
)
def test_its_steps_are_those_of_the_plain_optimizer_on_the_torch_engine(settings, monkeypatch):
    monkeypatch.setattr(fused_engine, "TRAINING_TOLERANCE", fused_engine.TOLERANCE)
    job, training = small_job(), Training(batch_size=100, **settings)
    fused = fused_engine.Trainer(job, training, None)
    plain = StepwiseTrainer(
        job,
        training,
        lambda net, batch: net.gradients(batch, training.credit, TORCH),
        lambda net, batch: net.logits(batch, TORCH),
    )
    assert fused.advance(3) == pytest.approx(plain.advance(3), rel=1e-3)
    assert fused.current(0).weight == pytest.approx(plain.current(0).weight, abs=1e-3)
    assert fused.current(0).gain == pytest.approx(plain.current(0).gain, abs=1e-5)


@pytest.mark.parametrize("holding", [None, -57.0])
def test_with_ion_channels_too(holding, monkeypatch):
    """Held, it descends to any stable solution. Free, sodium could give two, and it settles."""
    monkeypatch.setattr(fused_engine, "TRAINING_TOLERANCE", fused_engine.TOLERANCE)
    cell = calcium_cell()
    cell.soma.insert(Markov(gbar=2))
    network = wired(Network(cell, n_cells=4, synapses_per_cell=9), SMALL.n_channels, 0)
    job = Job(replace(network, holding=holding), SMALL.train[:70], SMALL.validation[:20], 0)
    fused = fused_engine.Trainer(job, Training(), None)
    plain = StepwiseTrainer(
        job,
        Training(),
        lambda net, batch: net.gradients(batch, "exact", TORCH),
        lambda net, batch: net.logits(batch, TORCH),
    )
    assert fused.model.takes_any == (holding is not None)
    assert fused.advance(2) == pytest.approx(plain.advance(2), rel=1e-3)
    assert fused.current(0).weight == pytest.approx(plain.current(0).weight, abs=1e-3)


def test_any_number_of_threads_trains_to_the_same_bits():
    job, found = small_job("pyramidal", 400), []
    for workers in (1, 2, 4):
        trainer = fused_engine.Trainer(job, Training(count_noise=5), DeepST(), workers)
        assert trainer.learner.own.crew.size >= min(workers, 3)
        found.append((trainer.advance(3).tobytes(), trainer.current(0).weight.tobytes()))
    assert found[0] == found[1] == found[2]


def test_new_synapses_grow_uniformly_by_length_on_allowed_sites():
    sites = {"inh": {"sections": ["apic"], "channels": range(5, 9)}}
    job = small_job("pyramidal", synapses=2000, sites=sites)
    trainer = fused_engine.Trainer(job, Training(), DeepST(threshold=10, new_weight=0.05))
    assert trainer.advance(1)[0, 0, 3] == 4 * 2 * 2000
    network = trainer.current(0)
    assert network.weight == pytest.approx(0.05)
    for valence, channels in enumerate((range(20), range(5, 9))):
        shares = network.growth_shares(valence)
        counts = np.bincount(network.section[:, valence].ravel(), minlength=len(shares))
        assert not counts[shares == 0].any()
        assert stats.chisquare(counts[shares > 0], 8000 * shares[shares > 0]).pvalue > 0.01
        assert stats.kstest(network.position[:, valence].ravel(), "uniform").pvalue > 0.01
        assert set(network.channel[:, valence].ravel()) == set(channels)


def test_the_trainer_computes_with_the_synapses_that_it_reports():
    job = small_job("pyramidal")
    trainer = fused_engine.Trainer(job, Training(batch_size=64), DeepST(noise=0.3))
    trainer.advance(3)
    network = trainer.current(0)
    moved = np.random.default_rng(0).random(network.weight.shape) < 0.3
    at_ends = np.where(moved, np.round(network.position), network.position)
    trainer.move(0, replace(network, position=at_ends, weight=network.weight + 3 * moved), moved)
    assert np.array_equal(trainer.current(0).position, at_ends)
    loss = trainer.current(0).gradients(job.validation, "exact", TORCH).loss
    assert trainer.end_epoch()[0, 1] == pytest.approx(loss, abs=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"count_noise": 5}, {"plasticity": GuidedRegrowth(interval=2)}], ids=str
)
def test_a_seed_gives_the_same_bits_whatever_the_workers(options):
    def table(seed, workers=1):
        network = Network(Cell(model="cable"), n_cells=4, synapses_per_cell=30)
        train(network, SMALL, seed=seed, workers=workers, max_epochs=5, batch_size=64, **options)
        return network.synapse_table()

    assert table(1).equals(table(1, workers=3))
    assert not table(1).equals(table(2))


def test_count_noise_is_drawn_anew_in_training_and_once_for_validation():
    def curves(**settings):
        training = Training(learning_rate=0, **settings)
        return fused_engine.Trainer(small_job(synapses=300), training, None).advance(3)[0]

    clean, noisy = curves(), curves(count_noise=1)
    assert np.ptp(clean[:, 0]) < 1e-5 < 1e-3 < np.ptp(noisy[:, 0])
    assert noisy[:, 1] == pytest.approx(noisy[0, 1], abs=1e-5)
    assert noisy[0, 1] != pytest.approx(clean[0, 1], abs=1e-3)


@numba.njit
def draw_counts(tile, mean_count, state):
    replace_by_counts(tile, mean_count, np.empty(tile.size, np.float32), state)


@pytest.mark.parametrize("mean_count", [0.5, 10.0, 100.0, 5000.0])
def test_counts_are_poisson(mean_count):
    rates = np.float32([0, 0.1, 0.59, 1])
    tile = np.tile(rates, (2000, 16))
    draw_counts(tile, mean_count, np.ones(1, np.uint64))
    silent, *counts = np.round(tile * mean_count).reshape(-1, 4).T
    assert not silent.any()
    for drawn, mean in zip(counts, mean_count * rates[1:], strict=True):
        values = np.arange(drawn.max() + 1)
        below = np.bincount(drawn.astype(int)).cumsum() / len(drawn)
        assert abs(below - stats.poisson.cdf(values, mean)).max() < 1.6 / np.sqrt(len(drawn))
        assert drawn.var() == pytest.approx(mean, rel=0.06)


def test_weights_that_the_solver_cannot_take_are_an_error_and_not_a_divergence():
    job = small_job()
    job = job._replace(network=replace(job.network, weight=job.network.weight * 1e45))
    with pytest.raises(DendrosimError, match="too large for the solver"):
        train_jobs(FUSED, [job], Training(), DeepST())


def test_the_torch_engine_trains_and_rewires():
    network = Network(Cell(model="cable"), n_cells=4, synapses_per_cell=60)
    history = train(network, SMALL, engine="torch", max_epochs=12, plasticity=DeepST(noise=0.1))
    assert history.train_loss[-1] < history.train_loss[0]
    assert history.turnover.sum() > 0
