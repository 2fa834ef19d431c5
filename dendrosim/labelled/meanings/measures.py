"""The variables of analyses, lesions, baselines and claims."""

from dendrosim.labelled.meanings.meaning import Meaning, coordinate, fixed

MEANINGS = {
    # Analyses
    "preferred": coordinate("1 where the class is the one that the cell prefers"),
    "fan_in": Meaning("synapses per section"),
    "synapses_per_channel": Meaning("synapses per input"),
    "h_norm": Meaning("normalized entropy"),
    "h_count": Meaning("normalized entropy of synapse counts"),
    "block_overlap": Meaning("E/I block overlap, relative to chance"),
    "p_value": Meaning("share of null draws that are at least as clustered"),
    "same_block_section_null": Meaning(
        "mean share of pairs from one block, with places shuffled within sections"
    ),
    "length_scale_in_sections": Meaning("length scale of clusters inside sections", "µm"),
    "tuning": Meaning("largest share of a cell's excitatory weight from one block"),
    "tuning_null": Meaning("mean of that share of weight, on random inputs"),
    "tuning_count": Meaning("largest share of a cell's excitatory synapses from one block"),
    "tuning_count_null": Meaning("mean of that share of synapses, on random inputs"),
    "correlation": Meaning("E/I correlation"),
    "mean": Meaning("mean over the samples of a class", "that of the quantity"),
    "variance": Meaning("variance over the samples of a class", "that of the quantity, squared"),
    "above_threshold": Meaning("share of samples above threshold"),
    "density": Meaning("probability density of the voltage"),
    "potential": coordinate("membrane potential", "mV"),
    # Lesions and baselines
    "kind": coordinate("kind of lesion"),
    "fraction": coordinate("share of synapses lesioned"),
    "sections": coordinate("sections lesioned"),
    "n_weights": fixed("weights of the baseline"),
    "hidden_units": fixed("units per hidden layer"),
    "learning_rate": Meaning("learning rate with the best validation loss"),
    # Claims
    "topic": fixed("topic of the claim"),
    "statement": fixed("the claim"),
    "test": fixed("the effect that is measured, per seed"),
    "rule": fixed("where the effect lies if the claim holds"),
    "effect": fixed("mean effect over seeds"),
    "low": fixed("lower end of the 95% interval"),
    "high": fixed("upper end of the 95% interval"),
    "n": fixed("seeds with a value"),
    "verdict": fixed("reproduced, depends, not reproduced, inconclusive or untestable"),
    "depends_on": fixed("the choices on which the verdict turns, or why it is untestable"),
    "reading": fixed("how what the claim leaves open was settled"),
}
MEANINGS |= {
    f"finding_{name}": MEANINGS[name]
    for name in ("reading", "test", "rule", "effect", "low", "high", "n", "verdict")
} | {
    "finding_claim": fixed("number of the claim that is tested"),
    "finding_decides": fixed("1 for the weakest test of its reading"),
}
