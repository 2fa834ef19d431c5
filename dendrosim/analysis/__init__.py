"""Analyses: functions from xarray, or from a trained Network, to xarray.

They accept the leading `condition` and `seed` dimensions of a run's results, and keep them.
"""

from dendrosim.analysis.connectivity import fan_in, synapses_per_channel
from dendrosim.analysis.entropy import clustering
from dendrosim.analysis.overlap import block_overlap
from dendrosim.analysis.paper import claims
from dendrosim.analysis.resistance import input_resistance, transfer_resistance
from dendrosim.analysis.responses import activity, ei_correlation, voltage_density
from dendrosim.analysis.spatial import spatial_clustering
from dendrosim.analysis.stimulus import channel_correlation, jaccard
from dendrosim.analysis.summaries import by_layer, by_preference, mean_interval, swap_difference
from dendrosim.analysis.theory import (
    clustering_gap,
    ei_diversity,
    expected_snr,
    precision_matrix,
    qda_average_condition,
    shunting_variance,
    transfer_function,
)
from dendrosim.analysis.tuning import tuning

__all__ = [
    "activity",
    "block_overlap",
    "by_layer",
    "by_preference",
    "channel_correlation",
    "claims",
    "clustering",
    "clustering_gap",
    "ei_correlation",
    "ei_diversity",
    "expected_snr",
    "fan_in",
    "input_resistance",
    "jaccard",
    "mean_interval",
    "precision_matrix",
    "qda_average_condition",
    "shunting_variance",
    "spatial_clustering",
    "swap_difference",
    "synapses_per_channel",
    "transfer_function",
    "transfer_resistance",
    "tuning",
    "voltage_density",
]
