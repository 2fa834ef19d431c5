import copy
import pickle

import networkx as nx
import numpy as np
import pytest
from helpers import wiring

from dendrosim import Cell, DendrosimError, Network, Poirazi, Section, Synapse


@pytest.mark.parametrize(
    ("name", "n_sections", "n_tips", "depth"),
    [
        ("point", 1, 0, 0),
        ("binary_depth1", 3, 2, 1),
        ("binary_depth2", 7, 4, 2),
        ("binary_depth3", 15, 8, 3),
        ("binary_depth4", 31, 16, 4),
        ("flat_7", 7, 6, 1),
        ("flat_15", 15, 14, 1),
    ],
)
def test_shipped_morphologies(name, n_sections, n_tips, depth):
    cell = Cell(morphology=name)
    assert nx.is_arborescence(cell.graph)
    assert (len(cell.sections), len(cell.select("distal"))) == (n_sections, n_tips)
    assert max(section.depth for section in cell) == depth


def test_a_script_in_neurons_style():
    cell = Cell(morphology="binary_depth2")
    tuft = Section("tuft", L=80, diam=1)
    assert not tuft.mechanisms
    tuft.connect(cell.dend[3], coupling=10)
    tuft.insert("shunting")
    tuft.insert(Poirazi(slope=6, threshold=0.4))
    cell.soma.uninsert("poirazi")
    synapse = Synapse(tuft(0.5), channel=3, valence="exc", weight=0.7)
    assert cell["dend[3]"] is cell.dend[3] is tuft.parent
    assert (tuft.layer, tuft.depth, cell.dend[3].layer) == ("distal", 3, "proximal")
    assert cell.graph.has_edge(cell.dend[3], tuft)
    assert tuft.psection()["mechanisms"]["poirazi"] == {"slope": 6, "threshold": 0.4}
    assert list(cell.soma.mechanisms) == ["shunting"]
    synapse.loc(cell.dend[0](0.25))
    assert (tuft.synapses, cell.dend[0].synapses, synapse.x) == ([], [synapse], 0.25)
    assert cell.distance(cell.soma, tuft(1)) == 280
    assert cell.distance(cell.dend[2], cell.dend[4]) == 300
    assert cell.dend[3].subtree() == [cell.dend[3], tuft]


def test_a_selection_acts_on_its_sections_only():
    cell = Cell()
    cell.select("distal").uninsert("poirazi")
    assert [s.name for s in cell if "poirazi" in s.mechanisms] == ["soma", "dend[0]", "dend[1]"]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda cell: cell.dend[0].connect(cell.dend[2]), "cycle"),
        (lambda cell: cell.soma.connect(cell.soma), "cycle"),
        (lambda cell: cell.dend[2].connect(cell.dend[1]), r"already has the parent dend\[0\]"),
        (lambda cell: Section("dend[1]").connect(cell.soma), "already has a section named"),
        (lambda cell: Section("new").connect(cell.soma, coupling=0), "above 0"),
        (lambda cell: Synapse(cell.soma, 0), "Duplicate synapse"),
        (lambda cell: cell.dend[0].synapses[0].loc(cell.soma), "Duplicate synapse"),
        (lambda cell: Synapse(cell.soma, 1, weight=-1), "must not be negative"),
        (lambda cell: Synapse(cell.soma, -1), "at least 0"),
        (lambda cell: Synapse(cell.soma, 1, "excitatory"), "Unknown valence"),
        (lambda cell: cell.soma(1.5), "at most 1"),
        (lambda cell: cell.soma.insert("poirazzi"), "Did you mean 'poirazi'"),
        (lambda cell: cell.simulate(np.ones((2, 3))), "Input 7 .* out of range"),
        (lambda cell: cell.simulate(-np.ones((2, 8))), "cannot be negative"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(mistake, message):
    cell = Cell()
    Synapse(cell.soma, 0), Synapse(cell.dend[0], 0), Synapse(cell.dend[1], 7)
    before = repr([section.psection() for section in cell])
    with pytest.raises(DendrosimError, match=message):
        mistake(cell)
    assert repr([section.psection() for section in cell]) == before


def test_a_misspelt_attribute_suggests_the_right_one():
    with pytest.raises(AttributeError, match="Did you mean 'diam'"):
        Section("a").diameter = 2
    with pytest.raises(AttributeError, match="Did you mean 'dend'"):
        _ = Cell().dends


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_copies_are_equal_and_independent(duplicate):
    network = Network(Cell(), 2).wire(50)
    other = duplicate(network)
    assert wiring(other) == wiring(network)
    other.synapses[0].weight = 9
    Section("tuft").connect(other.cells[0].dend[3])
    assert wiring(other) != wiring(network)
    assert len(network.cells[0].sections) == 7


@pytest.mark.slow
def test_a_deep_tree_copies_and_pickles():
    cell = Cell("point")
    tip = cell.soma
    for index in range(3000):
        tip = Section(f"s{index}").connect(tip)
    assert pickle.loads(pickle.dumps(cell.copy()))["s2999"].depth == 3000


def test_a_disconnected_branch_keeps_its_subtree_and_can_be_connected_elsewhere():
    cell = Cell("binary_depth2")
    branch, other = cell.soma.children()
    beyond = branch.subtree()
    branch.disconnect()
    assert (branch.parent, branch.subtree(), len(cell.sections)) == (None, beyond, 4)
    branch.connect(other)
    assert len(cell.sections) == 7
    assert [section.depth for section in beyond] == [2, 3, 3]
