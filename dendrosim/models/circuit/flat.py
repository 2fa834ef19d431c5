"""A circuit as arrays: the passes through its populations, by those of their models."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from dendrosim.learning.loss import loss_and_error
from dendrosim.learning.settings import Training
from dendrosim.models.circuit.sources import INPUT, Output, Sources
from dendrosim.models.engine import Engine
from dendrosim.models.interface import Classifier, FlatNetwork, Inputs
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, warn
from dendrosim.support.seeds import Stream, generator

_NEARLY, _MOST_CELLS = 0.01, 0.9
"""A rate this near 0 or 1 in all samples is silent or saturated. So is a population of such."""
_OF_THE_READOUT = ("readout_gain", "readout", "holding")
_OF_THE_PAPERS_MODEL = ("coupling_learning_rate", "mechanism_learning_rate")


class Population(NamedTuple):
    network: FlatNetwork
    sources: Sources = Sources()
    output: Output = Output()
    is_frozen: bool = False

    @property
    def sigmoid(self) -> tuple[float, float]:
        """The paper's model has none: its output is a rate already, and is only kept above 0."""
        return (self.output.threshold, self.output.width) if self.network.is_spatial else (0, 0)

    def rate_and_slope(self, outputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        threshold, width = self.sigmoid
        if not width:
            return np.maximum(outputs, 0), outputs > 0
        rate = special.expit((outputs - threshold) / width)
        return rate, rate * (1 - rate) / width


Backward = Callable[[np.ndarray, np.ndarray], object]
"""Given the gradient of a population's logits, it adds that of the inputs to its second array."""
Pass = Callable[[str, np.ndarray], tuple[np.ndarray, Backward]]
"""From a population's name and its inputs to its logits."""


@dataclass(frozen=True)
class FlatCircuit(Classifier):
    """The last population votes. The others are hidden: their gain is 1, and no soma is held."""

    populations: Mapping[str, Population]

    @property
    def last(self) -> str:
        return list(self.populations)[-1]

    @property
    def readout(self) -> FlatNetwork:
        return self.populations[self.last].network

    @property
    def hidden(self) -> list[str]:
        return list(self.populations)[:-1]

    @property
    def networks(self) -> list[FlatNetwork]:
        return [each.network for each in self.populations.values()]

    @property
    def sizes(self) -> dict[str, int]:
        """Of each source. The first population can draw on nothing but the input."""
        cells = {name: each.network.n_cells for name, each in self.populations.items()}
        return {INPUT: self.networks[0].n_channels} | cells

    def with_networks(self, networks: Mapping[str, FlatNetwork]) -> Self:
        changed = {n: self.populations[n]._replace(network=each) for n, each in networks.items()}
        return replace(self, populations={**self.populations, **changed})

    def with_gain(self, gain: float) -> Self:
        return self.with_networks({self.last: self.readout.with_gain(gain)})

    def spans(self, name: str) -> Iterator[tuple[str, slice]]:
        """A population's sources, each with the channels that it has there."""
        sizes, first = self.sizes, 0
        for source in self.populations[name].sources.in_order:
            yield source, slice(first, first := first + sizes[source])

    def inputs(self, name: str, rates: Mapping[str, np.ndarray]) -> np.ndarray:
        own = [rates[source] for source in self.populations[name].sources.in_order]
        return np.hstack(own, dtype=np.float32)

    # Computing

    def rates(self, x: np.ndarray, engine: Engine) -> dict[str, np.ndarray]:
        """Of the input and of each hidden population, over (sample, cell)."""
        rates = {INPUT: x}
        for name in self.hidden:
            own = self.populations[name]
            outputs = own.network.logits(self.inputs(name, rates), engine)
            rates[name], _ = own.rate_and_slope(outputs)
        return rates

    def samples_of(self, name: str, samples: Split, engine: Engine) -> Split:
        """What a population gets of these samples."""
        if not self.hidden:
            return samples
        self.refuse_spikes(samples)
        return Split(self.inputs(name, self.rates(samples.x, engine)), samples.y, samples.classes)

    def logits(self, inputs: Inputs, engine: Engine) -> np.ndarray:
        if not self.hidden:
            return self.readout.logits(inputs, engine)
        self.refuse_spikes(inputs)
        x = inputs.rates() if isinstance(inputs, Spikes) else np.asarray(inputs)
        return self.readout.logits(self.inputs(self.last, self.rates(x, engine)), engine)

    def refuse_spikes(self, inputs: Inputs) -> None:
        spikes = inputs.spikes if isinstance(inputs, Split) else inputs
        if isinstance(spikes, Spikes) and any(each.is_spatial for each in self.networks):
            raise DendrosimError(
                "A circuit with cable cells learns and classifies from rates, at steady state: "
                "there is no gradient through the spikes between cells. Give it rates, such as "
                "spikes.rates(). run(spikes=...) simulates it in time."
            )

    def passed_through(self, batch: Split, forward: Pass) -> float:
        """Forward through all populations and back again. Returns the mean loss."""
        rates, slopes, backward = {INPUT: batch.x}, {}, {}
        for name, own in self.populations.items():
            logits, backward[name] = forward(name, self.inputs(name, rates))
            rates[name], slopes[name] = own.rate_and_slope(logits)
        loss, error = loss_and_error(logits, batch.y)
        of_rates = {name: np.zeros(each.shape) for name, each in rates.items()}
        for name, own in reversed(list(self.populations.items())) if np.isfinite(loss) else ():
            of_inputs = np.zeros((len(batch), own.network.n_channels))
            backward[name](error if name == self.last else of_rates[name] * slopes[name], of_inputs)
            for source, span in self.spans(name):
                of_rates[source] += of_inputs[:, span]
        return loss

    def gradients(self, batch: Split, engine: Engine) -> dict[str, np.ndarray]:
        """Of the mean loss, with respect to each population's weights."""
        found = {}

        def forward(name: str, x: np.ndarray) -> tuple[np.ndarray, Backward]:
            network = self.populations[name].network
            outputs, of_weights = network.linearized(
                replace(batch, x=x, spikes=None), "exact", engine
            )

            def backward(errors: np.ndarray, of_inputs: np.ndarray) -> None:
                found[name] = of_weights(errors * network.gain, of_inputs)

            return outputs * network.gain, backward

        self.passed_through(batch, forward)
        return found

    def point_out_doubts(self, samples: Split, engine: Engine) -> None:
        rates = self.rates(samples.x, engine)
        self.point_out_idle(rates)
        for name, own in self.populations.items():
            given = replace(samples, x=self.inputs(name, rates)) if self.hidden else samples
            own.network.point_out_doubts(given, engine)

    def point_out_idle(self, rates: Mapping[str, np.ndarray]) -> None:
        for name in self.hidden:
            is_cable = self.populations[name].network.is_spatial
            remedy = "the threshold and the width of its output" if is_cable else "its mechanisms"
            for state, limit in (("silent", 0), ("saturated", 1)):
                share = (abs(rates[name] - limit) < _NEARLY).all(axis=0).mean()
                if share >= _MOST_CELLS:
                    warn(
                        f"The population {name} is {state}: the rate of {share:.0%} of its cells "
                        f"stays within {_NEARLY} of {limit}, so it passes on next to nothing. "
                        f"Check its budget of synapses, and {remedy}."
                    )

    # Learning

    def training_memory(self, engine: Engine, n_synapses: int, n_samples: int, batch: int) -> float:
        return sum(x.training_memory(engine, n_synapses, n_samples, batch) for x in self.networks)

    def obstacle_to_fusing(self) -> str:
        return next(filter(None, (each.obstacle_to_fusing() for each in self.networks)), "")

    def seed_of(self, name: str, seed: int) -> int:
        return population_seed(list(self.populations), name, seed)

    def training_of(self, name: str, training: Training) -> Training:
        """Without the settings that are meant for other populations."""
        others: tuple[str, ...] = _OF_THE_READOUT if name != self.last else ()
        is_mixed = not all(each.is_spatial for each in self.networks)
        if is_mixed and self.populations[name].network.is_spatial:
            others += _OF_THE_PAPERS_MODEL
        defaults: Any = {key: getattr(Training, key) for key in others}
        return replace(training, **defaults)

    def prepared(self, training: Training, samples: Split) -> Self:
        if all(each.is_frozen for each in self.populations.values()):
            raise DendrosimError("Every population is frozen, so nothing would learn.")
        if self.hidden:
            self.refuse_spikes(samples)
            for key in ("credit", "count_noise"):
                if getattr(training, key) != getattr(Training, key):
                    raise DendrosimError(
                        f"{key} is a setting of a single network, not of a circuit."
                    )
        drawn_on = {name for each in self.populations.values() for name in each.sources.in_order}
        for name in (name for name in self.hidden if name not in drawn_on):
            raise DendrosimError(
                f"No population draws on {name}. Name it in sources, or remove it."
            )
        return self.with_networks(
            {
                name: own.network.prepared(self.training_of(name, training), samples)
                for name, own in self.populations.items()
            }
        )


def readout_of(model: FlatNetwork | FlatCircuit) -> FlatNetwork:
    return model.readout if isinstance(model, FlatCircuit) else model


def population_seed(names: Sequence[str], name: str, seed: int) -> int:
    """The last population has the circuit's own, as it would alone."""
    own = generator(seed, Stream.POPULATION, names.index(name)).integers(limits.SEED)
    return seed if name == names[-1] else int(own)


def as_hidden(network: FlatNetwork) -> FlatNetwork:
    return replace(network.with_gain(1.0), holding=None, dt=None)
