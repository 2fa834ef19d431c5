"""The variables of a model and of its recordings."""

from dendrosim.labelled.meanings.meaning import CONDUCTANCE, VOLTAGE, Meaning, coordinate, fixed

MEANINGS = {
    # Model
    "parent": fixed("index of the parent section, -1 for the soma"),
    "section_name": coordinate("name of the section"),
    "length": fixed("length of the section", "µm"),
    "diameter": fixed("diameter of the section", "µm"),
    "points": fixed("x, y, z and diameter of a traced point", "µm"),
    "point_section": fixed("index of the traced point's section"),
    "n_channels": fixed("input channels"),
    "coupling": Meaning("coupling to the parent", CONDUCTANCE),
    "gain": Meaning("readout gain"),
    "synapse_section": Meaning("index of the synapse's section"),
    "synapse_channel": Meaning("input channel of the synapse"),
    "synapse_weight": Meaning("synaptic weight", CONDUCTANCE),
    "synapse_position": Meaning("position of the synapse along its section"),
    "mechanism_order": fixed("rank of the mechanism in its section, -1 where absent"),
    "mechanism_class": fixed("Python class of the mechanism"),
    "mechanism_parameter": Meaning("value of the mechanism's parameter"),
    # Recordings
    "g_exc": Meaning("excitatory conductance", CONDUCTANCE),
    "g_inh": Meaning("inhibitory conductance", CONDUCTANCE),
    "v_inf": Meaning("steady-state voltage", VOLTAGE),
    "v_out": Meaning("output", VOLTAGE),
    "threshold": Meaning("Poirazi threshold, or its default where absent", VOLTAGE, True, True),
}
