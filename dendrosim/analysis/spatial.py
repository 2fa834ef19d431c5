"""Clustering in space: how alike two synapses' inputs are, against the distance between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.analysis.inputs import Blocks, Model, as_blocks, as_model, group_of, wired_channels
from dendrosim.analysis.per_model import preference
from dendrosim.analysis.spatial_fit import excess_share, length_scale, p_values
from dendrosim.analysis.spatial_inputs import (
    Correlations,
    Samples,
    activity,
    attachments,
    by_channel,
    checked_edges,
    has_positions,
    input_correlations,
    with_table,
)
from dendrosim.analysis.spatial_null import shuffled_inputs, shuffled_synapses
from dendrosim.analysis.spatial_pairs import (
    PAIRS,
    PathDistances,
    Places,
    fine_distances,
    mean_over_all_pairs,
    pair_sums,
    ratio,
    require_room,
)
from dendrosim.cells.cell import Cell
from dendrosim.labelled.arrays import described
from dendrosim.network.network import Network
from dendrosim.stimuli.groups import find_groups, groups_shape
from dendrosim.stimuli.task import Task
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, counted, warn
from dendrosim.support.seeds import Stream, generator

EDGES = (0, 5, 10, 20, 30, 45, 60, 80, 120, 160, 240, 320)
SIGNIFICANT = 0.01
"""A length scale is fitted where the p-value is at most this."""
LEAST_EXCESS = 0.1
"""It is reported where the share among the pairs nearer than it is this far above the null."""

_PER_CLASS = ("cell", "label", "pair")
_PER_BIN = (*_PER_CLASS, "pair_distance")
_DIMENSIONS = {
    "same_block": _PER_BIN,
    "same_block_null": _PER_BIN,
    "same_block_low": _PER_BIN,
    "same_block_high": _PER_BIN,
    "p_value": _PER_CLASS,
    "length_scale": _PER_CLASS,
    "n_pairs": ("cell", "pair", "pair_distance"),
}
_OF_SAMPLES = {"input_correlation": _PER_BIN, "input_correlation_null": _PER_CLASS}


@dataclass(frozen=True)
class _Settings:
    edges: np.ndarray
    weighted: bool
    within_sections: bool
    across_inputs: bool
    draws: int
    seed: int
    correlations: Correlations | None


def spatial_clustering(
    model: Model | Cell,
    blocks: Blocks | None = None,
    *,
    synapses: Any = None,
    samples: Samples | None = None,
    edges: ArrayLike = EDGES,
    weighted: bool = True,
    within_sections: bool = False,
    across_inputs: bool | None = None,
    window: float = 25.0,
    draws: int = 200,
    seed: int = 0,
    scale: ArrayLike | None = None,
) -> xr.Dataset:
    """The share of synapse pairs from one block, against their distance along the dendrites.

    Parameters
    ----------
    model
        A Network or Cell of the cable model, a run's results, or a history with snapshots.
    blocks
        The task, or a block per input, or such a row per class. A run's results bring their own.
        A Series or a dict goes by its keys. An input with NaN or without a key is left out.
        Given `samples` alone, the blocks are the groups of correlated inputs in them.
    synapses
        With a Cell: a synapse table, as a DataFrame or a file, in place of the cell's synapses.
        If it has ids, they are the keys of `blocks`, and the columns of a DataFrame of `samples`.
    samples
        The activity whose correlation is measured: numbers over (sample, channel), `Spikes` or a
        split. By default a task's training split, class by class.
    edges
        The edges of the bins of distance, in µm. The test and the fit reach as far as the last one.
    weighted
        Whether a pair counts by the product of its weights. If not, all count alike, and only a
        synapse that moves can change the result.
    within_sections
        Whether the null moves a synapse only within its section. It then keeps what each section
        holds, so only clusters smaller than a section count, and the length scale is fitted to
        the pairs on one section.
    across_inputs
        Whether to leave out the pairs of contacts of one input. In the null, whole inputs then
        trade places, so their contacts stay together. By default such pairs count, with a warning
        if `synapses` has any.
    window
        Spikes are correlated by their counts in windows of this many ms.
    draws, seed
        The shuffles of the null, in which the synapses of a valence trade places.
    scale
        µm per unit of a table's coordinates, as for `Cell.locate`.

    Returns
    -------
    xarray.Dataset
        Over (cell, label, pair, pair_distance): `same_block`; its mean over the shuffles,
        `same_block_null`, and their central 95% from `same_block_low` to `same_block_high`; and
        with samples `input_correlation`. Over (cell, label, pair): `p_value`, `length_scale` and
        `input_correlation_null`. `n_pairs` counts the pairs in each bin. `length_scale` is the λ of
        an exponential decay to a floor, and NaN unless `p_value` is at most 0.01 and the share
        among the pairs nearer than λ is at least 0.1 above the null.

    Examples
    --------
    >>> channel = np.arange(100)  # In order along one dendrite, in blocks of ten.
    >>> table = {"section": 1, "x": channel / 100, "channel": channel, "valence": "exc"}
    >>> found = spatial_clustering(Cell(), channel // 10, synapses=table, edges=[0, 4.5, 20])
    >>> found.same_block.sel(pair="exc").values.round(2).ravel()
    array([0.77, 0.11])
    """
    edges, window = checked_edges(edges), checks.number("window", window, above=0)
    draws = checks.integer("draws", draws, at_least=round(1 / SIGNIFICANT), at_most=10**5)
    is_cell, inputs = isinstance(model, Cell), model.inputs if isinstance(model, Network) else None
    if isinstance(model, Cell):
        model, inputs = with_table(model, synapses, scale)
    elif synapses is not None or scale is not None:
        raise DendrosimError("With synapses or scale, the first argument must be a Cell.")
    if inputs is not None:
        blocks, samples = by_channel(inputs, blocks, samples, window)
    if blocks is None and samples is not None and not isinstance(model, xr.DataTree):
        blocks = find_groups(activity(samples, window))
    elif blocks is None:
        source = model.root if isinstance(model, xr.DataTree) else model
        blocks = group_of(source, "stimulus", ["block"], "blocks=task, or a run's results")["block"]
    if samples is None and isinstance(blocks, Task):
        samples = blocks.train
    n_cells = len(model.cells) if isinstance(model, Network) else as_model(model).sizes["cell"]
    n_channels = wired_channels(model)
    if (is_cell or inputs is not None) and not isinstance(
        blocks, Task
    ):  # Its highest input need not be the last one.
        n_sampled = 0 if samples is None else activity(samples, window).shape[1]
        n_channels = max(n_channels or 0, n_sampled, groups_shape(blocks, None)[-1])
    block = as_blocks(blocks, n_cells, n_channels, gaps=True)
    model = as_model(model, block.sizes["channel"])
    if not has_positions(model):
        raise DendrosimError(
            "Synapses have no positions in this model, so there is no distance between them. "
            "Use analysis.clustering, or build the cell with model='cable'."
        )
    if (synapses is not None or inputs is not None) and across_inputs is None:
        _point_out_repeated_inputs(model)
    correlations = None if samples is None else input_correlations(samples, block, window)
    settings = _Settings(
        edges, weighted, within_sections, bool(across_inputs), draws, seed, correlations
    )
    found = _of_every_model(model, block, settings)
    if within_sections or across_inputs:
        moved = "inputs" if across_inputs else "places"
        found["same_block_null"].attrs["null"] = (
            f"{moved} shuffled" + " within sections" * within_sections
        )
    return found


def _point_out_repeated_inputs(model: xr.Dataset) -> None:
    per_cell = model["synapse_channel"].transpose("cell", ...).values
    counts = [np.unique(own[~np.isnan(own)], return_counts=True)[1] for own in per_cell]
    if n_repeated := sum(int((each > 1).sum()) for each in counts):
        warn(
            f"The table has {counted(n_repeated, 'input')} with several contacts on one cell. "
            "Contacts of one input share its block, so nearby ones look like a cluster even if "
            "tuning is random. Give across_inputs=True to leave out their pairs, or "
            "across_inputs=False to count them."
        )


def _of_every_model(model: xr.Dataset, block: xr.DataArray, settings: _Settings) -> xr.Dataset:
    """Leading dimensions, such as `condition`, `seed` and `snapshot`, are kept."""
    model, block = xr.align(model, block, join="inner", exclude=["channel", "label"])
    firsts = model["synapse_section"].isel(cell=0, valence=0, synapse=0, drop=True)
    leading = xr.broadcast(firsts, block.isel(label=0, channel=0, drop=True))[0]
    edges = settings.edges
    labels = {
        "cell": model["cell"].values,
        "label": block["label"].values,
        "pair": list(PAIRS),
        "pair_distance": (edges[:-1] + edges[1:]) / 2,
    }
    dimensions = _DIMENSIONS | (_OF_SAMPLES if settings.correlations else {})
    found = {
        name: np.full([*leading.shape, *(len(labels[dim]) for dim in dims)], np.nan)
        for name, dims in dimensions.items()
    }
    for at in np.ndindex(leading.shape):
        chosen = dict(zip(leading.dims, at, strict=True))
        one = model.isel(chosen, missing_dims="ignore")
        if not has_positions(one):
            continue
        parent = one["parent"].dropna("section").values.astype(int)
        tree = PathDistances(parent, one["length"].values, attachments(one))
        rows = block.isel(chosen, missing_dims="ignore").transpose("label", "channel").values
        for cell in range(model.sizes["cell"]):
            into = {name: values[(*at, cell)] for name, values in found.items()}
            _measure_cell(one.isel(cell=cell), tree, rows.astype(float), settings, into)
    variables = {name: ((*leading.dims, *dims), found[name]) for name, dims in dimensions.items()}
    ends = {
        "pair_distance_low": ("pair_distance", edges[:-1]),
        "pair_distance_high": ("pair_distance", edges[1:]),
    }
    result = xr.Dataset(variables, labels | ends).assign_coords(leading.coords)
    preferred = preference(result["cell"], block.notnull().any("channel").variable)
    return described(result.assign_coords(preferred=preferred))


def _measure_cell(
    cell: xr.Dataset,
    tree: PathDistances,
    blocks: np.ndarray,
    settings: _Settings,
    into: dict[str, np.ndarray],
) -> None:
    """Fills the cell's part of each variable."""
    columns = _synapses(cell, settings.weighted)
    labels = np.flatnonzero(~np.isnan(blocks).all(axis=1))
    if (highest := columns[2].max(initial=0)) >= blocks.shape[1]:
        raise DendrosimError(
            f"The blocks cover {blocks.shape[1]} inputs, but the model uses input {highest}."
        )
    is_known = ~np.isnan(blocks[labels][:, columns[2]]).any(axis=0)
    if len(is_known) and not is_known.any():
        warn(f"No input of cell {int(cell['cell'])} has a known block. Check their keys.")
    section, position, channel, weight, valence = (values[is_known] for values in columns)
    if not len(section):
        return
    unit = channel if settings.across_inputs else np.arange(len(channel))
    require_room(n_synapses=len(section), n_draws=settings.draws)
    rng = generator(settings.seed, Stream.SPATIAL_NULL, int(cell["cell"]))
    region = section if settings.within_sections else np.zeros_like(section)
    site = valence * (region.max() + 1) + region
    if settings.across_inputs:
        null = shuffled_inputs(rng, site, section, channel, weight, settings.draws)
    else:
        null = shuffled_synapses(rng, site, channel, weight, settings.draws)
    places = Places(section, tree.from_root(section, position), valence, unit, region)
    for label in labels.tolist():
        activity = settings.correlations(label, channel) if settings.correlations else None
        block = blocks[label, null.channel]
        sums = pair_sums(tree, places, settings.edges, block, null.weight, activity)
        within, total, into["n_pairs"][:] = sums.within, sums.total, sums.n_pairs
        share = ratio(within, total)
        into["same_block"][label] = share[0]
        into["same_block_null"][label] = share[1:].mean(axis=0)
        low, high = np.quantile(share[1:], [0.025, 0.975], axis=0)
        into["same_block_low"][label], into["same_block_high"][label] = low, high
        into["p_value"][label] = p_values(within, total)
        if (clustered := into["p_value"][label] <= SIGNIFICANT).any():
            fine = zip(sums.fine_within, sums.fine_total, strict=True)
            fitted = np.array(
                [length_scale(fine_distances(settings.edges), *each) for each in fine]
            )
            excess = excess_share(within, total, settings.edges[:-1] < fitted[:, None])
            clustered &= excess >= LEAST_EXCESS
            into["length_scale"][label] = np.where(clustered, fitted, np.nan)
        if activity is not None:
            into["input_correlation"][label] = ratio(sums.correlation, total[0])
            into["input_correlation_null"][label] = mean_over_all_pairs(activity, weight, places)


def _synapses(cell: xr.Dataset, weighted: bool) -> list[np.ndarray]:
    """Sorted by place, so that the result does not depend on which slot holds what."""
    section, position, channel, weight = (
        cell[f"synapse_{name}"].transpose("valence", "synapse").values.astype(float)
        for name in ("section", "position", "channel", "weight")
    )
    weight = weight if weighted else np.isfinite(section).astype(float)
    valence, slot = np.nonzero(weight > 0)
    columns = [values[valence, slot] for values in (section, position, channel, weight)]
    order = np.lexsort([*columns[::-1], valence])
    kinds = (int, float, int, float, int)
    return [v[order].astype(kind) for v, kind in zip([*columns, valence], kinds, strict=True)]
