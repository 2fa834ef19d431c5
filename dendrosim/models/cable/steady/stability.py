"""Whether a cell with active membrane would stay in a steady state.

For a small change that grows as exp(s·t), it is a passive cable with an admittance Y(s) on each
node. The state is stable if the determinant of that cable has no zero with a positive real part.
"""

from collections.abc import Iterator

import numpy as np

from dendrosim.mechanisms.patch import FREQUENCY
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


def _least_conductance(patches: Patches, v: np.ndarray) -> np.ndarray:
    """The least real part of Y at any frequency, or −∞ if the states oscillate by themselves."""
    size, found = max(1, _VALUES_IN_CACHE // (v.shape[1] * len(_COARSE))), []
    for rows in (slice(first, first + size) for first in range(0, len(v), size)):
        admittance, *pivots = _linearized(patches.rows(rows), v[rows], _COARSE)
        are_sound = np.all([(each.real > 0).all(axis=-1) for each in pivots], axis=0)
        found.append(np.where(are_sound, admittance.real.min(axis=-1), -np.inf))
    return np.concatenate(found)


def _tabulated_least_conductance(patches: Patches, v: np.ndarray) -> np.ndarray:
    """It is computed for every whole mV, and a voltage gets the lower of its two neighbours'."""
    (distinct, row, scale), grid = patches.distinct, np.arange(v.min() // 1, v.max() + 2)
    least = _least_conductance(distinct, np.tile(grid, (row.max() + 1, 1)))
    below = (v - grid[0]).astype(np.int64)
    return scale[:, None] * np.minimum(least[row[:, None], below], least[row[:, None], below + 1])


def _doubtful(steady: SteadyState, v: np.ndarray) -> np.ndarray:
    """Over (cell, sample). A cable that conducts at every frequency is stable for certain."""
    membrane = steady.membrane
    least = _least_conductance
    if membrane.n_variants == 1 and v.shape[2] > _MANY_SAMPLES:
        least = _tabulated_least_conductance
    conductance = membrane.by_site(steady.tangent(v, with_patches=False)[0] + np.zeros(v.shape))
    for region, patches in zip(steady.regions, steady.patches, strict=True):
        conductance[region.site] += least(patches, membrane.by_site(v)[region.site])
    finite = np.nan_to_num(membrane.by_node(conductance), nan=-1e30, neginf=-1e30)
    return ~membrane.backend.solve_and_check(finite, steady.axial, 0 * v)[1]


def unstable(steady: SteadyState, v: np.ndarray) -> Iterator[tuple[int, int]]:
    """The samples and cells, given equations on NumPy. Each is worked out when it is asked for."""
    with np.errstate(all="ignore"):
        doubtful = np.argwhere(_doubtful(steady, v).T).tolist() if steady.patches else []
    for sample, cell in doubtful:
        if not _is_stable(steady.only(sample), v[..., [sample]], cell, 0):
            yield sample, cell
