"""A trained network keeps its classes and its rescaling, also on disk."""

import numpy as np
import pytest
from helpers import small_network, small_task
from sklearn.datasets import load_wine

import dendrosim
from dendrosim import (
    Cell,
    DendriticClassifier,
    DendrosimError,
    DendrosimWarning,
    Network,
    Spikes,
    Trials,
    train,
)

X, Y = load_wine(return_X_y=True)
NAMES = np.array(["Barolo", "007", "Grignolino é"])[Y]


def trained(labels=NAMES, rescale="minmax", max_epochs=300):
    network, task = Network(Cell(), 3, synapses_per_section=8), Trials(X, labels, rescale=rescale)
    train(network, task, max_epochs=max_epochs, readout_gain=10)
    return network, task


def saved(network):
    dendrosim.save_network(network, "network.nc")
    return dendrosim.load_network("network.nc")


@pytest.mark.slow
@pytest.mark.parametrize("rescale", ["minmax", "rank"])
def test_a_saved_network_classifies_raw_trials(rescale):
    network, task = trained(rescale=rescale)
    loaded = saved(network)
    assert np.mean(loaded.predict(X) == NAMES) > 0.95
    assert np.array_equal(loaded.rescaled(X), task.rescaled(X))
    right = loaded.predict(task.test) == task.classes[task.test.y]
    assert right.mean() == dendrosim.accuracy(network, task)


@pytest.mark.slow
@pytest.mark.parametrize("labels", [10 * Y - 10, Y + 0.25, 2**60 + Y, Y > 0])
def test_labels_keep_their_type(labels):
    task = Trials(X, labels, rescale="minmax")
    network = Network(Cell("point"), task.n_classes, synapses_per_section=4)
    train(network, task, max_epochs=1)
    assert saved(network).classes.tolist() == np.unique(labels).tolist()
    assert saved(network).predict(X).dtype.kind == labels.dtype.kind


def test_input_of_the_wrong_scale_is_pointed_out():
    network, task = trained(max_epochs=2)
    network = saved(network)
    with pytest.warns(DendrosimWarning, match=r"reaches 1680.*predict"):
        network.simulate(X)
    with pytest.warns(DendrosimWarning, match="as they were measured"):
        network.predict(task.rescaled(X))
    network.simulate(network.rescaled(X))
    plain = small_network()
    train(plain, small_task(), max_epochs=1)
    with pytest.warns(DendrosimWarning, match="that of the training only"):
        plain.simulate(40 * small_task().test.x)


def test_other_classes_are_pointed_out():
    network, _ = trained(max_epochs=2)
    with pytest.warns(DendrosimWarning, match="learned the classes 007, Barolo"):
        dendrosim.accuracy(network, Trials(X, Y, rescale="minmax"))


def test_spikes_are_counted_as_in_the_training():
    network, task = small_network(), small_task().as_spikes(duration=100, max_rate=200)
    train(network, task, max_epochs=2)
    assert np.array_equal(saved(network).rescaled(task.test.spikes), task.test.x)
    few = Spikes([0], [3], [20.0], duration=100)
    assert network.rescaled(few).tolist() == [[0, 0, 0, np.float32(0.05), *[0] * 36]]


def test_a_network_that_never_saw_a_task_says_how_to_tell_it():
    network = small_network().wire(40)
    with pytest.raises(DendrosimError, match="max_epochs=0"):
        network.predict(small_task().test.x)
    before = network.synapse_table()
    train(network, small_task(), max_epochs=0)
    np.testing.assert_allclose(network.synapse_table().weight, before.weight, rtol=1e-6)
    assert len(network.predict(small_task().test.x)) == 40


@pytest.mark.parametrize("model", ["dendrinet", pytest.param("cable", marks=pytest.mark.slow)])
def test_the_classifiers_network_predicts_as_it_does(model):
    options = {"model": model, "synapses_per_cell": 60, "max_epochs": 100, "random_state": 0}
    classifier = DendriticClassifier(**options).fit(X, NAMES)
    assert classifier.score(X, NAMES) > 0.85
    assert np.array_equal(saved(classifier.network_).predict(X), classifier.predict(X))


def test_switches_written_as_text_are_understood():
    fitted = DendriticClassifier(shunting="off", poirazi="No", deepst="no", max_epochs=1).fit(X, Y)
    assert list(fitted.network_.cells[0].soma.mechanisms) == []
    assert not fitted.history_.turnover.any()
    for wrong in ({"shunting": "of"}, {"poirazi": {"slope": 2}}, {"deepst": [0]}):
        with pytest.raises(DendrosimError, match=next(iter(wrong))):
            DendriticClassifier(**wrong).fit(X, Y)
