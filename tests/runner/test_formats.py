"""What released versions stored opens whole, resumes and can be extended."""

import shutil
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr
from helpers import ROOT, assert_same_results, run_small, saved_models, small_task, wiring

from dendrosim import DendrosimError, accuracy, load_network, load_results, run
from dendrosim.runner import work
from dendrosim.support.version import FORMAT_VERSION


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
    monkeypatch.setattr(work, "basics", lambda *_: 1 / 0)
    assert_same_results(run_old(), results)


@pytest.mark.slow
def test_format_1_can_be_extended(trained_seeds):
    stored = copy_of_format(1)
    more = {"seeds": 3, "analyses": ["connectivity", "clustering", "ei", "placement"]}
    extended = run_old(overrides=more)
    assert trained_seeds == [2, 2]
    del stored["experiments"]  # It lists the analyses.
    # These are measured anew, and the last bits of an analysis depend on the processor.
    assert_holds_all_of(stored, extended.sel(seed=[0, 1]), xr.testing.assert_allclose)
    assert (
        extended["placement"].h_count.notnull().any(["cell", "section", "valence", "label"]).all()
    )
    assert accuracy(load_network("old", seed=2), small_task(2)) == extended.accuracy[0, 2]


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
