"""The speed of training cable cells at steady state, against plain PyTorch and the paper's model.

Run it on an idle machine: python benchmarks/cable_training.py [FILE] [--only NAME ...]

FILE is a morphology. For the parts `channels` and `threads` it may be a saved cell.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import torch
from common import in_turns, machine, print_table, without_channels
from plain_cable import PlainCableTrainer

from dendrosim import PCC, Cell, DeepST, Network, load_cell
from dendrosim.learning.fitting import Job
from dendrosim.learning.settings import Training
from dendrosim.learning.stepwise import StepwiseTrainer
from dendrosim.models.cable.steady.fused.engine import TRAINING_TOLERANCE
from dendrosim.models.engine import Engine
from dendrosim.network.convert import flatten, wired

SYNAPSES = 400
FUSED = Engine("fused")
HELD = {"readout": "current", "holding": -60}
FIRST_RUN = """
import sys, time
from dendrosim import PCC, Cell, Network, train
for _ in range(2):
    start = time.process_time()
    network = Network(Cell(sys.argv[1], model=sys.argv[2]), n_cells=4, synapses_per_cell=400)
    train(network, PCC(seed=0, samples=400), max_epochs=1)
    print(time.process_time() - start)
modules = [module for name, module in sys.modules.items() if ".models.cable." in name]
print(len({id(f) for m in modules for f in vars(m).values() if getattr(f, "signatures", None)}))
"""


def trainer_of(network: Any, task: PCC, training: Training, workers: int = 1) -> Any:
    job = Job(network.prepared(training, task.train), task.train, task.validation, 0)
    return job.network.trainer([job], training, DeepST(), Engine("fused", workers=workers))


def fused_trainer(cell: Cell, task: PCC, synapses: int = SYNAPSES, **settings: Any) -> Any:
    network = wired(Network(cell, n_cells=4, synapses_per_cell=synapses), task.n_channels, 0)
    return trainer_of(network, task, Training(**settings))


def passive_and_active(file: str, task: PCC, **settings: Any) -> tuple[Any, Any]:
    """With the synapses of 20 passive epochs, since an untrained cell is nearly linear."""
    cell = (
        load_cell(file)
        if file.endswith(".nc")
        else Cell(file, model="cable", mechanisms="cortical")
    )
    trainer = fused_trainer(without_channels(cell), task, **settings)
    trainer.advance(20)
    passive = trainer.current(0)
    return passive, replace(passive, cable=flatten(Network(cell, n_cells=4)).cable)


def require_agreement(peer: PlainCableTrainer, network: Any, task: PCC) -> None:
    batch = task.train[:256]
    exact, model = network.gradients(batch, "exact", FUSED), peer.model
    logits = model(torch.tensor(batch.x))
    torch.nn.functional.cross_entropy(logits, torch.tensor(batch.y)).backward()
    gradient = (model.theta.grad / model.theta.sigmoid()).detach().numpy()
    error = np.linalg.norm(gradient - exact.weight.ravel()) / np.linalg.norm(exact.weight)
    if not (error < 0.02 and np.allclose(logits.detach(), network.logits(batch, FUSED), atol=0.05)):
        raise SystemExit("The plain solver and the fused engine disagree.")


def speed(file: str) -> None:
    task = PCC(seed=0)
    cable, paper = (
        fused_trainer(Cell(file, model=model), task) for model in ("cable", "dendrinet")
    )
    cable.advance(50)  # An untrained cell is nearly linear, and so easier.
    paper.advance(50)
    network, engine = cable.current(0), Engine("torch")
    peers = {
        "plain PyTorch": PlainCableTrainer(network, task, 0.01, guesses=False),
        "plain PyTorch, with our first guess and tolerance": PlainCableTrainer(
            network, task, TRAINING_TOLERANCE, guesses=True
        ),
    }
    for peer in peers.values():
        require_agreement(peer, network, task)
    stepwise = StepwiseTrainer(
        Job(network, task.train, task.validation, 0),
        Training(),
        lambda net, samples: net.gradients(samples, "exact", engine),
        lambda net, samples: net.logits(samples, engine),
    )
    # With the epochs that make one timing.
    trainers = {name: (peer, 1) for name, peer in peers.items()} | {
        "fused engine": (cable, 10),
        "the paper's model, fused engine": (paper, 30),
    }
    times = in_turns({name: lambda t=t, n=n: t.advance(n) for name, (t, n) in trainers.items()}, 5)
    times = {name: [ms / trainers[name][1] for ms in each] for name, each in times.items()}
    times = in_turns({"torch engine, in float64": lambda: stepwise.advance(1)}, 1) | times
    ours = statistics.median(times["fused engine"])
    print(
        f"{Path(file).name}: {network.n_compartments} segments, {SYNAPSES} synapses per valence\n"
    )
    rows = [
        [name, f"{median:.1f}", f"{min(each):.1f} to {max(each):.1f}", f"{median / ours:.2f}"]
        for name, each in times.items()
        for median in [statistics.median(each)]
    ]
    print_table(["Implementation", "ms per epoch", "Range", "Time relative to fused"], rows)


def growth(file: str) -> None:
    cell, task = Cell(file, model="cable"), PCC(seed=0)
    finer = cell.copy()
    for section in finer:
        section.nseg *= 10
    cases = {
        "the default": (cell, task, SYNAPSES),
        "10x the segments": (finer, task, SYNAPSES),
        "10x the synapses": (cell, task, 10 * SYNAPSES),
        "10x the segments and the synapses": (finer, task, 10 * SYNAPSES),
        "10x the samples": (cell, PCC(seed=0, samples=100_000), SYNAPSES),
    }
    fused_trainer(cell, task).advance(1)
    work, megabytes = {}, {}
    for name, case in cases.items():
        tracemalloc.start()
        trainer = fused_trainer(*case)
        megabytes[name] = tracemalloc.get_traced_memory()[0] / 1e6
        tracemalloc.stop()
        trainer.advance(3)
        work[name] = lambda trainer=trainer: trainer.advance(1)
    ms = {name: statistics.median(each) for name, each in in_turns(work, 5).items()}
    rows = [
        [name]
        + [f"{v:.1f}" for of in (ms, megabytes) for v in (of[name], of[name] / of["the default"])]
        for name in cases
    ]
    print_table(["Case", "ms per epoch", "Relative", "MB per model in training", "Relative"], rows)


def channels(file: str) -> None:
    task, rows = PCC(seed=0), []
    for readout, settings in (("the current at −60 mV", HELD), ("the voltage", {})):
        networks = passive_and_active(file, task, **settings)
        trainers = [trainer_of(each, task, Training(**settings)) for each in networks]
        times = in_turns({str(n): partial(each.advance, 1) for n, each in enumerate(trainers)}, 5)
        passive, active = map(statistics.median, times.values())
        rows.append([readout, f"{passive:.0f}", f"{active:.0f}", f"{active / passive:.1f}"])
    print_table(["Readout", "ms per epoch: passive", "With its channels", "Ratio"], rows)


def threads(file: str) -> None:
    task, counts, rows = PCC(seed=0), (1, joblib.cpu_count()), []
    for name, network in zip(
        ("passive", "active"), passive_and_active(file, task, **HELD), strict=True
    ):
        trainers = [trainer_of(network, task, Training(**HELD), n) for n in counts]
        seconds, curves = np.zeros((7, 2)), [[], []]
        for turn, at in np.ndindex(seconds.shape):
            start = time.perf_counter()
            curves[at].append(trainers[at].advance(3))
            seconds[turn, at] = time.perf_counter() - start
        one, every = np.median(seconds, axis=0)
        rows.append([name, f"{one / every:.2f}x", np.array_equal(*curves)])
    print_table([f"Training on {counts[1]} cores", "Speed-up in wall time", "Same bits"], rows)


def compiling(file: str) -> None:
    rows = []
    for model in ("dendrinet", "cable"):
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", FIRST_RUN, file, model]
            printed = subprocess.check_output(command, env=os.environ | {"NUMBA_CACHE_DIR": cache})
        first, later, n_kernels = map(float, printed.split())
        rows.append([model, f"{first - later:.1f}", int(n_kernels)])
    print_table(["First training run", "s of compiling", "Cable kernels compiled"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (speed, growth, channels, threads, compiling)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", nargs="?", default="pyramidal")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    torch.set_num_threads(1)
    print(machine())
    for name in options.only:
        parts[name](options.file)


if __name__ == "__main__":
    main()
