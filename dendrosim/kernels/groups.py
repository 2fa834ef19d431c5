"""Connections sorted into groups, each of which is one sum over a tile."""

from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from dendrosim.kernels.jit import inline
from dendrosim.kernels.vector import LANES


class Grouped(NamedTuple):
    """The synapses sorted by group, as the sparse products read them."""

    n_synapses: int
    fan_in: np.ndarray
    first: np.ndarray
    """Per group, and one more: where its run starts."""
    offset: np.ndarray
    """Where the synapse's channel starts in a tile."""
    weight: np.ndarray
    position: np.ndarray
    """Per slot: where its synapse is in this order."""


def new_grouped(group: np.ndarray, n_groups: int) -> Grouped:
    return Grouped(
        n_synapses=len(group),
        fan_in=np.bincount(group, minlength=n_groups).astype(np.uint32),
        first=np.zeros(n_groups + 1, np.uint32),
        offset=np.zeros_like(group),
        weight=np.zeros(len(group), np.float32),
        position=np.zeros_like(group),
    )


@inline
def sort_into_groups(
    group: np.ndarray, channel: np.ndarray, weight: np.ndarray, grouped: Grouped
) -> None:
    """A counting sort of the slots. `fan_in` must be up to date."""
    end = uint32(0)
    for each in range(len(grouped.fan_in)):
        end += grouped.fan_in[each]
        grouped.first[each] = end
    grouped.first[len(grouped.fan_in)] = end
    for slot in range(uint64(grouped.n_synapses)):
        position = uint32(grouped.first[group[slot]] - uint32(1))
        grouped.first[group[slot]] = position
        grouped.position[slot] = position
        grouped.offset[position] = channel[slot] * LANES
        grouped.weight[position] = weight[slot]
