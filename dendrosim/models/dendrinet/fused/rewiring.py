"""DeepST: prune weak synapses, and regrow as many at random free sites."""

from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from dendrosim.kernels.adam import Parameter
from dendrosim.kernels.jit import inline, kernel
from dendrosim.kernels.randomness import random_below
from dendrosim.learning.fused import Pruning, choose_doomed, new_pruning
from dendrosim.learning.rules import DeepST
from dendrosim.learning.sites import Sites
from dendrosim.models.dendrinet.fused.state import Model
from dendrosim.support.seeds import Stream, kernel_state

_NONE = np.uint32(2**32 - 1)


class Rewirer(NamedTuple):
    enabled: bool
    pruning: Pruning
    new_weight: float
    sections: np.ndarray
    """Over (valence, section): the allowed ones first. Likewise the channels."""
    channels: np.ndarray
    n_allowed: np.ndarray
    """Over (valence, 2): how many sections, and how many channels."""
    random_state: np.ndarray
    occupied: np.ndarray
    """Over (group, byte): a bit per channel."""
    strongest: np.ndarray
    """Per group that would be emptied: the slot to spare."""


def new_rewiring(model: Model, plasticity: DeepST | None, sites: Sites, seed: int) -> Rewirer:
    rule, learned, n_groups = plasticity or DeepST(), model.learned, len(model.grouped.fan_in)
    occupied = np.zeros((n_groups, (sites.channels.shape[1] + 7) // 8), np.uint8)
    bit = (1 << learned.channel % 8).astype(np.uint8)
    np.bitwise_or.at(occupied, (learned.group, learned.channel // 8), bit)
    return Rewirer(
        enabled=plasticity is not None,
        pruning=new_pruning(rule, len(learned.weight)),
        new_weight=float(rule.new_weight),
        sections=np.argsort(~sites.sections, kind="stable").astype(np.uint32),
        channels=np.argsort(~sites.channels, kind="stable").astype(np.uint32),
        n_allowed=np.stack([mask.sum(axis=1) for mask in sites], axis=1),
        random_state=kernel_state(seed, Stream.REWIRING),
        occupied=occupied,
        strongest=np.full(n_groups, _NONE),
    )


@kernel
def _spare_last_synapses(model: Model, rewiring: Rewirer, n_doomed: int) -> int:
    """Take the doomed out of the fan-in, except the strongest of a group that would be emptied."""
    learned, fan_in, strongest = model.learned, model.grouped.fan_in, rewiring.strongest
    for index in range(n_doomed):
        fan_in[learned.group[rewiring.pruning.doomed[index]]] -= 1
    for index in range(n_doomed):
        slot = rewiring.pruning.doomed[index]
        group = learned.group[slot]
        if fan_in[group] == 0 and (
            strongest[group] == _NONE or learned.weight[slot] > learned.weight[strongest[group]]
        ):
            strongest[group] = slot
    n_pruned = 0
    for index in range(n_doomed):
        slot = rewiring.pruning.doomed[index]
        group = learned.group[slot]
        if strongest[group] == slot:
            strongest[group] = _NONE
            fan_in[group] = 1
        else:
            rewiring.pruning.doomed[uint64(n_pruned)] = slot
            n_pruned += 1
    return n_pruned


@inline
def _site_bit(group: int, channel: int) -> tuple[tuple[np.uint64, np.uint64], np.uint8]:
    return (uint64(group), uint64(channel) >> uint64(3)), np.uint8(1 << (channel & 7))


@kernel
def rewire(model: Model, moments: Parameter, rewiring: Rewirer) -> int:
    """One round of DeepST. Returns the number of synapses replaced."""
    learned, occupied = model.learned, rewiring.occupied
    n_synapses, state = model.grouped.n_synapses, rewiring.random_state
    n_doomed = choose_doomed(learned.weight, n_synapses, rewiring.pruning, state)
    n_pruned = _spare_last_synapses(model, rewiring, n_doomed)
    for index in range(n_pruned):
        slot = rewiring.pruning.doomed[index]
        byte, bit = _site_bit(learned.group[slot], learned.channel[slot])
        occupied[byte] ^= bit
    groups_per_section = uint32(2 * model.tree.n_cells)
    for index in range(n_pruned):
        slot = rewiring.pruning.doomed[index]
        on_soma = learned.group[slot] % groups_per_section
        valence = uint64(on_soma & 1)
        n_sections, n_channels = rewiring.n_allowed[valence, 0], rewiring.n_allowed[valence, 1]
        while True:  # This ends, because the sites just pruned are free.
            section = rewiring.sections[valence, random_below(state, n_sections)]
            channel = rewiring.channels[valence, random_below(state, n_channels)]
            group = section * groups_per_section + on_soma
            byte, bit = _site_bit(group, channel)
            if not occupied[byte] & bit:
                break
        occupied[byte] |= bit
        model.grouped.fan_in[group] += 1
        learned.group[slot], learned.channel[slot] = group, channel
        learned.weight[slot] = rewiring.new_weight
        moments.mean[slot] = moments.square[slot] = 0
    return n_pruned
