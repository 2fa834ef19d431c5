"""Protocols for the cable, for spikes, and for rules, sites and synapse tables."""

import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import SMALL, SMALL_STIMULUS, run_small, small_task

import dendrosim
from dendrosim import (
    NMDA,
    Cell,
    DendrosimError,
    DendrosimWarning,
    GuidedRegrowth,
    Network,
    Rewiring,
    analysis,
    train,
)
from dendrosim.protocol.plan import make_plan
from dendrosim.protocol.study import load_study
from dendrosim.report.terminal import summary

CABLE = {"cell.model": "cable", "seeds": 1}
SYNCHRONY = SMALL_STIMULUS | {"kind": "synchrony", "samples": 120, "duration": 40}
POOLS = {"stimulus.inhibitory_pools": {"count": 8, "size": 5}}


def plan_of(changes, protocol=SMALL):
    return make_plan(load_study(protocol, changes), "auto", "cpu")


def key_of(changes):
    return plan_of(changes).conditions[0].recipe.key


@pytest.mark.slow
def test_a_protocol_trains_the_cable_that_a_script_would():
    changes = {
        "cell.Ra": 80,
        "cell.nmda.mg": 1.2,
        "cell.sites.inh": {"sections": "distal", "channels": ["0-9", 20]},
        "plasticity.rule": "guided_regrowth",
        "plasticity.parameters.interval": 2,
        "training.credit": "local",
        "analyses": ["connectivity", "clustering", "placement", "ei", "spatial_clustering"],
        "lesions": [{"kind": ["block", "shuffle_position", "swap_across_blocks"]}],
        "recordings": {"samples_per_class": 2},
        "replay": {"rates": [40, 400], "duration": 50, "samples_per_class": 5},
    }
    results = run_small(changes=CABLE | changes)
    cell = Cell("binary_depth1", model="cable", Ra=80)
    cell.receptors["exc"] = ["ampa", NMDA(mg=1.2)]
    sites = {"inh": {"sections": "distal", "channels": [*range(10), 20]}}
    network, task = Network(cell, synapses_per_section=6, sites=sites), small_task()
    history = train(
        network, task, plasticity=GuidedRegrowth(interval=2), credit="local", max_epochs=5
    )
    assert (results["error"].item(), results["accuracy"].item()) == ("", history.accuracy)
    stored = dendrosim.load_network(results)
    assert stored.synapse_table().equals(network.synapse_table())
    assert stored.sites["inh"]["channels"] == [*range(10), 20]
    assert results["lesions"].lesion.values.tolist()[0] == "block nmda"
    recorded = results["recordings"].to_dataset().squeeze(["condition", "seed"])
    first = task.test.x[task.test.y == 0][:1]
    np.testing.assert_allclose(recorded.v[0], network.simulate(first).v[0], atol=1e-3)
    assert results["replay"].accuracy.notnull().all()
    assert results["ei"].correlation.sizes["section"] == 3
    inside = analysis.spatial_clustering(network, task.block, within_sections=True, draws=100)
    stored_null = results["spatial_clustering"].same_block_section_null
    np.testing.assert_allclose(stored_null[0, 0], inside.same_block_null)
    assert re.search(r"30 µm .*\n  by weight +excitatory 0\.\d\d / 0\.\d\d, inh", summary(results))


@pytest.mark.slow
def test_a_sweep_over_the_model_learns_from_spikes_or_their_counts():
    changes = {
        "seeds": 1,
        "stimulus": SYNCHRONY,
        "sweep": {"cell.model": ["dendrinet", "cable"]},
        "training.max_epochs": 2,
        "analyses": ["ei", "stimulus", "spatial_clustering", "redrawn_times"],
        "lesions": [{"kind": "block"}],
    }
    results = run_small(changes=changes)
    assert results["error"].values.ravel().tolist() == ["", ""]
    assert results["model"].dt.fillna(0).values.tolist() == [0, 1]
    measured = results["lesions"].accuracy.notnull().squeeze(["seed", "repeat"])
    assert results["lesions"].lesion.values.tolist() == ["block poirazi", "block nmda"]
    assert measured.values.tolist() == [[True, False], [False, True]]
    assert results["redrawn_times"].accuracy.notnull().values.ravel().tolist() == [False, True]
    assert results["example"].spike_time.size == 4 * 40 * 4
    again = plan_of({}, yaml.safe_load(results.attrs["protocol"]))
    assert [c.recipe.key for c in again.conditions] == [
        c.recipe.key for c in plan_of(changes).conditions
    ]


@pytest.mark.slow
def test_with_pools_each_valence_keeps_to_its_own_inputs_in_both_models():
    changes = {"seeds": [3], "sweep": {"cell.model": ["dendrinet", "cable"]}}
    lesions = [{"kind": "swap_across_blocks"}, {"kind": "relabel_blocks", "valence": "exc"}]
    results = run_small(changes=POOLS | changes | {"lesions": lesions})
    task = small_task(3).with_pools(8, 5, seed=3)
    for name in results["condition"].values:
        network = dendrosim.load_network(results, condition=name)
        channels = network.synapse_table().groupby("valence").channel
        assert channels.max()["exc"] < 40 <= channels.min()["inh"]
        right = network.predict(task.test) == task.test.y
        assert right.mean() == results["accuracy"].sel(condition=name).item()


@pytest.mark.slow
def test_at_a_high_rate_the_replayed_counts_give_the_accuracy_of_the_rates():
    replay = {"rates": [2, 4000], "duration": 200, "samples_per_class": 10}
    changes = {"replay": replay, "analyses": [], "training.max_epochs": 200, "cell.Ra": 400}
    found = run_small(changes=CABLE | changes)["replay"].to_dataset().squeeze()
    few, many = found.accuracy_on_counts.values
    assert many == pytest.approx(found.accuracy_as_trained.item(), abs=0.1)
    assert few == pytest.approx(0.25, abs=0.1)
    assert many > 0.4


@pytest.mark.parametrize("morphology", ["pyramidal", "binary_depth2"])
def test_stretching_scales_the_area_of_dendrites_and_not_of_the_soma(morphology):
    shape = CABLE | {"cell.morphology": morphology}
    nodes = [
        plan_of(shape | {"cell.stretch": factor}).conditions[0].recipe.bare.cable.nodes
        for factor in (1, 2.5)
    ]
    before, after = (np.bincount(each.section, each.area) for each in nodes)
    assert after[0] == before[0]
    np.testing.assert_allclose(after[1:], 2.5 * before[1:], rtol=0.01)


def test_a_table_in_a_protocol_is_the_start_of_every_seed():
    rows = ["soma,1,exc,0.5", "dend[0],7,exc,2", "dend[1],9,inh,0.25"]
    Path("synapses.csv").write_text("\n".join(["section,channel,valence,weight", *rows]))
    Path("table.yaml").write_text(
        "cell: {morphology: binary_depth1, synapses: synapses.csv}\ntraining: {max_epochs: 0}\n"
        "stimulus: {channels: 40, blocks: 4, samples: 400}\nseeds: 2\nanalyses: []"
    )
    with pytest.warns(DendrosimWarning, match="outputs are equal"):  # The cells start alike.
        results = dendrosim.run("table.yaml", "out", report=False, progress=False)
    table = dendrosim.load_network(results, seed=1).synapse_table().query("cell == 3")
    assert table.channel.tolist() == [1, 7, 9]
    np.testing.assert_allclose(table.weight, [0.5, 2, 0.25])
    before = plan_of({}, "out/protocol.yaml").conditions[0].recipe.key
    Path("synapses.csv").write_text("section,channel,valence\nsoma,1,exc\nsoma,40,exc")
    with pytest.raises(DendrosimError, match=r"synapses\.csv, line 3: channel is '40'"):
        plan_of({}, "table.yaml")
    Path("synapses.csv").write_text("section,channel,valence\nsoma,1,exc")
    assert plan_of({}, "table.yaml").conditions[0].recipe.key != before


def test_labelled_spikes_in_a_file_are_a_stimulus():
    rows = [f"{t},{c},{5 + c + t % 2},{'ab'[t % 2]}" for t in range(20) for c in range(6)]
    Path("spikes.csv").write_text("\n".join(["trial,channel,time,label", *rows]))
    stimulus = {"kind": "spikes", "path": "spikes.csv", "duration": 30}
    (condition,) = plan_of(CABLE, SMALL | {"stimulus": stimulus}).conditions
    found = condition.stimulus
    assert (found.n_samples, found.n_channels, found.n_classes) == (20, 6, 2)
    assert found.has_spikes


def test_whatever_changes_a_model_changes_its_key():
    changes = [
        {},
        {"training.credit": "local"},
        {"training.credit": "branch"},
        {"stimulus.inhibitory_pools.size": 5},
        {"stimulus.inhibitory_pools.size": 6},
        {"stimulus": SYNCHRONY},
        {"stimulus": SYNCHRONY | {"redraw_times": True}},
        {"plasticity.rule": "guided"},
        {"plasticity.rule": "guided", "plasticity.parameters.candidates": 3},
        {"plasticity.rule": False},
        {"cell.sites.exc.sections": "distal"},
        {"cell.sites.exc.channels": "0-19"},
        {"stimulus.poisson": True},
        {"stimulus.poisson.duration": 100},
        CABLE,
        *(
            CABLE | {key: value}
            for key, value in {
                "cell.Ra": 35,
                "cell.cm": 2,
                "cell.stretch": 2,
                "cell.max_segment_length": 5,
                "cell.max_rate": 20,
                "cell.nmda": False,
                "cell.gaba.e": -80,
                "cell.mechanisms": [{"name": "pas", "parameters": {"g": 2e-4}}],
                "training.count_noise": 10,
            }.items()
        ),
    ]
    assert len({key_of(each) for each in changes}) == len(changes)
    assert key_of({"plasticity.rule": False}) == key_of({"plasticity.deepst": False})
    assert key_of({"plasticity.rule": "DeepST", "training.credit": "exact"}) == key_of({})


def test_geometry_enters_the_key_of_a_cable_alone():
    keys = []
    for radius in (0.5, 0.6):
        Path("cell.swc").write_text(f"1 1 0 0 0 8 -1\n2 3 8 0 0 {radius} 1\n3 3 99 0 0 {radius} 2")
        keys.append([key_of(c | {"cell.morphology": "cell.swc"}) for c in ({}, CABLE)])
    assert [a == b for a, b in zip(*keys, strict=True)] == [True, False]


def test_a_rule_of_ones_own_is_found_by_name_and_keyed_by_its_code():
    keys = []
    for _ in range(2):

        class Oldest(Rewiring):
            age = 3

            def prune(self, synapses):
                return synapses.age > self.age

        Oldest.interval = 2 + len(keys)
        changes = {"plasticity.rule": "Oldest", "plasticity.parameters.age": 4}
        recipe = plan_of(changes).conditions[0].recipe
        assert (type(recipe.plasticity), recipe.plasticity.age) == (Oldest, 4)
        keys.append(recipe.key)
    assert keys[0] != keys[1]


@pytest.mark.parametrize(
    "varied",
    [
        {"sweep": {"stimulus.poisson.duration": [50, 100]}},
        {"sweep": {"plasticity.parameters.noise": [0, 0.1]}},
        {"conditions": {"a": None, "b": {"cell.model": "cable", "cell.nmda.mg": 2}}},
    ],
)
def test_the_resolved_protocol_gives_the_same_models(varied):
    first = plan_of(varied)
    Path("again.yaml").write_text(first.study.resolved())
    keys = [[c.recipe.key for c in plan.conditions] for plan in (first, plan_of({}, "again.yaml"))]
    assert keys[0] == keys[1]
    assert len(set(keys[0])) == 2


def test_ra_may_be_written_in_any_case():
    Path("p.yaml").write_text("cell: {model: cable, RA: 99}\nsweep: {cell.cm: [1, 2]}")
    assert plan_of({}, "p.yaml").conditions[0].variant.settings.cell.Ra == 99


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"cell.Ra": 100}, "Ra would have no effect: it is a setting of model: cable"),
        (CABLE | {"cell.poirazi": True}, "poirazi would have .* model: dendrinet"),
        (CABLE | {"cell.coupling": 3}, "coupling would have .* model: dendrinet"),
        ({"cell.mechanisms": [{"name": "hh"}]}, "belongs to model='cable'"),
        (CABLE | {"training.holding": -70}, "holding would have no effect"),
        (CABLE | {"training.readout": "current", "replay": True}, "needs readout: voltage"),
        ({"training.dt": 0.5}, "model='cable'"),
        (CABLE | {"training.dt": 0.5}, "rates are learned at steady state"),
        ({"analyses": "spatial_clustering"}, "model: cable"),
        ({"replay": True}, "model: cable"),
        ({"cell.stretch": 2}, "model: cable"),
        (CABLE | {"training.credit": "branch"}, "On a cable use 'local'"),
        (CABLE | {"analyses": "redrawn_times"}, "needs spikes"),
        ({"stimulus.inhibitory_pools": True}, "size of a pool.* 40"),
        (POOLS | {"cell.sites.inh.channels": "39-41"}, "input 39, .* inputs 40 to 47"),
        (POOLS | {"lesions": [{"kind": "relabel_blocks"}]}, "valence: exc"),
        ({"lesions": [{"kind": "shuffle_position"}]}, "model: cable"),
        (CABLE | {"replay": True, "stimulus.poisson": True}, "has spikes already"),
        (CABLE | {"recordings": {"variables": "v_out"}}, "Unknown variable"),
        ({"recordings": True, "sweep": {"cell.model": ["cable", "dendrinet"]}}, "run of its own"),
        ({"plasticity.rule": "guidd_regrowth"}, "Did you mean 'guided_regrowth'"),
        ({"plasticity.parameters.nois": 1}, "Did you mean 'noise'"),
        ({"cell.sites.inh.channels": "30-50"}, "inputs are 0 to 39"),
        ({"cell.sites.inh.channels": "9-3"}, "low to high"),
        ({"cell.sites.inh.sections": "distl"}, "Did you mean 'distal'"),
        ({"stimulus.kind": "synchrny"}, "Did you mean 'synchrony'"),
    ],
)
def test_mistakes_are_named_before_anything_is_trained(changes, message):
    with pytest.raises(DendrosimError, match=message):
        plan_of(changes)


SPIKING = CABLE | {"stimulus": SYNCHRONY}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (CABLE | {"replay.rates": [40, 1e9]}, "replay.*Spikes: .* is past the limit"),
        (CABLE | {"replay.dt": 700}, "replay.dt: dt is 700 and the duration only 600"),
        (CABLE | {"replay.dt": 1e-7}, "limit of 100,000,000 time steps"),
        (SPIKING | {"training.dt": 50}, "training.dt: dt is 50 and the duration only 40"),
        (SPIKING | {"training.dt": 1e-6, "recordings": True}, "This run needs .* GB of memory"),
        (
            SPIKING | {"cell.morphology": "point", "recordings.sections": "distal"},
            "sections names distal, and this cell has none",
        ),
        (CABLE | {"lesions": {"kind": "block", "mechanism": "pas"}}, "lesions.*without any leak"),
        (
            CABLE | {"cell.synapses_per_section": 10**5, "analyses": "spatial_clustering"},
            "analyses.*600,000 is past the limit",
        ),
        (
            {"lesions": {"kind": "relabel_blocks"}, "cell.sites.inh": {"channels": ["0-6"]}},
            "lesions.*must be of one size",
        ),
    ],
)
def test_what_would_fail_after_training_is_refused_before(changes, message, monkeypatch):
    monkeypatch.setattr("dendrosim.support.limits.usable_memory", lambda: 16e9)
    with pytest.raises(DendrosimError, match=message):
        plan_of(changes)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::dendrosim.DendrosimWarning")
def test_a_protocol_records_from_where_training_starts_and_lda_takes_constant_counts():
    changes = {"training.max_epochs": 0, "recordings.variables": "v", "baselines": "lda"}
    results = run_small(changes=SPIKING | changes)
    assert (results["recordings"]["v"].isel(time=0) == -65).all()
    assert results["baselines"]["accuracy"].item() == 0.25


def test_a_stored_model_that_grew_synapses_on_its_axon_is_not_reused():
    Path("cell.swc").write_text(
        "1 1 0 0 0 8 -1\n2 3 90 0 0 1 1\n3 3 99 0 0 1 2\n4 2 -9 0 0 1 1\n5 2 -90 0 0 1 4"
    )
    cell = CABLE | {"cell.morphology": "cell.swc"}
    assert key_of(cell) == "7b68e1844a5c1de48ee1b760"  # As released.
    assert key_of(cell | {"cell.axon": True}) != "5bb1c9a3fb75eb658d73d855"
