"""Small models and protocols that many tests share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

from dendrosim import PCC, Cell, Network, Poirazi, Section, Synapse, run

ROOT = Path(__file__).parent.parent
COMMAND = [sys.executable, "-m", "dendrosim"]

SMALL_STIMULUS = {"channels": 40, "blocks": 4, "samples": 400}
SMALL = {
    "seeds": 2,
    "stimulus": SMALL_STIMULUS,
    "cell": {"morphology": "binary_depth1", "synapses_per_section": 6},
    "training": {"max_epochs": 5},
}
POINT = {"morphology": "point", "synapses_per_cell": {"exc": 5, "inh": 0}}
INTERNEURONS = {"hidden": {"inter": {"n_cells": 8, "cell": POINT}}, "sources": {"inh": "inter"}}
LONG = SMALL | {
    "name": "long",
    "seeds": 24,
    "training": {"max_epochs": 3000, "patience": 3000},
    "analyses": [],
}


def small_task(seed=0, **changes):
    return PCC(seed, **SMALL_STIMULUS | changes)


def small_network(morphology="binary_depth1", **budget):
    return Network(Cell(morphology), 4, **budget or {"synapses_per_section": 6})


def run_small(out="out", changes=None, **options):
    return run(SMALL, out, overrides=changes, **{"report": False, "progress": False} | options)


def command(*arguments, **options):
    return subprocess.run(
        [*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options
    )


def random_network(seed, n_channels=13, n_cells=3):
    """A random tree whose cells differ in mechanisms, parameters, couplings and synapses."""
    rng = np.random.default_rng(seed)
    cell = Cell("point", mechanisms=[])
    for index in range(rng.integers(0, 12)):
        Section(f"branch{index}").connect(cell.sections[int(rng.integers(index + 1))])
    network = Network(cell, n_cells)
    for section in (section for each in network.cells for section in each):
        if section.parent:
            section.coupling = rng.uniform(0.3, 2)
        if rng.random() < 0.7:
            section.insert("shunting")
        if rng.random() < 0.6:
            section.insert(Poirazi(rng.uniform(1, 6), rng.uniform(0.1, 0.7)))
        for valence in ("exc", "inh"):
            for channel in rng.choice(n_channels, rng.integers(valence == "exc", 5), replace=False):
                Synapse(section, int(channel), valence, rng.uniform(0.05, 1))
    return network


def steady_state(section, x):
    """The model's equations, written from the objects in float64: (g_exc, g_inh, v_inf, v_out)."""
    g_exc, g_inh = (
        sum((s.weight * x[:, s.channel] for s in section.synapses if s.valence == v), 0 * x[:, 0])
        for v in ("exc", "inh")
    )
    axial = sum(child.coupling * steady_state(child, x)[3] for child in section.children())
    v = g_exc - g_inh + axial
    if "shunting" in section.mechanisms:
        v = (g_exc + axial) / (g_exc + g_inh + sum(c.coupling for c in section.children()) + 1)
    out = v
    if poirazi := section.mechanisms.get("poirazi"):
        m, b = poirazi.slope, poirazi.threshold
        out = np.where(v > b, b + (1 - b) * np.tanh(m * (v - b) / (1 - b)), v.clip(0))
    return g_exc, g_inh, v, out


def wiring(network):
    """Weights by (cell, section, valence, channel)."""
    return {
        (index, synapse.section.name, synapse.valence, synapse.channel): synapse.weight
        for index, cell in enumerate(network.cells)
        for synapse in cell.synapses
    }


def assert_same_results(a, b):
    assert set(a.groups) == set(b.groups)
    for group in a.groups:
        xr.testing.assert_equal(a[group].to_dataset(), b[group].to_dataset())


def saved_models(folder):
    """When each model file was written."""
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("models/*.zip")}


def wait_until(condition, process):
    """Fail, rather than hang, if the process ends or two minutes pass first."""
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)


def start_long_run(out, *arguments):
    """Start `long.yaml` in a process of its own, and return once it has saved a new model."""
    Path("long.yaml").write_text(json.dumps(LONG))
    n_before = len(saved_models(out))
    process = psutil.Popen(
        [*COMMAND, "run", "long.yaml", "--out", out, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    wait_until(lambda: len(saved_models(out)) > n_before, process)
    return process
