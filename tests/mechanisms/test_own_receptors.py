"""A synapse keeps its own receptors and delay through tables, rewiring, lesions and files."""

from collections import Counter

import numpy as np
import pytest

from dendrosim import (
    AMPA,
    GABA,
    PCC,
    Alpha,
    Cell,
    DeepST,
    DendrosimError,
    Network,
    Spikes,
    Synapse,
    TsodyksMarkram,
    lesion,
    load_network,
    save_network,
    train,
)
from dendrosim.experiments.lesions import KINDS

TASK = PCC(seed=0, channels=20, blocks=4, samples=400, classes=2)
SPIKES = Spikes.poisson(TASK.test.x[:2], duration=30, max_rate=300, seed=0)


class SlowGABA(GABA):
    name = "gabab"


@pytest.fixture
def network():
    network = Network(Cell("binary_depth2", model="cable"), 2, synapses_per_cell=16).wire(20)
    for cell in network.cells:
        cell.receptors.assign("exc", range(5, 9), [TsodyksMarkram(U=0.2)], delay=0.7)
        exc, inh = ([s for s in cell.synapses if s.valence == v] for v in ("exc", "inh"))
        exc[0].receptors, exc[1].receptors, exc[2].delay = [Alpha(tau=2.5), AMPA()], [], 3.1
        inh[0].receptors, inh[0].delay = [SlowGABA(rise=30, decay=150, e=-95)], 1.5
    return network


def kinds(network):
    return [
        Counter((s.valence, s.receptors, s.delay) for s in cell.synapses) for cell in network.cells
    ]


def voltage(network):
    return network.run(spikes=SPIKES, dt=0.5, record="all").v.values


def test_a_table_keeps_them(network):
    network.synapse_table().to_csv("synapses.csv", index=False)
    assert "gabab(rise=30, decay=150, gmax=0.003, e=-95)" in set(network.synapse_table().receptors)
    copy = network.copy().wire(20, seed=5).set_synapses("synapses.csv")
    assert kinds(copy) == kinds(network)
    np.testing.assert_allclose(voltage(copy), voltage(network), atol=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gabba", "Did you mean 'gaba'"),
        ("gaba(decay=slow)", "decay must be a number"),
        ("gaba(tau=3)", "parameter of gaba"),
        ("__import__('os').getcwd()", "receptor"),
    ],
)
def test_a_table_with_bad_receptors_names_the_row_and_changes_nothing(network, text, message):
    table, before = network.synapse_table(), kinds(network)
    table.loc[3, "receptors"] = text
    with pytest.raises(DendrosimError, match=f"(?si)row.*{message}"):
        network.set_synapses(table)
    assert kinds(network) == before


def test_a_file_keeps_them(network):
    save_network(network, "network.nc")
    loaded = load_network("network.nc")
    assert kinds(loaded) == kinds(network)
    assert loaded.cells[1].receptors.assignments == network.cells[1].receptors.assignments
    assert (voltage(loaded) == voltage(network)).all()


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in ("block", "silence_cells")])
def test_a_lesion_keeps_them(network, kind):
    assert kinds(lesion(network, kind, blocks=TASK)) == kinds(network)


def test_blocking_a_receptor_reaches_the_synapses_that_have_it_as_their_own(network):
    blocked, before = lesion(network, "block", mechanism="gabab"), voltage(network)
    for synapse in network.synapses:
        if synapse.valence == "inh" and synapse.receptors:
            synapse.receptors = []
    np.testing.assert_allclose(voltage(blocked), voltage(network), atol=1e-4)
    assert np.abs(voltage(blocked) - before).max() > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("given", ["rates", "spikes", "delays alone"])
def test_rewiring_keeps_them(network, given):
    for synapse in network.synapses:
        synapse.weight = 1e-5  # So weak that most are pruned.
        if given == "delays alone":
            synapse.receptors = None
    for cell in network.cells if given == "delays alone" else ():
        cell.receptors.assign("exc", range(20))
    before, places = kinds(network), {(s.section.name, s.x) for s in network.synapses}
    task = TASK.as_spikes(30) if given == "spikes" else TASK
    train(network, task, max_epochs=4, batch_size=32, plasticity=DeepST(threshold=0.05))
    assert len({(s.section.name, s.x) for s in network.synapses} - places) > 10
    assert kinds(network) == before


def test_a_range_of_inputs_acts_as_if_each_synapse_had_them(network):
    expected = voltage(network)
    for cell in network.cells:
        cell.receptors.assign("exc", range(20))
    assert np.abs(voltage(network) - expected).max() > 0.01
    for s in network.synapses:
        if s.valence == "exc" and 5 <= s.channel < 9:
            s.receptors = [TsodyksMarkram(U=0.2)] if s.receptors is None else s.receptors
            s.delay = 0.7 if s.delay is None else s.delay
    np.testing.assert_allclose(voltage(network), expected, atol=1e-4)


def test_the_papers_model_refuses_them():
    with pytest.raises(DendrosimError, match="cable"):
        Synapse(Cell().soma(0.5), 0, delay=2)
