"""Cable cells as the arrays that the engines solve, in µS, nF, mV, nA and ms.

A node is the middle of a segment, or the end of a section, which has no membrane. The nodes form
a tree, and every parent precedes its children. A network's cells share the tree and its geometry.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from dendrosim.cells.point_process import Waveform
from dendrosim.cells.receptors import Receptors
from dendrosim.cells.synapse import VALENCES
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.models.interface import FlatNetwork, RunSettings
from dendrosim.stimuli.spikes import Spikes
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

Result = TypeVar("Result")
Wired = TypeVar("Wired", bound="WiredCable")

HOLDING_RESISTANCE = 1e-6
"""In MΩ: of the clamp that holds the soma for the readout "current"."""
READOUT_PER_NA = 50.0
"""That readout counts in units of 20 pA, at which the gains and rates that suit mV suit it too."""
PASSIVE_DT, ACTIVE_DT = 1.0, 0.025
"""The time steps in ms with which a network learns from spikes, unless it is told another."""
_MOST_REMEMBERED = 4096


class Nodes(NamedTuple):
    """Per node. Node 0 is the root, the segment at the middle of the soma."""

    parent: np.ndarray
    """-1 for the root."""
    section: np.ndarray
    x: np.ndarray
    """Position along that section."""
    distance: np.ndarray
    """Path length in µm from the middle of the soma."""
    area: np.ndarray
    """In µm²; 0 at the end of a section."""
    resistance: np.ndarray
    """To the parent, in MΩ for an `Ra` of 1 Ω·cm. All of it lies in the node's own section."""
    diameter: np.ndarray = np.zeros(0)
    """In µm. An end has that of its segment."""


class Placement(NamedTuple):
    """Finds the node on which a point process acts."""

    nseg: np.ndarray
    """Per section."""
    first: np.ndarray
    """Per section: where its nseg + 2 entries start in `node`."""
    node: np.ndarray
    """For each section in turn: the node at x = 0, those of its segments, and that at x = 1."""

    def node_at(self, section: np.ndarray, x: np.ndarray) -> np.ndarray:
        nseg = self.nseg[section]
        inside = 1 + np.minimum((nseg * x).astype(np.int64), nseg - 1)
        return self.node[self.first[section] + np.where(x <= 0, 0, inside + (x >= 1))]


class Inserted(NamedTuple):
    """A density mechanism, or the values that sections have set for an ion. Over (cell, node)."""

    description: Description
    inserted: np.ndarray
    """Never at the end of a section."""
    parameters: dict[str, np.ndarray]
    """NaN where it is not inserted."""

    def only_at(self, nodes: np.ndarray) -> Inserted:
        parameters = {name: np.where(nodes, each, np.nan) for name, each in self.parameters.items()}
        return Inserted(self.description, self.inserted & nodes, parameters)


class Placed(NamedTuple):
    """A point process."""

    description: Description
    cell: int
    section: int
    x: float
    settings: dict[str, Any]
    """The keywords that build it, among which are its parameters."""
    waveforms: list[Waveform]
    at_rest: dict[str, np.ndarray]
    """Its inputs before time 0, over the trials."""


class Parameter(NamedTuple):
    """Names an array of values: over (cell, node) for a density, and else over its users."""

    kind: str
    mechanism: str
    name: str

    @property
    def label(self) -> str:
        """NEURON's name, such as ``gnabar_hh`` or ``ek``."""
        return (
            self.name
            if self.kind in ("cable", "ion", "varied")
            else f"{self.name}_{self.mechanism}"
        )


class Variation(NamedTuple):
    """A parameter that has a value, or a factor on its own value, for each trial."""

    label: str
    parameter: Parameter
    nodes: np.ndarray
    """A mask of where."""
    number: int | None
    """If it is of one point process: which, among a cell's others of its kind."""
    values: np.ndarray
    is_factor: bool

    @property
    def key(self) -> Parameter:
        """Of its values, which may be differentiated by like any others."""
        return Parameter("varied", "", self.label)

    def reaches(self, node: np.ndarray, number: np.ndarray | None = None) -> np.ndarray:
        return self.nodes[node] & (self.number is None or number == self.number)


@dataclass(frozen=True, kw_only=True)
class Cable:
    nodes: Nodes
    placement: Placement
    Ra: np.ndarray
    """Over (cell, section), in Ω·cm."""
    cm: np.ndarray
    """Over (cell, section), in µF/cm²."""
    cm_profile: np.ndarray | float = 1.0
    """Over (cell, node): multiplies `cm`, and is 1 unless cm varies along the section.

    If it does, this holds the segments' own values, and `cm`, which can be learned, starts at 1.
    """
    densities: tuple[Inserted, ...]
    """The leak first, even if it is nowhere, and then the others by name."""
    processes: tuple[Placed, ...]
    receptors: tuple[Receptors, ...]
    """Per cell."""
    blocked: Mapping[str, np.ndarray]
    """By a receptor's name, over (cell, section): where synapses lack it."""
    celsius: float
    max_rate: float
    """The firing rate in Hz that an input of 1 stands for."""
    holding: float | None = None
    """If a clamp holds each soma for the readout: its voltage. The output is then its current."""
    variations: tuple[Variation, ...] = ()
    """Of one call. `Membrane` applies them, and nothing stores them."""

    @property
    def n_variants(self) -> int:
        return max((len(each.values) for each in self.variations), default=1)

    @property
    def extreme_trials(self) -> np.ndarray:
        """Those with the least and the greatest of each varied value. Checks look at these."""
        found = [at(each.values) for each in self.variations for at in (np.argmin, np.argmax)]
        return np.unique([0, *found])

    def remembered(self, key: object, compute: Callable[[], Result]) -> Result:
        """What follows from this cable is computed once for all the steps of a training."""
        memory = vars(self).setdefault("_memory", {})
        memory[key] = result = memory.pop(key, None) or [compute()]
        for oldest in list(memory)[:-_MOST_REMEMBERED]:
            memory.pop(oldest, None)
        return result[0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_memory"}

    @property
    def n_cells(self) -> int:
        return len(self.Ra)

    def receptors_by_valence(self) -> list[tuple[Receptor, int, np.ndarray]]:
        """Each that cells list, with its valence and where it acts, over (cell, section)."""
        found: dict[tuple[Receptor, int, int], np.ndarray] = {}
        for valence, name in enumerate(VALENCES):
            for cell, receptors in enumerate(self.receptors):
                for rank, receptor in enumerate(listed := receptors[name]):
                    key = receptor, valence, listed[:rank].count(receptor)
                    blocked = self.blocked.get(receptor.name, np.zeros(self.Ra.shape, bool))
                    found.setdefault(key, np.zeros(self.Ra.shape, bool))[cell] = ~blocked[cell]
        return [(*key[:2], present) for key, present in found.items() if present.any()]

    @property
    def shape(self) -> tuple[int, int]:
        return self.n_cells, self.n_nodes

    def node_of(self, process: Placed) -> int:
        return int(self.placement.node_at(np.array(process.section), np.array(process.x)))

    @property
    def n_nodes(self) -> int:
        return len(self.nodes.parent)

    @property
    def per_density(self) -> np.ndarray:
        """Per node: the factor from S/cm² to µS, and from mA/cm² to nA."""
        return self.nodes.area * 1e-2

    @property
    def axial_resistance(self) -> np.ndarray:
        """Over (cell, node): to the parent; 0 for the root."""
        return self.Ra[:, self.nodes.section] * self.nodes.resistance

    @property
    def node_cm(self) -> np.ndarray:
        """Over (cell, node), in µF/cm²."""
        return self.cm[:, self.nodes.section] * self.cm_profile

    @property
    def cm_varies(self) -> np.ndarray:
        """Over (cell, section): whether the segments have a cm of their own."""
        varies = np.zeros(self.cm.shape, bool)
        cell, node = np.nonzero(np.atleast_2d(self.cm_profile) != 1)
        varies[cell, self.nodes.section[node]] = True
        return varies

    @property
    def capacitance(self) -> np.ndarray:
        """Over (cell, node)."""
        return self.node_cm * self.nodes.area * 1e-5


@dataclass(frozen=True, kw_only=True)
class WiredCable(FlatNetwork):
    """A cable with its synapses: all that an engine needs of a network."""

    cable: Cable

    @property
    def has_states(self) -> bool:
        """Other than the receptors'."""
        own: list[Inserted | Placed] = [*self.cable.densities, *self.cable.processes]
        return any(each.description.states for each in own)

    def as_read_out(self) -> Self:
        """With the clamp of the readout, if it has one."""
        if (holding := self.holding) is None:
            return self
        held = self.cable.remembered(holding, lambda: replace(self.cable, holding=holding))
        return replace(self, cable=held)

    def classifying(self, spikes: Spikes) -> RunSettings:
        if self.holding is not None:
            raise DendrosimError(
                'The readout "current" is for rates, at steady state, and these are spikes. To '
                "drive such a network by spikes, use run(spikes=...)."
            )
        return RunSettings(
            spikes=spikes, dt=self.dt or (ACTIVE_DT if self.has_states else PASSIVE_DT)
        )

    @property
    def slot_nodes(self) -> np.ndarray:
        """Per slot: the node on which the synapse acts; 0 if the slot is unused."""
        node = self.cable.placement.node_at(np.maximum(self.section, 0), self.position)
        return np.where(self.used, node, 0)

    def node_of(self, place: tuple[str, float]) -> int:
        names = self.names
        section = names.index(checks.choice("section", place[0], names))
        return int(self.cable.placement.node_at(np.array(section), np.array(place[1])))

    def where(self, cell: int, node: int) -> str:
        """For a message."""
        nodes = self.cable.nodes
        place = f"{self.names[nodes.section[node]]}({nodes.x[node]:g})"
        return f"{place} of cell {cell}" if self.n_cells > 1 else place
