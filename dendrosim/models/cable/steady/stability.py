"""Whether a cell with active membrane would stay in a steady state.

For a small change that grows as exp(s·t), it is a passive cable with an admittance Y(s) on each
node. The state is stable if the determinant of that cable has no zero with a positive real part.
"""

from collections.abc import Iterator

import numpy as np

from dendrosim.mechanisms.patch import FREQUENCY
from dendrosim.models.cable.membrane import Membrane
from dendrosim.models.cable.steady.equations import SteadyState
from dendrosim.models.cable.steady.passive import PassiveCable
from dendrosim.models.cable.steady.patches import Patches

_NEUTRAL = 1e-9
"""In 1/ms. A mode that grows more slowly, as a conserved total does, counts as stable."""
_FINE = _NEUTRAL + 1j * np.append(0, np.geomspace(1e-10, 1e5, 600))
"""From below the slowest state to where the capacitance is all that counts."""
_COARSE = _FINE[::8]
_VALUES_AT_ONCE, _VALUES_IN_CACHE = 2**21, 2**15
_MANY_SAMPLES = 32
_MARGIN = 0.05
"""Nearer to 0, a pivot might turn around it between two of the coarse frequencies."""


def admittances(
    steady: SteadyState, v: np.ndarray, cell: int, sample: int, s: np.ndarray
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Y over (node, s), and the pivots of the states' own equations over (any, s)."""
    n_cells, sites = steady.shape[1], steady.membrane.by_site(v)
    conductance = np.broadcast_to(steady.tangent(v, with_patches=False)[0], v.shape)
    load = conductance[:, cell, sample, None] + steady.membrane.capacitance[:, cell] * s
    pivots = []
    for region, patches in zip(steady.regions, steady.patches, strict=True):
        own = np.flatnonzero(region.site % n_cells == cell)
        admittance, *more = _linearized(patches.rows(own), sites[region.site[own], sample, None], s)
        load[region.site[own] // n_cells] += admittance[:, 0]
        pivots += [each[:, 0] for each in more]
    return load, pivots


def _linearized(patches: Patches, v: np.ndarray, s: np.ndarray) -> list[np.ndarray]:
    """Over (set, voltage, s)."""
    values = patches.parameters | patches.steady(v)
    spread = {name: each[..., None] for name, each in values.items()}
    found = patches.backend.evaluate(patches.patch.admittance_and_pivots, spread | {FREQUENCY: s})
    return [np.broadcast_to(each, (*v.shape, len(s))) for each in found]


def _is_stable(steady: SteadyState, v: np.ndarray, cell: int, sample: int) -> bool:
    """By Nyquist's criterion: each growing mode takes π from the phase of the determinant.

    That phase is the sum of those of the pivots, each followed from low to high frequency.
    """
    last, turned = None, 0.0
    for part in np.array_split(_FINE, 1 + len(v) * len(_FINE) // _VALUES_AT_ONCE):
        load, pivots = admittances(steady, v, cell, sample, part)
        tree = PassiveCable.of(steady.membrane, cell, list(load))
        inverses = np.array([tree.somatic_resistance, *tree.attenuation[1:]])
        phases = np.vstack([-np.angle(inverses), *map(np.angle, pivots)])
        path = np.unwrap(phases if last is None else np.hstack([last, phases]))
        last, turned = phases[:, -1:], turned + (path[:, -1] - path[:, 0]).sum()
    return bool(abs(phases[:, -1].sum() - turned) < np.pi / 4)


def _coarse_admittance(patches: Patches, v: np.ndarray) -> np.ndarray:
    """Over (set, voltage, s). NaN where the states oscillate by themselves."""
    size, found = max(1, _VALUES_IN_CACHE // (v.shape[1] * len(_COARSE))), []
    for rows in (slice(first, first + size) for first in range(0, len(v), size)):
        admittance, *pivots = _linearized(patches.rows(rows), v[rows], _COARSE)
        are_sound = np.all([(each.real > 0).all(axis=-1, keepdims=True) for each in pivots], axis=0)
        found.append(np.where(are_sound, admittance, np.nan).astype(np.complex64))
    return np.concatenate(found)


class _Tabulated:
    """`_coarse_admittance` at every whole mV, for the voltages `v` of many samples."""

    def __init__(self, patches: Patches, v: np.ndarray) -> None:
        (distinct, row, scale), grid = patches.distinct, np.arange(v.min() // 1, v.max() + 2)
        self.table = _coarse_admittance(distinct, np.tile(grid, (row.max() + 1, 1)))
        self.row, self.scale = row[:, None], scale[:, None].astype(np.float32)
        self.below, self.past = (v // 1 - grid[0]).astype(np.int64), (v % 1).astype(np.float32)

    def least_conductance(self) -> np.ndarray:
        """Over (set, sample): the least real part at any frequency and either neighbour."""
        least = self.table.real.min(axis=-1)
        return self.scale * np.minimum(least[self.row, self.below], least[self.row, self.below + 1])

    def at(self, samples: np.ndarray) -> np.ndarray:
        below, upper = self.below[:, samples], self.scale * self.past[:, samples]
        found = self.table[self.row, below] * (self.scale - upper)[..., None]
        return found + self.table[self.row, below + 1] * upper[..., None]


def _doubtful(steady: SteadyState, v: np.ndarray) -> Iterator[tuple[int, int]]:
    """The samples and cells that two quick tests leave open. Either proves a state stable.

    The first asks that the cable conduct with each node's least conductance at any frequency.
    The second asks that every pivot have a positive real part at every frequency.
    """
    membrane, sites = steady.membrane, steady.membrane.by_site(v)
    passive = steady.tangent(v, with_patches=False)[0] + np.zeros(v.shape)
    regions = list(zip(steady.regions, steady.patches, strict=True))
    left, tables = np.arange(v.shape[2]), []
    if membrane.n_variants == 1 and len(left) > _MANY_SAMPLES:
        tables = [_Tabulated(patches, sites[region.site]) for region, patches in regions]
        least = membrane.by_site(passive.copy())
        for region, table in zip(steady.regions, tables, strict=True):
            least[region.site] += table.least_conductance()
        finite = np.nan_to_num(membrane.by_node(least), nan=-1e30, neginf=-1e30)
        left = left[~membrane.backend.solve_and_check(finite, steady.axial, 0 * v)[1].all(axis=0)]
    size = max(1, _VALUES_AT_ONCE // (len(sites) * len(_COARSE)))
    for samples in (left[first : first + size] for first in range(0, len(left), size)):
        own = membrane.only(samples)
        load = own.capacitance[..., None].astype(np.float32) * _COARSE.astype(np.complex64)
        load = load + passive[..., samples, None].astype(np.float32)
        by_site = load.reshape(len(sites), len(samples), -1)
        for at, region in enumerate(steady.regions):
            if tables:
                by_site[region.site] += tables[at].at(samples)
            else:
                voltages = sites[region.site][:, samples]
                by_site[region.site] += _coarse_admittance(Patches.of(region, own), voltages)
        is_sound = _has_positive_pivots(own, load)
        yield from ((int(samples[at]), int(cell)) for at, cell in np.argwhere(~is_sound.T))


def _has_positive_pivots(membrane: Membrane, load: np.ndarray) -> np.ndarray:
    """Over (cell, sample), given Y over (node, cell, sample, s), which is used up."""
    parent, resistance = (
        membrane.cable.nodes.parent,
        (1 / membrane.axial[..., None]).astype(np.float32),
    )
    least = np.ones(load.shape[1:], np.float32)
    for node in range(len(load) - 1, 0, -1):
        pivot = 1 + resistance[node] * load[node]
        least = np.minimum(least, pivot.real)
        load[parent[node]] += load[node] / pivot
    return ((least > _MARGIN) & (load[0].real > 0)).all(axis=-1)


def unstable(steady: SteadyState, v: np.ndarray) -> Iterator[tuple[int, int]]:
    """The samples and cells, given equations on NumPy. Each is worked out when it is asked for."""
    doubtful = _doubtful(steady, v) if steady.patches else iter(())
    while True:
        with np.errstate(all="ignore"):
            if (found := next(doubtful, None)) is None:
                return
        if not _is_stable(steady.only(found[0]), v[..., [found[0]]], found[1], 0):
            yield found
