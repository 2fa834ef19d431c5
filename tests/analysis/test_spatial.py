import itertools
from functools import partial

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

from dendrosim import (
    PCC,
    Cell,
    DendrosimError,
    DendrosimWarning,
    Network,
    Section,
    analysis,
    figures,
)
from dendrosim.analysis.spatial_fit import length_scale
from dendrosim.analysis.spatial_null import shuffled_inputs
from dendrosim.models.stored import model_dataset
from dendrosim.network.convert import flatten
from dendrosim.stimuli.synchrony import Synchrony

KINDS = {("exc", "exc"): "exc", ("inh", "inh"): "inh"}
clustering = partial(analysis.spatial_clustering, across_inputs=False)


def random_tree(rng):
    cell = Cell("point", model="cable")
    for index in range(rng.integers(1, 8)):
        parent = cell.sections[int(rng.integers(index + 1))]
        Section(f"b{index}", L=rng.uniform(5, 80)).connect(parent(rng.choice([0.3, 0.8, 1])))
    return cell


def random_table(rng, cell, count, n_channels):
    columns = {
        "section": rng.choice([section.name for section in cell], count),
        "x": rng.random(count),
        "channel": rng.integers(n_channels, size=count),
        "valence": rng.choice(["exc", "inh"], count),
        "weight": rng.exponential(size=count),
    }
    return pd.DataFrame(columns)


def every_pair(cell, table):
    """Each pair of rows, with its distance in a graph that has a node for every place."""
    graph, rows = nx.Graph(), list(table.itertuples())
    for section in cell:
        places = {0, *table.x[table.section == section.name]}
        places |= {child.parentseg().x for child in section.children()}
        for a, b in itertools.pairwise(sorted(places)):
            graph.add_edge((section.name, a), (section.name, b), weight=(b - a) * section.L)
        if section.parent:
            graph.add_edge(
                (section.name, 0), (section.parent.name, section.parentseg().x), weight=0
            )
    far = dict(nx.all_pairs_dijkstra_path_length(graph))
    return [(a, b, far[a.section, a.x][b.section, b.x]) for a, b in itertools.combinations(rows, 2)]


def dendrite(length):
    cell = Cell("point", model="cable")
    Section("dend", L=length).connect(cell.soma)
    return cell


def on_a_line(x, channel, weight=1.0, valence="inh"):
    return {"section": "dend", "x": x, "channel": channel, "valence": valence, "weight": weight}


def planted(width, seed=0, count=1200):
    """Blocks change at Poisson points: two synapses have none between them with exp(−d / width)."""
    rng, length = np.random.default_rng(seed), 400 * width
    x, borders = rng.random(count), np.sort(rng.random(400))
    return dendrite(length), on_a_line(x, rng.integers(20, size=401)[borders.searchsorted(x)])


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_shares_and_correlations_are_those_of_brute_force(seed, weighted, across):
    rng, edges = np.random.default_rng(seed), [2, 15, 40, 90]
    cell, blocks, x = random_tree(rng), rng.integers(3, size=9), rng.random((30, 9))
    table, correlation = random_table(rng, cell, 40, 9), np.corrcoef(x.T)
    found = clustering(
        cell,
        blocks,
        synapses=table,
        samples=x,
        edges=edges,
        weighted=weighted,
        draws=100,
        across_inputs=across,
    ).isel(cell=0, label=0)
    pairs = pd.DataFrame(
        {
            "pair": KINDS.get((a.valence, b.valence), "mixed"),
            "bin": np.searchsorted(edges, distance, "right") - 1,
            "weight": a.weight * b.weight if weighted else 1,
            "same_block": blocks[a.channel] == blocks[b.channel],
            "input_correlation": correlation[a.channel, b.channel],
        }
        for a, b, distance in every_pair(cell, table)
        if not across or a.channel != b.channel
    )
    for kind, of_kind in pairs.groupby("pair"):
        overall = np.average(of_kind.input_correlation, weights=of_kind.weight)
        assert found.input_correlation_null.sel(pair=kind) == pytest.approx(overall)
        for index in range(3):
            own, ours = (
                of_kind[of_kind.bin == index],
                found.sel(pair=kind).isel(pair_distance=index),
            )
            assert ours.n_pairs == len(own)
            for name in ("same_block", "input_correlation"):
                expected = np.average(own[name], weights=own.weight) if len(own) else np.nan
                assert ours[name].item() == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize("width", [8, 40])
def test_planted_clusters_give_their_width(width):
    cell, table = planted(width)
    found = clustering(cell, range(20), synapses=table, draws=100).squeeze()
    assert found.length_scale.sel(pair="inh") == pytest.approx(width, rel=0.2)
    assert found.same_block_null.sel(pair="inh").values == pytest.approx(0.055, abs=0.015)
    assert found.p_value.sel(pair="inh") == 1 / 101
    assert found[["p_value", "length_scale"]].sel(pair=["exc", "mixed"]).to_array().isnull().all()


def branches(count, length):
    cell = Cell("point", model="cable")
    for index in range(count):
        Section(f"b{index}", L=length).connect(cell.soma)
    return cell


def test_shuffling_within_sections_tells_branches_from_clusters_inside_them():
    rng, cell = np.random.default_rng(0), branches(20, 160)
    branch, x = rng.integers(20, size=1200), rng.random(1200)
    own, borders = rng.random(1200) < 0.6, np.sort(20 * rng.random(400))
    in_patches = rng.integers(20, size=401)[borders.searchsorted(branch + x)]

    def measured(channel, within_sections):
        table = on_a_line(x, channel) | {"section": branch + 1}
        return clustering(
            cell, range(20), synapses=table, draws=100, within_sections=within_sections
        ).sel(pair="inh")

    by_branch = np.where(own, branch, rng.integers(20, size=1200))
    assert measured(by_branch, False).length_scale.notnull()
    found = measured(by_branch, True)
    assert found.p_value > 0.05 and found.length_scale.isnull()
    on_one_branch = (160 - 7.5) / (160 - 7.5 + 19 * 7.5 / 2)  # Of the pairs 7.5 µm apart.
    expected = 1 / 20 + on_one_branch * 0.6**2 * 19 / 20
    assert found.same_block_null[0, 0, 1] == pytest.approx(expected, abs=0.05)
    # Patches of 8 µm, on branches that also differ as wholes.
    found = measured(np.where(branch % 2, in_patches, branch), True)
    assert found.p_value == 1 / 101 and found.length_scale == pytest.approx(8, rel=0.3)
    ax = figures.plot_spatial_clustering(found.expand_dims("pair"), ax=Figure().subplots())
    assert "within sections" in ax.get_legend().get_texts()[-1].get_text()


@pytest.mark.parametrize(("in_clusters", "has_one"), [(0.25, False), (0.6, True)])
def test_a_significant_but_slight_excess_gets_no_length_scale(in_clusters, has_one):
    """Both synapses of a pair must follow the pattern, so the excess is at most the square."""
    (cell, table), rng = planted(40, count=2500), np.random.default_rng(1)
    follows = rng.random(2500) < in_clusters
    table["channel"] = np.where(follows, table["channel"], rng.integers(20, size=2500))
    found = clustering(cell, range(20), synapses=table, draws=100).sel(pair="inh")
    assert found.p_value == 1 / 101
    assert found.length_scale.notnull() == has_one


def test_the_fit_finds_an_exact_decay_and_none_where_the_share_rises():
    distance, total = np.arange(300) + 0.5, np.linspace(1, 5, 300)
    share = 0.05 + 0.6 * np.exp(-distance / 33)
    assert length_scale(distance, share * total, total) == pytest.approx(33, rel=0.01)
    assert np.isnan(length_scale(distance, (1 - share) * total, total))


@pytest.mark.slow
def test_weight_on_one_block_is_no_cluster_and_the_test_holds_its_level():
    rng, n_cells = np.random.default_rng(0), 100
    channel = rng.integers(5, size=60 * n_cells)
    table = on_a_line(rng.random(len(channel)), channel, np.where(channel == 0, 5, 0.5))
    table["cell"] = np.arange(n_cells).repeat(60)
    block = xr.DataArray([range(5)], {"label": [0], "channel": range(5)})
    found = clustering(dendrite(300), block, synapses=table, draws=100)
    found = found.sel(pair="inh")
    assert found.same_block.mean() > 0.4
    assert found.p_value.mean() == pytest.approx(0.5, abs=0.09)
    assert (found.p_value <= 0.05).sum() <= 11 and found.length_scale.count() <= 4
    inside = (found.same_block_low <= found.same_block) & (
        found.same_block <= found.same_block_high
    )
    assert inside.mean() == pytest.approx(0.93, abs=0.04)


def axons(rng, n_contacts, spread, centre=None):
    """Along 1,000 µm. Each input's contacts lie around its centre, with its spread in µm."""
    centre = rng.random(len(n_contacts)) if centre is None else centre
    channel = np.repeat(np.arange(len(n_contacts)), n_contacts)
    x = centre[channel] + rng.normal(0, np.broadcast_to(spread, centre.shape)[channel]) / 1000
    return pd.DataFrame(on_a_line(x % 1, channel, rng.lognormal(0, 0.5, len(x))))


BLOCK = np.arange(48) % 4
CONTACTS = {
    "a second contact": lambda rng: (1 + (rng.random(48) < 0.3), 3),
    "many contacts": lambda rng: (np.full(48, 6), 5),
    "unequal": lambda rng: (rng.geometric(0.3, 48), rng.lognormal(2, 1.5, 48)),
    "more in one block": lambda rng: (1 + rng.poisson(np.where(BLOCK, 1, 5)), 5),
}


def p_values_of(tables, **options):
    table = pd.concat([each.assign(cell=cell) for cell, each in enumerate(tables)])
    found = analysis.spatial_clustering(
        dendrite(1000), [BLOCK], synapses=table, edges=[0, 10, 30, 90], draws=100, **options
    )
    return found.p_value.sel(pair="inh").values.ravel()


@pytest.mark.slow
@pytest.mark.parametrize("kind", CONTACTS)
def test_contacts_of_one_input_make_no_cluster_across_inputs(kind):
    """A valid test exceeds 11 false positives in 100 once in 230 times."""
    rng = np.random.default_rng(0)
    tables = [axons(rng, *CONTACTS[kind](rng)) for _ in range(100)]
    p = p_values_of(tables, across_inputs=True)
    assert (p <= 0.05).sum() <= 11 and p.mean() == pytest.approx(0.5, abs=0.09)
    assert (p_values_of(tables[:20], across_inputs=False) <= 0.05).sum() >= 10


@pytest.mark.parametrize("kind", CONTACTS)
def test_inputs_of_one_block_that_lie_together_are_found(kind):
    rng = np.random.default_rng(0)
    centres = (BLOCK + rng.normal(0, 0.15, (10, 48))) / 4
    tables = [axons(rng, *CONTACTS[kind](rng), centre) for centre in centres]
    assert (p_values_of(tables, across_inputs=True) <= 0.05).sum() >= 8


@given(st.integers(0, 10**6), st.integers(1, 80))
def test_shuffled_inputs_stay_whole_and_on_their_sites(seed, count):
    rng = np.random.default_rng(seed)
    site, section, channel = (rng.integers(n, size=count) for n in (2, 3, 30))
    weight = rng.random(count) + 0.1
    null = shuffled_inputs(rng, site, section, channel, weight, 3)
    assert (null.channel[0] == channel).all() and (null.weight[0] == weight).all()
    before = pd.Series(weight).groupby([channel, site]).agg(["mean", "size"])
    for inputs, weights in zip(*null, strict=True):
        np.testing.assert_array_equal(inputs[:, None] == inputs, channel[:, None] == channel)
        after = pd.Series(weights).groupby([inputs, site]).agg(["mean", "size"])
        pd.testing.assert_series_equal(after["mean"], before["mean"])
        assert (after["size"] / before["size"] < 2**0.5).all()


def test_only_a_table_with_repeated_inputs_and_no_choice_gets_a_warning():
    cell, table = dendrite(50), on_a_line([0.1, 0.2, 0.3], [0, 0, 1])
    with pytest.warns(DendrosimWarning, match="1 input with several contacts.*across_inputs"):
        warned = analysis.spatial_clustering(cell, [0, 1], synapses=table)
    xr.testing.assert_identical(warned, clustering(cell, [0, 1], synapses=table))
    analysis.spatial_clustering(cell, [0, 1], synapses=table | {"cell": [0, 1, 1]})
    analysis.spatial_clustering(Network(cell, 1, synapses_per_cell=9).wire(2), [0, 1])


def test_inputs_of_unknown_block_are_left_out():
    rng, channel = np.random.default_rng(0), np.arange(60)
    table, block = pd.DataFrame(on_a_line(rng.random(60), channel)), rng.integers(4, size=60)
    known = (table.x > 0.3).to_numpy() & (channel < 58)
    expected = clustering(dendrite(99), block, synapses=table[known])
    with_gaps = np.where(known, block, np.nan)
    for blocks in (
        with_gaps,
        pd.Series(block)[known][::-1],
        pd.Series(block)[known].to_dict(),
        xr.DataArray([with_gaps], {"label": [0], "channel": channel})[:, ::-1],
    ):
        xr.testing.assert_allclose(clustering(dendrite(99), blocks, synapses=table), expected)
    with pytest.warns(DendrosimWarning, match="No input of cell 0 has a known block"):
        clustering(dendrite(99), {100: "a"}, synapses=table)


def test_the_null_keeps_each_valence_to_its_sites():
    sites = {
        "exc": {"sections": ["apic"], "channels": range(20, 200)},
        "inh": {"sections": ["dend"], "channels": range(20)},
    }
    network = Network(Cell("pyramidal", model="cable"), 1, synapses_per_cell=150, sites=sites)
    found = clustering(network.wire(200), np.arange(200) // 10).squeeze()
    null = found.same_block_null.mean("pair_distance")
    assert null.values == pytest.approx([1 / 18, 1 / 2, 0], abs=0.015)
    assert found.length_scale.isnull().all()


def test_a_network_its_table_and_its_stored_model_agree(tmp_path):
    task, cell = PCC(samples=200, classes=2), Cell("binary_depth2", model="cable")
    network = Network(cell, 2, synapses_per_cell=60).wire(200)
    expected = clustering(network, task)
    network.synapse_table().sample(frac=1, random_state=0).to_csv("table.csv", index=False)
    xr.testing.assert_allclose(clustering(cell, task, synapses="table.csv"), expected)
    model = model_dataset(flatten(network))
    several = xr.concat([model, model.assign(spatial=0)], "condition", data_vars="all")
    found = clustering(several, task)
    xr.testing.assert_allclose(found.isel(condition=0), expected)
    assert found.same_block.isel(condition=1).isnull().all()


def test_spikes_are_correlated_in_time_and_class_by_class():
    task = Synchrony(0, jitter=0, channels=20, blocks=4, classes=2, samples=200)
    together = np.flatnonzero(task.block[0] == 0)
    table = on_a_line(np.linspace(0.1, 0.9, 5), together)
    found = clustering(dendrite(50), task, synapses=table, edges=[0, 50])
    own, other = found.input_correlation.sel(pair="inh").values.ravel()
    assert own == pytest.approx(1)
    assert other == pytest.approx(found.same_block.sel(pair="inh", label=1).item(), abs=0.08)


def test_activity_alone_gives_the_blocks():
    cell, table = planted(10, count=300)
    shared = np.random.default_rng(0).normal(size=(200, 20))
    x = shared.repeat(2, axis=1) + np.random.default_rng(1).normal(0, 0.1, (200, 40))
    table["channel"] = 2 * table["channel"] + np.arange(300) % 2
    found, expected = (
        clustering(cell, blocks, synapses=table, samples=x, draws=100)
        for blocks in (None, np.arange(40) // 2)
    )
    xr.testing.assert_allclose(found, expected)


def test_the_plot_shows_the_shares_their_null_and_the_length_scale():
    cell, table = planted(20, count=400)
    found = clustering(cell, range(20), synapses=table, draws=100)
    ax, inh = figures.plot_spatial_clustering(found, ax=Figure().subplots()), found.sel(pair="inh")
    (null,) = (line for line in ax.lines if line.get_ls() == "--" and len(line.get_xdata()))
    np.testing.assert_allclose(null.get_ydata(), inh.same_block_null.squeeze())
    np.testing.assert_allclose(
        ax.containers[0][0].get_ydata().astype(float), inh.same_block.squeeze()
    )
    assert [text.get_text() for text in ax.get_legend().get_texts()] == [
        f"inhibitory, λ = {inh.length_scale.item():.0f} µm",
        "places shuffled, with 95% band",
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": Network(Cell(), 1), "synapses": None}, "no positions"),
        ({"model": Network(Cell(), 1)}, "must be a Cell"),
        ({"edges": [10, 5]}, "rising"),
        ({"edges": 5}, "rising"),
        ({"draws": 10}, "at least 100"),
        ({"blocks": [0, 1]}, "cover 2 inputs"),
        ({"blocks": None}, "blocks=task"),
        ({"samples": np.zeros((9, 3))}, "samples have 3 inputs"),
        ({"samples": np.full((9, 5), np.nan)}, "finite"),
        ({"synapses": on_a_line([0.5, 7], 0)}, "Row 1 of the table: x is '7.0'"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, message):
    good = {"model": dendrite(50), "blocks": range(5), "synapses": on_a_line([0.2, 0.4], [0, 4])}
    with pytest.raises(DendrosimError, match=message):
        clustering(**good | changes)


@pytest.mark.parametrize(
    ("n_fitted", "label"), [(1, ""), (2, ""), (3, ", λ = 40 µm (3 of 4 cells)")]
)
def test_the_legend_gives_a_length_scale_only_if_most_cells_have_one(n_fitted, label):
    network = Network(Cell("binary_depth1", model="cable"), 4, synapses_per_cell=20).wire(10)
    found = analysis.spatial_clustering(network, np.arange(10) % 2, draws=100).sel(pair=["inh"])
    found["length_scale"][:] = np.where(np.arange(4) < n_fitted, 40, np.nan)[:, None, None]
    legend = figures.plot_spatial_clustering(found).get_legend()
    assert legend.get_texts()[0].get_text() == f"inhibitory{label}"
