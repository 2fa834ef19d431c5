"""Training any model on an engine: its own trainer or the stepwise one, and the rule on top."""

from collections.abc import Callable, Collection, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dendrosim.learning.fitting import Fit, Job, Trainer, Watcher, fit
from dendrosim.learning.loss import Gradients
from dendrosim.learning.rewiring import Follower, RewiringTrainer
from dendrosim.learning.rules import Rewiring, as_deepst
from dendrosim.learning.settings import Training
from dendrosim.learning.stepwise import StepwiseTrainer
from dendrosim.models.circuit.flat import FlatCircuit
from dendrosim.models.circuit.training import circuit_trainer
from dendrosim.models.engine import Engine
from dendrosim.models.interface import Classifier, FlatNetwork
from dendrosim.stimuli.task import Split

Model = TypeVar("Model", bound=Classifier)


def train_jobs(
    engine: Engine,
    jobs: Sequence[Job[Model]],
    training: Training,
    plasticity: Rewiring | None,
    snapshots: Collection[int] = (),
    on_epoch: Callable[[int], None] = lambda epoch: None,
    watcher: Watcher[Model] | None = None,
) -> list[Fit[Model]]:
    """Train models of one shape: all at once where the model and the engine can."""
    jobs = [job._replace(network=_prepared(job, training)) for job in jobs]
    together = jobs and jobs[0].network.trains_in_batches(engine)
    fits = []
    for batch in [jobs] if together else [[job] for job in jobs]:
        trainer = _trainer(engine, batch, training, plasticity)
        fits += fit(trainer, training, snapshots, on_epoch, watcher)
    return fits


def _prepared(job: Job[Model], training: Training) -> Model:
    network = job.network.prepared(training, job.train)
    return network if training.learns_gain else network.with_gain(float(training.readout_gain))


def _trainer(
    engine: Engine, jobs: Sequence[Job[Any]], training: Training, rule: Rewiring | None
) -> Trainer[Any]:
    if isinstance(jobs[0].network, FlatCircuit):
        alone = partial(_trainer, engine, training=training, rule=rule)
        return circuit_trainer(jobs[0], training, rule, engine, alone)

    def gradients(network: FlatNetwork, samples: Split) -> Gradients:
        return network.gradients(samples, training.credit, engine)

    deepst = as_deepst(rule)
    trainer = jobs[0].network.trainer(jobs, training, deepst, engine)
    if trainer is None:
        trainer = StepwiseTrainer(jobs[0], training, gradients, lambda n, x: n.logits(x, engine))
        deepst = None
    if rule is None or deepst is not None:
        return trainer

    def take_round(follower: Follower, model: int, step: int, batch: Callable[[], Split]) -> int:
        if not np.isfinite((network := trainer.current(model)).weight).all():
            return 0  # The epoch's end reports the divergence.
        measures = lambda n, x: gradients(n, x).weight, lambda n, x: n.voltages(x, engine)
        network, moved = follower.round(network, step, batch, *measures)
        if moved.any():
            trainer.move(model, network, moved)
        return int(moved.sum())

    rounds = [partial(take_round, Follower(rule, job.network, job.seed)) for job in jobs]
    samples = [job.train for job in jobs]
    return RewiringTrainer(trainer, rounds, samples, rule.interval, training.batch_size)
