"""What either engine is asked to compute."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dendrosim.mechanisms.equilibrium import jumps
from dendrosim.models.cable.backend import Array
from dendrosim.models.cable.membrane import Key, Membrane, State
from dendrosim.stimuli.spikes import Spikes

SOMA = np.zeros(1, np.int64)
"""As the nodes of an observation."""
MIDDLE = 0.5 + 1e-6
"""Of a step. What happens on the middle counts as before it, however its time was rounded."""
I_MEMBRANE = "i_membrane"
METERED = "metered current"
"""Like `I_MEMBRANE` for a node, this is a state of an electrode: the outward current of a step."""


class Arrivals(NamedTuple):
    """Spikes at the synapses, trial by trial. A source is an input, or an input with a delay."""

    starts: np.ndarray
    """Per trial, and one more."""
    step: np.ndarray
    source: np.ndarray
    n_sources: int
    of_contacts: dict[int, np.ndarray]
    """By mechanism: the source of each contact."""


@dataclass(frozen=True)
class Plan:
    membrane: Membrane
    start: State
    count: int
    """Of trials."""
    n_steps: int
    dt: float
    spikes: Arrivals | None
    dtype: str | None = None
    """Or None for the engine's own."""
    on_progress: Callable[[float], None] = lambda _: None
    """Is told of each further share of the forward pass that is done."""

    @cached_property
    def amounts(self) -> dict[tuple[int, str], tuple[Array, Array]]:
        """For each state to which spikes add: per contact, the weight and what 1 of it adds."""
        membrane, amounts = self.membrane, {}
        for index, contacts in membrane.contacts() if self.spikes else ():
            added = jumps(membrane.groups[index].description) or {}
            found = membrane.evaluate(index, added.values(), {})
            for name, jump in zip(added, found, strict=True):
                own = jump[membrane.backend.index(contacts.instance)]
                amounts[index, name] = membrane.weights(index), own
        return amounts

    def played(self, step: int) -> State:
        """The clamps' inputs. A waveform is on in the steps whose middle falls within its time."""
        middle, inputs = (step + MIDDLE) * self.dt, {}
        for index, group in enumerate(self.membrane.groups):
            for name in group.description.played:
                inputs[index, name] = np.zeros((len(group.node), self.count))
            for instance, (name, delay, dur, samples, interval) in group.waveforms:
                if np.any(is_on := (delay <= middle) & (middle < delay + dur)):
                    sample = np.clip((middle - delay) / interval, 0, samples.shape[1] - 1)
                    level = samples[np.arange(len(samples)), sample.astype(int)]
                    inputs[index, name][instance] += level * is_on
        return {key: self.membrane.backend.array(each) for key, each in inputs.items()}


class Sampling(NamedTuple):
    """`n_samples` means, each over `span` times, that start `every` steps apart."""

    first: int
    every: int
    span: int
    n_samples: int


@dataclass(frozen=True)
class Observation:
    nodes: np.ndarray
    """Over (cell, location)."""
    sampling: Sampling
    states: dict[Key, np.ndarray | None]
    """Each with the instances to record, or None for a state of the nodes."""
    threshold: float | None = None
    """If given, the voltage's upward crossings of it are recorded."""

    def probes(self, key: Key, membrane: Membrane) -> tuple[np.ndarray, np.ndarray]:
        """Each one's cell, and its node or its instance."""
        if (instances := self.states[key]) is None:
            return np.arange(len(self.nodes)).repeat(self.nodes.shape[1]), self.nodes.ravel()
        return membrane.groups[int(key[0])].cell[instances], instances

    def shaped(self, key: Key, values: Any) -> Any:
        """From (trial, probe, time), to (trial, cell, location, time) for a state of the nodes."""
        is_of_nodes = self.states[key] is None
        return values.reshape(len(values), *self.nodes.shape, -1) if is_of_nodes else values


class Recorded(NamedTuple):
    states: dict[Key, Any]
    """Each as `Observation.shaped` gives it."""
    crossings: np.ndarray
    """Rows of trial, cell, location and step."""


def delivery_steps(time: np.ndarray, dt: float) -> np.ndarray:
    """As in NEURON, a spike comes with the first step whose middle is not before it."""
    return np.ceil(time / dt - MIDDLE)


def arrivals(spikes: Spikes, membrane: Membrane, dt: float, n_steps: int) -> Arrivals:
    contacts = dict(membrane.contacts())
    of_contacts = {index: each.channel for index, each in contacts.items()}
    if not any(each.delay.any() for each in contacts.values()):
        step = delivery_steps(spikes.time, dt).astype(np.uint32)
        return Arrivals(spikes.starts, step, spikes.channel, spikes.n_channels, of_contacts)
    pairs = np.concatenate([np.stack([c.channel, c.delay], axis=1) for c in contacts.values()])
    pairs, source_of = np.unique(pairs, axis=0, return_inverse=True)
    ends = np.cumsum([len(each.slot) for each in contacts.values()])
    of_contacts = dict(zip(contacts, np.split(source_of.ravel(), ends[:-1]), strict=True))
    first, end = (pairs[:, 0].searchsorted(spikes.channel, side) for side in ("left", "right"))
    spike = np.arange(len(first)).repeat(end - first)
    source = first[spike] + np.arange(len(spike)) - spike.searchsorted(spike)
    step = delivery_steps(spikes.time[spike] + pairs[source, 1], dt)
    in_time = step <= n_steps
    spike, source, step = spike[in_time], source[in_time], step[in_time]
    starts = spike.searchsorted(spikes.starts)
    return Arrivals(starts, step.astype(np.uint32), source, len(pairs), of_contacts)
