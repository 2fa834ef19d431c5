"""The bridge to NEURON: a cable cell as NEURON objects or files, and back."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dendrosim.support.errors import missing_extra


def import_neuron() -> Any:
    try:
        import neuron
    except ImportError:
        raise missing_extra("The bridge to NEURON", "neuron", "neuron") from None
    return neuron


def one_or_each(values: Sequence[float] | np.ndarray) -> Any:
    """A list over the segments, or one number if all have the same."""
    return list(map(float, values)) if np.ptp(values) else float(values[0])
