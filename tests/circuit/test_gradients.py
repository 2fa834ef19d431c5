"""Gradients through the layers, against autograd in float64."""

import numpy as np
import pytest
import torch
from circuit_helpers import MIXES, ByHand, three_layers
from helpers import small_task

from dendrosim import train
from dendrosim.models.cable.steady.fused import engine as cable_engine
from dendrosim.models.engine import Engine
from dendrosim.network.circuit_state import flatten_circuit

pytestmark = pytest.mark.slow
for_all_mixes = pytest.mark.parametrize("mix", MIXES)
on_both_engines = pytest.mark.parametrize("engine", ["fused", "torch"])


def by_weight(values, weight):
    """The two sides order their slots differently, but no two weights are equal."""
    order = np.argsort(weight, axis=None)[: np.isfinite(weight).sum()]
    return np.ravel(values)[order]


def distance(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@for_all_mixes
@on_both_engines
def test_the_gradient_of_each_population_is_autograds(mix, engine):
    circuit, batch = three_layers(mix), small_task().train[:70]
    reference, flat = ByHand(circuit), flatten_circuit(circuit)
    reference.loss(batch).backward()
    found = flat.gradients(batch, Engine(engine))
    for name, (network, *_) in flat.populations.items():
        theta = reference.networks[name].theta
        expected = by_weight((theta.grad / theta.sigmoid()).detach(), reference.weights(name))
        ours = by_weight(found[name], np.where(network.used, network.weight, np.nan))
        assert np.count_nonzero(expected) > len(expected) / 2
        assert distance(ours, expected) < 1e-3


@for_all_mixes
@on_both_engines
def test_training_takes_the_steps_of_adam_on_autograd(mix, engine, monkeypatch):
    """Adam alone would hide a wrong factor on a gradient. With a penalty beside it, that shows."""
    monkeypatch.setattr(cable_engine, "TRAINING_TOLERANCE", cable_engine.TOLERANCE)
    circuit, task, epochs, decay = three_layers(mix), small_task(), [], 3e-4
    reference, before = ByHand(circuit), circuit.synapse_table()
    starts = {name: reference.weights(name) for name in circuit}
    thetas = [each.theta for each in reference.networks.values()]
    optimizer = torch.optim.Adam(thetas, lr=0.05, weight_decay=decay)
    for _ in range(3):
        optimizer.zero_grad()
        reference.loss(task.train).backward()
        optimizer.step()
    settings = {"learning_rate": 0.05, "weight_decay": decay, "decay_on": "theta", "max_epochs": 3}
    settings |= {"batch_size": len(task.train), "plasticity": None, "callback": epochs.append}
    settings |= {} if mix == "cable" else {"coupling_learning_rate": 0}
    train(circuit, task, engine=engine, **settings)
    after = epochs[-1].network.synapse_table()
    for name in circuit:
        old, new = (each.weight[each.population == name].to_numpy() for each in (before, after))
        expected = by_weight(reference.weights(name) - starts[name], starts[name])
        assert distance(by_weight(new - old, old), expected) < 0.02


@for_all_mixes
def test_the_module_the_simulation_and_a_chain_by_hand_agree(mix):
    circuit, x = three_layers(mix), small_task().test.x[:9]
    expected = ByHand(circuit)(x).detach().numpy()
    np.testing.assert_allclose(circuit.compile(dtype=torch.float64)(x).detach(), expected, 1e-6)
    last = circuit.simulate(x)["last"]
    soma = last["v"].sel(location="soma(0.5)") if "v" in last else last["v_out"].sel(section="soma")
    np.testing.assert_allclose(soma, expected, rtol=1e-4, atol=1e-6)


def test_a_module_gives_back_what_it_learned_except_in_a_frozen_population():
    circuit, samples = three_layers("mixed", frozen="middle"), small_task().train
    before, module = circuit.synapse_table(), circuit.compile()
    optimizer = torch.optim.SGD([each for each in module.parameters() if each.requires_grad], 5.0)
    module(samples.x).square().mean().backward()
    optimizer.step()
    after = circuit.update_from(module).synapse_table()
    change = (after.weight - before.weight).abs().groupby(before.population).max()
    assert change["middle"] < 1e-6 < 1e-4 < min(change["first"], change["last"])
    np.testing.assert_allclose(
        circuit.compile()(samples.x).detach(), module(samples.x).detach(), atol=1e-5
    )
