import numpy as np
import pytest
import torch
from helpers import small_task
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from dendrosim import Trials
from dendrosim.experiments import baselines
from dendrosim.experiments.perceptron import PerceptronTrainer, perceptron_logits
from dendrosim.learning.settings import Training


@pytest.mark.parametrize(
    ("name", "width"),
    [("mlp1", 6), ("mlp2", 6), ("sparse_mlp", 55), ("masked_mlp", 56), ("masked_mlp_raw", 56)],
)
def test_perceptrons_are_the_narrowest_with_enough_weights(name, width):
    assert baselines.matched_width(name, 1144, 200, 4) == width
    sizes = [
        np.sum(baselines.perceptron_wiring(name, w, 200, 4, 0).source != 200)
        for w in (width - 1, width)
    ]
    assert sizes[0] < 1144 <= sizes[1] == baselines.n_weights(name, width, 200, 4)


@pytest.mark.parametrize("name", baselines.ARCHITECTURES)
def test_perceptrons_train_as_torchs_adamw_does(name):
    task, rates = small_task(channels=44), (0.003, 0.03)
    wiring = baselines.perceptron_wiring(name, 5, 44, 4, seed=0)
    trainer = PerceptronTrainer(wiring, (task.train, task.validation), rates, 0.1, 1000, 0)
    trainer.advance(10)

    def logits(weight):
        values = [*torch.tensor(task.train.x, dtype=torch.float64).T, torch.ones(len(task.train))]
        for unit in range(n_units := wiring.target.max() + 1):
            total = sum(
                weight[at] * values[wiring.source[at]]
                for at in np.flatnonzero(wiring.target == unit)
            )
            values.append(total.relu() if unit < n_units - 4 else total)
        return torch.stack(values[-4:], dim=1)

    for model, rate in enumerate(rates):
        weight = torch.tensor(wiring.weight, requires_grad=True)
        optimizer = torch.optim.AdamW([weight], rate, weight_decay=0.1)
        for _ in range(10):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(logits(weight), torch.tensor(task.train.y)).backward()
            optimizer.step()
        np.testing.assert_allclose(trainer.current(model), weight.detach(), atol=2e-4)
        found = perceptron_logits(wiring, trainer.current(model), task.train.x)
        np.testing.assert_allclose(found, logits(weight).detach(), atol=2e-3)


@pytest.mark.slow
def test_the_baselines_are_strong_on_pcc(task):
    assert baselines.discriminant_accuracy("lda", task) < 0.4
    assert baselines.discriminant_accuracy("qda", task) > 0.99
    assert baselines.discriminant_accuracy("qda_z", task) > 0.99
    assert baselines.train_perceptron("mlp1", 6, task, Training(max_epochs=100), 0)[0] > 0.75


def test_qda_copes_with_fewer_samples_than_channels():
    assert baselines.discriminant_accuracy("qda", small_task(samples=160)) > 0.8


@pytest.mark.parametrize("n_silent", [3, 60])
def test_qda_recognizes_a_class_that_is_constant(n_silent):
    x = np.vstack([np.random.default_rng(0).random((60, 5)), np.zeros((n_silent, 5))])
    task = Trials(x, ["active"] * 60 + ["silent"] * n_silent)
    assert baselines.discriminant_accuracy("qda", task) == 1


def test_a_raw_perceptron_differs_in_its_input_alone():
    task = small_task()
    assert baselines.splits_for("sparse_mlp_raw", task)[0] is task.train
    assert baselines.splits_for("sparse_mlp", task)[0].x.std(axis=0) == pytest.approx(1, abs=1e-5)
    raw, usual = (
        baselines.perceptron_wiring(n, 9, 40, 4, 0) for n in ("masked_mlp_raw", "masked_mlp")
    )
    np.testing.assert_equal(tuple(raw), tuple(usual))


@pytest.mark.parametrize("last_channel", ["free", "constant", "a copy"])
def test_lda_answers_as_scikit_learns_default_solver_does(last_channel):
    rng, y = np.random.default_rng(0), np.arange(3000) % 5 % 3
    x = rng.random((3000, 6)) * 0.8 + 0.1 * y[:, None] * rng.random(6)
    x[:, -1] = {"free": x[:, -1], "constant": 0.5, "a copy": x[:, 0]}[last_channel]
    task = Trials(x, y)
    model = LinearDiscriminantAnalysis().fit(task.train.x.astype(float), task.train.y)
    expected = model.score(task.test.x.astype(float), task.test.y)
    assert baselines.discriminant_accuracy("lda", task) == expected
