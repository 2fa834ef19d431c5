"""The variables of a model and of its recordings."""

from dendrosim.labelled.meanings.meaning import CONDUCTANCE, VOLTAGE, Meaning, coordinate, fixed

MEANINGS = {
    # Model
    "model_name": fixed("the model: dendrinet or cable"),
    "spatial": fixed("1 if positions along a section enter the model"),
    "allowed_section": fixed("0 where the valence may have no synapse on the section"),
    "allowed_channel": fixed("0 where the valence may have no synapse from the channel"),
    "dt": fixed("time step with which the model learned from spikes", "ms"),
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
    # Circuits
    "population": coordinate("population of a circuit"),
    "population_name": fixed("name of the population; empty where there is none"),
    "population_rank": fixed("place of the population in its circuit"),
    "frozen": fixed("1 if the population does not learn"),
    "sources_exc": fixed("sources of the population's excitation, in order"),
    "sources_inh": fixed("sources of the population's inhibition, in order"),
    "output_threshold": fixed("somatic voltage at which a hidden cable cell's rate is 0.5", "mV"),
    "output_width": fixed("width of the sigmoid from that voltage to the rate", "mV"),
    "output_delay": fixed("delay of a hidden cable cell's spikes", "ms"),
    "rate": Meaning("rate that a hidden cell passes on"),
    # Inputs
    "class_name": fixed("label of the class that the cell prefers"),
    "class_type": fixed("NumPy's letter for the type of the labels"),
    "rescale": fixed("rescaling of the input: minmax, rank or none"),
    "input_low": Meaning("lowest training value of the channel", "that of the input"),
    "input_high": Meaning("highest training value of the channel", "that of the input"),
    "input_ranks": Meaning("training values of the channel, in order", "that of the input"),
    "poisson_rate": fixed("firing rate that an input of 1 got as Poisson spikes", "Hz"),
    "tied_share": Meaning("share of test samples on which the two highest outputs are equal"),
    # Recordings
    "g_exc": Meaning("excitatory conductance", CONDUCTANCE),
    "g_inh": Meaning("inhibitory conductance", CONDUCTANCE),
    "v_inf": Meaning("steady-state voltage", VOLTAGE),
    "v_out": Meaning("output", VOLTAGE),
    "threshold": Meaning("Poirazi threshold, or its default where absent", VOLTAGE, True, True),
}
