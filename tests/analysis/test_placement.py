import numpy as np
import pytest
from helpers import run_small, small_network, small_task

from dendrosim import Cell, Network, Synapse, analysis, lesion

BLOCKS = [0, 0, 1, 1, 2, 2, 2, 2]


def point_with(exc, inh):
    """One section, with weights by channel."""
    cell = Cell("point")
    for valence, weights in (("exc", exc), ("inh", inh)):
        for channel, weight in weights.items():
            Synapse(cell.soma, channel, valence, weight)
    return Network(cell, 1)


@pytest.mark.parametrize(
    ("inh", "shared"), [({1: 5}, 0.75), ({4: 5}, 0), ({0: 1, 3: 1, 7: 2}, 0.25), ({}, np.nan)]
)
def test_block_overlap_worked_out_by_hand(inh, shared):
    overlap = analysis.block_overlap(point_with({0: 3, 2: 1}, inh), BLOCKS)
    assert overlap.item() == pytest.approx(shared / (1 / 16 + 1 / 16 + 1 / 4), nan_ok=True)


def test_weights_alone_lower_the_entropy_by_weight_and_not_that_by_count():
    even, uneven = (point_with({0: w, 1: w, 2: 1, 4: 1}, {}) for w in (1, 50))

    def entropy(network, by):
        return analysis.clustering(network, BLOCKS, by=by).h_norm.sel(valence="exc").item()

    assert entropy(uneven, "count") == entropy(even, "count") == entropy(even, "weight")
    assert entropy(uneven, "weight") < 0.5 * entropy(even, "weight")


def test_relabelling_keeps_the_clusters_and_undoes_the_avoidance(trained, task):
    def distal(values):
        means = analysis.by_preference(analysis.by_layer(values))
        return float(means.sel(layer="distal", preference="preferred").mean())

    moved = lesion(trained, "relabel_blocks", blocks=task)
    before, after = (distal(analysis.clustering(n, task).h_norm) for n in (trained, moved))
    assert after == pytest.approx(before, abs=0.01)
    before, after = (distal(analysis.block_overlap(n, task)) for n in (trained, moved))
    assert before < 0.5 < after


@pytest.mark.slow
def test_a_run_stores_what_the_functions_give_on_its_padded_results():
    sweep = {"cell.morphology": ["point", "binary_depth1"], "stimulus.classes": [2, 3]}
    results = run_small(changes={"analyses": ["placement"], "sweep": sweep})
    stored = results["placement"]
    np.testing.assert_allclose(stored.block_overlap, analysis.block_overlap(results))
    np.testing.assert_allclose(stored.h_count, analysis.clustering(results, by="count").h_norm)


def test_silenced_synapses_are_not_counted():
    silent = lesion(small_network().wire(40), "silence", valence="inh")
    assert analysis.block_overlap(silent, small_task()).isnull().all()
    h_norm = analysis.clustering(silent, small_task(), by="count").h_norm
    assert h_norm.sel(valence="inh").isnull().all()


@pytest.mark.slow
def test_chance_is_that_of_the_channels_that_a_valence_may_take():
    sites = {"exc": {"channels": range(30)}, "inh": {"channels": range(20, 60)}}
    network = Network(Cell("point"), 200, synapses_per_section=10, sites=sites).wire(200)
    blocks = np.arange(200) // 10
    h_norm = analysis.clustering(network, blocks).h_norm.isel(label=0).mean(["cell", "section"])
    assert h_norm.values == pytest.approx([1, 1], abs=0.02)
    assert analysis.block_overlap(network, blocks).mean() == pytest.approx(1, abs=0.1)


def test_chance_on_a_cable_lets_a_section_take_a_channel_twice():
    network = Network(Cell("point", model="cable"), 100, synapses_per_section=12).wire(8)
    found = analysis.clustering(network, BLOCKS, by="count").isel(label=0)
    assert found.h_norm.mean() == pytest.approx(1, abs=0.03)
    assert 0.04 < (found.p_value <= 0.1).mean() < 0.14
