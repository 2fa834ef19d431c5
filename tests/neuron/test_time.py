"""The cable in time against NEURON, and the Rallpacks against their closed forms."""

import runpy

import numpy as np
import pytest
from cable_helpers import random_cable
from helpers import ROOT
from time_helpers import poisson

from dendrosim import HH, Cell, IClamp, Synapse

pytest.importorskip("neuron")
RALLPACKS = runpy.run_path(str(ROOT / "benchmarks" / "rallpacks.py"))


def both(cell, places, duration, dt=0.025, spikes=None, engine="fused"):
    ours = cell.run(duration, dt=dt, record=places, spikes=spikes, engine=engine)
    live = cell.to_neuron()
    if spikes is not None:
        live.play(spikes)
    time, theirs = live.run(duration, dt, record=[live[at.sec.name](at.x) for at in places])
    return time, ours.v.values[0], theirs


def assert_same_spikes(time, ours, theirs, at_least):
    for traces in zip(ours, theirs, strict=True):
        times = []
        for v in traces:
            (before,) = np.nonzero((v[:-1] <= 0) & (v[1:] > 0))
            times.append(time[before] - time[1] * v[before] / np.diff(v)[before])
        assert len(times[0]) == len(times[1]) >= at_least
        np.testing.assert_allclose(*times, atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cable", "tree"])
def test_rallpacks_1_and_2_converge_as_neuron_does(name):
    rallpack, errors = RALLPACKS[name](), []
    for dt in (0.5, 0.05):
        time, *traces = both(rallpack.cell, rallpack.ends, 250, dt)
        ours, theirs = (np.sqrt(np.mean((v - rallpack.closed_form(time)) ** 2)) for v in traces)
        assert ours < theirs + 3e-5  # The rounding of float32, in mV.
        errors.append(ours)
    assert errors[1] < errors[0] / 8 and errors[1] < 0.03


@pytest.mark.slow
def test_rallpack_3_has_neurons_spikes():
    rallpack = RALLPACKS["axon"]()
    assert_same_spikes(*both(rallpack.cell, rallpack.ends, 100), at_least=7)


@pytest.mark.slow
@pytest.mark.parametrize("celsius", [6.3, 18])
def test_hh_on_a_whole_cell_has_neurons_spikes(celsius):
    cell = Cell("pyramidal", model="cable", celsius=celsius)
    for section in cell:
        section.insert(HH(gnabar=lambda distance: 0.14 - 2e-5 * distance))
    IClamp(cell.soma(0.5), delay=5, amp=1e-4 * cell.area())
    assert_same_spikes(*both(cell, [cell.soma(0.5), cell.sections[-1](1)], 100), at_least=5)


@pytest.mark.slow
@pytest.mark.parametrize(("engine", "dt"), [("fused", 0.025), ("fused", 1), ("torch", 1)])
def test_synaptic_traces_with_an_nmda_plateau_are_neurons(engine, dt):
    cell = random_cable(3, n_synapses=20)
    tip = cell.dend[7](0.9)
    for channel in range(5):
        Synapse(tip, channel, "exc", weight=2)
    IClamp(cell.soma(0.5), delay=3, waveform=np.sin(np.arange(30)) / 20, dt=2)
    _, ours, theirs = both(cell, [cell.soma(0.5), tip], 100, dt, poisson(1, 100), engine)
    assert theirs.max() > -25
    np.testing.assert_allclose(ours, theirs, atol=2e-3)
