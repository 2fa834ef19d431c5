from dataclasses import replace

import numpy as np
import pytest
import torch
from cable_helpers import network_of, random_cable
from time_helpers import active_cell, poisson

from dendrosim import AMPA, HH, Cell, DendrosimError, IClamp, Network, Synapse, Synchrony, train
from dendrosim.models.cable.time.fused import tile_run
from dendrosim.models.engine import Engine
from dendrosim.models.interface import RunSettings
from dendrosim.stimuli.task import Split

FUSED, TORCH = Engine("fused"), Engine("torch")


def labelled(spikes, n_classes):
    return Split(spikes.rates(), np.arange(len(spikes)) % n_classes, np.arange(n_classes), spikes)


def classifier():
    network = Network(random_cable(2, n_synapses=30), n_cells=3)
    flat = network_of(network.cells, 5)
    weight = flat.weight * np.random.default_rng(0).uniform(0.5, 1.5, flat.weight.shape)
    weight[0, 0, 0] = 0
    flat = replace(flat, weight=weight, gain=np.array([0.1, 0.11, 0.12]), dt=0.5)
    return flat.without("nmda", np.arange(flat.n_sections) == 3)


def parameters(network, dtype):
    module = network.compile("cpu", dtype)
    module.learn(*module.log_factor)
    return module, {"weight": module.theta, **module.log_factor}


def assert_close(found, expected, bound, name=""):
    assert np.linalg.norm(expected) > 0, name
    assert np.linalg.norm(found - expected) < bound * np.linalg.norm(expected), name


@pytest.fixture
def short_windows(monkeypatch):
    """Of which only some keep their checkpoints."""
    monkeypatch.setattr(tile_run, "_BYTES_OF_HISTORY", 1)
    monkeypatch.setattr(tile_run, "_BYTES_OF_CHECKPOINTS", 1)


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [2, 8])
def test_a_traces_gradients_match_float64_autograd_and_finite_differences(n_trials, short_windows):
    network = network_of(active_cell(), 5)
    places = ["soma(0.5)", "dend[4](1)", "dend[1](0.3)"]
    spikes = poisson(n_trials, 4)

    def loss(module, _):
        v = module.run(dt=0.05, v_init=-65, spikes=spikes, record=places, record_every=0.1)
        assert v.max() > 0
        return ((v + 60) ** 2 * torch.linspace(0, 1, v.shape[-1])).mean()

    single, double = parameters(network, torch.float32), parameters(network, torch.float64)
    loss(*single).backward()
    loss(*double).backward()
    for name, values in double[1].items():
        assert_close(single[1][name].grad, values.grad, 1e-4, name)

    rng = np.random.default_rng(0)
    for name in ("weight", "Ra", "cm", "gnabar_hh", "half_slow_k") if n_trials == 2 else ():
        values = double[1][name].data
        step = 1e-6 * torch.tensor(rng.uniform(0, 1, values.shape))
        with torch.no_grad():
            values += step
            above = loss(*double)
            values -= 2 * step
            change = (above - loss(*double)).item() / 2
            values += step
        assert (double[1][name].grad * step).sum().item() == pytest.approx(change, rel=1e-6)
        assert (single[1][name].grad * step).sum().item() == pytest.approx(change, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("credit", ["exact", "local"])
def test_the_engines_give_the_same_training_gradients(credit, short_windows):
    network, samples = classifier(), labelled(poisson(19, 20), 3)
    fused, reference = (network.gradients(samples, credit, engine) for engine in (FUSED, TORCH))
    assert fused.loss == pytest.approx(reference.loss, rel=1e-5)
    assert_close(fused.weight, reference.weight, 1e-4)
    assert_close(fused.gain, reference.gain, 1e-4)
    assert fused.weight[0, 0, 0] != 0 and not fused.weight[~network.used].any()
    threaded = network.gradients(samples, credit, Engine("fused", workers=3))
    assert (threaded.weight == fused.weight).all()


def test_the_training_gradient_is_that_of_the_logits_over_many_batches():
    network, samples = classifier(), labelled(poisson(300, 10), 3)
    module = network.compile("cpu", torch.float32)
    logits = module.requires_grad_()(samples.spikes)
    loss = torch.nn.functional.cross_entropy(logits, torch.tensor(samples.y))
    loss.backward()
    found = network.gradients(samples, "exact", FUSED)
    assert found.loss == pytest.approx(loss.item(), rel=1e-5)
    slope = module.theta.detach().sigmoid().numpy()
    assert_close(found.weight * slope, module.theta.grad.numpy(), 1e-4)
    assert_close(found.gain * network.gain, module.log_gain.grad.numpy(), 1e-4)


def test_local_credit_is_the_error_times_input_times_driving_force():
    cell = Cell("binary_depth2", model="cable")
    cell.receptors["exc"] = [AMPA()]
    synapse = Synapse(cell.dend[4](0.5), channel=1, valence="exc", weight=3)
    network, samples = Network(cell, n_cells=2), labelled(poisson(1, 20), 2)
    trace = network.run(
        dt=0.5, spikes=samples.spikes, record=synapse.section(0.5), variables=["v", "g_ampa"]
    ).isel(trial=0, cell=0, location=0)
    inward = -(trace.g_ampa.values[:-1] / 3 * trace.v.values[1:])[10:].mean()
    flat = replace(network_of(network.cells, 5), dt=0.5)
    found = flat.gradients(samples, "local", FUSED).weight[:, 0, 0]
    np.testing.assert_allclose(found, [-0.5 * inward, 0.5 * inward], rtol=1e-5)


@pytest.mark.parametrize("engine", [FUSED, TORCH])
def test_logits_and_voltages_are_means_after_the_first_quarter(engine):
    network, samples = classifier(), labelled(poisson(3, 20), 3)
    place = network.names[network.section[1, 0, 4]], network.position[1, 0, 4]
    settings = RunSettings(dt=0.5, spikes=samples.spikes, record=[("soma", 0.5), place])
    v = network.run(settings, FUSED).v
    mean = v.sel(time=v.time > 5).mean("time").values
    np.testing.assert_allclose(network.logits(samples, engine), network.gain * mean[..., 0], 1e-5)
    np.testing.assert_allclose(network.voltages(samples, engine)[:, 1, 0, 4], mean[:, 1, 1], 1e-5)


@pytest.mark.slow
def test_a_cell_learns_synchrony_but_not_once_jitter_swamps_it():
    def accuracy(jitter):
        task = Synchrony(jitter=jitter, channels=40, blocks=4, samples=3000, duration=100)
        network = Network(Cell("binary_depth2", model="cable"), n_cells=4, synapses_per_cell=40)
        train(network, task, max_epochs=8, batch_size=64, workers=1)
        return np.mean(network.predict(task.test) == task.test.y)

    assert accuracy(1) > 0.8
    assert accuracy(1000) < 0.35


@pytest.mark.slow
def test_a_fit_recovers_the_densities_behind_a_trace():
    cell = Cell("binary_depth1", model="cable")
    IClamp(cell.soma, delay=1, amp=cell.area() * np.array([-1e-4, 2e-4, 4e-4]))

    def network_with(channel):
        for section in cell:
            section.insert(channel)
        return Network(cell, n_cells=1)

    target = torch.tensor(network_with(HH(gnabar=0.15, gkbar=0.03)).run(8).v.values)
    module = network_with(HH()).compile().learn("gnabar_hh", "gkbar_hh", uniform=True)
    factors = [module.log_factor[name] for name in ("gnabar_hh", "gkbar_hh")]
    optimizer = torch.optim.LBFGS(factors, max_iter=30, line_search_fn="strong_wolfe")

    def loss():
        optimizer.zero_grad()
        (error := (module.run(8) - target).square().mean()).backward()
        return error

    optimizer.step(loss)
    found = [0.12 * factors[0].exp().item(), 0.036 * factors[1].exp().item()]
    assert found == pytest.approx([0.15, 0.03], rel=1e-3)


def test_a_second_derivative_is_right_in_float64_and_refused_in_float32():
    network = Network(random_cable(2, n_sections=3, n_synapses=6), n_cells=1)

    def gradient(module, loss):
        v = module.run(spikes=poisson(2, 8), dt=1)
        return torch.autograd.grad(loss(v), module.theta, create_graph=True)[0].sum()

    module = network.compile(dtype=torch.float64)
    (found,) = torch.autograd.grad(gradient(module, torch.var), module.theta)
    module.theta.data += 1e-5
    above = gradient(module, torch.var).item()
    module.theta.data -= 2e-5
    assert found.sum().item() == pytest.approx((above - gradient(module, torch.var).item()) / 2e-5)

    module = network.compile()
    for loss in (torch.var, torch.mean):  # The gradient of a mean depends on the run alone.
        first = gradient(module, loss)
        with pytest.raises(DendrosimError, match=r"first derivatives only.*float64"):
            torch.autograd.grad(first, module.theta)


@pytest.mark.slow
@pytest.mark.parametrize("n_trials", [1, 8])
def test_a_modules_gradient_has_the_same_bits_on_any_number_of_threads(n_trials, short_windows):
    network, found, before = network_of(active_cell(), 5), [], torch.get_num_threads()
    try:
        for n_threads in (1, 2, 3):
            torch.set_num_threads(n_threads)
            module, learned = parameters(network, torch.float32)
            module.run(dt=0.05, v_init=-65, spikes=poisson(n_trials, 9)).square().sum().backward()
            found.append(torch.cat([each.grad.ravel() for each in learned.values()]))
    finally:
        torch.set_num_threads(before)
    assert found[0].any() and found[0].equal(found[1]) and found[0].equal(found[2])
