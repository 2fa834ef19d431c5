"""How much of a cell's excitation comes from one block, as for an interneuron."""

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import Blocks, Model
from dendrosim.analysis.wiring import Wiring, per_wiring
from dendrosim.support import checks
from dendrosim.support.seeds import Stream, generator

_NAMES = ["tuning", "tuning_null", "tuning_count", "tuning_count_null"]


def tuning(
    model: Model, blocks: Blocks | None = None, *, draws: int = 200, seed: int = 0
) -> xr.Dataset:
    """Per cell, the largest share of its excitation that comes from one block of any class.

    `tuning` is by weight, which learning can raise without moving a synapse, and `tuning_count` by
    the number of synapses. Each has a `_null`: its mean when the same weights are put on random
    allowed inputs. A cell without excitation has NaN.

    Parameters
    ----------
    model, blocks
        As for `clustering`.
    draws, seed
        The random placements of the null.

    Examples
    --------
    >>> from dendrosim import Cell, Network
    >>> table = {"section": "soma", "channel": [0, 1, 2, 9], "valence": "exc"}
    >>> network = Network(Cell("point"), n_cells=1).set_synapses(table)
    >>> tuning(network, np.arange(10) // 5).tuning_count.item()
    0.75
    """
    draws = checks.integer("draws", draws, at_least=1, at_most=10**5)
    return per_wiring(lambda each: _one_model(each, draws, seed), model, blocks, _NAMES, ["cell"])


def _largest_share(blocks: np.ndarray, share: np.ndarray) -> np.ndarray:
    """Per draw, given the synapses' blocks over (class, draw, synapse)."""
    rows, n_blocks = blocks.reshape(-1, len(share)), blocks.max() + 1
    bins = (rows + n_blocks * np.arange(len(rows))[:, None]).ravel()
    mass = np.bincount(bins, np.tile(share, len(rows)), n_blocks * len(rows))
    return mass.reshape(*blocks.shape[:2], -1).max(axis=(0, 2))


def _one_model(wiring: Wiring, draws: int, seed: int) -> np.ndarray:
    found, rng = np.full((len(_NAMES), wiring.n_cells), np.nan), generator(seed, Stream.TUNING_NULL)
    if not len(wiring.channel):
        return found
    blocks = np.array([of_channel for _, of_channel, _ in wiring.classes()])
    allowed = np.ones(blocks.shape[1], bool)
    allowed[: wiring.allowed.shape[1]] = wiring.allowed[0, : len(allowed)] != 0
    for cell in range(wiring.n_cells):
        own = (wiring.node // wiring.n_sections == cell) & (wiring.valence == 0)
        if not own.any():
            continue
        drawn = np.empty((draws, own.sum()), np.int64)
        for node in np.unique(wiring.node[own]):  # In the paper's model a site holds one synapse.
            at = wiring.node[own] == node
            repeats = wiring.repeats_channels or at.sum() > allowed.sum()
            drawn[:, at] = [rng.choice(np.flatnonzero(allowed), at.sum(), repeats) for _ in drawn]
        placed = blocks[:, np.vstack([wiring.channel[own], drawn])]
        for row, weight in ((0, wiring.weight[own]), (2, np.ones(own.sum()))):
            shares = _largest_share(placed, weight / weight.sum())
            found[row : row + 2, cell] = shares[0], shares[1:].mean()
    return found
