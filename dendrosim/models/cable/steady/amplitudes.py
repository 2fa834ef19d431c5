"""Clamps with several amplitudes, which the solvers take one at a time."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from dendrosim.support.errors import DendrosimError

if TYPE_CHECKING:
    from torch import Tensor

    from dendrosim.models.cable.network import CableNetwork

Rates = TypeVar("Rates", np.ndarray, "Tensor")


def by_amplitude(network: CableNetwork, x: Rates) -> list[tuple[CableNetwork, Rates]]:
    """A clamp with a list of amplitudes gives one sample each, and so one circuit each."""
    circuit = network.circuit
    counts = {len(clamp.amp) for clamp in circuit.clamps} - {1}
    if not counts:
        return [(network, x)]
    if len(counts | ({len(x)} - {1})) > 1:
        raise DendrosimError(
            f"A list of amplitudes gives one sample each. The clamps have {sorted(counts)} "
            f"amplitudes and the input has {len(x):,} samples: give each the same number, or one."
        )
    trials = []
    for trial in range(max(counts)):
        clamps = tuple(c._replace(amp=c.amp[[trial % len(c.amp)]]) for c in circuit.clamps)
        one = replace(network, circuit=replace(circuit, clamps=clamps))
        trials.append((one, x[[trial % len(x)]]))
    return trials
