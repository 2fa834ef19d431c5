"""What the cable's equations need of an array library: here NumPy, and `torch_backend`."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from dendrosim.formulas.expression import Formula, evaluate
from dendrosim.kernels.jit import entry_point

Array = Any
"""Of either library."""


class Backend:
    xp: Any = np
    is_double = True

    def __init__(self, parent: np.ndarray) -> None:
        self.parent: Array = parent.clip(0)

    def array(self, values: Any) -> Array:
        return np.asarray(values, float)

    def index(self, values: np.ndarray) -> Array:
        return values

    def numpy(self, values: Array) -> np.ndarray:
        return values

    def detached(self, values: Array) -> Array:
        return values

    def without_gradients(self) -> Any:
        """A context in which to search for a solution, also through numbers that overflow."""
        return np.errstate(all="ignore")

    def tracks(self, values: Iterable[Array]) -> bool:
        """Whether a gradient may be asked of any of them."""
        return False

    def evaluate(self, formulas: Iterable[Formula], values: Mapping[Any, Any]) -> list[Array]:
        return evaluate(formulas, values)

    def summed(self, values: Array, index: Array, size: int) -> Array:
        """`size` rows, each the sum of the rows of `values` that `index` gives to it."""
        columns = np.ones(len(index)), index, np.arange(len(index) + 1)
        return sparse.csc_array(columns, shape=(size, len(index))) @ values

    def replaced(self, target: Array, index: Array, values: Array) -> Array:
        """A copy with these rows exchanged."""
        new = np.array(
            np.broadcast_to(target, (len(target), max(target.shape[1], values.shape[1])))
        )
        new[index] = values
        return new

    def solve(self, membrane: Array, axial: Array, current: Array) -> Array:
        """V in ``membrane·V + Σ_neighbours axial·(V − V_neighbour) = current``.

        The arguments broadcast to (node, cell, trial). `axial` is the conductance to the parent.
        """
        return self.solve_and_check(membrane, axial, current)[0]

    def solve_and_check(self, membrane: Array, axial: Array, current: Array) -> tuple[Array, Array]:
        """And over (cell, trial) whether all pivots were positive."""
        arrays = np.broadcast_arrays(membrane, axial, current)
        load, link, v = (np.array(each, order="C") for each in arrays)
        least_pivot = np.ones(v.shape[1:])
        _solve(self.parent, link, load, v, least_pivot)
        return v, least_pivot > 0


@entry_point
def _solve(
    parent: np.ndarray, axial: np.ndarray, load: np.ndarray, v: np.ndarray, least_pivot: np.ndarray
) -> None:
    """Hines' elimination, in place: `v` starts as the current, and `load` ends as the shares."""
    for cell in range(v.shape[1]):
        least = least_pivot[cell]
        for node in range(len(v) - 1, -1, -1):
            own_load, own, links = load[node, cell], v[node, cell], axial[node, cell]
            above_load, above = load[parent[node], cell], v[parent[node], cell]
            for trial in range(len(own)):
                link = links[trial]
                pivot = own_load[trial] + link
                least[trial] = min(least[trial], pivot)
                inverse = 1 / pivot
                above_load[trial] += link * inverse * own_load[trial]
                above[trial] += link * inverse * own[trial]
                own_load[trial], own[trial] = link * inverse, own[trial] * inverse
        for node in range(1, len(v)):
            share, own, above = load[node, cell], v[node, cell], v[parent[node], cell]
            for trial in range(len(own)):
                own[trial] += share[trial] * above[trial]
