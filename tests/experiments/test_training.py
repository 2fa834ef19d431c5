import contextlib
import itertools

import numpy as np
import pytest
import torch
from helpers import small_network, small_task, wiring

from dendrosim import (
    PCC,
    Cell,
    DeepST,
    DendrosimError,
    DendrosimWarning,
    Network,
    Synapse,
    accuracy,
    train,
)

ENGINES = pytest.mark.parametrize("engine", ["fused", "torch"])


@pytest.mark.slow
def test_the_default_model_averages_94_percent_over_eight_seeds():
    accuracies = [train(Network(Cell(), 4), PCC(seed), seed=seed).accuracy for seed in range(8)]
    assert np.mean(accuracies) >= 0.94


@pytest.mark.slow
def test_the_torch_engine_learns_the_task(task):
    assert train(Network(Cell(), 4), task, engine="torch", max_epochs=100).accuracy > 0.88


def test_decay_on_theta_stays_near_chance_and_never_prunes(task):
    history = train(Network(Cell(), 4), task, decay_on="theta", max_epochs=100)
    assert history.accuracy < 0.4
    assert history.turnover.sum() == 0


@ENGINES
def test_training_stops_at_its_patience_and_leaves_the_best_state_on_the_objects(engine):
    network, task = small_network(), small_task()
    history = train(network, task, patience=7, engine=engine)
    assert history.epochs == history.best_epoch + 7 == history.sizes["epoch"]
    assert history.best_epoch == history.validation_loss.idxmin()
    logits = network.compile()(torch.tensor(task.validation.x))
    loss = torch.nn.functional.cross_entropy(logits, torch.tensor(task.validation.y))
    assert loss.item() == pytest.approx(history.validation_loss.min().item(), rel=1e-5)
    assert accuracy(network, task) == history.accuracy


@ENGINES
@pytest.mark.parametrize(
    ("shunting", "poirazi", "deepst"), list(itertools.product([True, False], repeat=3))
)
def test_all_eight_conditions_train_and_only_deepst_moves_synapses(
    engine, shunting, poirazi, deepst
):
    cell = Cell("binary_depth1", mechanisms=["shunting"] * shunting + ["poirazi"] * poirazi)
    network = Network(cell, 4, synapses_per_section=6).wire(40)
    before = wiring(network)
    rule = DeepST(noise=0.5) if deepst else None
    ties = poirazi and not shunting  # Unbounded voltages saturate the nonlinearity.
    with pytest.warns(DendrosimWarning, match="are equal") if ties else contextlib.nullcontext():
        history = train(network, small_task(), plasticity=rule, engine=engine, max_epochs=5)
    assert history.status == "ok"
    assert wiring(network) != before
    assert (wiring(network).keys() != before.keys()) == deepst


@ENGINES
def test_the_readout_gain_is_fixed_or_learned(engine):
    fixed, learned = small_network(), small_network()
    train(fixed, small_task(), readout_gain=3, engine=engine, max_epochs=20)
    train(learned, small_task(), readout_gain="learned", engine=engine, max_epochs=20)
    assert fixed.readout_gain.tolist() == [3] * 4
    assert len(set(learned.readout_gain)) == 4


def test_snapshots_do_not_change_training():
    plain, watched = small_network(), small_network()
    train(plain, small_task(), max_epochs=30)
    history = train(watched, small_task(), max_epochs=30, snapshots=[0, 7, 30, 99])
    assert wiring(plain) == wiring(watched)
    assert history.snapshot.values.tolist() == [0, 7, 30]


def test_arrays_with_text_labels_train():
    rng = np.random.default_rng(0)
    labels = rng.choice(["left", "right"], 300)
    x = rng.random((300, 20)) * 0.5 + 0.5 * (labels == "left")[:, None] * (np.arange(20) < 10)
    assert train(Network(Cell("point"), 2, synapses_per_section=5), x, labels).accuracy > 0.95


def test_training_a_few_hand_placed_synapses_is_pointed_out():
    cell = Cell("binary_depth1")
    Synapse(cell.dend[0], channel=3)
    network = Network(cell, 4)
    with pytest.warns(DendrosimWarning, match=r"have none: dend\[1\]"):
        train(network, small_task(), max_epochs=2)
    assert len(network.synapses) == 4


def test_divergence_is_reported_and_leaves_the_network_as_it_was():
    network = small_network().wire(40)
    before = wiring(network)
    with pytest.warns(DendrosimWarning, match="diverged"):
        history = train(network, small_task(), readout_gain=1e39)
    assert (history.status, bool(history.accuracy.isnull())) == ("diverged", True)
    assert wiring(network) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_epoch": 5}, "Did you mean 'max_epochs'"),
        ({"plasticity": "on"}, "DeepST"),
        ({"seed": -1}, "at least 0"),
        ({"engine": "numba"}, "Unknown engine"),
        ({"task": small_task(classes=3)}, "n_cells=3"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(DendrosimError, match=message):
        train(**{"network": small_network(), "task": small_task()} | arguments)
