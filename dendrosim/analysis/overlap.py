"""Whether a section's excitation and inhibition come from the same blocks."""

import numpy as np
import xarray as xr
from scipy import sparse

from dendrosim.analysis.inputs import Blocks, Model
from dendrosim.analysis.wiring import Wiring, per_wiring


def block_overlap(model: Model, blocks: Blocks | None = None) -> xr.DataArray:
    """The overlap of excitation and inhibition in a class's blocks, over (cell, section, label).

    It is the chance that a unit of excitatory weight and a unit of inhibitory weight share a
    block, divided by that chance on random inputs. So 1 is random wiring, and 0 means that they
    have no block in common. It is NaN where a section lacks a valence, or where the network's
    `sites` allow them no common block. The arguments are those of `clustering`.

    Examples
    --------
    >>> from dendrosim import PCC, Cell, Network
    >>> untrained = Network(Cell("binary_depth2"), n_cells=4).wire(n_channels=200)
    >>> round(float(block_overlap(untrained, PCC(samples=100)).mean()), 1)
    1.0
    """
    over = ["cell", "section", "label"]
    return per_wiring(_one_model, model, blocks, ["block_overlap"], over)["block_overlap"]


def _one_model(wiring: Wiring) -> np.ndarray:
    n_nodes = wiring.n_cells * wiring.n_sections
    overlap = np.full((n_nodes, len(wiring.block)), np.nan)
    row = wiring.valence * n_nodes + wiring.node
    totals = np.bincount(row, wiring.weight, 2 * n_nodes).reshape(2, n_nodes).prod(axis=0)
    for label, of_channel, sizes in wiring.classes() if totals.any() else ():
        entries = (wiring.weight, (row, of_channel[wiring.channel]))
        mass = sparse.csr_array(entries, (2 * n_nodes, sizes.shape[1]))
        by_chance = totals * (sizes / sizes.sum(axis=1, keepdims=True)).prod(axis=0).sum()
        shared = (mass[:n_nodes] * mass[n_nodes:]).sum(axis=1)
        overlap[:, label] = shared / np.where(by_chance > 0, by_chance, np.nan)
    return overlap.reshape(1, wiring.n_cells, wiring.n_sections, -1)
