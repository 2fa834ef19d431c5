"""Clustering, as the entropy of a section's weight over the blocks of a class."""

import zlib
from functools import cache

import numpy as np
import xarray as xr
from scipy import sparse

from dendrosim.analysis.entropy_null import TINY, null_entropies
from dendrosim.analysis.inputs import Blocks, Model
from dendrosim.analysis.wiring import Wiring, per_wiring
from dendrosim.support import checks

_TIE = 1e-9


def clustering(
    model: Model,
    blocks: Blocks | None = None,
    *,
    by: str = "weight",
    draws: int = 2000,
    seed: int = 0,
) -> xr.Dataset:
    """Normalized entropy and its p-value, over (cell, section, valence, label).

    The entropy of a section's weight over a class's blocks is divided by its mean when the same
    weights are put on random inputs. So `h_norm` is near 1 for random wiring at any fan-in,
    below 1 for clusters, and NaN for a section with one synapse. `p_value` is the one-sided
    Monte Carlo p-value from the same draws, not corrected for the number of sections. Random
    inputs are those that the network's `sites` allow, and on a cable they may repeat.

    Parameters
    ----------
    model
        A Network, a run's results, or a training history with snapshots.
    blocks
        The task, or a block per input, or such a row per class. A run's results bring their own.
    by
        ``"weight"`` is the paper's measure, which learning can lower without moving a synapse.
        ``"count"`` gives every synapse the same weight, so only their sites enter.
    draws
        Random placements in the null distribution.
    seed
        Fixes those placements, together with the model's wiring.

    Examples
    --------
    >>> from dendrosim import PCC, Cell, Network
    >>> untrained = Network(Cell("binary_depth2"), n_cells=4).wire(n_channels=200)
    >>> round(float(clustering(untrained, PCC(samples=100)).h_norm.mean()), 1)
    1.0
    """
    draws = checks.integer("draws", draws, at_least=1, at_most=10**6)
    by_count = checks.choice("by", by, ("weight", "count")) == "count"

    def entropies(wiring: Wiring) -> np.ndarray:
        counted = wiring._replace(weight=np.ones(len(wiring.weight))) if by_count else wiring
        return _one_model(counted, draws, seed)

    over = ["cell", "section", "valence", "label"]
    return per_wiring(entropies, model, blocks, ["h_norm", "p_value"], over)


def _one_model(wiring: Wiring, draws: int, seed: int) -> np.ndarray:
    """The normalized entropy and the p-value, each over (cell, section, valence, label)."""
    n_groups = 2 * wiring.n_cells * wiring.n_sections
    h_norm, p_value = found = np.full((2, n_groups, len(wiring.block)), np.nan)
    group = 2 * wiring.node + wiring.valence
    # Sorted by site, so that the result does not depend on which slot holds what.
    order = np.lexsort((wiring.weight, wiring.channel, group))
    group, channel, share = group[order], wiring.channel[order], wiring.weight[order]
    share /= np.bincount(group, share)[group]
    fan_in = np.bincount(group, minlength=n_groups)
    tested = np.flatnonzero(fan_in > 1)
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    shares = sparse.csc_array((share, (rank, group)), shape=(fan_in.max(), n_groups))

    @cache  # The null depends on a class only through the sizes of its blocks.
    def null_for(*sizes: tuple[int, ...]) -> np.ndarray:
        """The sizes are given per valence, and count the inputs that it may take."""
        null, state = np.empty((draws, len(tested))), (seed, zlib.crc32(channel.tobytes()))
        for pool in set(sizes):
            own = np.array([each == pool for each in sizes])[tested % 2]
            if own.any():
                part = shares[: fan_in[tested[own]].max(), tested[own]]
                null[:, own] = null_entropies(part, pool, draws, wiring.repeats_channels, *state)
        return null

    for label, of_channel, sizes in wiring.classes() if len(tested) else ():
        null = null_for(*(tuple(np.sort(each[each > 0]).tolist()) for each in sizes))
        n_blocks = sizes.shape[1]
        occupied, which = np.unique(group * n_blocks + of_channel[channel], return_inverse=True)
        mass = np.bincount(which, share)
        observed = np.bincount(occupied // n_blocks, -np.log(mass + TINY) * mass, n_groups)[tested]
        expected = null.mean(axis=0)
        h_norm[tested, label] = observed.clip(min=0) / np.where(expected > 1e-14, expected, np.nan)
        n_as_low = (null <= observed + _TIE * expected).sum(axis=0)
        p_value[tested, label] = (1 + n_as_low) / (1 + draws)
    p_value[np.isnan(h_norm)] = np.nan
    return found.reshape(2, wiring.n_cells, wiring.n_sections, 2, -1)
