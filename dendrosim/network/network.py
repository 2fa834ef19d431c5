"""Networks: one readout cell per class.

`wire`, `simulate` and `compile` are doors to later stages, and import them when called.
"""

from __future__ import annotations

import copy
from typing import TYPE_CHECKING, Self

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.cells.synapse import Synapse
from dendrosim.learning.budget import Count, per_valence
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, StrictAttributes, counted

if TYPE_CHECKING:
    import torch
    import xarray as xr
    from numpy.typing import ArrayLike


class Network(StrictAttributes):
    """Copies of a cell that all receive the same channels. Cell ``k`` votes for class ``k``.

    The copies may go on to differ in synapses, couplings and mechanisms, but not in their tree.

    Parameters
    ----------
    cell
        The template, which is left as it is.
    n_cells
        The number of classes.
    synapses_per_section, synapses_per_cell
        The budget that wiring fills, per valence: one number or ``{"exc": 20, "inh": 10}``.
        Give at most one of the two. The default is 20 per section.

    Examples
    --------
    >>> Network(Cell("binary_depth2"), n_cells=4).wire(n_channels=200, seed=0)
    <Network: 4 cells of 7 sections, 1,120 synapses from 200 channels>
    """

    def __init__(
        self,
        cell: Cell,
        n_cells: int = 4,
        *,
        synapses_per_section: Count | None = None,
        synapses_per_cell: Count | None = None,
    ) -> None:
        if not isinstance(cell, Cell):
            raise DendrosimError(f"A Network is built from a Cell, not from {cell!r}.")
        if synapses_per_section is not None and synapses_per_cell is not None:
            raise DendrosimError("Give synapses_per_section or synapses_per_cell, not both.")
        if synapses_per_section is not None:
            per_valence("synapses_per_section", synapses_per_section)
        if synapses_per_cell is not None:
            per_valence("synapses_per_cell", synapses_per_cell)
        n_cells = checks.integer("n_cells", n_cells, at_least=1, at_most=limits.CLASSES)
        self._adopt([cell.copy() for _ in range(n_cells)])
        self._budget = (synapses_per_section, synapses_per_cell)

    @classmethod
    def _of(cls, cells: list[Cell]) -> Self:
        """A network of these very cells, not of copies."""
        network = cls.__new__(cls)
        network._adopt(cells)
        return network

    def _adopt(self, cells: list[Cell]) -> None:
        self._cells = tuple(cells)
        self._budget = (None, None)
        self._n_channels: int | None = None
        self._gain = np.ones(len(cells))

    @property
    def cells(self) -> tuple[Cell, ...]:
        return self._cells

    @property
    def synapses(self) -> list[Synapse]:
        return [synapse for cell in self.cells for synapse in cell.synapses]

    @property
    def n_channels(self) -> int | None:
        """The number of input channels, once wiring or training has fixed it."""
        return self._n_channels

    @property
    def readout_gain(self) -> np.ndarray:
        """Per cell, the factor from somatic output to logit. Training sets it."""
        return self._gain.copy()

    def wire(self, n_channels: int, *, seed: int = 0) -> Self:
        """Replace all synapses by the random, E/I-balanced initial state.

        Couplings and ``"auto"`` thresholds that have no value yet get their initial one.
        """
        from dendrosim.network.convert import wired, write_back

        write_back(wired(self, n_channels, seed), self)
        return self

    def simulate(self, x: ArrayLike, *, engine: str = "auto", device: str = "cpu") -> xr.Dataset:
        """The steady state for input rates `x` of shape (sample, channel).

        Returns `g_exc`, `g_inh`, `v_inf` and `v_out` over (sample, cell, section). Given a split
        such as ``task.test``, the result also carries each sample's class, as the analyses need.
        """
        from dendrosim.experiments.recording import simulate

        return simulate(self, x, engine, device)

    def compile(
        self, device: str | torch.device = "cpu", dtype: torch.dtype | None = None
    ) -> torch.nn.Module:
        """A differentiable snapshot that maps (sample, channel) to logits (sample, cell)."""
        from dendrosim.models.dendrinet.torch.module import CompiledNetwork
        from dendrosim.network.convert import flatten

        return CompiledNetwork(flatten(self), device, dtype, self.n_channels)

    def copy(self) -> Self:
        """An independent network."""
        return copy.deepcopy(self)

    __copy__ = copy

    def __repr__(self) -> str:
        inputs = "" if self.n_channels is None else f" from {counted(self.n_channels, 'channel')}"
        return (
            f"<Network: {counted(len(self.cells), 'cell')} of "
            f"{counted(len(self.cells[0].sections), 'section')}, "
            f"{counted(len(self.synapses), 'synapse')}{inputs}>"
        )
