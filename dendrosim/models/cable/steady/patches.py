"""The steady current of active membrane, as a function of the voltage alone.

It is the same in every sample. So for many samples the fused engine computes it once, on a grid.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dendrosim.formulas.expression import Formula
from dendrosim.kernels.jit import entry_point, inline
from dendrosim.mechanisms.patch import PACE, TO_NA, Patch, of_part, patch_of
from dendrosim.models.cable.backend import Array, Backend
from dendrosim.models.cable.membrane import Membrane

_PACES = (1.0, 1e-2, 1e-4, *[0.0] * 60)
"""Of the search for the unknowns. From a cold start, its first steps are short ones in time."""
LOWEST, SPACING, N_INTERVALS = -150.0, 0.25, 1000
"""The grid of the tables, in mV."""
_VALUES_AT_ONCE = 2**16


class Region(NamedTuple):
    """The sites that have the same mechanisms."""

    patch: Patch
    site: np.ndarray
    members: list[tuple[int, np.ndarray]]
    """Per part: the mechanism's index, and its instance on each site."""


def regions_of(membrane: Membrane, indices: Iterable[int]) -> list[Region]:
    held: dict[int, list[tuple[int, int]]] = {}
    for index in indices:
        for instance, site in enumerate(membrane.sites[index].tolist()):
            held.setdefault(site, []).append((index, instance))
    sites: dict[tuple[int, ...], list[int]] = {}
    for site, parts in held.items():
        sites.setdefault(tuple(index for index, _ in parts), []).append(site)
    return [
        Region(
            patch_of(tuple(membrane.groups[index].description for index in own)),
            np.array(chosen),
            list(zip(own, np.array([held[site] for site in chosen])[..., 1].T, strict=True)),
        )
        for own, chosen in sites.items()
    ]


class Patches:
    """One `Patch` with several sets of parameters. Voltages are over (set, sample)."""

    def __init__(self, patch: Patch, parameters: dict[str, Array], backend: Backend) -> None:
        self.patch, self.parameters, self.backend = patch, parameters, backend
        self._latest: dict[str, Array] = {}

    @classmethod
    def of(cls, region: Region, membrane: Membrane) -> "Patches":
        backend = membrane.backend
        parameters = {
            of_part(name, part): values[backend.index(instances)] if values.ndim else values
            for part, (index, instances) in enumerate(region.members)
            for name, values in membrane.parameters[index].items()
        }
        return cls(region.patch, parameters | {"t": backend.array(0.0)}, backend)

    def rows(self, chosen: np.ndarray | slice) -> "Patches":
        parameters = {name: x[chosen] if x.ndim else x for name, x in self.parameters.items()}
        return Patches(self.patch, parameters, self.backend)

    def evaluate(self, formulas: Iterable[Formula], values: dict[str, Array]) -> list[Array]:
        found = self.backend.evaluate(formulas, self.parameters | values)
        return [each + self.backend.xp.zeros_like(values["v"]) for each in found]

    def steady(self, v: Array) -> dict[str, Array]:
        """v and the unknowns, which are NaN where they were not found."""
        backend, patch = self.backend, self.patch
        if not patch.unknowns:
            return {"v": v}
        with backend.without_gradients():
            unknowns = self._latest = self._search(backend.detached(v))
        # These steps move nothing, and each doubles the order of the derivatives that are exact.
        for _ in range(2 if backend.tracks([v, *self.parameters.values()]) else 0):
            values = {"v": v, PACE: backend.array(0.0), **unknowns}
            steps = zip(unknowns, self.evaluate(patch.corrections.values(), values), strict=True)
            unknowns = {name: unknowns[name] + (x - backend.detached(x)) for name, x in steps}
        return {"v": v, **unknowns}

    def _search(self, v: Array) -> dict[str, Array]:
        """Newton's method, from the latest solution if there is one."""
        xp, patch = self.backend.xp, self.patch
        starts = self.evaluate([patch.start[name] for name in patch.unknowns], {"v": v})
        unknowns = dict(zip(patch.unknowns, starts, strict=True))
        is_warm = any(each.shape == v.shape for each in self._latest.values())
        if is_warm:
            unknowns = {n: xp.where(xp.isnan(x), unknowns[n], x) for n, x in self._latest.items()}
        tolerance = 1e-6 if self.backend.is_double else 1e-3
        for pace in _PACES[_PACES.index(0) * is_warm :]:
            values = {"v": v, PACE: self.backend.array(pace), **unknowns}
            is_moving = xp.zeros_like(v) > 0
            steps = self.evaluate(patch.corrections.values(), values)
            for name, step in zip(patch.unknowns, steps, strict=True):
                old = unknowns[name]
                is_moving = is_moving | (abs(step) > tolerance * abs(old) + 1e-20)
                is_amount = name in patch.amounts
                unknowns[name] = xp.maximum(old + step, old / 10) if is_amount else old + step
            if not pace and not is_moving.any():
                break
        creep = self.evaluate(patch.creep.values(), {"v": v, **unknowns})
        for each, value in zip(creep, unknowns.values(), strict=True):
            is_moving = is_moving | (abs(each) > 0.01 * abs(value) + 1e-12)
        return {name: xp.where(is_moving, np.nan, value) for name, value in unknowns.items()}

    def states(self, v: Array) -> dict[str, Array]:
        """The steady values of all, with the unknowns first."""
        values, closed = self.steady(v), self.patch.closed
        found = dict(zip(closed, self.evaluate(closed.values(), values), strict=True))
        return {name: values[name] for name in self.patch.unknowns} | found

    def current_and_slope(self, v: Array) -> list[Array]:
        return self.evaluate(self.patch.current_and_slope, self.steady(v))

    @cached_property
    def distinct(self) -> tuple["Patches", np.ndarray, np.ndarray]:
        """The sets that differ in more than their area; and per set, which it is and its factor."""
        scale = self.parameters[of_part(TO_NA, 0)]
        columns = {
            name: values / scale if name.startswith(TO_NA) else values
            for name, values in self.parameters.items()
        }
        table = np.hstack([values for values in columns.values() if values.ndim])
        _, first, row = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return Patches(self.patch, columns, self.backend).rows(first), row.ravel(), scale[:, 0]

    def on_grid(self, grid: np.ndarray) -> Iterable[tuple["Patches", Array]]:
        """A few sets at a time, each with the voltages."""
        count = len(self.parameters[of_part(TO_NA, 0)])
        size = max(1, _VALUES_AT_ONCE // len(grid))
        for first in range(0, count, size):
            yield (
                self.rows(slice(first, first + size)),
                np.tile(grid, (min(size, count - first), 1)),
            )


class Table:
    """The currents of `Patches` between the points of a grid, as cubics in the share of the way.

    The first and the last interval are NaN, and stand for all voltages beyond them.
    """

    def __init__(self, patches: Patches) -> None:
        distinct, self.row, self.scale = patches.distinct
        grid = LOWEST + SPACING * np.arange(N_INTERVALS + 1)
        parts = [few.current_and_slope(v) for few, v in distinct.on_grid(grid)]
        current, slope = np.concatenate(parts, axis=1)
        rise, first, last = np.diff(current), SPACING * slope[:, :-1], SPACING * slope[:, 1:]
        terms = current[:, :-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise
        self.cubics = np.stack(terms, axis=-1)
        """Over (row, interval, power)."""
        self.cubics[:, [0, -1]] = np.nan

    def add_tangents(
        self, site: np.ndarray, v: np.ndarray, conductance: np.ndarray, drive: np.ndarray
    ) -> None:
        """In place."""
        _add_tangents(self.cubics, self.row, self.scale, site, v, conductance, drive)


@inline
def cubic_tangent(terms: Any, x: Any, v: Any, scale: Any) -> tuple[Any, Any]:
    """A table's current near `v`, as ``conductance·V − drive``. For numbers and for vectors."""
    conductance = (terms[1] + x * (terms[2] + terms[2] + 3 * x * terms[3])) * (scale / SPACING)
    current = terms[0] + x * (terms[1] + x * (terms[2] + x * terms[3]))
    return conductance, conductance * v - scale * current


@entry_point
def _add_tangents(
    cubics: np.ndarray,
    row: np.ndarray,
    scale: np.ndarray,
    site: np.ndarray,
    v: np.ndarray,
    conductance: np.ndarray,
    drive: np.ndarray,
) -> None:
    for index in range(len(site)):
        own, at = cubics[row[index]], site[index]
        for sample in range(v.shape[1]):
            position = (v[at, sample] - LOWEST) / SPACING
            below = int(position) if 0 < position < N_INTERVALS else 0
            more = cubic_tangent(own[below], position - below, v[at, sample], scale[index])
            conductance[at, sample] += more[0]
            drive[at, sample] += more[1]
