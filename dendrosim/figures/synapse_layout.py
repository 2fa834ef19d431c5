"""Where on the page each synapse goes, in what size and colour. The report draws from it too."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import Blocks, Model, as_model, blocks_for
from dendrosim.analysis.spatial_inputs import has_positions
from dendrosim.cells.synapse import VALENCES
from dendrosim.figures.cells import tree_to_draw
from dendrosim.figures.geometry import Projection
from dendrosim.figures.schematic import disc_centres, places_in_discs
from dendrosim.figures.style import BLOCK_COLOURS, LIGHT_GREY
from dendrosim.morphology.branches import Branch
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

TRIANGLE = 1.3 * np.array([[0, -1], [0.87, 0.5], [-0.87, 0.5]])
"""The corners of an inhibitory marker of radius 1."""

_SMALLEST_MARKER = 0.25
"""As a share of the largest marker's radius."""


@dataclass(frozen=True)
class SynapseLayout:
    """One cell's synapses, lightest first, so that the heavy ones are drawn on top."""

    branches: list[Branch]
    view: Projection | None
    """None for a model without positions, which is drawn as discs."""
    section: np.ndarray
    position: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    is_excitatory: np.ndarray
    place: np.ndarray
    radius: np.ndarray
    block: xr.DataArray
    """Over (label, synapse)."""

    @property
    def parent(self) -> np.ndarray:
        return np.array([branch.parent for branch in self.branches])


def lay_out(
    model: Model,
    blocks: Blocks,
    cell: int,
    valence: str | None = None,
    largest_weight: float | None = None,
) -> SynapseLayout:
    block = blocks_for(model, blocks, checks.integer("cell", cell, at_least=0) + 1)
    data = as_model(model, block.sizes["channel"])
    if data["synapse_section"].ndim > 3 or block.ndim > 2:
        raise DendrosimError("Select one condition and seed to draw, in the model and the blocks.")
    data = data.isel(cell=checks.integer("cell", cell, at_most=data.sizes["cell"] - 1))
    shown = data["synapse_section"].notnull().values
    if valence is not None:
        shown[1 - VALENCES.index(checks.choice("valence", valence, VALENCES))] = False
    order = np.argsort(data["synapse_weight"].values[shown], stable=True)

    def of_synapses(name: str) -> np.ndarray:
        return data[f"synapse_{name}"].values[shown][order].astype(float)

    section, channel = of_synapses("section").astype(int), of_synapses("channel").astype(int)
    weight, is_excitatory = of_synapses("weight"), np.nonzero(shown)[0][order] == 0
    if channel.max(initial=0) >= block.sizes["channel"]:
        raise DendrosimError(
            f"The blocks cover {block.sizes['channel']} inputs, "
            f"but the model uses input {channel.max()}."
        )
    size, (branches, attachment) = _sizes(weight, largest_weight), tree_to_draw(data)
    if has_positions(data):
        view, position = Projection(branches, attachment), of_synapses("position")
        largest = _largest_radius(view, len(section))
        side = np.where(is_excitatory, 1, -1) * (valence is None)
        place = _beside_the_dendrite(view, section, position, side * largest * (0.15 + 0.7 * size))
    else:
        view, position = None, np.full(len(section), np.nan)
        centres = disc_centres(np.array([branch.parent for branch in branches]))
        place, spacing = places_in_discs(centres, section, is_excitatory)
        largest = 0.7 * spacing
    own = block.dropna("label", how="all").transpose("label", "channel").isel(channel=channel)
    return SynapseLayout(
        branches,
        view,
        section,
        position,
        channel,
        weight,
        is_excitatory,
        place,
        largest * size,
        own,
    )


def _sizes(weight: np.ndarray, largest_weight: float | None) -> np.ndarray:
    if largest_weight is None:
        # The mean is in the scale so that equal weights, as before training, do not all touch.
        largest_weight = max(weight.max(initial=1e-12), 2 * weight.sum() / max(len(weight), 1))
    full = checks.number("largest_weight", largest_weight, above=0)
    return np.sqrt(weight / full).clip(_SMALLEST_MARKER, 1)


def _largest_radius(view: Projection, n_synapses: int) -> float:
    spacing = sum(branch.length for branch in view.branches) / max(n_synapses, 1)
    return float(np.clip(2.5 * spacing, view.span / 120, view.span / 65))


def _beside_the_dendrite(
    view: Projection, section: np.ndarray, position: np.ndarray, offset: np.ndarray
) -> np.ndarray:
    place = np.zeros((len(section), 2))
    for index in np.unique(section).tolist():
        own = section == index
        x = position[own]
        place[own] = view.at(index, x) + offset[own, None] * view.across(index, x)
    return place


def blocks_in_class(block: xr.DataArray, cell: int, label: object) -> np.ndarray:
    """By default the class is the one that the cell prefers."""
    labels = block["label"].values.tolist()
    if label is None and cell >= len(labels):
        raise DendrosimError(f"Cell {cell} prefers none of the classes {labels}. Give a label.")
    if label is not None and label not in labels:
        raise DendrosimError(f"There is no class {label!r}. The labels are {labels}.")
    return block.isel(label=cell if label is None else labels.index(label)).values


def block_colours(block: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A colour per synapse. A block keeps its colour, unless there are too many to go round."""
    number = block.astype(int)
    if number.max(initial=0) >= len(BLOCK_COLOURS) or number.min(initial=0) < 0:
        _, number = np.unique(number, return_inverse=True)
        number = np.argsort(np.argsort(-np.bincount(number, weight), stable=True))[number]
    return np.array([*BLOCK_COLOURS, LIGHT_GREY])[np.minimum(number, len(BLOCK_COLOURS))]
