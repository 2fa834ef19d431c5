import numpy as np
import pytest
import xarray as xr
from helpers import run_small, small_task
from scipy import stats
from sklearn.metrics import jaccard_score

from dendrosim import Cell, DendrosimError, Network, Synapse, analysis, load_network

BLOCK = np.arange(200) // 10


def section_with(channels, weights):
    cell = Cell("point")
    for channel, weight in zip(channels, weights, strict=True):
        Synapse(cell.soma, channel, "exc", weight)
    return analysis.clustering(Network(cell, 1), BLOCK, draws=20_000).sel(valence="exc").squeeze()


@pytest.mark.slow
@pytest.mark.parametrize("fan_in", [2, 5, 20, 80, 200])
def test_entropy_is_near_1_for_random_wiring_at_any_fan_in(task, fan_in):
    network = Network(Cell("point"), 100, synapses_per_section=fan_in).wire(200)
    rng = np.random.default_rng(0)
    for synapse in network.synapses:
        synapse.weight = rng.exponential()
    found = analysis.clustering(network, task)
    assert found.h_norm.mean() == pytest.approx(1, abs=0.025)
    assert (found.p_value <= 0.1).mean() < 0.14
    assert fan_in < 20 or (found.p_value <= 0.1).mean() > 0.06


def test_entropy_is_0_for_a_planted_cluster_and_nan_for_one_synapse():
    planted = section_with(range(30, 38), np.linspace(0.1, 2, 8))
    assert (planted.h_norm, planted.p_value) == (pytest.approx(0, abs=1e-12), 1 / 20_001)
    assert section_with([3], [1]).to_dataarray().isnull().all()


@pytest.mark.slow
def test_entropy_equals_a_direct_computation():
    rng, channels, weights = (
        np.random.default_rng(0),
        [0, 1, 2, 15, 16, 77, 150],
        [3, 1, 0.2, 1, 2, 0.5, 0.1],
    )
    observed = stats.entropy(np.bincount(BLOCK[channels], weights))
    masses = [np.bincount(rng.choice(BLOCK, 7, replace=False), weights, 20) for _ in range(20_000)]
    null, found = stats.entropy(masses, axis=1), section_with(channels, weights)
    assert found.h_norm == pytest.approx(observed / null.mean(), rel=5e-3)
    assert found.p_value == pytest.approx(np.mean(null <= observed + 1e-12), abs=5e-3)


@pytest.mark.slow
def test_training_clusters_distal_synapses_for_the_preferred_class_only(trained, task):
    distal = analysis.by_preference(
        analysis.by_layer(analysis.clustering(trained, task).h_norm)
    ).sel(layer="distal")
    assert (distal.sel(preference="preferred") < 0.9).all()
    assert (distal.sel(preference="other") > 0.95).all()


def test_connectivity_equals_counting_the_objects(trained):
    fan_in, per_channel = analysis.fan_in(trained), analysis.synapses_per_channel(trained)
    synapses = [s for s in trained.cells[2].synapses if s.valence == "inh"]
    assert fan_in.sel(cell=2, section="dend[4]", valence="inh") == sum(
        s.section.name == "dend[4]" for s in synapses
    )
    distal = [s.channel for s in synapses if s.section.layer == "distal"]
    assert (
        per_channel.sel(cell=2, layer="distal", valence="inh") == np.bincount(distal, minlength=200)
    ).all()
    assert analysis.by_layer(fan_in).sel(cell=2, layer="distal", valence="inh") == len(distal) / 4


def test_activity_equals_scipys_statistics(trained, task):
    recording, at = trained.simulate(task.test), {"cell": 1, "section": "dend[3]"}
    own = recording.sel(at).isel(sample=task.test.y == 2)
    expected = stats.pearsonr(own.g_exc, own.g_inh).statistic
    assert analysis.ei_correlation(recording).sel(at).sel(label=2) == pytest.approx(
        expected, abs=1e-5
    )
    found = analysis.activity(recording).sel(at).sel(label=2, quantity="v_inf")
    v = own.v_inf.values.astype(float)
    assert found.to_dataarray().values == pytest.approx([v.mean(), v.var(ddof=1), np.mean(v > 0.5)])
    density = analysis.voltage_density(recording, bins=4).sel(
        voltage="v_out", layer="soma", preference="preferred"
    )
    winners = recording.v_out.sel(section="soma").values[np.arange(1000), task.test.y]
    assert density.values == pytest.approx(np.histogram(winners, 4, (0, 1), density=True)[0])
    with pytest.raises(DendrosimError, match=r"simulate\(task.test\)"):
        analysis.activity(trained.simulate(task.test.x))


def test_the_stimulus_analyses(task):
    pairs = [(b[:, None] == b)[np.triu_indices(200, 1)] for b in task.block.values]
    assert analysis.jaccard(task)[1, 3] == pytest.approx(jaccard_score(pairs[1], pairs[3]))
    expected = np.corrcoef(task.train.x[task.train.y == 2].T)
    np.testing.assert_allclose(analysis.channel_correlation(task)[2], expected, atol=1e-9)


def test_the_interval_is_students_and_leaves_out_nan():
    found = analysis.mean_interval(xr.DataArray([1, 4, np.nan, 2.5, 3], dims="seed"))
    assert (found.low, found.high) == pytest.approx(
        stats.ttest_1samp([1, 4, 2.5, 3], 0).confidence_interval()
    )
    assert analysis.mean_interval(xr.DataArray([1.0], dims="seed")).low.isnull()


@pytest.mark.slow
def test_analyses_of_padded_results_equal_those_stored_and_those_of_a_loaded_network():
    sweep = {
        "cell.morphology": ["point", "binary_depth2"],
        "stimulus.classes": [2, 4],
        "stimulus.channels": [20, 40],
    }
    results = run_small(changes={"sweep": sweep, "recordings": True})
    for found, group in (
        (analysis.fan_in(results), "connectivity"),
        (analysis.synapses_per_channel(results), "channels"),
        (analysis.clustering(results).h_norm, "clustering"),
        (analysis.ei_correlation(results), "ei"),
        (analysis.activity(results)["variance"], "ei"),
        (analysis.voltage_density(results), "voltages"),
    ):
        np.testing.assert_allclose(found, results[group][found.name], rtol=1e-6, err_msg=found.name)
    alone = analysis.clustering(
        load_network(results, 4, seed=1), small_task(1, classes=2, channels=20)
    ).h_norm
    stored = results["clustering"].h_norm.isel(condition=4, seed=1)
    np.testing.assert_allclose(
        analysis.by_preference(analysis.by_layer(stored)),
        analysis.by_preference(analysis.by_layer(alone)),
    )


def test_a_cables_voltages_are_counted_in_millivolts_and_by_location():
    v = np.array([[-70.0, -30], [-60, -50], [-20, -80], [-10, 50]])[:, None]
    recording = xr.Dataset(
        {"v": (("sample", "cell", "location"), v), "g_exc": (("sample", "cell", "location"), -v)},
        {
            "cell": [0],
            "sample_label": ("sample", ["a", "a", "b", "b"]),
            "layer": ("location", ["soma", "distal"]),
        },
    )
    above = analysis.activity(recording).above_threshold
    assert above.sel(quantity="v", cell=0).values.tolist() == [[0, 1], [0.5, 0.5]]
    assert above.sel(quantity="g_exc").isnull().all()
    assert analysis.by_layer(above).sel(quantity="v", layer="soma", label="b") == 1
    density = analysis.voltage_density(recording, bins=2).sel(layer="distal")
    assert density.potential.values.tolist() == [-65, -15]
    np.testing.assert_allclose(density, [[0.01, 0.01], [0.01, 0]])
