"""What each variable of the results means. docs/results-variables.md is made from it."""

from dendrosim.labelled.meanings import cable, measures, models, runs, spatial, time
from dendrosim.labelled.meanings.meaning import Meaning

MEANINGS = runs.MEANINGS | models.MEANINGS | measures.MEANINGS | cable.MEANINGS | spatial.MEANINGS
MEANINGS |= time.MEANINGS


def meaning_of(name: object, dimensions: tuple[object, ...]) -> Meaning | None:
    """`x` is a position where it lies over `location` or is single, and else an input rate."""
    if name in cable.OVER_LOCATION and dimensions in ((), ("location",)):
        return cable.OVER_LOCATION[str(name)]
    return MEANINGS.get(str(name))
