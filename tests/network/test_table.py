"""The synapse table, and the way back from a torch module."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from helpers import small_network, small_task
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrosim import Cell, DendrosimError, DendrosimWarning, Network, Synapse, train

MODELS = pytest.mark.parametrize("model", ["dendrinet", "cable"])
ROWS = {"section": ["soma", "dend[1]"], "channel": [3, 5], "valence": ["exc", "inh"]}


def wired(model, seed=0):
    return Network(Cell("binary_depth1", model=model), synapses_per_section=4).wire(40, seed=seed)


def test_the_table_lists_what_was_placed():
    cell = Cell("binary_depth1")
    Synapse(cell.dend[1](0.25), channel=7, valence="inh", weight=2)
    table = Network(cell, 2).synapse_table()
    assert table.columns.tolist() == ["cell", "section", "x", "channel", "valence", "weight"]
    assert table.values.tolist() == [[c, "dend[1]", 0.25, 7, "inh", 2] for c in (0, 1)]
    assert Network(Cell()).synapse_table().shape == (0, 6)


@MODELS
@pytest.mark.parametrize(
    "save",
    [
        lambda table: table,
        lambda table: table.set_index(["cell", "section"]),
        lambda table: table.to_dict("list"),
        lambda table: table.to_csv("t.csv") or "t.csv",
        lambda table: table.to_csv("t.csv.gz", index=False) or "t.csv.gz",
        lambda table: table.to_csv("t.csv", sep=";", decimal=",", encoding="utf-16") or "t.csv",
        lambda table: table.rename(columns=str.title).to_excel("t.xlsx") or Path("t.xlsx"),
    ],
)
def test_a_table_comes_back_however_it_was_kept(model, save):
    table = wired(model).synapse_table()
    found = wired(model, seed=1).set_synapses(save(table)).synapse_table()
    pd.testing.assert_frame_equal(found, table, rtol=1e-14)


@pytest.mark.slow
@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 1),
            st.sampled_from(["soma", "dend[0]", "dend[1]"]),
            st.floats(0, 1),
            st.integers(0, 2),
            st.sampled_from(["exc", "inh"]),
            st.floats(0, 1e6),
        ),
        max_size=12,
    )
)
def test_a_cable_holds_any_rows(rows):
    network = Network(Cell("binary_depth1", model="cable"), 2)
    network.set_synapses(pd.DataFrame(rows, columns=network.synapse_table().columns))
    assert sorted(map(tuple, network.synapse_table().values)) == sorted(rows)


def test_defaults_and_other_spellings():
    network = Network(Cell("binary_depth1"), 2)
    network.set_synapses(ROWS | {"section": [0, 2], "valence": ["Excitatory", "I"]})
    assert network.synapse_table().values.tolist() == [
        [cell, *row]
        for cell in (0, 1)
        for row in (["soma", 0.5, 3, "exc", 1], ["dend[1]", 0.5, 5, "inh", 1])
    ]
    with pytest.warns(DendrosimWarning, match="not read: wieght"):
        network.set_synapses(ROWS | {"wieght": [1, 2]})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"section": ["soma", "dend[11]"]}, r"Row 1 .*Did you mean 'dend\[1\]'"),
        ({"channel": [3, 40]}, "Row 1 .*from 0 to 39"),
        ({"channel": [0.5, 1]}, "Row 0 .*whole number"),
        ({"valence": ["exc", None]}, "Row 1 .*exc or inh"),
        ({"weight": [1, -1]}, "Row 1 .*valence inh"),
        ({"weight": [np.nan, 1]}, "Row 0 .*finite"),
        ({"x": [0, 35]}, "Row 1 .*from 0 to 1"),
        ({"cell": [4, 0]}, "Row 0 .*from 0 to 3"),
        ({"section": "soma", "channel": 1, "valence": ["exc"] * 2}, "Row 1 .*repeats Row 0"),
        ({"channel": [1, 2, 3]}, "dict of columns"),
    ],
)
def test_an_error_names_the_row_and_changes_nothing(changes, message):
    network = wired("dendrinet")
    before = network.synapse_table()
    with pytest.raises(DendrosimError, match=message):
        network.set_synapses(ROWS | changes)
    assert network.synapse_table().equals(before)


def test_an_error_in_a_file_names_the_line():
    Path("t.csv").write_text("My cell\n\nsection,channel,valence\nsoma,1,exc\n\nsoma,x,exc\n")
    with pytest.raises(DendrosimError, match=r"t\.csv, line 6: channel is 'x'"):
        small_network().set_synapses("t.csv")
    Path("t.csv").write_text("section,channel\nsoma,1\nsoma,2\n")
    with pytest.raises(DendrosimError, match="no column 'valence'"):
        small_network().set_synapses("t.csv")


def test_training_goes_on_from_a_table_without_a_warning():
    network = small_network().set_synapses(ROWS)
    train(network, small_task(), plasticity=None, max_epochs=2)
    assert network.synapse_table().channel.tolist() == [3, 5] * 4


@pytest.mark.slow
@MODELS
def test_what_torch_trained_comes_back_onto_the_cells(model):
    network, x = wired(model), small_task().train.x[:32]
    outer = torch.nn.Sequential(network.compile(), torch.nn.Linear(4, 1))
    before = outer[0](x).detach()
    optimizer = torch.optim.Adam(outer.parameters(), 0.1)
    for _ in range(3):
        optimizer.zero_grad()
        outer(x).square().mean().backward()
        optimizer.step()
    assert (outer[0](x) - before).abs().max() > 0.01
    torch.testing.assert_close(
        network.update_from(outer).compile()(x), outer[0](x), rtol=1e-4, atol=1e-4
    )


def test_update_from_refuses_what_does_not_fit():
    network = wired("dendrinet")
    with pytest.raises(DendrosimError, match="another network"):
        network.update_from(Network(Cell()).wire(40).compile())
    with pytest.raises(DendrosimError, match="Linear has 0"):
        network.update_from(torch.nn.Linear(1, 1))
    module = network.compile()
    next(module.parameters()).data.fill_(np.nan)
    with pytest.raises(DendrosimError, match="diverged"):
        network.update_from(module)
