"""Cells that drive each other by spikes, against a circuit that is built directly in NEURON."""

import numpy as np
import pytest
from circuit_helpers import three_layers

from dendrosim import (
    AMPA,
    GABA,
    Cell,
    Circuit,
    DendrosimError,
    DendrosimWarning,
    IClamp,
    Network,
    Section,
    Spikes,
    Synapse,
)

pytestmark = pytest.mark.slow
DT, DURATION, THRESHOLD = 0.025, 120, -10.0
DELAYS = {"relay": 1.37, "inter": 2.61}
SIZES = {"relay": 3, "inter": 2, "last": 2}
SOURCES = {"inter": ["input", "relay"], "last": {"exc": "relay", "inh": "inter"}}
RECEPTORS = {"exc": {"rise": 0.3, "decay": 2.3, "e": 0}, "inh": {"rise": 0.6, "decay": 7, "e": -78}}
# Population, cell, valence, channel, its source and that one's cell, µS, and the synapse's delay.
CONTACTS = [
    ("relay", 0, "exc", 0, "input", 0, 0.021, 0.0),
    ("relay", 1, "exc", 1, "input", 1, 0.017, 0.43),
    ("relay", 2, "exc", 0, "input", 0, 0.012, 3.1),
    ("inter", 0, "exc", 3, "relay", 1, 0.019, 0.0),
    ("inter", 1, "exc", 4, "relay", 2, 0.016, 0.77),
    ("inter", 1, "exc", 1, "input", 1, 0.002, 0.0),
    ("last", 0, "exc", 0, "relay", 0, 0.015, 0.2),
    ("last", 0, "inh", 0, "inter", 0, 0.03, 0.0),
    ("last", 1, "exc", 1, "relay", 1, 0.014, 0.0),
    ("last", 1, "inh", 1, "inter", 1, 0.03, 1.9),
]
INPUT = {0: [5.31, 33.07, 61.9, 95.55], 1: [14.62, 31.2, 70.03, 99.4]}


def spiking_circuit():
    cell = Cell("point", model="cable").uninsert("pas").insert("hh")
    cell.soma.L = cell.soma.diam = 22
    Section("dend").connect(cell.soma(1))
    cell["dend"].L, cell["dend"].diam, cell["dend"].nseg = 120, 1.5, 3
    cell["dend"].insert("pas", g=2e-4, e=-65)
    for valence, kind in (("exc", AMPA), ("inh", GABA)):
        cell.receptors[valence] = [kind(gmax=1, **RECEPTORS[valence])]
    networks = {name: Network(cell, n_cells) for name, n_cells in SIZES.items()}
    circuit = Circuit(networks, SOURCES, outputs={n: {"delay": d} for n, d in DELAYS.items()})
    for name, number, valence, channel, _, _, weight, delay in CONTACTS:
        place = circuit[name].cells[number]["dend"](0.5)
        Synapse(place, channel, valence, weight=weight, delay=delay)
    return circuit


def input_spikes():
    channel, time = np.repeat(list(INPUT), 4), np.concatenate(list(INPUT.values()))
    return Spikes(0, channel, time, duration=DURATION)


def in_neuron(cell):
    h = pytest.importorskip("neuron").h
    h.celsius, h.dt, h.usetable_hh = cell.celsius, DT, 0
    cells, fired, kept, events = {}, {}, [], []
    for key in ((name, n) for name, size in SIZES.items() for n in range(size)):
        soma, dend = cells[key] = h.Section(), h.Section()
        soma.L = soma.diam = 22
        dend.L, dend.diam, dend.nseg = 120, 1.5, 3
        soma.Ra = dend.Ra = cell.soma.Ra
        soma.insert("hh")
        dend.insert("pas").connect(soma(1))
        dend.g_pas, dend.e_pas = 2e-4, -65
        kept.append(detector := h.NetCon(soma(0.5)._ref_v, None, THRESHOLD, 0, 0, sec=soma))
        detector.record(fired.setdefault(key, h.Vector()))
    for name, number, valence, _, source, sender, weight, delay in CONTACTS:
        synapse = h.Exp2Syn(cells[name, number][1](0.5))
        synapse.tau1, synapse.tau2, synapse.e = RECEPTORS[valence].values()
        if source == "input":
            netcon = h.NetCon(None, synapse)
            events += [(netcon, time + delay) for time in INPUT[sender]]
        else:
            soma = cells[source, sender][0]
            netcon = h.NetCon(soma(0.5)._ref_v, synapse, sec=soma)
            netcon.delay = DELAYS[source] + delay
        netcon.weight[0] = weight
        kept += [synapse, netcon]
    trace = h.Vector().record(cells["last", 1][1](0.5)._ref_v, sec=cells["last", 1][1])
    h.finitialize(-65)
    for netcon, time in events:
        netcon.event(time)
    for _ in range(round(DURATION / DT)):
        h.fadvance()
    return {key: np.array(times) for key, times in fired.items()}, np.array(trace)


@pytest.mark.parametrize("engine", ["fused", "torch"])
def test_spikes_pass_as_through_neurons_netcons(engine):
    circuit = spiking_circuit()
    fired, trace = in_neuron(circuit["last"].cells[0])
    options = {"v_init": -65, "spike_threshold": THRESHOLD, "record": {"last": "dend"}}
    ours = circuit.run(spikes=input_spikes(), engine=engine, **options)
    for (name, cell), expected in fired.items():
        times = ours[name]["spike_times"].isel(trial=0, cell=cell, location=0).dropna("spike")
        assert len(expected) >= 2
        np.testing.assert_allclose(times, expected, atol=DT / 2)
    np.testing.assert_allclose(ours["last"]["v"][0, 1, 1], trace, atol=0.05)


def test_each_trial_is_as_it_would_be_alone():
    def last_voltage(factors):
        vary = {"inter": {"soma.gnabar_hh": factors}}
        return spiking_circuit().run(spikes=input_spikes(), v_init=-65, vary=vary)["last"]["v"]

    together = last_voltage([0.12, 0.1, 0.2])
    assert abs(together[0] - together[2]).max() > 1
    np.testing.assert_array_equal(together[2], last_voltage([0.2])[0])


def test_a_clamp_alone_drives_a_circuit_and_without_it_the_silence_is_named():
    circuit = spiking_circuit()
    circuit = Circuit({name: circuit[name] for name in circuit}, SOURCES | {"inter": "relay"})
    for synapse in circuit["inter"].synapses:
        synapse.channel = 1
    with pytest.warns(DendrosimWarning, match="is silent: none of its cells fired"):
        circuit.run(20, v_init=-65)
    IClamp(circuit["relay"].cells[1].soma(0.5), delay=2, dur=2, amp=0.5)
    assert circuit.run(20, v_init=-65)["last"]["spike_count"].values.ravel().tolist() == [0, 1]


def test_what_cannot_run_in_time_is_refused():
    with pytest.raises(DendrosimError, match=r"In the population first: .*cable"):
        three_layers("mixed").run(5)
    for options, message in [
        ({"rates": np.ones((1, 2))}, "takes spikes"),
        ({}, "Give a duration"),
        ({"spikes": input_spikes(), "vary": {"Ra": [90]}}, "population in vary"),
    ]:
        with pytest.raises(DendrosimError, match=message):
            spiking_circuit().run(**options)
