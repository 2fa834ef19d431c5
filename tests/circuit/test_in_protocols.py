from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from circuit_helpers import three_layers, with_interneurons
from helpers import INTERNEURONS, SMALL, assert_same_results, run_small, saved_models, small_task
from typer.testing import CliRunner

from dendrosim import (
    Circuit,
    DendrosimError,
    DendrosimWarning,
    Network,
    accuracy,
    analysis,
    figures,
    lesion,
    load_network,
    load_results,
    run,
    train,
)
from dendrosim.cli import app

pytestmark = pytest.mark.slow
WITH_AND_WITHOUT = {
    "conditions": {
        "alone": None,
        "circuit": {"circuit": INTERNEURONS},
        "larger, frozen": {
            "circuit.hidden.inter": INTERNEURONS["hidden"]["inter"]
            | {"n_cells": 9, "frozen": True},
            "circuit.sources.inh": "inter",
        },
    },
    "analyses": ["clustering", "tuning", "ei", "connectivity", "placement"],
    "lesions": [{"kind": "silence_cells", "population": "inter"}, {"kind": "swap_across_blocks"}],
    "baselines": ["mlp1"],
    "recordings": True,
}


def test_a_protocol_gives_what_the_same_script_gives():
    results, task = run_small(changes=WITH_AND_WITHOUT), small_task(seed=1)
    scripted = with_interneurons()
    readout = Network(scripted["readout"].cells[0], 4, synapses_per_section=6)
    scripted = Circuit({"inter": scripted["inter"], "readout": readout}, scripted.sources)
    history = train(scripted, task, seed=1, max_epochs=5)
    at = {"condition": "circuit", "seed": 1}
    assert results["accuracy"].sel(at) == history.accuracy
    loaded = load_network("out", **at)
    pd.testing.assert_frame_equal(loaded.synapse_table(), scripted.synapse_table())
    assert isinstance(load_network("out", "alone", 0), Network)
    assert load_network("out", "larger, frozen", 0).frozen == ("inter",)
    silenced = results["lesions/accuracy"].sel(lesion="silence_cells in inter", repeat=0)
    assert silenced.sel(at) == accuracy(lesion(loaded, "silence_cells", population="inter"), task)
    assert silenced.sel(condition="alone").isnull().all()
    tuning = analysis.tuning(loaded["inter"], task).tuning.mean()
    assert results["tuning/tuning"].sel(at).item() == pytest.approx(tuning.item())
    entropy = analysis.clustering(loaded["readout"], loaded.task_of("readout", task))
    np.testing.assert_allclose(results["clustering/h_norm"].sel(at), entropy.h_norm, rtol=1e-5)
    np.testing.assert_equal(results["circuit.hidden.inter.n_cells"].values, [np.nan, 8, 9])


def test_a_run_resumes_and_each_setting_of_a_circuit_has_its_own_models():
    changes = {"circuit": INTERNEURONS, "analyses": ["tuning"]}
    run_small(changes=changes | {"seeds": 1, "analyses": []})
    first = saved_models("out")
    assert_same_results(run_small(changes=changes), run_small("fresh", changes))
    assert first.items() <= saved_models("out").items()
    for key, value in {
        "circuit.hidden.inter.n_cells": 9,
        "circuit.hidden.inter.frozen": True,
        "circuit.hidden.inter.cell.poirazi": False,
        "circuit.hidden.inter.cell.synapses_per_cell.exc": 4,
        "circuit.sources.exc": ["input", "inter"],
        "circuit.frozen": True,
    }.items():
        before = load_results("fresh")["curves/train_loss"].values
        after = run_small("out", changes | {key: value})["curves/train_loss"].values
        assert not np.array_equal(before, after), key


def test_hidden_cables_keep_their_output_in_a_run():
    cable = {"model": "cable", "morphology": "binary_depth1", "synapses_per_cell": 20}
    hidden = {"L4": {"n_cells": 6, "cell": cable, "threshold": -64, "width": 2}}
    circuit = {"hidden": hidden, "sources": {"exc": "L4", "inh": "L4"}}
    changes = {"circuit": circuit, "cell": cable, "analyses": ["spatial_clustering", "tuning"]}
    results = run(SMALL | changes, "out", progress=False)
    loaded = load_network("out", seed=0)
    assert loaded.outputs == {"L4": {"threshold": -64, "width": 2, "delay": 1}}
    assert accuracy(loaded, small_task()) == results["accuracy"].sel(seed=0)


def test_a_population_keeps_the_case_of_its_name_in_yaml():
    Path("p.yaml").write_text(
        "Circuit: {hidden: {PV: {N_cells: 30}}, sources: {inh: PV}}\n"
        "sweep: {circuit.hidden.PV.frozen: [on, off]}\n"
    )
    words = ["check", "p.yaml", "--set", "circuit.hidden.PV.n_cells=25"]
    assert CliRunner().invoke(app, words).output.count("fed by PV: 25 cells") == 2


def test_the_report_draws_the_circuit():
    conditions = dict(reversed(WITH_AND_WITHOUT["conditions"].items()))
    lesions = {"kind": "silence_cells", "population": "inter", "fraction": 0.5}
    changes = {"conditions": conditions, "lesions": lesions}
    run(SMALL | WITH_AND_WITHOUT | changes, "out", progress=False)
    assert {"circuit", "tuning", "lesions"} <= {p.stem for p in Path("out/figures").glob("*.png")}
    assert "cells silenced: inter, 50%" in Path("out/report.html").read_text()


def test_a_diagram_counts_the_synapses_of_each_projection():
    circuit = three_layers("mixed", frozen="first")
    texts = [each.get_text() for each in figures.plot_circuit(circuit).texts]
    counts = circuit.synapse_table().groupby(["population", "valence", "source"]).size()
    assert sorted(int(text) for text in texts if text.isdigit()) == sorted(counts)
    assert "first\n7 cells\nof 3 sections\nfrozen" in texts
    with pytest.raises(DendrosimError, match="Wire or train it first"):
        figures.plot_circuit(with_interneurons())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"circuit.sources.inh": "iner"}, "unknown source 'iner'. Did you mean 'inter'"),
        ({"circuit.hidden.inter.sources.exc": "readout"}, "readout, which comes later"),
        ({"circuit.hidden.inter.ncells": 3}, "Did you mean 'n_cells'"),
        ({"circuit.hidden.inter.width": 3}, "settings of a cable's output"),
        ({"circuit.hidden.readout": {"n_cells": 3}}, "name of the last population"),
        ({"circuit.sources.inh": "input"}, "No population draws on inter"),
        ({"stimulus.inhibitory_pools": {"count": 8, "size": 3}}, "cannot have inhibitory_pools"),
        ({"lesions": {"kind": "silence_cells", "population": "intr"}}, "Did you mean 'inter'"),
        ({"circuit": {}, "analyses": ["tuning"]}, "tuning needs a hidden population"),
    ],
)
def test_a_wrong_circuit_is_refused_before_training(changes, message):
    base = SMALL | ({} if "circuit" in changes else {"circuit": INTERNEURONS})
    with pytest.raises(DendrosimError, match=message):
        run(base, "out", overrides=changes, progress=False)
    assert not Path("out/models").exists()


def test_a_warning_names_its_condition():
    hidden = {"inter": {"n_cells": 6, "cell": {"morphology": "point"}}}
    key = "circuit.hidden.inter.cell.synapses_per_cell"
    conditions = {"few": {key: {"exc": 3, "inh": 0}}, "many": {key: {"exc": 150, "inh": 0}}}
    circuit = {"hidden": hidden, "sources": {"inh": "inter"}}
    changes = {"circuit": circuit, "conditions": conditions, "stimulus.channels": 200}
    with pytest.warns(DendrosimWarning) as caught:
        run_small(changes=changes | {"analyses": []})
    assert {str(each.message).partition(": the rate")[0] for each in caught} == {
        "In many: The population inter is saturated"
    }
