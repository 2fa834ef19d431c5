"""Milliseconds per epoch and model on one core, for the engines and for plain PyTorch.

Run it on an idle machine: python benchmarks/speed.py
"""

import statistics
import time
from collections.abc import Callable
from typing import Any

import torch
from common import jobs, machine, print_table
from plain_torch import PlainTrainer
from torch.utils._python_dispatch import TorchDispatchMode

from dendrosim import PCC, DeepST
from dendrosim.learning.settings import Training
from dendrosim.models.dendrinet.fused.engine import Trainer as FusedTrainer
from dendrosim.models.dendrinet.torch.engine import Trainer as TorchTrainer

N_BATCHED = 40
N_ROUNDS = 7


class CountOperations(TorchDispatchMode):
    """Counts the operations that would each launch a kernel on a GPU: all but views."""

    count = 0

    def __torch_dispatch__(
        self, operation: Any, types: Any, args: Any = (), kwargs: Any = None
    ) -> Any:
        self.count += not operation.is_view
        return operation(*args, **(kwargs or {}))


def operations_per_step(trainer: Any) -> float:
    with CountOperations() as counter:
        trainer.advance(1)
    return counter.count / 32


def main() -> None:
    torch.set_num_threads(1)
    tasks = [PCC(seed) for seed in range(N_BATCHED)]
    batch = jobs(tasks)
    # With the epochs that make one timing.
    contenders: dict[str, tuple[Callable[[], Any], int]] = {
        "eager PyTorch, one model": (lambda: PlainTrainer(tasks[:1], compiled=False), 20),
        "eager PyTorch, 40 models": (lambda: PlainTrainer(tasks, compiled=False), 1),
        "torch.compile, one model": (lambda: PlainTrainer(tasks[:1], compiled=True), 20),
        "torch.compile, 40 models": (lambda: PlainTrainer(tasks, compiled=True), 1),
        "torch engine, 40 models": (lambda: TorchTrainer(batch, Training(), DeepST()), 1),
        "fused engine": (lambda: FusedTrainer(batch[:1], Training(), DeepST()), 300),
    }
    trainers = {}
    for name, (build, n_epochs) in contenders.items():
        try:
            trainer = build()
            trainer.advance(n_epochs)  # Compiles, and brings rewiring to its steady rate.
        except torch._dynamo.exc.TorchDynamoException as error:
            print(f"{name} cannot run here: {str(error).splitlines()[0]}")
        else:
            trainers[name] = (trainer, n_epochs)
    times: dict[str, list[float]] = {name: [] for name in trainers}
    for _ in range(N_ROUNDS):  # In turns, so that a busy moment does not fall on one alone.
        for name, (trainer, n_epochs) in trainers.items():
            start = time.perf_counter()
            trainer.advance(n_epochs)
            times[name].append(1e3 * (time.perf_counter() - start) / n_epochs / trainer.n_models)
    median = {name: statistics.median(values) for name, values in times.items()}
    print(machine())
    print_table(
        ["Implementation", "ms per epoch and model", "Range", "Time relative to fused"],
        [
            [
                name,
                f"{ms:.2f}",
                f"{min(times[name]):.2f} to {max(times[name]):.2f}",
                f"{ms / median['fused engine']:.1f}",
            ]
            for name, ms in median.items()
        ],
    )
    for name in ("eager PyTorch, 40 models", "torch engine, 40 models"):
        print(f"{name}: {operations_per_step(trainers[name][0]):.0f} operations per step")


if __name__ == "__main__":
    main()
