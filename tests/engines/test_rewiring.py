import numpy as np
import pytest
from helpers import small_task, wiring
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from dendrosim import Cell, DeepST, Network, analysis, train

ENGINES = pytest.mark.parametrize("engine", ["fused", "torch"])
PRUNE_ALL = DeepST(threshold=1e6)


def one_step(network, engine, rule, n_channels, **settings):
    task = small_task(
        channels=n_channels, blocks=1, samples=6 * len(network.cells), classes=len(network.cells)
    )
    settings = {"max_epochs": 1, "learning_rate": 0, "batch_size": 10**4} | settings
    return train(network, task, plasticity=rule, engine=engine, **settings)


@pytest.mark.slow
@ENGINES
@given(
    morphology=st.sampled_from(["point", "binary_depth1", "flat_7"]),
    n_channels=st.integers(1, 12),
    fullness=st.tuples(st.floats(0, 1), st.floats(0, 1)),
    rule=st.sampled_from([PRUNE_ALL, DeepST(threshold=0.8), DeepST(noise=3), DeepST(noise=0)]),
    seed=st.integers(0, 1000),
)
@example(morphology="flat_7", n_channels=9, fullness=(1, 0), rule=PRUNE_ALL, seed=0)
def test_rewiring_keeps_budget_coverage_and_distinct_sites(
    engine, morphology, n_channels, fullness, rule, seed
):
    cell = Cell(morphology)
    n = len(cell.sections)
    exc, inh = (n + round(share * n * (n_channels - 1)) for share in fullness)
    network = Network(cell, 2, synapses_per_cell={"exc": exc, "inh": inh})
    history = one_step(
        network,
        engine,
        rule,
        n_channels,
        max_epochs=6,
        snapshots=range(7),
        seed=seed,
        learning_rate=0.1,
    )
    fan_in = analysis.fan_in(history)
    assert fan_in.sizes["snapshot"] == 7
    assert fan_in.min() >= 1
    assert (fan_in.sum("section") == [exc, inh]).all()
    sites = np.sort(history.synapse_section * n_channels + history.synapse_channel)
    assert not (np.diff(sites) == 0).any()
    assert history.synapse_channel.max() < n_channels
    if rule is PRUNE_ALL:
        assert (history.turnover == 2 * (exc + inh - 2 * n)).all()


@ENGINES
def test_the_strongest_is_spared_and_new_synapses_get_the_new_weight(engine):
    network = Network(Cell(), 2).wire(50)
    strongest = {}
    for site, weight in sorted(wiring(network).items(), key=lambda item: item[1]):
        strongest[site[:3]] = (site, weight)
    one_step(network, engine, DeepST(threshold=1e6, new_weight=0.25), 50)
    after = wiring(network)
    for site, weight in strongest.values():
        assert after.pop(site) == pytest.approx(weight, rel=1e-5)
    assert list(after.values()) == pytest.approx([0.25] * len(after), rel=1e-5)


@pytest.mark.slow
@ENGINES
@pytest.mark.parametrize("weight", [0.01, 0.05, 0.12])
def test_synapses_are_pruned_with_the_probability_of_the_noise(engine, weight):
    network = Network(Cell("point"), 20, synapses_per_section=500).wire(1000)
    for synapse in network.synapses:
        synapse.weight = weight
    pruned = int(one_step(network, engine, DeepST(), 1000).turnover.item())
    assert stats.binomtest(pruned, 20_000, stats.norm.cdf(-weight / 0.05)).pvalue > 1e-3
    assert (
        sum(s.weight == pytest.approx(weight, rel=1e-4) for s in network.synapses)
        == 20_000 - pruned
    )


@pytest.mark.slow
@ENGINES
def test_regrowth_is_uniform_over_free_sites_in_a_nearly_full_cell(engine):
    network = Network(Cell("binary_depth1"), 2, synapses_per_section=4).wire(5)
    for synapse in network.synapses:
        synapse.weight = 0.05
    for section in (section for cell in network.cells for section in cell):
        section.synapses[0].weight = 2
    history = one_step(
        network, engine, DeepST(0.5, 0), 5, max_epochs=600, patience=600, snapshots=range(1, 601)
    )
    sites = (history.synapse_section * 5 + history.synapse_channel).isel(cell=0, valence=0)
    counts = np.sort(np.bincount(sites.values.ravel(), minlength=15))
    assert (counts[-3:] == 600).all()  # The three strong ones stay.
    assert counts[:-3] == pytest.approx([450] * 12, abs=4 * np.sqrt(600 * 0.75 * 0.25))
