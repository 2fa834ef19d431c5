"""Each kind of mechanism against a cell that is built in NEURON directly, and not exported."""

import mechanism_helpers as ours
import numpy as np
import pytest
from mechanism_helpers import ball_and_stick

from dendrosim import AMPA, GABA, HH, Alpha, IClamp, SEClamp, Spikes, Synapse, TsodyksMarkram

pytestmark = pytest.mark.slow

MILLIVOLTS, MILLISECONDS, RELATIVE = 0.01, 0.025, 1e-3
DT, V_INIT = 0.025, -66.3
on_both_engines = pytest.mark.parametrize("engine", ["fused", "torch"])


class Twin:
    """`ball_and_stick` in NEURON."""

    def __init__(self, h, *everywhere):
        self.h, self.kept = h, []
        self.soma, self.dend = h.Section(name="soma"), h.Section(name="dend")
        self.soma.L, self.soma.diam = 21, 19
        self.dend.L, self.dend.diam, self.dend.nseg = 310, 1.7, 5
        self.dend.connect(self.soma(1))
        for section in (self.soma, self.dend):
            for name in ("pas", *everywhere):
                section.insert(name)
            section.Ra, section.cm, section.g_pas, section.e_pas = 130, 0.9, 7e-5, -68

    def place(self, kind, segment, **values):
        self.kept.append(process := getattr(self.h, kind)(segment))
        for name, value in values.items():
            setattr(process, name, value)
        return process

    def connect(self, process, weight, times):
        self.kept.append(netcon := self.h.NetCon(None, process))
        netcon.weight[0] = weight
        self.kept.append(self.h.FInitializeHandler(lambda: [netcon.event(t) for t in times]))

    def run(self, duration, *references):
        h = self.h
        h.dt, h.celsius, h.secondorder, h.usetable_hh = DT, 23, 0, 0
        vectors = [h.Vector().record(each) for each in references]
        h.finitialize(V_INIT)
        for _ in range(round(duration / DT)):
            h.fadvance()
        return np.array([each.to_python() for each in vectors])

    def traces(self, duration, *names):
        """Over (name, location, time)."""
        segments = self.soma(0.5), self.dend(0.9)
        references = [getattr(at, f"_ref_{name}") for name in names for at in segments]
        return self.run(duration, *references).reshape(len(names), 2, -1)


def recorded(cell, duration, names, **options):
    places = [cell.soma(0.5), cell.dend[0](0.9)]
    result = cell.run(duration, v_init=V_INIT, record=places, variables=names, **options)
    return np.array([result[name].values[-1] for name in names])


def assert_same(found, expected, names):
    for name, own, theirs in zip(names, found, expected, strict=True):
        assert np.ptp(theirs) > 0, name
        bound = MILLIVOLTS if name[0] in "ve" else RELATIVE * np.abs(theirs).max()
        np.testing.assert_allclose(own, theirs, atol=bound, rtol=0, err_msg=name)


def spike_times(v):
    (before,) = np.nonzero((v[:-1] <= 0) & (v[1:] > 0))
    return DT * (before - v[before] / np.diff(v)[before])


DENSITIES = {
    "GHK at fixed concentrations": (["cal"], ["m_cal"]),
    "a fixed reversal potential": (["cat"], ["h_cat"]),
    "a pool, Nernst and a calcium gate": (["cal", "cat", "shell", "kca"], ["cai", "z_kca"]),
    "a nonlinear pool": (["cal", "cat", "buffered", "kca"], ["cai", "bound_buffered"]),
    "an outer concentration": (["cal", "shell", "kca", "cleft"], ["ko"]),
    "an ion of one's own": (["chloride"], ["chli"]),
    "a stated initial value": (["sag"], ["q_sag"]),
}


@pytest.mark.parametrize(("engine", "n_trials"), [("fused", 1), ("fused", 9), ("torch", 1)])
@pytest.mark.parametrize("case", DENSITIES)
def test_densities(h, case, engine, n_trials):
    names, states = DENSITIES[case]
    cell, twin = ball_and_stick(*(getattr(ours, n.title())() for n in names)), Twin(h, *names)
    duration, variables = 60 if engine == "fused" else 15, ["v", *states]
    IClamp(cell.soma(0.5), delay=2.31, dur=30, amp=np.linspace(0.15, 0, n_trials)[::-1])
    twin.place("IClamp", twin.soma(0.5), delay=2.31, dur=30, amp=0.15)
    found = recorded(cell, duration, variables, engine=engine)
    assert_same(found, twin.traces(duration, *variables), variables)


@pytest.mark.parametrize("n_trials", [1, 9])
def test_in_float64_only_rounding_is_left(h, n_trials):
    """These currents are linear in v, so NEURON's finite difference gives their exact slopes."""
    names = ["cat", "shell", "kca", "sag"]
    cell, twin = ball_and_stick(*(getattr(ours, n.title())() for n in names)), Twin(h, *names)
    IClamp(cell.soma(0.5), delay=2.31, dur=30, amp=0.15)
    twin.place("IClamp", twin.soma(0.5), delay=2.31, dur=30, amp=0.15)
    twin.dend.gbar_cat = 7e-4
    vary = {"dend.gbar_cat": np.linspace(7e-4, 0, n_trials)[::-1]}
    found = recorded(cell, 60, ["v"], vary=vary, dtype="float64")
    np.testing.assert_allclose(found, twin.traces(60, "v"), atol=1e-8, rtol=0)


def test_values_that_a_section_sets(h):
    cell, twin = ball_and_stick(ours.Cal(), ours.Cat(), ours.Kca()), Twin(h, "cal", "cat", "kca")
    for section, theirs in zip(cell, (twin.soma, twin.dend), strict=True):
        for each in (section, theirs):
            each.ek, each.cai, each.cao = -91, 4e-4, 1.3
    cell.dend[0].cai = twin.dend.cai = 2e-4
    IClamp(cell.soma(0.5), delay=2.31, amp=0.2)
    twin.place("IClamp", twin.soma(0.5), delay=2.31, dur=1e9, amp=0.2)
    assert_same(recorded(cell, 40, ["v"]), twin.traces(40, "v"), ["v"])


@on_both_engines
def test_a_kinetic_scheme_fires_as_in_neuron(h, engine):
    cell, twin = ball_and_stick(ours.Markov(0.6), HH(gnabar=0)), Twin(h, "markov", "hh")
    for section in (twin.soma, twin.dend):
        section.gnabar_hh, section.gbar_markov = 0, 0.6
    IClamp(cell.soma(0.5), delay=1.31, amp=1.2)
    twin.place("IClamp", twin.soma(0.5), delay=1.31, dur=1e9, amp=1.2)
    duration, names = 300 if engine == "fused" else 20, ["v", "I_markov"]
    found, expected = recorded(cell, duration, names, engine=engine), twin.traces(duration, *names)
    np.testing.assert_allclose(found[..., 0], expected[..., 0], rtol=1e-5)
    np.testing.assert_allclose(found[0, :, :60], expected[0, :, :60], atol=MILLIVOLTS)
    for own, theirs in zip(found[0], expected[0], strict=True):
        assert len(spike_times(theirs)) >= duration / 20
        np.testing.assert_allclose(spike_times(own), spike_times(theirs), atol=MILLISECONDS)


@on_both_engines
def test_point_processes_and_the_membrane_current(h, engine):
    cell, twin = ball_and_stick(), Twin(h)
    ours.Adapting(cell.dend[0](0.9), a=0.007)
    ours.Pulse(cell.soma(0.5), onset=1.77, peak=0.3)
    adapting = twin.place("Adapting", twin.dend(0.9), a=0.007)
    twin.place("Pulse", twin.soma(0.5), onset=1.77, peak=0.3)
    h.CVode().use_fast_imem(1)
    try:
        expected, w = twin.traces(20, "v", "i_membrane_"), twin.run(20, adapting._ref_w)
    finally:
        h.CVode().use_fast_imem(0)
    found = recorded(cell, 20, names := ["v", "i_membrane", "w_adapting"], engine=engine)
    assert_same([*found[:2], found[2, 1]], [*expected, w[0]], names)


@on_both_engines
def test_a_voltage_clamp(h, engine):
    cell, twin = ball_and_stick(ours.Cal(), ours.Shell()), Twin(h, "cal", "shell")
    levels = {"dur1": 2.31, "amp1": -80, "dur2": 9.4, "dur3": 3.17, "amp3": -55, "rs": 3.3}
    SEClamp(cell.soma(0.5), amp2=[-40, -12.5], **levels)
    clamp = twin.place("SEClamp", twin.soma(0.5), amp2=-12.5, **levels)
    found = recorded(cell, 20, names := ["v", "cai", "i_seclamp"], engine=engine)
    expected = [*twin.traces(20, "v", "cai"), twin.run(20, clamp._ref_i)[0]]
    assert_same([*found[:2], found[2, 0]], expected, names)


TIMES = [1.013, 4.46, 4.47, 9.131, 17.77]


def spikes(duration):
    channels = [0] * len(TIMES) + [1]
    return Spikes(np.zeros(6, int), channels, [*TIMES, 6.21], unit="ms", duration=duration)


@on_both_engines
@pytest.mark.parametrize("tau_facil", [0, 55])
def test_depression_and_facilitation(h, engine, tau_facil):
    cell, twin = ball_and_stick(), Twin(h)
    own = {"U": 0.27, "tau_rec": 90, "tau_facil": tau_facil}
    cell.receptors["exc"] = [TsodyksMarkram(rise=0.3, decay=4, gmax=0.002, **own)]
    for channel, (weight, times) in enumerate([(1.7, TIMES), (0.6, [6.21])]):
        Synapse(cell.dend[0](0.7), channel, "exc", weight)  # On one node, with a state each.
        twin.connect(twin.place("Plastic", twin.dend(0.7), **own), 0.002 * weight, times)
    found = recorded(cell, 25, ["v"], spikes=spikes(25), engine=engine)
    assert_same(found, twin.traces(25, "v"), ["v"])


@on_both_engines
def test_an_alpha_synapse(h, engine):
    """NEURON's takes its conductance at the middle of a step, and a spike's at the start."""
    cell, twin = ball_and_stick(), Twin(h)
    Synapse(cell.dend[0](0.7), 1, "exc", 1.7, receptors=[Alpha(tau=2.3, gmax=0.002, e=-5)])
    twin.place("AlphaSynapse", twin.dend(0.7), onset=6.2 + DT / 2, tau=2.3, gmax=0.0034, e=-5)
    found = recorded(cell, 25, ["v"], spikes=spikes(25), engine=engine)
    assert_same(found, twin.traces(25, "v"), ["v"])


@on_both_engines
def test_own_receptors_and_delays(h, engine):
    cell, twin = ball_and_stick(), Twin(h)
    cell.receptors["exc"] = [AMPA()]
    cell.receptors.assign("exc", [1], [AMPA(decay=7, gmax=0.002)], delay=2.44)
    slow = GABA(rise=3, decay=40, e=-93)
    Synapse(cell.dend[0](0.7), 0, "exc", 2)
    Synapse(cell.dend[0](0.7), 1, "exc", 2)
    Synapse(cell.dend[0](0.3), 0, "inh", 0.5, receptors=[GABA(), slow], delay=1.51)
    for x, receptor, weight, times in [
        (0.7, AMPA(), 2, TIMES),
        (0.7, AMPA(decay=7, gmax=0.002), 2, [6.21 + 2.44]),
        *((0.3, each, 0.5, np.add(TIMES, 1.51)) for each in (GABA(), slow)),
    ]:
        values = {"tau1": receptor.rise, "tau2": receptor.decay, "e": receptor.e}
        twin.connect(twin.place("Exp2Syn", twin.dend(x), **values), weight * receptor.gmax, times)
    found = recorded(cell, 25, ["v"], spikes=spikes(25), engine=engine)
    assert_same(found, twin.traces(25, "v"), ["v"])
