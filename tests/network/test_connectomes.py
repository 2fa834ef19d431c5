"""Points in space, and inputs with ids, as connectomes have them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cable_helpers import random_cable
from hypothesis import given
from hypothesis import strategies as st

from dendrosim import (
    Cell,
    Circuit,
    DendrosimError,
    DendrosimWarning,
    Network,
    Spikes,
    Trials,
    accuracy,
    analysis,
    load_cell,
    load_network,
    save_network,
    train,
)
from dendrosim.stimuli.ids import as_ids

# A soma of radius 5 µm with a dendrite that turns a corner, in units of 8 nm.
SWC = "1 1 0 0 0 625 -1\n2 3 1250 0 0 60 1\n3 3 5000 0 0 60 2\n4 3 5000 1250 0 60 3\n"
IDS = [720575940621039145, 720575940621039146, 720575940600000001]


@pytest.fixture
def cell():
    Path("cell.swc").write_text(SWC)
    return Cell("cell.swc", model="cable", scale=0.008)


def connectome(**changes):
    columns = {"x": [2500, 5125, 3750, 3750], "y": [250, 625, 0, 0], "z": 0}
    return pd.DataFrame(columns | {"pre_root_id": [*IDS, IDS[0]], "valence": "exc"} | changes)


def test_points_go_to_their_nearest_place_in_the_units_of_the_file(cell):
    points = np.array([[2500, 250, 0], [5125, 625, 0], [0, 0, 750], [100, 0, 0]])
    found = cell.locate(points)
    assert found.section.tolist() == ["dend[0]", "dend[0]", "soma", "soma"]
    np.testing.assert_allclose(found[["x", "offset"]], [[0.25, 2], [0.875, 1], [0.5, 1], [0.5, 0]])
    cell.save("cell.nc")
    named = pd.DataFrame(points * 8, columns=["X (nm)", "Y (nm)", "Z (nm)"])
    for other in (
        cell.locate(points * 0.008, scale=1),
        cell.locate(points * [2, 2, 0.2], scale=[0.004, 0.004, 0.04]),
        cell.locate(named),
        cell.copy().locate(points),
        load_cell("cell.nc").locate(points),
    ):
        pd.testing.assert_frame_equal(other, found)
    assert cell.locate(named.set_axis(list("abcd"))).index.tolist() == list("abcd")


@pytest.mark.filterwarnings("ignore:.*from the cell")
@given(st.integers(0, 50))
def test_no_place_on_a_dendrite_is_nearer_than_the_one_found(seed):
    cell, rng = random_cable(seed), np.random.default_rng(seed)
    traced = [each for each in cell.sections[1:] if each.points is not None]
    dense = np.array([each(x).coordinates for each in traced for x in np.linspace(0, 1, 200)])
    points = rng.permutation(dense)[:30] + rng.normal(0, 3, (30, 3))
    found = cell.locate(points)
    assert (found.offset <= np.linalg.norm(points[:, None] - dense, axis=2).min(1) + 1e-9).all()
    for point, (section, x, offset) in zip(points, found.values, strict=True):
        if section != "soma":
            assert np.linalg.norm(cell[section](x).coordinates - point) == pytest.approx(offset)


def test_far_points_and_wrong_ones_are_named(cell):
    with pytest.warns(DendrosimWarning, match="1 of 2 points lie more than 5 µm .*give scale"):
        assert cell.locate([[2500, 0, 0], [2500, 0, 2500]]).offset.tolist() == [0, 20]
    for points, options, message in [
        ([[1, 2]], {}, "rows of x, y and z"),
        ([[1, 2, np.nan]], {}, "Row 0 .*coordinate z is 'nan'"),
        ([[1, 2, 3]], {"scale": 0}, "scale must be"),
        ({"x": [1], "y": [2]}, {}, "needs columns x, y and z"),
        ({f"{p}_{axis}": [1] for p in "ab" for axis in "xyz"}, {}, "several sets"),
    ]:
        with pytest.raises(DendrosimError, match=message):
            cell.locate(points, **options)
    with pytest.raises(DendrosimError, match="no traced points"):
        Cell().locate([[0, 0, 0]])


def test_long_ids_survive_a_table_a_file_and_spikes(cell):
    connectome().to_csv("synapses.csv", index=False)
    network = Network(cell, 1).set_synapses("synapses.csv")
    assert network.inputs.tolist() == sorted(IDS)
    table = network.synapse_table()
    assert sorted(zip(table.x.round(6), table.input, table.channel, strict=True)) == [
        (0.25, IDS[0], 1),
        (0.5, IDS[2], 0),
        (0.5, IDS[0], 1),
        (0.875, IDS[1], 2),
    ]
    table.to_csv("again.csv")
    save_network(network, "network.nc")
    for other in (Network(cell, 1).set_synapses("again.csv"), load_network("network.nc")):
        pd.testing.assert_frame_equal(other.synapse_table(), table)
    assert network.set_synapses(connectome()[1:2]).synapse_table().channel.tolist() == [2]
    Path("spikes.csv").write_text(f"trial,unit,time\n0,{IDS[1]},3\n0,{IDS[0]},4\n")
    spikes = Spikes.from_table("spikes.csv", duration=10, channels=network.inputs)
    assert spikes.channel.tolist() == [2, 1]
    with pytest.raises(DendrosimError, match="but here they are numbered"):
        network.wire(5).set_synapses(connectome())


@pytest.mark.parametrize(
    "text",
    [
        'x;y;z;Input;valence\n2.500,5;250;0;="{}";exc\n',
        "Synapses\n\npre_x,pre_y,pre_z,post_x,post_y,post_z,bodyId_pre,valence\n9,9,9,2500.5,250,0,'{},e\n",
        "ctr_pt_position_x\tctr_pt_position_y\tctr_pt_position_z\tchannel\tvalence\n2500.5\t250\t0\t{}\tE\n",
    ],
)
def test_tables_are_read_as_people_save_them(cell, text):
    Path("t.csv").write_text(text.format(IDS[0]))
    table = Network(cell, 1).set_synapses("t.csv").synapse_table()
    assert (table.input.item(), table.x.item()) == (IDS[0], pytest.approx(0.2501))


@pytest.mark.parametrize(
    ("ids", "message"),
    [
        ([IDS[0], "7.20576E+17", 1, 2], r"Row 1 .*7\.20576E\+17 was rounded"),
        ([1, 2, "7,2E+08", 3], "Row 2 .*was rounded"),
        (np.array([*IDS, 1], float), "Row 0 .*was rounded"),
        (np.array([1, 2, 3, 722817261], np.float32), "Row 3 .*was rounded"),
        ([each // 1000 * 1000 for each in [*IDS, IDS[0]]], "Row 0 .*has rounded them"),
        (pd.array([*IDS, None]), "Row 3 .*has no id"),
    ],
)
def test_a_rounded_id_is_named(cell, ids, message):
    with pytest.raises(DendrosimError, match=message):
        Network(cell, 1).set_synapses(connectome(pre_root_id=ids))


def test_one_id_that_ends_in_zeros_is_a_doubt_among_few_and_chance_among_many():
    rounded = "720575940621039000"
    with pytest.warns(DendrosimWarning, match=f"3: the id {rounded} .*probably rounded it"):
        as_ids([*map(str, IDS), rounded], str)
    assert len(as_ids([str(IDS[0] + n) for n in range(3000)], str)) == 3000


@pytest.mark.filterwarnings("ignore:.*only zeros")
@given(st.lists(st.integers(0, 2**64).filter(lambda n: n % 10), min_size=1, max_size=5))
def test_whole_numbers_keep_every_digit(ids):
    for written in (map(str, ids), (f"{each:,}" if each > 10**6 else str(each) for each in ids)):
        assert list(map(int, as_ids(list(written), str))) == ids


def test_the_cluster_test_takes_coordinates_and_groups_and_activity_by_id():
    cell, rng = Cell("pyramidal", model="cable"), np.random.default_rng(0)
    section, x, channel = (
        rng.integers(1, 39, 300),
        rng.uniform(0.1, 0.9, 300),
        rng.integers(0, 90, 300),
    )
    ids = IDS[0] + 7 * np.arange(90)
    points = [cell.sections[s](at).coordinates for s, at in zip(section, x, strict=True)]
    table = pd.DataFrame(points, columns=list("xyz")).assign(input=ids[channel], valence="exc")
    groups, activity = rng.integers(0, 4, 90), rng.random((50, 90))
    recorded = rng.permutation(90)[:70]
    by_id = {"samples": pd.DataFrame(activity[:, recorded], columns=ids[recorded].astype(str))}
    by_id |= {"blocks": pd.Series(groups, ids)[::-1], "across_inputs": True}
    found = analysis.spatial_clustering(cell, synapses=table, **by_id)
    plain = {"section": section, "x": x, "channel": channel, "valence": "exc"}
    known = np.where(np.isin(range(90), recorded), groups, np.nan)
    options = {"synapses": plain, "samples": activity, "across_inputs": True}
    expected = analysis.spatial_clustering(cell, known, **options)
    xr.testing.assert_allclose(found, expected)
    network = Network(cell, 1).set_synapses(table)
    xr.testing.assert_allclose(analysis.spatial_clustering(network, **by_id), expected)
    in_order = analysis.clustering(network, groups[np.unique(channel)])
    xr.testing.assert_equal(analysis.clustering(network, by_id["blocks"]), in_order)
    with pytest.raises(DendrosimError, match="the synapses come from other inputs"):
        analysis.spatial_clustering(cell, {1: "a", 2: "b"}, synapses=table)


@pytest.fixture
def activity():
    """By id, in another order than the network's, and with a neuron that makes no synapse."""
    values = np.random.default_rng(0).random((60, 4)) * [1, 0.2, 0.5, 0.7]
    return pd.DataFrame(values, columns=[str(each) for each in (IDS[1], 17, IDS[2], IDS[0])])


def by_hand(activity):
    return activity.to_numpy()[:, [2, 3, 0]]


@pytest.mark.slow
def test_the_columns_of_samples_go_by_id(cell, activity):
    network = Network(cell, 2).set_synapses(connectome(weight=[1, 2, 3, 4]))
    x, labels = by_hand(activity), ["left", "right"] * 30
    for given_x in (activity, activity.rename(columns=int), pd.DataFrame(x)):
        xr.testing.assert_equal(network.simulate(given_x), network.simulate(x))
    xr.testing.assert_equal(*(network.run(1, v_init="rest", rates=each) for each in (activity, x)))
    circuit = Circuit({"first": network, "last": Network(Cell("point"), 2)}, {"last": "first"})
    xr.testing.assert_equal(circuit.simulate(activity), circuit.simulate(x))
    other, settings = network.copy(), {"max_epochs": 2, "plasticity": None}
    xr.testing.assert_equal(
        train(network, activity, labels, **settings), train(other, x, labels, **settings)
    )
    np.testing.assert_array_equal(network.rescaled(activity), other.rescaled(x))


def test_samples_and_spikes_that_miss_the_ids_are_named(cell, activity):
    network, labels = Network(cell, 2).set_synapses(connectome()), [0, 1] * 30
    task = Trials(activity.drop(columns="17"), labels)
    other = Network(cell, 2).set_synapses(connectome()[:2])
    for call, message in [
        (lambda: network.simulate(activity.iloc[:, 1:]), f"no column for these inputs: {IDS[1]}"),
        (lambda: network.simulate(activity.iloc[:, [0, 0, 2, 3]]), f"several .* {IDS[1]}"),
        (lambda: train(network, task), "not the network's inputs in their order"),
        (lambda: accuracy(network, task.as_spikes(5)), "not the network's inputs in their order"),
        (lambda: Circuit({"a": network, "b": other}).simulate(activity), "different inputs"),
    ]:
        with pytest.raises(DendrosimError, match=message):
            call()
    # One input is silent, so the table alone would give its number to the next.
    spikes = Spikes.from_table({"trial": [0, 0], "unit": IDS[:2], "time": [1.0, 2.0]}, duration=3)
    with pytest.warns(DendrosimWarning, match=r"2 inputs, .* channels=network\.inputs"):
        network.run(spikes=spikes, v_init="rest", engine="torch")
