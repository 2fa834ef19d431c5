"""What each variable of the results means. docs/results-variables.md is made from it."""

from dendrosim.labelled.meanings import cable, measures, models, runs, spatial, time

MEANINGS = runs.MEANINGS | models.MEANINGS | measures.MEANINGS | cable.MEANINGS | spatial.MEANINGS
MEANINGS |= time.MEANINGS
