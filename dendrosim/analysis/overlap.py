"""Whether a section's excitation and inhibition come from the same blocks."""

import numpy as np
import xarray as xr
from scipy import sparse

from dendrosim.analysis.entropy import model_and_blocks, numbered_blocks
from dendrosim.analysis.inputs import (
    SLOTS,
    Blocks,
    Model,
    named,
    section_coordinates,
    with_preference,
)


def block_overlap(model: Model, blocks: Blocks | None = None) -> xr.DataArray:
    """The overlap of excitation and inhibition in a class's blocks, over (cell, section, label).

    It is the chance that a unit of excitatory weight and a unit of inhibitory weight share a
    block, divided by that chance on random channels. So 1 is random wiring, and 0 means that they
    have no block in common. It is NaN where a section lacks a valence. The arguments are those of
    `clustering`.

    Examples
    --------
    >>> from dendrosim import PCC, Cell, Network
    >>> untrained = Network(Cell("binary_depth2"), n_cells=4).wire(n_channels=200)
    >>> round(float(block_overlap(untrained, PCC(samples=100)).mean()), 1)
    1.0
    """
    model, block = model_and_blocks(model, blocks)
    overlap = xr.apply_ufunc(
        _one_model,
        *(model[f"synapse_{name}"] for name in ("section", "channel", "weight")),
        block,
        kwargs={"n_sections": model.sizes["section"]},
        input_core_dims=[SLOTS, SLOTS, SLOTS, ["label", "channel"]],
        output_core_dims=[["cell", "section", "label"]],
        output_dtypes=[float],
        vectorize=True,
    ).assign_coords(section_coordinates(model))
    return named(with_preference(overlap, block.notnull().any("channel")), "block_overlap")


def _one_model(
    section: np.ndarray,
    channel: np.ndarray,
    weight: np.ndarray,
    block: np.ndarray,
    *,
    n_sections: int,
) -> np.ndarray:
    n_nodes = len(section) * n_sections
    overlap = np.full((n_nodes, len(block)), np.nan)
    cell, valence, _ = np.nonzero(present := weight > 0)
    row = valence * n_nodes + cell * n_sections + section[present].astype(int)
    channel, weight = channel[present].astype(int), weight[present].astype(float)
    totals = np.bincount(row, weight, 2 * n_nodes).reshape(2, n_nodes).prod(axis=0)
    for label, padded in enumerate(block):
        if not totals.any() or np.isnan(padded).all():
            continue
        of_channel, sizes = numbered_blocks(padded, channel)
        mass = sparse.csr_array((weight, (row, of_channel[channel])), (2 * n_nodes, len(sizes)))
        by_chance = totals * ((sizes / sizes.sum()) ** 2).sum()
        shared = (mass[:n_nodes] * mass[n_nodes:]).sum(axis=1)
        overlap[:, label] = shared / np.where(by_chance > 0, by_chance, np.nan)
    return overlap.reshape(len(section), n_sections, len(block))
