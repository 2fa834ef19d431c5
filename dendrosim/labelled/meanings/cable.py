"""The variables that the cable model adds."""

from dendrosim.labelled.meanings.meaning import Meaning, coordinate, fixed

MEANINGS = {
    # Model
    "nseg": fixed("segments of the section"),
    "attachment": fixed("position on the parent at which the section starts"),
    "segment_diameter": fixed("diameter of a segment that was given its own", "µm"),
    "node_section": fixed("index of the node's section"),
    "node_x": fixed("position of the node along its section"),
    "node_area": fixed("membrane of the node, 0 at the end of a section", "µm²"),
    "Ra": fixed("axial resistivity", "Ω·cm"),
    "cm": fixed("specific capacitance", "µF/cm²"),
    "node_cm": fixed("specific capacitance, where it varies along the section", "µF/cm²"),
    "g_pas": fixed("density of the leak", "S/cm²"),
    "e_pas": fixed("reversal potential of the leak", "mV"),
    "celsius": fixed("temperature", "°C"),
    "max_rate": fixed("firing rate that an input of 1 stands for", "Hz"),
    "mechanisms": fixed("equations of all mechanisms, the receptors, and point processes, as JSON"),
    "process_samples": fixed("waveforms of the point processes in `mechanisms`", "their own"),
    "synapse_transmission": Meaning(
        "index of the synapse's own receptors and delay in `mechanisms`"
    ),
    "holding": fixed("voltage at which the readout clamps the soma", "mV"),
    "ion_channel_class": fixed("Python class of the ion channel"),
    "ion_channel_inserted": fixed("1 where the node has the ion channel"),
    "ion_parameter_value": fixed("value of the ion channel's parameter", "the parameter's own"),
    "receptor_name": fixed("name of the receptor, if it has the equations of AMPA, NMDA or GABA"),
    "receptor_valence": fixed("index of the valence whose synapses have the receptor"),
    "receptor_rise": fixed("time constant of the receptor's rise", "ms"),
    "receptor_decay": fixed("time constant of the receptor's decay", "ms"),
    "receptor_gmax": fixed("peak conductance after one spike, at weight 1", "µS"),
    "receptor_e": fixed("reversal potential of the receptor", "mV"),
    "receptor_block": fixed("ratio of blocked to open receptors at 0 mV"),
    "receptor_steepness": fixed("steepness of the receptor's block", "1/mV"),
    "receptor_present": fixed("1 where the section's synapses have the receptor"),
    "clamp_cell": fixed("index of the clamp's cell"),
    "clamp_section": fixed("index of the clamp's section"),
    "clamp_x": fixed("position of the clamp along its section"),
    "clamp_delay": fixed("start of the clamp's current", "ms"),
    "clamp_dur": fixed("duration of the clamp's current", "ms"),
    "clamp_sample_interval": fixed("time for which each sample of a waveform is held", "ms"),
    "clamp_amp": fixed("current of the clamp", "nA"),
    # Recordings
    "v": Meaning("membrane potential", "mV"),
    "section": coordinate("name of the section"),
    "distance": coordinate("path length from the middle of the soma", "µm"),
    "area": coordinate("membrane of the segment", "µm²"),
}

OVER_LOCATION = {
    "x": coordinate("position along the section"),
    "g_exc": Meaning("open excitatory conductance", "µS"),
    "g_inh": Meaning("open inhibitory conductance", "µS"),
}
"""Names that mean something else over other dimensions."""
