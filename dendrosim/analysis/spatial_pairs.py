"""Pairs of synapses on one cell: how far apart they are, and how alike."""

from typing import NamedTuple

import numpy as np

from dendrosim.kernels.jit import entry_point
from dendrosim.support import limits

PAIRS = ("exc", "inh", "mixed")

_STEPS = 320
"""The length scale is fitted in this many equal bins, whatever bins are reported."""
_TILE = 96
"""The shuffles of twice this many synapses stay in the cache."""
_VALUES_PER_PASS = 2**21
_BYTES_PER_SYNAPSE_AND_DRAW = 64


def require_room(n_sections: int = 0, n_synapses: int = 0, n_draws: int = 200) -> None:
    """For those of one cell."""
    limits.require_within(n_synapses, limits.PAIRED_SYNAPSES, "Synapses whose pairs are tested")
    limits.require_memory(8 * n_sections**2, "Path distances", "Use fewer sections.")
    needed = _BYTES_PER_SYNAPSE_AND_DRAW * n_synapses * n_draws
    limits.require_memory(needed, f"Shuffling {n_synapses:,} synapses", "Use fewer draws.")


class PathDistances:
    """Distances along a tree of sections, each attached at some position on its parent."""

    def __init__(self, parent: np.ndarray, length: np.ndarray, attachment: np.ndarray) -> None:
        require_room(n_sections=len(parent))
        self._length, self._start = length, np.zeros(len(parent))
        # How far from the root the paths to the ends of two sections part.
        self.parting = np.zeros((len(parent), len(parent)))
        for section, above in enumerate(parent.tolist()):
            if section:
                self._start[section] = self._start[above] + attachment[section] * length[above]
                shared = np.minimum(self.parting[above, :section], self._start[section])
                self.parting[section, :section] = self.parting[:section, section] = shared
            self.parting[section, section] = self._start[section] + length[section]

    def from_root(self, section: np.ndarray, position: np.ndarray) -> np.ndarray:
        return self._start[section] + position * self._length[section]


class Places(NamedTuple):
    """Over a cell's synapses. Two of one `unit` are no pair."""

    section: np.ndarray
    depth: np.ndarray
    valence: np.ndarray
    unit: np.ndarray
    region: np.ndarray
    """Only the pairs within one enter the fit."""


class Sums(NamedTuple):
    """Over the pairs within the last edge. Most are of the products of their weights."""

    n_pairs: np.ndarray
    """Over (kind of pair, bin)."""
    correlation: np.ndarray
    total: np.ndarray
    """Over (draw, kind of pair, bin), as is the sum `within` blocks."""
    within: np.ndarray
    fine_total: np.ndarray
    """Of the cell itself, in the bins whose middles are `fine_distances`."""
    fine_within: np.ndarray


def fine_distances(edges: np.ndarray) -> np.ndarray:
    return (np.arange(_STEPS) + 0.5) * edges[-1] / _STEPS


def pair_sums(
    tree: PathDistances,
    places: Places,
    edges: np.ndarray,
    block: np.ndarray,
    weight: np.ndarray,
    activity: np.ndarray | None,
) -> Sums:
    """Blocks and weights are over (draw, place). No pair is kept, so memory is linear.

    The products of the columns of `activity` are the correlations between the places' inputs.
    """
    (n_draws, n), shape = weight.shape, (len(PAIRS), len(edges) - 1)
    shapes = [shape] * 2 + [(*shape, n_draws)] * 2 + [(len(PAIRS), _STEPS)] * 2
    sums = Sums(*map(np.zeros, shapes))
    block, weight = np.array(block.T, float, order="C"), np.array(weight.T, float, order="C")
    step = _TILE * max(1, _VALUES_PER_PASS // (_TILE * n))
    for start in range(0, n, step):
        end = min(start + step, n)
        products = (
            np.zeros((0, 0)) if activity is None else activity.T[start:end] @ activity[:, start:]
        )
        _add_pairs(tree.parting, places, edges, block, weight, products, start, end, sums)
    by_draw = (each.transpose(2, 0, 1) for each in (sums.total, sums.within))
    return sums._replace(total=next(by_draw), within=next(by_draw))


@entry_point
def _add_pairs(
    parting: np.ndarray,
    places: Places,
    edges: np.ndarray,
    block: np.ndarray,
    weight: np.ndarray,
    correlation: np.ndarray,
    start: int,
    end: int,
    sums: Sums,
) -> None:
    """Of the synapses from `start` to `end` with all later ones."""
    section, depth, valence, unit, region = places
    for first_i in range(start, end, _TILE):
        for first_j in range(first_i, len(section), _TILE):
            for i in range(first_i, min(first_i + _TILE, end)):
                for j in range(max(first_j, i + 1), min(first_j + _TILE, len(section))):
                    shared = min(parting[section[i], section[j]], depth[i], depth[j])
                    distance = (depth[i] - shared) + (depth[j] - shared)
                    if unit[i] == unit[j] or not edges[0] <= distance < edges[-1]:
                        continue
                    kind = valence[i] if valence[i] == valence[j] else len(PAIRS) - 1
                    at, own = (
                        np.searchsorted(edges, distance, "right") - 1,
                        weight[i, 0] * weight[j, 0],
                    )
                    sums.n_pairs[kind, at] += 1
                    if correlation.size:
                        sums.correlation[kind, at] += own * correlation[i - start, j - start]
                    if region[i] == region[j]:
                        fine = min(int(distance * _STEPS // edges[-1]), _STEPS - 1)
                        sums.fine_total[kind, fine] += own
                        sums.fine_within[kind, fine] += own * (block[i, 0] == block[j, 0])
                    for draw in range(weight.shape[1]):
                        product = weight[i, draw] * weight[j, draw]
                        sums.total[kind, at, draw] += product
                        sums.within[kind, at, draw] += product * (block[i, draw] == block[j, draw])


def mean_over_all_pairs(activity: np.ndarray, weight: np.ndarray, places: Places) -> np.ndarray:
    """For each kind of pair: the weighted mean correlation, but for pairs within a unit."""
    by_valence = weight * (places.valence == np.arange(2)[:, None])
    by_unit = np.array([np.bincount(places.unit, weights) for weights in by_valence])
    with_itself = np.zeros(by_unit.shape[1])
    with_itself[places.unit] = (activity**2).sum(axis=0)  # 1, or 0 for an input that never varies.
    summed = by_valence @ activity.T
    total = summed @ summed.T - (by_unit * with_itself) @ by_unit.T
    mass = np.outer(*[by_unit.sum(axis=1)] * 2) - by_unit @ by_unit.T
    return ratio(total, mass)[[0, 1, 0], [0, 1, 1]]


def ratio(part: np.ndarray, whole: np.ndarray) -> np.ndarray:
    return part / np.where(whole > 0, whole, np.nan)
