import numpy as np
import pandas as pd
import pytest
import xarray as xr
from circuit_helpers import MIXES, N_CHANNELS, population, three_layers, with_interneurons
from helpers import small_task
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrosim import (
    Cell,
    Circuit,
    DeepST,
    DendrosimError,
    DendrosimWarning,
    GuidedRegrowth,
    Network,
    Spikes,
    Synapse,
    Synchrony,
    accuracy,
    analysis,
    lesion,
    load_network,
    save_network,
    train,
)

pytestmark = pytest.mark.slow
SITE = ["population", "cell", "section", "x", "channel", "valence"]


def sites_of(circuit, name):
    table = circuit.synapse_table()
    return set(table[table.population == name][SITE].itertuples(index=False))


@pytest.fixture(scope="module")
def _tuned(task):
    circuit = with_interneurons(40)
    circuit = Circuit({"inter": circuit["inter"], "readout": Network(Cell(), 4)}, circuit.sources)
    train(circuit, task, max_epochs=300)
    return circuit


@pytest.fixture
def tuned(_tuned):
    return _tuned.copy()


@pytest.mark.parametrize("model", ["dendrinet", "cable"])
@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("rule", [DeepST(), GuidedRegrowth(interval=2)], ids=["DeepST", "guided"])
def test_a_circuit_of_one_population_gives_that_networks_result(model, engine, rule):
    network, task = population(model, 4), small_task()
    circuit = Circuit({"only": network})
    options = {"max_epochs": 3, "batch_size": 64, "seed": 5, "engine": engine, "plasticity": rule}
    xr.testing.assert_equal(train(circuit, task, **options), train(network, task, **options))
    pd.testing.assert_frame_equal(circuit["only"].synapse_table(), network.synapse_table())
    np.testing.assert_array_equal(circuit.predict(task.test.x), network.predict(task.test.x))


@pytest.mark.parametrize("mix", MIXES)
@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize("kind", [DeepST, GuidedRegrowth])
def test_all_but_a_frozen_population_rewire_within_their_budgets(mix, engine, kind):
    circuit, epochs = three_layers(mix, frozen="middle"), []
    before = circuit.copy()
    rule = kind(threshold=0.9, **({"interval": 2} if kind is GuidedRegrowth else {}))
    options = {"max_epochs": 1, "batch_size": 64, "callback": epochs.append}
    train(circuit, small_task(), plasticity=rule, engine=engine, **options)
    after = epochs[0].network
    old, new = before.synapse_table(), after.synapse_table()
    pd.testing.assert_frame_equal(*(each[each.population == "middle"] for each in (old, new)))
    for name in ("first", "last"):
        assert sites_of(after, name) != sites_of(before, name)
    counts = [each.groupby(["population", "cell", "valence"]).size() for each in (old, new)]
    pd.testing.assert_series_equal(*counts)
    for (name, valence), rows in new.groupby(["population", "valence"]):
        assert set(rows.source) == set(circuit.sources[name][valence])


def test_threads_change_no_bit():
    def curves(workers):
        readout = Network(Cell("pyramidal", model="cable"), 4, synapses_per_cell=400)
        small = with_interneurons()
        circuit = Circuit({"inter": small["inter"], "readout": readout}, small.sources)
        return train(circuit, small_task(), max_epochs=4, workers=workers).validation_loss

    xr.testing.assert_equal(curves(1), curves(2))


def test_interneurons_become_tuned_and_the_readout_needs_them(tuned, task):
    assert accuracy(tuned, task) > 0.8
    found = analysis.tuning(tuned["inter"], task).mean()
    assert found.tuning_count > found.tuning_count_null + 0.1
    silenced = lesion(tuned, "silence_cells", population="inter")
    assert accuracy(silenced, task) < 0.5
    table = silenced.synapse_table()
    assert ((table.weight == 0) == (table.source == "inter")).all()
    some = lesion(tuned, "silence_cells", population="inter", fraction=0.25).synapse_table()
    assert some.source_cell[some.weight == 0].nunique() == 10


@pytest.mark.parametrize("name", ["inter", "readout"])
@pytest.mark.parametrize("kind", ["shuffle_weights", "shuffle_connectivity", "swap_across_blocks"])
def test_a_lesion_changes_only_its_population(tuned, task, name, kind):
    before = tuned.synapse_table()
    after = lesion(tuned, kind, population=name, blocks=task).synapse_table()
    is_its = before.population == name
    pd.testing.assert_frame_equal(before[~is_its], after[~is_its])
    assert not before[is_its].equals(after[is_its])
    assert ((after.source == "inter") == (after.valence == "inh")).all()


def test_a_hidden_cell_is_in_the_block_that_drives_it():
    task, circuit = small_task(), with_interneurons(n_cells=6).wire(N_CHANNELS)
    block = task.block.values[2]
    chosen = [3, 1, 0, 2, 1, 3]
    rows = [(c, k) for c, own in enumerate(chosen) for k in np.flatnonzero(block == own)[:5]]
    table = pd.DataFrame(rows, columns=["cell", "channel"]).assign(section="soma", valence="exc")
    circuit["inter"].set_synapses(table.assign(weight=0.3))
    own = circuit.task_of("readout", task)
    assert own.block.values[2].tolist() == [*block, *chosen]
    assert analysis.tuning(circuit["inter"], task).tuning_count.values.tolist() == [1] * 6
    rates = circuit.simulate(task.test)["inter"]["rate"]
    np.testing.assert_allclose(own.test.x, np.hstack([task.test.x, rates]), rtol=1e-6)


def test_the_null_of_tuning_is_that_of_random_channels():
    """Two of six channels share one of two blocks in 2 of 5 draws."""
    table = {"section": "soma", "channel": [0, 1], "valence": "exc", "weight": [3, 1]}
    network = Network(Cell("point"), 1).set_synapses(table)
    found = analysis.tuning(network, np.arange(6) // 3, draws=4000)
    assert found.tuning_count_null.item() == pytest.approx(0.4 + 0.6 * 0.5, abs=0.015)
    assert found.tuning_null.item() == pytest.approx(0.4 + 0.6 * 0.75, abs=0.01)


def test_the_analyses_take_a_population(tuned, task):
    own = tuned.task_of("readout", task)
    entropy = analysis.clustering(tuned["readout"], own).h_norm
    assert analysis.by_preference(entropy).sel(preference="preferred").min() < 0.7
    from_circuit = tuned.simulate(task.test)["readout"].to_dataset()
    xr.testing.assert_allclose(from_circuit, tuned["readout"].simulate(own.test))
    assert analysis.ei_correlation(from_circuit).notnull().any()


@pytest.mark.parametrize("mix", MIXES)
def test_a_saved_circuit_opens_whole(mix):
    circuit, task = three_layers(mix, frozen="first"), small_task()
    train(circuit, task, max_epochs=2, readout_gain=3)
    save_network(circuit, "circuit.nc")
    loaded = load_network("circuit.nc")
    for name in ("sources", "frozen", "outputs", "n_channels"):
        assert getattr(loaded, name) == getattr(circuit, name)
    pd.testing.assert_frame_equal(loaded.synapse_table(), circuit.synapse_table())
    xr.testing.assert_equal(loaded.simulate(task.test), circuit.simulate(task.test))
    xr.testing.assert_equal(*(train(each, task, max_epochs=2) for each in (loaded, circuit)))


@settings(max_examples=15)
@given(
    st.lists(st.sampled_from(["input", "a", "b"]), min_size=1, unique=True),
    st.lists(st.sampled_from(["input", "a", "b"]), min_size=1, unique=True),
)
def test_channels_count_through_the_sources_of_their_valence(exc, inh):
    def point(n_cells):
        return Network(
            Cell("point", mechanisms=[]), n_cells, synapses_per_cell={"exc": 2, "inh": 0}
        )

    populations = {"a": point(2), "b": point(3), "c": point(1)}
    circuit = Circuit(populations, {"c": {"exc": exc, "inh": inh}}).wire(4)
    x = np.random.default_rng(0).random((5, 4))
    rates = {"input": x} | {name: circuit.simulate(x)[name]["rate"].values for name in "ab"}
    own = {"exc": np.hstack([rates[s] for s in exc]), "inh": np.hstack([rates[s] for s in inh])}
    last = [own[valence].shape[1] - 1 for valence in own]
    table = {"section": "soma", "channel": last, "valence": list(own), "weight": [2, 3]}
    circuit["c"].set_synapses(table)
    found = circuit.simulate(x)["c"]
    np.testing.assert_allclose(found["g_exc"][:, 0, 0], 2 * own["exc"][:, -1], rtol=1e-5)
    np.testing.assert_allclose(found["g_inh"][:, 0, 0], 3 * own["inh"][:, -1], rtol=1e-5)


def test_sites_count_through_the_sources_too():
    small = with_interneurons()
    sites = {"inh": {"channels": [1, 6], "sections": "distal"}}
    readout = Network(Cell(), 4, synapses_per_cell={"exc": 30, "inh": 5}, sites=sites)
    circuit = Circuit({"inter": small["inter"], "readout": readout}, small.sources)
    train(circuit, small_task(), max_epochs=20)
    save_network(circuit, "circuit.nc")
    for each in (circuit, load_network("circuit.nc")):
        assert set(each.synapse_table().query("valence == 'inh'").source_cell) == {1, 6}
        assert list(each["readout"].sites["inh"]["channels"]) == [1, 6]


@pytest.mark.parametrize(
    ("sources", "message"),
    [
        ({"b": "c"}, "b draws on c, which comes later. A circuit feeds forward"),
        ({"b": {"inh": ["a", "b"]}}, "b draws on itself"),
        ({"b": "inptu"}, "unknown source 'inptu'. Did you mean 'input'"),
        ({"d": "a"}, "population in sources"),
        ({"b": {"gaba": "a"}}, "valence in the sources of b"),
        ({"b": ["a", "a"]}, "several different ones"),
        ({"b": {"exc": []}}, "give a budget of 0"),
        ({"b": 3}, "unknown source 3"),
        (["a"], "sources must look like"),
    ],
)
def test_wrong_sources_are_refused(sources, message):
    with pytest.raises(DendrosimError, match=message):
        Circuit(dict.fromkeys("abc", population("dendrinet", 4)), sources)


def test_what_cannot_be_trained_is_refused_and_changes_nothing():
    task, network = small_task(), population("dendrinet", 4)
    spikes = Synchrony(seed=0, channels=N_CHANNELS, blocks=4, samples=40)
    for circuit, given_task, options, message in [
        (
            Circuit({"a": network, "b": population("dendrinet", 3)}, {"b": "a"}),
            task,
            {},
            "last pop",
        ),
        (Circuit({"a": network, "b": network}), task, {}, "No population draws on a"),
        (with_interneurons(frozen=["inter", "readout"]), task, {}, "Every population is frozen"),
        (with_interneurons(), task, {"credit": "local"}, "credit is a setting of a single"),
        (three_layers("cable"), spikes, {}, "no gradient through the spikes between cells"),
        (three_layers(), small_task(channels=44), {}, "44 inputs, but the circuit was wired"),
    ]:
        before = repr(circuit)
        with pytest.raises(DendrosimError, match=message):
            train(circuit, given_task, **options)
        assert (repr(circuit), circuit.classes) == (before, None)


def test_wrong_names_and_settings_are_refused():
    circuit, network = three_layers("mixed"), population("dendrinet", 4)
    for call, message in [
        (lambda: Circuit({"input": network}), "stands for the task"),
        (lambda: Circuit({"a/b": network}), "letters, digits and _"),
        (lambda: Circuit([network]), "dict of Networks"),
        (lambda: circuit["frist"], "Did you mean 'first'"),
        (lambda: circuit.set_output("first", width=2), "only a hidden population of cable"),
        (lambda: circuit.set_output("middle", width=0), "width"),
        (lambda: circuit.set_output("middle", slope=1), "setting of an output"),
        (lambda: lesion(circuit, "silence_cells"), "takes a hidden population"),
        (lambda: lesion(circuit["first"], "silence", population="first"), "Only a circuit"),
        (lambda: circuit.predict(np.ones((1, N_CHANNELS))), "not been trained"),
        (lambda: circuit.simulate(Spikes(0, 0, 1.0, duration=5)), "takes rates"),
    ]:
        with pytest.raises(DendrosimError, match=message):
            call()
    Synapse(circuit["middle"].cells[0].soma(0.5), 7, "inh")
    with pytest.raises(DendrosimError, match=r"population middle: Input 7 .* inputs 0 to 6"):
        circuit.simulate(np.ones((1, N_CHANNELS)))


@pytest.mark.parametrize(("threshold", "state"), [(0, "silent"), (-120, "saturated")])
def test_an_idle_population_draws_a_warning(threshold, state):
    circuit, task = three_layers("mixed").set_output("middle", threshold=threshold), small_task()
    with pytest.warns(DendrosimWarning, match=f"middle is {state}.*threshold and the width"):
        circuit.simulate(task.test)
    with pytest.warns(DendrosimWarning, match=f"middle is {state}"):
        train(circuit, task, max_epochs=1)
