"""Plotting functions. Each draws xarray values on the axes that it is given, and returns them.

Values over `seed` are shown as points, with their mean and its 95% interval.
"""

from dendrosim.figures.cells import plot_cell
from dendrosim.figures.circuits import plot_circuit
from dendrosim.figures.distributions import plot_histogram, plot_matrix
from dendrosim.figures.in_time import plot_raster, plot_traces
from dendrosim.figures.over_seeds import plot_curves, plot_points
from dendrosim.figures.spatial import plot_spatial_clustering
from dendrosim.figures.synapses import plot_synapses

__all__ = [
    "plot_cell",
    "plot_circuit",
    "plot_curves",
    "plot_histogram",
    "plot_matrix",
    "plot_points",
    "plot_raster",
    "plot_spatial_clustering",
    "plot_synapses",
    "plot_traces",
]
