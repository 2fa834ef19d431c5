"""What a `Network` holds, which `convert` reads and writes."""

import copy
from typing import Self

import numpy as np

from dendrosim.cells.cell import Cell
from dendrosim.learning.budget import Count
from dendrosim.learning.sites import SiteSpec
from dendrosim.network.encoding import Encoding
from dendrosim.support.errors import StrictAttributes


class NetworkState(StrictAttributes):
    # On the class, so that a network that an earlier release pickled has them too.
    _sites: SiteSpec | None = None
    _encoding: Encoding | None = None
    _dt: float | None = None
    _holding: float | None = None
    _has_table = False
    _inputs: np.ndarray | None = None
    _first_inh = 0
    """In a circuit: where inhibition's channels start in the arrays, as `Sources` explains."""

    @classmethod
    def _of(cls, cells: list[Cell]) -> Self:
        """A network of these very cells, not of copies."""
        network = cls.__new__(cls)
        network._adopt(cells)
        return network

    def _adopt(self, cells: list[Cell]) -> None:
        self._cells = tuple(cells)
        self._budget: tuple[Count | None, Count | None] = (None, None)
        self._n_channels: int | None = None
        self._gain = np.ones(len(cells))

    @property
    def cells(self) -> tuple[Cell, ...]:
        return self._cells

    @property
    def sites(self) -> SiteSpec:
        """Per valence, the sections and inputs that it is confined to."""
        return copy.deepcopy(self._sites or {})

    @property
    def n_channels(self) -> int | None:
        """The number of inputs, once wiring or training has fixed it."""
        return self._n_channels

    @property
    def inputs(self) -> np.ndarray | None:
        """The id of each input, in the order of `channel`, if a synapse table gave ids."""
        return None if self._inputs is None else self._inputs.copy()

    @property
    def readout_gain(self) -> np.ndarray:
        """Per cell, the factor from somatic output to logit. Training sets it."""
        return self._gain.copy()
