"""What released versions stored opens whole, resumes and can be extended."""

import shutil
from functools import partial
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, assert_same_results, run_small, saved_models, small_task, wiring

from dendrosim import (
    AMPA,
    NMDA,
    PCC,
    DendrosimError,
    Spikes,
    accuracy,
    load_cell,
    load_network,
    load_results,
    run,
    save_network,
)
from dendrosim.runner import running, work
from dendrosim.support.version import FORMAT_VERSION

CLOSE = partial(xr.testing.assert_allclose, rtol=1e-5, atol=1e-9)
"""For what is computed anew, since the last bits of float32 depend on the processor."""


def copy_of_format(version):
    shutil.copytree(ROOT / "tests" / "runner" / f"format_{version}", "old")
    return load_results("old")


def run_old(out="old", overrides=None, report=False):
    return run("old/protocol.yaml", out, overrides=overrides, report=report, progress=False)


def assert_holds_all_of(stored, results, compare=xr.testing.assert_equal):
    """Later versions may add variables, but change none."""
    for node in stored.subtree:
        for name, variable in node.to_dataset().variables.items():
            compare(results[node.path].to_dataset().variables[name], variable)


def test_format_1_opens_whole():
    stored = copy_of_format(1)
    network = load_network(stored, "poirazi=off", seed=1)
    assert accuracy(network, small_task(1)) == stored.accuracy.sel(condition="poirazi=off", seed=1)
    assert wiring(load_network("old/network.nc")) == wiring(load_network(stored))


@pytest.mark.slow
def test_format_1_resumes_without_training_and_gains_what_it_lacked(monkeypatch, trained_seeds):
    stored, models = copy_of_format(1), saved_models("old")
    monkeypatch.setattr(work, "measure", lambda *_: 1 / 0)
    results = run_old(report=True)
    assert_holds_all_of(stored, results)
    assert_same_results(load_results("old/earlier/1"), stored)
    assert (trained_seeds, saved_models("old")) == ([], models)
    assert results.tied_share.notnull().all()
    test = small_task(1).test
    predicted = load_network("old", seed=1).predict(test.x)
    assert np.mean(predicted == test.classes[test.y]) == stored.accuracy[0, 1]
    monkeypatch.setattr(work, "default_measures", lambda *_: 1 / 0)
    assert_same_results(run_old(), results)


@pytest.mark.slow
def test_format_1_can_be_extended(trained_seeds):
    stored = copy_of_format(1)
    more = {"seeds": 3, "analyses": ["connectivity", "clustering", "ei", "placement"]}
    extended = run_old(overrides=more)
    assert trained_seeds == [2, 2]
    del stored["experiments"]  # It lists the analyses.
    assert_holds_all_of(stored, extended.sel(seed=[0, 1]), CLOSE)
    assert (
        extended["placement"].h_count.notnull().any(["cell", "section", "valence", "label"]).all()
    )
    assert accuracy(load_network("old", seed=2), small_task(2)) == extended.accuracy[0, 2]


@pytest.mark.slow
def test_a_saved_network_of_format_2_opens_whole():
    copy_of_format(2)
    network = load_network("old/network.nc")
    cell = network.cells[1]
    (clamp,) = cell.clamps
    assert (clamp.delay, clamp.dur, clamp.amp) == (5, 10, 0.01)
    assert (cell.soma.Ra, cell.dend[0].nseg, cell.soma.mechanisms["hh"].gnabar) == (90, 7, 0.1)
    assert list(cell.receptors["exc"]) == [AMPA(), NMDA(mg=1.2)]
    assert network.sites == {"inh": {"sections": ["soma"], "channels": [0, 1, 2]}}
    assert network.classes.tolist() == ["left", "right"]
    save_network(network, "again.nc")
    assert_holds_all_of(load_results("old/network.nc"), load_results("again.nc"), CLOSE)


@pytest.mark.slow
def test_the_models_of_format_2_compute_what_they_did():
    stored, task = copy_of_format(2), PCC(0, channels=20, blocks=4, samples=200, classes=2)
    tests = {"dendrinet": task.test, "rates": task.test, "spikes": task.as_spikes(40).test}
    for condition, test in tests.items():
        network, at = load_network("old", condition), {"condition": condition, "seed": 0}
        assert network.sites == {"inh": {"sections": ["soma"], "channels": list(range(10))}}
        assert np.mean(network.predict(test) == test.classes[test.y]) == stored.accuracy.sel(at)
        weights = stored["model"].synapse_weight.sel(at).values.ravel()
        assert sorted(network.synapse_table().weight) == sorted(weights[np.isfinite(weights)])


@pytest.mark.slow
def test_format_2_resumes_without_training_and_measures_its_clusters_again(
    monkeypatch, trained_seeds
):
    stored, models = copy_of_format(2), saved_models("old")
    results = run_old(report=True)
    assert (trained_seeds, saved_models("old")) == ([], models)
    # A length scale now needs a larger excess, so it is as it was or it is gone.
    before, now = (each["spatial_clustering"].length_scale for each in (stored, results))
    CLOSE(now, before.where(now.notnull()))
    stored["spatial_clustering"]["length_scale"] = now
    assert_holds_all_of(stored, results, CLOSE)
    monkeypatch.setattr(running, "_work_off", lambda *_: 1 / 0)
    assert_same_results(run_old(), results)


@pytest.mark.slow
def test_a_saved_cell_of_format_3_computes_what_it_did():
    copy_of_format(3)
    cell = load_cell("old/cell.nc")
    assert (cell.soma.ek, cell.soma.inactivation_markov, cell.synapses[0].delay) == (-88, 2, 0.4)
    spikes = Spikes(0, [0, 1], [1.3, 2.1], duration=9)
    v = cell.run(spikes=spikes, v_init=-66, record_every=3).v.values.ravel()
    assert v == pytest.approx([-66, -61.62680, -61.50697, -68.98846], abs=1e-3)


@pytest.mark.slow
def test_a_saved_circuit_of_format_3_computes_what_it_did():
    copy_of_format(3)
    circuit = load_network("old/circuit.nc")
    assert circuit.sources["middle"] == {"exc": ("input",), "inh": ("inter",)}
    assert circuit.sources["readout"] == {"exc": ("input", "middle"), "inh": ("input",)}
    assert circuit.outputs == {"middle": {"threshold": -66, "width": 3, "delay": 1.5}}
    assert (circuit.frozen, len(circuit.synapse_table())) == (("inter",), 34)
    state = circuit.simulate([[0.1, 0.7, 0.3, 0.9, 0.45]])
    assert state["middle"].rate.values[0] == pytest.approx([0.271399, 0.306504], abs=1e-4)
    assert state["readout"].v_out.values[0, :, 0] == pytest.approx([0.235929, 0.245247], abs=1e-4)


@pytest.mark.slow
def test_format_3_opens_whole_and_resumes_without_training(trained_seeds):
    stored, models = copy_of_format(3), saved_models("old")
    task = PCC(0, channels=20, blocks=4, samples=200, classes=2)
    assert accuracy(load_network("old"), task) == stored.accuracy.item()
    assert_holds_all_of(stored, run_old(), CLOSE)
    assert (trained_seeds, saved_models("old")) == ([], models)


@pytest.mark.slow
def test_a_newer_format_is_refused_and_left_alone():
    run_small()
    newer, manifest = FORMAT_VERSION + 1, Path("out/dendrosim.json")
    with netCDF4.Dataset("out/results.nc", "a") as file:
        file.format_version = newer
    key = '"format_version": '
    manifest.write_text(manifest.read_text().replace(f"{key}{FORMAT_VERSION}", f"{key}{newer}"))
    before = Path("out/results.nc").read_bytes()
    for action in (load_results, load_network, run_small):
        with pytest.raises(DendrosimError, match=f"format version {newer}, from a newer dendrosim"):
            action("out")
    assert Path("out/results.nc").read_bytes() == before
