"""What a rewiring rule is shown: some synapses, or places where synapses could grow."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.cells.synapse import VALENCES
from dendrosim.learning.slots import MIDDLE, Places, Slots
from dendrosim.stimuli.task import Split
from dendrosim.support.errors import DendrosimError, counted

Net = TypeVar("Net", bound=Slots)


@dataclass(frozen=True)
class Moment(Generic[Net]):
    """One model at one round of rewiring, and the means to measure it on its latest batch."""

    network: Net
    step: int
    born: np.ndarray
    """Per slot: the step at which its synapse grew."""
    rng: np.random.Generator
    batch: Callable[[], Split]
    gradients: Callable[[Net, Split], np.ndarray]
    """∂loss/∂weight per slot."""
    voltages: Callable[[Net, Split], np.ndarray]
    """Over (sample, cell, valence, slot)."""


class Probe:
    """Measures a network's synapses, and weightless ones at further places, once and on demand."""

    def __init__(self, moment: Moment[Any], added: dict[tuple[int, int], Places]) -> None:
        self.moment, self._added = moment, added

    @cached_property
    def _network(self) -> Slots:
        network = self.moment.network
        if not self._added:
            return network
        places = {}
        for at in np.ndindex(network.n_cells, 2):
            parts = [held_places(network, at), *([self._added[at]] if at in self._added else [])]
            places[at[0], at[1]] = Places(*map(np.concatenate, zip(*parts, strict=True)))
        extended = network.with_places(places)
        n_slots = min(network.weight.shape[2], extended.weight.shape[2])
        weight = extended.weight.copy()
        weight[..., :n_slots] = (network.weight * network.used)[..., :n_slots]
        own = None if network.transmission is None else np.full(weight.shape, None)
        if own is not None and network.transmission is not None:
            own[..., :n_slots] = network.transmission[..., :n_slots]
        return replace(extended, weight=weight, transmission=own)

    @cached_property
    def gradients(self) -> np.ndarray:
        return self.moment.gradients(self._network, self.moment.batch())

    @cached_property
    def voltages(self) -> np.ndarray:
        return self.moment.voltages(self._network, self.moment.batch())


def held_places(network: Slots, at: tuple[int, ...]) -> Places:
    """Copies, which a rule cannot spoil."""
    used = (at[0], at[1], slice(np.count_nonzero(network.section[at] >= 0)))
    section, position, channel = network.section, network.position, network.channel
    return Places(section[used].copy(), position[used].copy(), channel[used].copy())


@dataclass(frozen=True, eq=False, repr=False)
class SynapseView:
    """One cell's synapses of one valence, or its candidates for new ones, as NumPy arrays.

    Index it as an array to get a view of some of them. Gradients and activity are those of the
    latest batch, and are computed only if a rule reads them.

    Attributes
    ----------
    section, x, channel
        Each one's section (an index into ``cell.sections``), position along it, and input.
    weight, age
        Its weight, and the steps since it grew or since training began. Both are 0 for candidates.
    """

    section: np.ndarray
    x: np.ndarray
    channel: np.ndarray
    weight: np.ndarray
    age: np.ndarray
    _probe: Probe
    _at: tuple[int, int]
    _slots: np.ndarray

    @property
    def cell(self) -> int:
        """The cell's index, which is also that of its class."""
        return self._at[0]

    @property
    def valence(self) -> str:
        """``"exc"`` or ``"inh"``."""
        return VALENCES[self._at[1]]

    @property
    def step(self) -> int:
        """Steps of the optimizer so far."""
        return self._probe.moment.step

    @property
    def rng(self) -> np.random.Generator:
        """The generator to draw from, so that the seed fixes the rule."""
        return self._probe.moment.rng

    @property
    def gradient(self) -> np.ndarray:
        """∂loss/∂weight, under the training's `credit`. Negative where a larger weight helps."""
        return self._probe.gradients[self._at][self._slots]

    @property
    def input(self) -> np.ndarray:
        """The presynaptic rate, over (sample, synapse)."""
        return self._probe.moment.batch().x[:, self.channel]

    @property
    def voltage(self) -> np.ndarray:
        """The local voltage, over (sample, synapse). In time it is the trial's mean."""
        return self._probe.voltages[:, self._at[0], self._at[1]][:, self._slots]

    @property
    def label(self) -> np.ndarray:
        """Per sample: the index of its class."""
        return self._probe.moment.batch().y

    @property
    def existing(self) -> "SynapseView":
        """All synapses of this cell and valence, before this round's pruning."""
        return present(Probe(self._probe.moment, {}), self._at)

    def at(self, section: ArrayLike, channel: ArrayLike, x: ArrayLike = MIDDLE) -> "SynapseView":
        """Candidates at places of your choice."""
        columns = np.broadcast_arrays(np.ravel(section), channel, x)
        places = checked_places(self._probe.moment.network, *columns)
        return candidates(Probe(self._probe.moment, {self._at: places}), self._at, places)

    def __len__(self) -> int:
        return len(self._slots)

    def __getitem__(self, index: Any) -> "SynapseView":
        rows = np.atleast_1d(np.arange(len(self))[index])
        arrays = (self.section, self.x, self.channel, self.weight, self.age)
        section, x, channel, weight, age = (values[rows] for values in arrays)
        return SynapseView(
            section, x, channel, weight, age, self._probe, self._at, self._slots[rows]
        )

    def __repr__(self) -> str:
        return f"<SynapseView: {counted(len(self), f'{self.valence} place')} of cell {self.cell}>"


def checked_places(
    network: Slots, section: np.ndarray, channel: np.ndarray, x: np.ndarray
) -> Places:
    for name, values, end in (
        ("section", section, network.n_sections),
        ("channel", channel, network.n_channels),
    ):
        if len(values) and (values.dtype.kind not in "iu" or not _within(values, end - 1)):
            raise DendrosimError(f"A {name} must be a whole number from 0 to {end - 1}.")
    if not _within(x, 1):
        raise DendrosimError("A position x must lie between 0 and 1.")
    return Places(section.astype(np.int64), x.astype(float), channel.astype(np.int64))


def _within(values: np.ndarray, highest: float) -> bool:
    return all(0 <= value <= highest for value in values.tolist())  # Faster than NumPy, for few.


def present(probe: Probe, at: tuple[int, int]) -> SynapseView:
    network, step = probe.moment.network, probe.moment.step
    places = held_places(network, at)
    slots = np.arange(len(places.section))
    age = step - probe.moment.born[at][slots]
    return SynapseView(*places, network.weight[at][slots], age, probe, at, slots)


def candidates(probe: Probe, at: tuple[int, int], places: Places) -> SynapseView:
    count = len(places.section)
    slots = np.count_nonzero(probe.moment.network.section[at] >= 0) + np.arange(count)
    return SynapseView(*places, np.zeros(count), np.zeros(count, np.int64), probe, at, slots)
