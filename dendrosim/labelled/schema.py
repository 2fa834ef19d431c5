"""What each variable of the results means. docs/results-variables.md is made from it."""

from dendrosim.labelled.meanings import cable, measures, models, runs, spatial, time
from dendrosim.labelled.meanings.meaning import Meaning

MEANINGS = runs.MEANINGS | models.MEANINGS | measures.MEANINGS | cable.MEANINGS | spatial.MEANINGS
MEANINGS |= time.MEANINGS


def meaning_of(name: object, dimensions: tuple[object, ...]) -> Meaning | None:
    """A few names mean something else in a cable's recording. A single `x` is a position too."""
    if name in cable.OVER_LOCATION and (
        "location" in dimensions or (name, dimensions) == ("x", ())
    ):
        return cable.OVER_LOCATION[str(name)]
    return MEANINGS.get(str(name))
