"""Clustering, as the entropy of a section's weight over the blocks of a class."""

import zlib

import numpy as np
import xarray as xr
from scipy import sparse

from dendrosim.analysis.inputs import (
    SLOTS,
    Blocks,
    Model,
    as_blocks,
    as_model,
    group_of,
    section_coordinates,
    with_preference,
)
from dendrosim.kernels.randomness import draw_distinct
from dendrosim.labelled.arrays import described
from dendrosim.network.network import Network
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError
from dendrosim.support.seeds import Stream, kernel_state

_VALUES_PER_PASS = 2**18
_TIE = 1e-9


def model_and_blocks(model: Model, blocks: Blocks | None) -> tuple[xr.Dataset, xr.DataArray]:
    if blocks is None:
        source = model.root if isinstance(model, xr.DataTree) else model
        blocks = group_of(source, "stimulus", ["block"], "blocks=task, or a run's results")["block"]
    n_cells = len(model.cells) if isinstance(model, Network) else as_model(model).sizes["cell"]
    block = as_blocks(blocks, n_cells)
    return as_model(model, block.sizes["channel"]), block


def numbered_blocks(padded: np.ndarray, channel: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For one class: each channel's block, counted from 0, and each block's size."""
    _, of_channel, sizes = np.unique(
        padded[~np.isnan(padded)], return_inverse=True, return_counts=True
    )
    if channel.max() >= len(of_channel):
        raise DendrosimError(
            f"The blocks cover {len(of_channel)} channels, "
            f"but the model uses channel {channel.max()}."
        )
    return of_channel, sizes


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
    weights are put on random channels. So `h_norm` is near 1 for random wiring at any fan-in,
    below 1 for clusters, and NaN for a section with one synapse. `p_value` is the one-sided
    Monte Carlo p-value from the same draws, not corrected for the number of sections.

    Parameters
    ----------
    model
        A Network, a run's results, or a training history with snapshots.
    blocks
        The task, or a block per channel, or such a row per class. A run's results bring their own.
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
    model, block = model_and_blocks(model, blocks)
    weight = model["synapse_weight"]
    h_norm, p_value = xr.apply_ufunc(
        _one_model,
        model["synapse_section"],
        model["synapse_channel"],
        weight if checks.choice("by", by, ("weight", "count")) == "weight" else weight > 0,
        block,
        kwargs={"n_sections": model.sizes["section"], "draws": draws, "seed": seed},
        input_core_dims=[SLOTS, SLOTS, SLOTS, ["label", "channel"]],
        output_core_dims=[["cell", "section", "valence", "label"]] * 2,
        output_dtypes=[float, float],
        vectorize=True,
    )
    result = xr.Dataset({"h_norm": h_norm, "p_value": p_value}, section_coordinates(model))
    return described(with_preference(result, block.notnull().any("channel")))


def _one_model(
    section: np.ndarray,
    channel: np.ndarray,
    weight: np.ndarray,
    block: np.ndarray,
    *,
    n_sections: int,
    draws: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    shape = (len(section), n_sections, 2, len(block))
    h_norm, p_value = np.full((2, np.prod(shape[:3]), len(block)), np.nan)
    cell, valence, _ = np.nonzero(present := weight > 0)
    group = np.ravel_multi_index((cell, section[present].astype(int), valence), shape[:3])
    # Sorted by site, so that the result does not depend on which slot holds what.
    order = np.lexsort((channel[present], group))
    group, channel = group[order], channel[present][order].astype(np.int64)
    share = weight[present][order].astype(float)
    share /= np.bincount(group, share)[group]
    fan_in = np.bincount(group, minlength=len(h_norm))
    tested = np.flatnonzero(fan_in > 1)
    rank = np.arange(len(group)) - np.searchsorted(group, group)
    shares = sparse.csc_array((share, (rank, group)), shape=(fan_in.max(), len(fan_in)))[:, tested]
    nulls: dict[bytes, np.ndarray] = {}
    for label, padded in enumerate(block):
        if not len(tested) or np.isnan(padded).all():
            continue
        of_channel, sizes = numbered_blocks(padded, channel)
        sizes.sort()
        if sizes.tobytes() not in nulls:  # The null depends on a class only through these sizes.
            state = kernel_state(seed, Stream.ENTROPY_NULL, zlib.crc32(channel.tobytes()))
            nulls[sizes.tobytes()] = _null_entropies(shares, sizes, draws, state)
        null = nulls[sizes.tobytes()]
        occupied, which = np.unique(group * len(sizes) + of_channel[channel], return_inverse=True)
        terms = _entropy_terms(np.bincount(which, share))
        observed = np.bincount(occupied // len(sizes), terms, len(fan_in))[tested]
        expected = null.mean(axis=0)
        h_norm[tested, label] = observed.clip(min=0) / np.where(expected > 1e-14, expected, np.nan)
        p_value[tested, label] = (1 + (null <= observed + _TIE * expected).sum(axis=0)) / (
            1 + draws
        )
    p_value[np.isnan(h_norm)] = np.nan
    return h_norm.reshape(shape), p_value.reshape(shape)


def _entropy_terms(mass: np.ndarray) -> np.ndarray:
    terms = np.log(mass + 1e-300)
    terms *= mass
    return np.negative(terms, out=terms)


def _null_entropies(
    shares: sparse.csc_array, sizes: np.ndarray, draws: int, state: np.ndarray
) -> np.ndarray:
    """Over (draw, section), for weights given as (synapse, section).

    A draw is one list of random channels, of which each section takes as many as it needs. Every
    block's mass in every draw is then one sparse product.
    """
    largest_fan_in, n_sections = shares.shape
    drawn = np.empty((draws, largest_fan_in), np.int64)
    draw_distinct(drawn, np.arange(len(sizes)).repeat(sizes), state)
    keys = (drawn + len(sizes) * np.arange(draws)[:, None]).ravel()
    order = keys.argsort(kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))
    in_block = sparse.csr_array((np.ones(len(keys)), order % largest_fan_in, starts))
    by_draw = np.searchsorted(starts, largest_fan_in * np.arange(draws + 1))
    in_draw = sparse.csr_array((np.ones(by_draw[-1]), np.arange(by_draw[-1]), by_draw))
    per_pass = max(4, _VALUES_PER_PASS // in_block.shape[0])
    passes = [
        in_draw @ _entropy_terms(in_block @ shares[:, first : first + per_pass].toarray(order="C"))
        for first in range(0, n_sections, per_pass)
    ]
    return np.hstack(passes)
