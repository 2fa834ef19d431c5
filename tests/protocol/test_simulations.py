"""Protocols that train nothing give what the same script gives."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, SMALL, assert_same_results
from typer.testing import CliRunner

from dendrosim import (
    GABA,
    Cell,
    DendrosimError,
    Factor,
    IClamp,
    Network,
    Spikes,
    Synapse,
    load_network,
    load_results,
    read_nmodl,
    run,
)
from dendrosim.cli import app

pytestmark = pytest.mark.slow
QUIET = {"report": False, "progress": False}
STEPS = {"delay": 3.1, "dur": 30, "amp": [0.01, 0.3, 0.6]}
FIRING = {
    "cell": {"morphology": "binary_depth1", "mechanisms": {"name": "hh", "sections": "soma"}},
    "simulation": {"duration": 40, "current_clamp": STEPS},
}
LEAK = """
NEURON {{ SUFFIX Kleak  USEION k READ ek WRITE ik  RANGE gBar }}
PARAMETER {{ gBar = 1e-5 (S/cm2) }}
BREAKPOINT {{ ik = {factor} * gBar * (v - ek) }}
"""
OWN_CHANNEL = """
from pathlib import Path
from dendrosim import IonChannel

Path("was_run").touch()

class Shunt(IonChannel):
    g: float = 3e-4

    def current(self, v):
        return self.g * (v + 55)
"""


def firing_cell():
    cell = Cell("binary_depth1", model="cable")
    cell.soma.insert("hh")
    return cell


def figures_in(folder):
    return {path.stem for path in Path(folder).glob("figures/*.png")}


def test_current_steps_give_a_scripts_traces_and_an_f_i_curve():
    sweep = {"simulation.factors.soma.gkbar_hh": [1, 0.8], "simulation.dt": [0.025, 0.04]}
    results = run(FIRING | {"sweep": sweep}, "out", progress=False)
    cell = firing_cell()
    IClamp(cell.soma(0.5), **STEPS)
    options = {"vary": {"soma.gkbar_hh": Factor([0.8])}, "variables": ["v", "spike_times"]}
    expected = cell.run(40, dt=0.04, v_init="rest", **options)
    found = results.to_dataset().sel(condition="gkbar_hh=0.8, dt=0.04", seed=0)
    np.testing.assert_array_equal(found.v.dropna("time"), expected.v)
    in_step = (expected.spike_times <= 33.1).sum("spike").values.ravel()
    assert in_step[0] == 0 < in_step[1] < in_step[2]
    np.testing.assert_allclose(found.firing_rate, in_step / 0.030)
    assert found["amp"].values.tolist() == found.step_current.values.tolist() == STEPS["amp"]
    assert {"traces_v", "f_i", "spikes"} <= figures_in("out")
    assert_same_results(load_results("out"), results)
    assert_same_results(run("out/protocol.yaml", "again", **QUIET), results)
    with pytest.raises(DendrosimError, match="stores no network"):
        load_network("out")


def test_a_swept_step_gives_one_curve_and_the_command_line_tells_of_it():
    simulation = {"duration": 40, "current_clamp": [STEPS | {"amp": 0}]}
    protocol = FIRING | {"simulation": simulation}
    protocol["sweep"] = {"simulation.current_clamp.amp": [0.3, 0.6]}
    Path("p.yaml").write_text(yaml.dump(protocol))
    assert (
        "2 conditions x 1 seed to simulate" in CliRunner().invoke(app, ["check", "p.yaml"]).output
    )
    result = CliRunner().invoke(app, ["run", "p.yaml", "--out", "out"], catch_exceptions=False)
    assert result.exit_code == 0 and "amp=0.6" in result.output
    assert "f_i" in figures_in("out")
    assert "The weakest step that made it fire was 0.3 nA" in Path("out/report.html").read_text()
    assert CliRunner().invoke(app, ["report", "out"], catch_exceptions=False).exit_code == 0


def test_a_voltage_clamp_follows_ohms_law():
    clamp = {"amp1": -70, "dur1": 5, "amp2": [-90, -40], "dur2": 90, "rs": 7}
    protocol = {
        "cell": {"morphology": "point"},
        "simulation": {"duration": 99, "voltage_clamp": clamp},
    }
    results = run(protocol, "out", progress=False)
    megaohms = 1 / (1e-4 * Cell("point", model="cable").area() * 1e-2)
    expected = (np.array([-90, -40]) + 70) / (megaohms + 7)
    np.testing.assert_allclose(results["late_i_seclamp"].values.ravel(), expected, rtol=1e-3)
    assert {"traces_i_seclamp", "i_v"} <= figures_in("out")


def test_synapses_get_their_own_spikes():
    synapses = [
        {"at": "dend[1](0.8)", "times": [4.3, 9], "weight": 6},
        {"at": "soma", "times": 7, "valence": "inh", "receptors": "gaba(decay=40, e=-90)"},
    ]
    simulation = {"duration": 30, "synapses": synapses, "record": "dend[1](0.8)"}
    found = run(
        FIRING | {"simulation": simulation | {"variables": "g_nmda"}}, "out", progress=False
    )
    cell = firing_cell()
    Synapse(cell.dend[1](0.8), 0, "exc", weight=6)
    Synapse(cell.soma(0.5), 1, "inh", receptors=[GABA(decay=40, e=-90)])
    spikes = Spikes(0, [0, 0, 1], [4.3, 9, 7], duration=30)
    expected = cell.run(spikes=spikes, v_init="rest", record=["soma", "dend[1](0.8)"])
    np.testing.assert_allclose(found["v"][0, 0], expected.v, atol=1e-4)
    assert "traces_g_nmda" in figures_in("out")


def test_a_connectome_table_is_driven_by_spikes_with_the_same_ids():
    cell, ids = Cell("pyramidal", model="cable"), [720575940621039147, 720575940621039145]
    points = [cell.apic[3](0.4).coordinates, cell.dend[2](0.9).coordinates]
    table = pd.DataFrame(points, columns=list("xyz")).assign(pre_id=ids, valence="exc", weight=9)
    table.to_csv("synapses.csv", index=False)
    pd.DataFrame({"trial": [0], "unit": ids[:1], "time": [2.0]}).to_csv("spikes.csv", index=False)
    simulation = {"duration": 15, "spikes": {"path": "spikes.csv"}}
    protocol = {"cell": {"morphology": "pyramidal", "synapses": "synapses.csv"}}
    found = run(protocol | {"simulation": simulation}, "out", **QUIET)
    Synapse(cell.apic[3](0.4), 0, "exc", weight=9)
    expected = cell.run(spikes=Spikes(0, 0, 2.0, duration=15, unit="ms"), v_init="rest").v
    np.testing.assert_allclose(found["v"][0, 0], expected, atol=1e-4)


def test_poisson_input_and_its_wiring_follow_the_seed():
    simulation = {"duration": 30, "poisson": {"rate": 35, "inputs": 12, "trials": 2}}
    protocol = {"seeds": [4, 7], "cell": {"synapses_per_cell": 20}, "simulation": simulation}
    found = run(protocol, "out", progress=False)["v"]
    network = Network(Cell(model="cable"), 1, synapses_per_cell=20).wire(12, seed=7)
    spikes = Spikes.poisson(np.ones((2, 12)), duration=30, max_rate=35, seed=7)
    expected = network.run(spikes=spikes, v_init="rest").v[:, 0]
    np.testing.assert_allclose(found.sel(seed=7)[0], expected, atol=1e-4)
    assert abs(found.sel(seed=4) - found.sel(seed=7)).max() > 0.1


def test_each_condition_has_the_mechanism_of_its_own_file_and_names_keep_their_case():
    for name, factor in (("weak", 1), ("strong", 9)):
        Path(f"study/{name}").mkdir(parents=True)
        Path(f"study/{name}/leak.mod").write_text(LEAK.format(factor=factor))
    Path("study/p.yaml").write_text(
        "Cell: {morphology: point, mechanisms: {name: Kleak}}\n"
        "simulation: {duration: 1, values: {soma.gBar_Kleak: 3e-5}}\n"
        "sweep: {cell.mechanism_files: [weak, strong/leak.mod]}\n"
    )
    found = run("study/p.yaml", "out", **QUIET)["v"].isel(time=0).values.ravel()
    ek = Cell(model="cable").soma.insert(read_nmodl("study/weak")["Kleak"]).ek
    expected = [(-70 * 1e-4 + ek * g) / (1e-4 + g) for g in (3e-5, 27e-5)]
    np.testing.assert_allclose(found, expected, atol=1e-3)
    words = ["run", "study/p.yaml", "--set", "simulation.values.soma.gBar_Kleak=0", "--out", "none"]
    assert CliRunner().invoke(app, words, catch_exceptions=False).exit_code == 0
    np.testing.assert_allclose(load_results("none")["v"], -70, atol=1e-3)


def test_a_python_file_is_run_once_and_that_is_said(capsys):
    Path("mine.py").write_text(OWN_CHANNEL)
    cell = {"morphology": "point", "mechanism_files": "mine.py", "mechanisms": {"name": "shunt"}}
    found = run({"cell": cell, "simulation": {"duration": 1}}, "out", **QUIET)
    np.testing.assert_allclose(found["v"], (-70 - 3 * 55) / 4, atol=1e-3)
    assert Path("was_run").exists()
    assert capsys.readouterr().err.count("Running the Python file") == 1
    trained = run(SMALL | {"cell": cell | {"model": "cable"}, "analyses": []}, "trained", **QUIET)
    assert "shunt" in load_network(trained).cells[0].soma.mechanisms
    Path("mine.py").write_text("import math\nmath.sqrt(-1)\n")
    with pytest.raises(DendrosimError, match=r"mine\.py, line 2 failed with ValueError"):
        run({"cell": cell, "simulation": {"duration": 1}}, "out", **QUIET)


def test_a_saved_cell_keeps_its_clamps_until_the_protocol_has_its_own():
    cell = Cell("point", model="cable")
    IClamp(cell.soma(0.5), amp=0.01)
    cell.save("cell.nc")
    conditions = {"kept": None, "replaced": {"simulation.current_clamp.amp": -0.01}}
    protocol = {"cell": {"morphology": "cell.nc"}, "simulation": {"duration": 5}}
    kept, replaced = run(protocol | {"conditions": conditions}, "out", **QUIET)["v"].values + 70
    assert kept.max() > 1
    np.testing.assert_allclose(kept, -replaced, atol=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"training.max_epochs": 3}, "training is for training"),
        ({"analyses": ["ei"]}, "analyses is for training"),
        ({"cell.model": "dendrinet"}, "cable"),
        ({"simulation.current_clamp.at": "dend"}, "which is 2 sections"),
        ({"simulation.record": "dnd[0]"}, "Did you mean 'dend\\[0\\]'"),
        ({"simulation.variables": "m_h"}, "Did you mean 'm_hh'"),
        ({"simulation.values.gnabar": [1, 2]}, "3 trials in a clamp and 2 trials in vary"),
        ({"simulation.duration": 1e12}, "past the limit"),
        ({"simulation.record": "all", "simulation.duration": 2e6, "seeds": 900}, "memory"),
        ({"cell.synapses_per_cell": 5}, "would have no effect"),
        ({"cell.mechanism_files": "absent.py"}, "absent.py"),
        ({"cell.mechanisms": {"name": "NaTa_x"}}, "cell.mechanism_files"),
        ({"simulation.poisson.rate": 1, "simulation.spikes.path": "s.csv"}, "Keep one"),
        ({"conditions": {"a": None, "b": {"simulation": None}}}, "Run them apart"),
        (
            {"simulation.current_clamp": [STEPS] * 2, "sweep.simulation.current_clamp.dur": [1]},
            "lists several",
        ),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(changes, message):
    with pytest.raises(DendrosimError, match=message):
        run(FIRING, "out", overrides=changes, **QUIET)
    assert not Path("out").exists()


def test_in_the_shipped_protocol_sk_slows_the_firing():
    results = run(ROOT / "protocols" / "current_steps.yaml", "out", **QUIET)
    control, blocked = results["firing_rate"].values[:, 0]
    assert control[0] == 0 and (np.diff(control) >= 0).all()
    assert blocked[-1] > 1.5 * control[-1] > 0
