"""Training a circuit: each population by its model's own trainer, with errors passed between."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from dendrosim.learning.fitting import Job, PausingTrainer, Trainer
from dendrosim.learning.kernel_loop import FROM_INPUT
from dendrosim.learning.kernel_trainer import KernelTrainer, Layer
from dendrosim.learning.loss import Gradients
from dendrosim.learning.rewiring import Follower, RewiringTrainer
from dendrosim.learning.rules import Rewiring, as_deepst
from dendrosim.learning.settings import Training
from dendrosim.learning.stepwise import Descent, Passed, Stepper
from dendrosim.models.circuit.flat import Backward, FlatCircuit
from dendrosim.models.circuit.sources import INPUT
from dendrosim.models.engine import Engine
from dendrosim.models.interface import FlatNetwork
from dendrosim.stimuli.task import Split


def circuit_trainer(
    job: Job[FlatCircuit],
    training: Training,
    rule: Rewiring | None,
    engine: Engine,
    alone: Callable[[Sequence[Job[Any]]], Trainer[FlatNetwork]],
) -> Trainer[FlatCircuit]:
    """`alone` makes the trainer of a single network."""
    circuit, deepst = job.network, as_deepst(rule)
    if not circuit.hidden:
        only = alone([job._replace(network=circuit.readout)])  # type: ignore[arg-type]
        return _Led(circuit, only, {circuit.last: only})
    parts = _parts(job, training, deepst, engine) if engine.name == "fused" else {}
    trainer: Any
    if parts and all(isinstance(each, KernelTrainer) for each in parts.values()):
        leader = next(iter(parts.values()))
        leader.lead(_layers(circuit, parts))
        trainer = _Led(circuit, leader, parts)
    else:
        trainer, deepst = _Layered(job, training, engine), None
    if rule is None or deepst is not None:
        return trainer
    followers = {
        name: Follower(rule, own.network, circuit.seed_of(name, job.seed))
        for name, own in circuit.populations.items()
        if not own.is_frozen
    }
    take_round = partial(_take_round, trainer, followers, engine)
    return RewiringTrainer(trainer, [take_round], [job.train], rule.interval, training.batch_size)


def _parts(job: Job[FlatCircuit], training: Training, rule: Any, engine: Engine) -> dict[str, Any]:
    """Each population's own trainer, if its model has one. Only the first gets all samples."""
    circuit, parts = job.network, dict[str, Any]()
    for name, own in circuit.populations.items():
        train, held_out = (each[:1] if parts else each for each in (job.train, job.validation))
        its_job = Job(own.network, train, held_out, circuit.seed_of(name, job.seed))
        parts[name] = own.network.trainer(
            [its_job], circuit.training_of(name, training), rule, engine
        )
    return parts


def _layers(circuit: FlatCircuit, parts: Mapping[str, KernelTrainer[Any]]) -> list[Layer]:
    number = {INPUT: FROM_INPUT} | {name: index for index, name in enumerate(parts)}
    layers, needs_gradient = [], set[str]()
    for name, own in circuit.populations.items():
        exc, inh = (not needs_gradient.isdisjoint(each) for each in own.sources)
        if exc or inh or not own.is_frozen:
            needs_gradient.add(name)
        sources = [number[each] for each in own.sources.in_order]
        layers.append(Layer(parts[name], sources, (exc, inh), own.sigmoid, not own.is_frozen))
    return layers


class _Led:
    """One population's trainer takes the steps of all."""

    n_models = 1

    def __init__(self, start: FlatCircuit, leader: Any, parts: Mapping[str, Any]) -> None:
        self.start, self.leader = start, leader
        self.parts = {n: each for n, each in parts.items() if not start.populations[n].is_frozen}

    def __getattr__(self, name: str) -> Any:
        return getattr(self.leader, name)

    def best(self, model: int) -> FlatCircuit:
        return self.start.with_networks({n: each.best(0) for n, each in self.parts.items()})

    def current(self, model: int) -> FlatCircuit:
        return self.start.with_networks({n: each.current(0) for n, each in self.parts.items()})


def _passed(
    network: FlatNetwork, x: np.ndarray, engine: Engine, step: Callable[..., Any]
) -> Passed:
    samples = Split(x, np.zeros(len(x), np.int64), np.zeros(1))
    outputs, of_weights = network.linearized(samples, "exact", engine)

    def learn(errors: np.ndarray, of_inputs: np.ndarray) -> None:
        of_gain = (errors * outputs).sum(axis=0)
        step(Gradients(np.nan, of_weights(errors * network.gain, of_inputs), of_gain))

    return Passed(outputs * network.gain, learn)


class _Layered(Stepper[FlatCircuit]):
    """Where some population has no kernels. The paper's model then learns on the torch engine."""

    def __init__(self, job: Job[FlatCircuit], training: Training, engine: Engine) -> None:
        super().__init__(job, training)
        self.start, self.engine = job.network, engine
        few = job._replace(train=job.train[:1], validation=job.validation[:1])
        self.parts = {
            name: each or Descent(own.network, self.start.training_of(name, training))
            for name, each in _parts(few, training, None, Engine("torch", engine.device)).items()
            if not (own := self.start.populations[name]).is_frozen
        }

    def _pass(self, name: str, x: np.ndarray) -> tuple[np.ndarray, Backward]:
        if (part := self.parts.get(name)) is None:
            return _passed(self.start.populations[name].network, x, self.engine, lambda _: None)
        if isinstance(part, Descent):
            return _passed(part.network, x, self.engine, part.step)
        return part.passed(x)

    def learn(self, batch: Split) -> float:
        return self.start.passed_through(batch, self._pass)

    def validation_logits(self) -> np.ndarray | None:
        circuit = self.current(0)
        return circuit.logits(self.validation, self.engine) if _is_finite(circuit) else None

    def current(self, model: int) -> FlatCircuit:
        return self.start.with_networks({n: each.current(0) for n, each in self.parts.items()})


def _is_finite(circuit: FlatCircuit) -> bool:
    return all(np.isfinite(each.weight).all() for each in circuit.networks)


def _take_round(
    trainer: PausingTrainer[FlatCircuit],
    followers: Mapping[str, Follower],
    engine: Engine,
    model: int,
    step: int,
    batch: Callable[[], Split],
) -> int:
    """A rule sees one population at a time, with its own inputs, as it was before this round."""
    circuit, n_moved = trainer.current(model), 0
    rates = cache(lambda: circuit.rates(batch().x, engine))

    def samples_of(name: str) -> Split:
        return replace(batch(), x=circuit.inputs(name, rates()), spikes=None)

    def gradient(name: str, network: FlatNetwork, _: Split) -> np.ndarray:
        return circuit.with_networks({name: network}).gradients(batch(), engine)[name]

    for name, follower in followers.items() if _is_finite(circuit) else ():
        samples = cache(partial(samples_of, name))
        measures = samples, partial(gradient, name), lambda net, own: net.voltages(own, engine)
        network, moved = follower.round(circuit.populations[name].network, step, *measures)
        if moved.any():
            trainer.parts[name].move(0, network, moved)  # type: ignore[attr-defined]
        n_moved += int(moved.sum())
    return n_moved
