"""Plotting functions. Each draws xarray values on the axes that it is given, and returns them.

Values over `seed` are shown as points, with their mean and its 95% interval.
"""

from dendrosim.figures.cells import plot_cell, plot_synapses
from dendrosim.figures.distributions import plot_histogram, plot_matrix
from dendrosim.figures.over_seeds import plot_curves, plot_points

__all__ = [
    "plot_cell",
    "plot_curves",
    "plot_histogram",
    "plot_matrix",
    "plot_points",
    "plot_synapses",
]
