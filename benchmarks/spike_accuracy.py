"""What cable cells learn through time: synchrony, and PCC as Poisson spikes.

    python benchmarks/spike_accuracy.py [MORPHOLOGY] [--only synchrony|poisson] [--seeds N]

binary_depth2 learns Synchrony from random synapses. The morphology learns PCC first at steady
state with count noise, where an epoch costs a hundredth or less, and then through time.
"""

import argparse
import time
from collections.abc import Iterator

import numpy as np
from common import machine, print_table

from dendrosim import PCC, Cell, Network, Synchrony, train
from dendrosim.stimuli.task import Task

BATCH = 64
FINE_TUNING_RATE = 0.02
Results = Iterator[tuple[str, float]]


def accuracy(network: Network, task: Task) -> float:
    return float(np.mean(network.predict(task.test) == task.test.y))


def synchrony(given: argparse.Namespace, seed: int) -> Results:
    for jitter in given.jitter:
        task = Synchrony(seed, jitter)
        network = Network(Cell("binary_depth2", model="cable"), n_cells=4, synapses_per_cell=140)
        train(network, task, seed=seed, max_epochs=4, batch_size=BATCH, workers=given.workers)
        yield f"Synchrony, jitter {jitter:g} ms, 4 epochs", accuracy(network, task)


def poisson(given: argparse.Namespace, seed: int) -> Results:
    rates, common = PCC(seed), {"seed": seed, "workers": given.workers}
    task = rates.as_spikes(duration=600, max_rate=40, seed=seed)
    network = Network(Cell(given.morphology, model="cable"), n_cells=4, synapses_per_cell=400)
    train(network, rates, max_epochs=200, count_noise=10, **common)
    yield "PCC at 40 Hz, after 200 epochs at steady state", accuracy(network, task)
    train(network, task, max_epochs=1, batch_size=BATCH, learning_rate=FINE_TUNING_RATE, **common)
    yield "and then 1 epoch through time", accuracy(network, task)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("morphology", nargs="?", default="pyramidal")
    parser.add_argument("--only", choices=["synchrony", "poisson"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--jitter", type=float, nargs="+", default=[2, 200])
    parser.add_argument("--workers", type=int, default=1)
    given = parser.parse_args()
    print(f"Chance is 0.25. {machine()}")
    rows: dict[str, list[tuple[float, float]]] = {}
    for part in (synchrony, poisson):
        for seed in range(given.seeds if given.only in (None, part.__name__) else 0):
            start = time.process_time()
            for label, value in part(given, seed):
                rows.setdefault(label, []).append((value, time.process_time() - start))
                start = time.process_time()
    print_table(
        ["Task", "Test accuracy by seed", "CPU seconds per seed"],
        [
            [label, ", ".join(f"{value:.3f}" for value, _ in row), f"{np.mean(row, 0)[1]:.0f}"]
            for label, row in rows.items()
        ],
    )


if __name__ == "__main__":
    main()
