"""What each variable of the results means. docs/results-variables.md is made from it."""

from typing import NamedTuple

CONDUCTANCE = "leak conductance"
VOLTAGE = "excitatory reversal potential"


class Meaning(NamedTuple):
    long_name: str
    units: str = "1"
    varies_with_seed: bool = True
    is_coordinate: bool = False


def _fixed(long_name: str, units: str = "1") -> Meaning:
    return Meaning(long_name, units, varies_with_seed=False)


def _coordinate(long_name: str, units: str = "1") -> Meaning:
    return Meaning(long_name, units, varies_with_seed=False, is_coordinate=True)


MEANINGS = {
    # Dimensions
    "condition": _coordinate("condition"),
    "seed": _coordinate("random seed"),
    "epoch": _coordinate("epoch"),
    "snapshot": _coordinate("epoch of the snapshot"),
    "cell": _coordinate("readout cell"),
    "section": _coordinate("section"),
    "channel": _coordinate("input channel"),
    "other_channel": _coordinate("input channel"),
    "label": _coordinate("stimulus class"),
    "other_label": _coordinate("stimulus class"),
    "valence": _coordinate("synaptic valence"),
    "quantity": _coordinate("recorded quantity"),
    "voltage": _coordinate("voltage before or after the nonlinearity"),
    "preference": _coordinate("the cell's preferred class, or the others"),
    "bin": _coordinate("centre of the voltage bin", VOLTAGE),
    "layer": _coordinate("layer of the section"),
    "lesion": _coordinate("lesion"),
    "repeat": _coordinate("random draw of the lesion"),
    "baseline": _coordinate("baseline classifier"),
    "mechanism": _coordinate("mechanism"),
    "parameter": _coordinate("mechanism and parameter"),
    "experiment": _coordinate("experiment"),
    "claim": _coordinate("claim of the paper"),
    # Conditions
    "morphology": _coordinate("morphology"),
    "shunting": _coordinate("shunting inhibition is on"),
    "poirazi": _coordinate("the Poirazi nonlinearity is on"),
    "deepst": _coordinate("DeepST rewiring is on"),
    "readout": _coordinate("readout gain, fixed or learned"),
    # Training
    "accuracy": Meaning("test accuracy"),
    "epochs": Meaning("epochs trained"),
    "best_epoch": Meaning("epoch of the lowest validation loss, whose state is kept"),
    "status": Meaning("ok, diverged or failed"),
    "error": Meaning("why the model failed"),
    "trained_with": Meaning("engine, device, processor and library versions"),
    "n_parameters": _fixed("trained weights and couplings"),
    "train_loss": Meaning("training cross-entropy", "nat"),
    "validation_loss": Meaning("validation cross-entropy", "nat"),
    "validation_accuracy": Meaning("validation accuracy"),
    "turnover": Meaning("synapses replaced per epoch"),
    # Stimulus
    "block": Meaning("block of correlated channels"),
    "jaccard": Meaning("Jaccard similarity of the within-block channel pairs"),
    "channel_correlation": Meaning("correlation between channels"),
    "x": Meaning("input rate"),
    "sample_label": Meaning("class of the sample", is_coordinate=True),
    # Model
    "parent": _fixed("index of the parent section, -1 for the soma"),
    "section_name": _coordinate("name of the section"),
    "length": _fixed("length of the section", "µm"),
    "diameter": _fixed("diameter of the section", "µm"),
    "points": _fixed("x, y, z and diameter of a traced point", "µm"),
    "point_section": _fixed("index of the traced point's section"),
    "n_channels": _fixed("input channels"),
    "coupling": Meaning("coupling to the parent", CONDUCTANCE),
    "gain": Meaning("readout gain"),
    "synapse_section": Meaning("index of the synapse's section"),
    "synapse_channel": Meaning("input channel of the synapse"),
    "synapse_weight": Meaning("synaptic weight", CONDUCTANCE),
    "synapse_position": Meaning("position of the synapse along its section"),
    "mechanism_order": _fixed("rank of the mechanism in its section, -1 where absent"),
    "mechanism_class": _fixed("Python class of the mechanism"),
    "mechanism_parameter": Meaning("value of the mechanism's parameter"),
    # Recordings
    "g_exc": Meaning("excitatory conductance", CONDUCTANCE),
    "g_inh": Meaning("inhibitory conductance", CONDUCTANCE),
    "v_inf": Meaning("steady-state voltage", VOLTAGE),
    "v_out": Meaning("output", VOLTAGE),
    "threshold": Meaning("Poirazi threshold, or its default where absent", VOLTAGE, True, True),
    # Analyses
    "preferred": _coordinate("1 where the class is the one that the cell prefers"),
    "fan_in": Meaning("synapses per section"),
    "synapses_per_channel": Meaning("synapses per input channel"),
    "h_norm": Meaning("normalized entropy"),
    "p_value": Meaning("share of null draws that are at least as clustered"),
    "correlation": Meaning("E/I correlation"),
    "mean": Meaning("mean over the samples of a class", "that of the quantity"),
    "variance": Meaning("variance over the samples of a class", "that of the quantity, squared"),
    "above_threshold": Meaning("share of samples above threshold"),
    "density": Meaning("probability density of the voltage"),
    # Lesions and baselines
    "kind": _coordinate("kind of lesion"),
    "fraction": _coordinate("share of synapses lesioned"),
    "sections": _coordinate("sections lesioned"),
    "n_weights": _fixed("weights of the baseline"),
    "hidden_units": _fixed("units per hidden layer"),
    "learning_rate": Meaning("learning rate with the best validation loss"),
    # Experiments
    "description": _fixed("what the experiment asks"),
    "condition_label": _fixed("name of the condition in the experiment, empty if not in it"),
    "condition_order": _fixed("rank of the condition in the experiment, -1 if not in it"),
    "swept": _fixed("keys that the experiment sweeps, one per line"),
    "measures": _fixed("its analyses, lesions and baselines, one per line"),
    # Claims
    "topic": _fixed("topic of the claim"),
    "statement": _fixed("the claim"),
    "test": _fixed("the effect that is measured, per seed"),
    "rule": _fixed("where the effect lies if the claim holds"),
    "effect": _fixed("mean effect over seeds"),
    "low": _fixed("lower end of the 95% interval"),
    "high": _fixed("upper end of the 95% interval"),
    "n": _fixed("seeds with a value"),
    "verdict": _fixed("reproduced, not reproduced or inconclusive"),
}
