"""The variables of clustering in space."""

from dendrosim.labelled.meanings.meaning import Meaning, coordinate

MEANINGS = {
    "pair": coordinate("valences of a pair of synapses: exc, inh or mixed"),
    "pair_distance": coordinate("path distance between two synapses", "µm"),
    "pair_distance_low": coordinate("near edge of the bin of distances", "µm"),
    "pair_distance_high": coordinate("far edge of the bin of distances", "µm"),
    "n_pairs": Meaning("pairs of synapses"),
    "same_block": Meaning("share of pairs from one block"),
    "same_block_null": Meaning("mean share of pairs from one block, with places shuffled"),
    "same_block_count": Meaning("share of pairs from one block, whatever their weights"),
    "same_block_count_null": Meaning("that share among shuffled synapses"),
    "same_block_low": Meaning("2.5th percentile of that share, with places shuffled"),
    "same_block_high": Meaning("97.5th percentile of that share, with places shuffled"),
    "input_correlation": Meaning("input correlation of a pair"),
    "input_correlation_null": Meaning("input correlation of a pair, at any distance"),
    "length_scale": Meaning("length scale of clusters", "µm"),
}
