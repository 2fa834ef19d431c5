"""The Appendix's closed forms against brute force and Monte Carlo."""

import itertools

import numpy as np
import pytest
from helpers import small_task
from scipy import special

from dendrosim import Cell, Network, Poirazi, Synapse, analysis


def covariance(block, r_within=0.9, r_between=0.3):
    return np.where(block[:, None] == block, r_within, r_between) + (1 - r_within) * np.eye(
        len(block)
    )


def brute_force_snr(weights, block):
    every = [covariance(np.array(order)) for order in set(itertools.permutations(block))]
    return weights @ covariance(block) @ weights / np.mean([weights @ c @ weights for c in every])


BLOCK = np.arange(8) // 4


@pytest.mark.parametrize("r", [(0.9, 0.3), (0.5, 0), (0.4, 0.4)])
def test_the_precision_matrix_inverts_the_covariance(task, r):
    expected = np.linalg.inv(covariance(task.block.values[1], *r))
    np.testing.assert_allclose(analysis.precision_matrix(task, *r)[1], expected, atol=1e-10)


def test_the_average_condition_is_necessary_for_qda_but_not_sufficient():
    task, z = small_task(), np.random.default_rng(0).normal(size=(2000, 40))
    distances = [
        np.einsum("si,ij,sj->s", z, np.linalg.inv(covariance(b)), z) for b in task.block.values
    ]
    holds = analysis.qda_average_condition(z, task).transpose("label", "sample").values > 1
    assert holds[np.argmin(distances, axis=0), np.arange(2000)].all()
    np.testing.assert_array_equal(holds, distances < np.mean(distances, axis=0))
    assert holds.sum(axis=0).max() > 1


def test_expected_snr_equals_the_mean_over_every_division():
    weights = np.random.default_rng(0).normal(size=8)
    assert analysis.expected_snr(weights, BLOCK).item() == pytest.approx(
        brute_force_snr(weights, BLOCK)
    )


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 3, 4])
def test_the_clustering_gap_and_that_one_block_is_best(n):
    snr = {
        chosen: brute_force_snr(np.isin(np.arange(8), chosen) * 1.0, BLOCK)
        for chosen in itertools.combinations(range(8), n)
    }
    clustered, split = snr[tuple(range(n))], snr[(*range(n - 1), 7)]
    assert analysis.clustering_gap(8, 4).sel(n_synapses=n) == pytest.approx(clustered - split)
    assert clustered == pytest.approx(max(snr.values()))


def test_ei_diversity():
    same, different = (
        np.array([1.5, 1.5, -1, 0, 0, 0, 0, 0]),
        np.array([1.5, 1.5, 0, 0, -1, 0, 0, 0]),
    )
    found = analysis.ei_diversity(2, 1, channels=8, block_size=4).values
    assert found == pytest.approx([brute_force_snr(same, BLOCK), brute_force_snr(different, BLOCK)])
    assert found[1] > found[0]


def delta_over_simulated(weight_inh, poirazi, spread):
    cell = Cell("point", mechanisms=["shunting", poirazi] if poirazi else ["shunting"])
    Synapse(cell.soma, 0, "exc", 8), Synapse(cell.soma, 1, "inh", weight_inh)
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.4], [0.4, 1]], 50_000)
    recording = Network(cell, 1).simulate(special.ndtr(spread * z))
    recording = recording.assign_coords(sample_label=("sample", np.zeros(50_000, int)))
    return analysis.shunting_variance(recording, poirazi).item() / recording.v_out.var().item()


@pytest.mark.parametrize(("weight_inh", "poirazi"), [(8, None), (2, Poirazi()), (20, Poirazi())])
def test_the_delta_method_holds_for_small_fluctuations_away_from_the_threshold(weight_inh, poirazi):
    assert delta_over_simulated(weight_inh, poirazi, spread=0.03) == pytest.approx(1, abs=0.03)


def test_the_delta_method_fails_at_the_threshold():
    assert delta_over_simulated(6.05, Poirazi(), spread=0.03) < 0.3


def test_the_transfer_function_is_the_engines():
    cell = Cell("point", mechanisms=["shunting", Poirazi(6, 0.4)])
    Synapse(cell.soma, 0, "exc"), Synapse(cell.soma, 1, "inh")
    expected = analysis.transfer_function(Poirazi(6, 0.4)).v_out.sel(g_exc=5, g_inh=4)
    assert cell.simulate([5, 4]).v_out.item() == pytest.approx(expected.item())
