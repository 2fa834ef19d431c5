"""Against NEURON, in its own units: a leak and two constant conductances on one compartment."""

import pytest

from dendrosim import Cell, Synapse

h = pytest.importorskip("neuron").h

REST_MV, EXCITATORY_REVERSAL_MV = -70.0, 0.0


def neuron_voltage(g_exc, g_inh):
    h.load_file("stdrun.hoc")
    soma = h.Section(name="soma")
    soma.L = soma.diam = 20
    soma.insert("pas")
    soma.g_pas, soma.e_pas = 1e-4, REST_MV
    leak_microsiemens = soma.g_pas * soma(0.5).area() * 1e-2
    synapses = [h.ExpSyn(soma(0.5)) for _ in range(2)]
    h.finitialize(REST_MV)
    for synapse, g, reversal in zip(
        synapses, (g_exc, g_inh), (EXCITATORY_REVERSAL_MV, REST_MV), strict=True
    ):
        synapse.tau, synapse.e, synapse.g = 1e12, reversal, g * leak_microsiemens
    h.continuerun(300)
    return (soma(0.5).v - REST_MV) / (EXCITATORY_REVERSAL_MV - REST_MV)


@pytest.mark.parametrize("engine", ["fused", "torch"])
@pytest.mark.parametrize(("g_exc", "g_inh"), [(0.1, 0), (1, 1), (7.8, 7.9), (30, 2), (0, 5)])
def test_a_shunting_section_has_neurons_voltage(engine, g_exc, g_inh):
    cell = Cell("point", mechanisms=["shunting"])
    Synapse(cell.soma, 0, "exc", 2 * g_exc)
    Synapse(cell.soma, 1, "inh", 4 * g_inh)
    v = cell.simulate([0.5, 0.25], engine=engine).v_inf.item()
    assert v == pytest.approx(neuron_voltage(g_exc, g_inh), abs=1e-6)
