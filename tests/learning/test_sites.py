"""Synapses keep to the allowed sections and channels."""

import numpy as np
import pytest
from helpers import small_task

import dendrosim
from dendrosim import Cell, DeepST, DendrosimError, GuidedRegrowth, Network, Synapse, lesion, train
from dendrosim.experiments.lesion_kinds import KINDS

SITES = {"inh": {"sections": ["soma", "proximal"], "channels": range(20, 40)}}
MODELS = pytest.mark.parametrize(
    "model", ["dendrinet", pytest.param("cable", marks=pytest.mark.slow)]
)
TASK = small_task()


def confined(model, **options):
    return Network(Cell(model=model), **{"synapses_per_section": 5, "sites": SITES} | options)


def assert_confined(network):
    inner = {section.name for section in network.cells[0].select("soma", "proximal")}
    table = network.synapse_table()
    exc, inh = (table[table.valence == valence] for valence in ("exc", "inh"))
    assert (len(exc), len(inh)) == (4 * 7 * 5, 4 * 3 * 5)
    assert set(inh.section) <= inner
    assert inh.channel.min() >= 20
    assert exc.channel.min() < 20
    assert set(exc.section) - inner


@MODELS
@pytest.mark.parametrize("engine", ["fused", pytest.param("torch", marks=pytest.mark.slow)])
@pytest.mark.parametrize("rule", [DeepST(noise=1), GuidedRegrowth(noise=1, interval=2)])
def test_wiring_and_rewiring(model, engine, rule):
    network = confined(model)
    history = train(network, TASK, plasticity=rule, engine=engine, max_epochs=3)
    assert history.turnover.min() > 20
    assert_confined(network)


@pytest.mark.parametrize("model", ["dendrinet", "cable"])
@pytest.mark.parametrize(
    "kind", [kind for kind in KINDS if kind != "block" and "silence" not in kind]
)
def test_lesions(model, kind):
    network, options = confined(model).wire(40), {"blocks": np.arange(40) // 5}
    network.set_synapses(network.synapse_table().assign(weight=lambda table: table.index / 100))
    if (model, kind) == ("dendrinet", "shuffle_position"):
        with pytest.raises(DendrosimError, match="model='cable'"):
            lesion(network, kind)
        return
    lesioned = lesion(network, kind, valence="inh", **options)
    assert not lesioned.synapse_table().equals(network.synapse_table())
    assert_confined(lesioned)


def test_a_shuffle_of_position_changes_nothing_else():
    network = confined("cable").wire(40)
    before, after = (
        each.synapse_table().sort_values(["cell", "section", "valence", "channel"])
        for each in (network, lesion(network, "shuffle_position", sections="distal"))
    )
    assert before.drop(columns="x").values.tolist() == after.drop(columns="x").values.tolist()
    tips = [section.name for section in network.cells[0].select("distal")]
    assert ((before.x.values != after.x.values) == before.section.isin(tips)).all()


def test_block_takes_nmda_from_a_cable():
    network, without = confined("cable").wire(40), Cell(model="cable")
    without.receptors["exc"] = ["ampa"]
    expected = Network(without).set_synapses(network.synapse_table()).simulate(TASK.test.x[:3]).v
    np.testing.assert_allclose(lesion(network, "block").simulate(TASK.test.x[:3]).v, expected)
    assert (network.simulate(TASK.test.x[:3]).v - expected).min() > 0.1


@MODELS
@pytest.mark.parametrize("engine", ["fused", pytest.param("torch", marks=pytest.mark.slow)])
def test_a_valence_may_have_no_synapses(model, engine):
    network = confined(model, synapses_per_section={"exc": 5, "inh": 0}, sites=None)
    assert (
        train(network, TASK, plasticity=DeepST(noise=1), engine=engine, max_epochs=2).status == "ok"
    )
    assert network.synapse_table().valence.value_counts().to_dict() == {"exc": 140}


def test_sites_are_saved():
    dendrosim.save_network(confined("dendrinet").wire(40), "network.nc")
    assert_confined(dendrosim.load_network("network.nc").wire(40, seed=1))


def test_a_synapse_placed_elsewhere_is_named():
    network = confined("dendrinet").wire(40)
    Synapse(network.cells[1].soma, channel=3, valence="inh")
    for act in (lambda: train(network, TASK), lambda: lesion(network, "shuffle_both")):
        with pytest.raises(DendrosimError, match="input 3 on soma is not allowed by sites"):
            act()


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (["soma"], "must look like"),
        ({"inhib": {}}, "Did you mean 'inh'"),
        ({"inh": {"section": "soma"}}, "Did you mean 'sections'"),
        ({"inh": {"sections": "distl"}}, "Did you mean 'distal'"),
        ({"inh": {"sections": []}}, "budget of 0"),
        ({"inh": {"channels": 5}}, "must list inputs"),
        ({"inh": {"channels": [40]}}, "inputs are 0 to 39"),
        ({"inh": {"channels": [1, 2]}}, "must be at most 2"),
    ],
)
def test_mistakes(sites, message):
    with pytest.raises(DendrosimError, match=message):
        confined("dendrinet", sites=sites).wire(40)
