"""What cable cells learn through time: synchrony, and PCC as Poisson spikes.

    python benchmarks/spike_accuracy.py [MORPHOLOGY] [--only synchrony|poisson] [--seeds N]

Synchrony is learned by binary_depth2, and PCC by the morphology. All else is at its default.
"""

import argparse
import time
from collections.abc import Callable

import numpy as np
from common import machine, print_table

from dendrosim import PCC, Cell, Network, Synchrony, train
from dendrosim.stimuli.task import Task

BATCH = 64


def row(
    label: str, cell: Cell, synapses: int, task_of: Callable[[int], Task], given: argparse.Namespace
) -> list[object]:
    accuracies, start = [], time.process_time()
    for seed in range(given.seeds):
        task, network = task_of(seed), Network(cell, n_cells=4, synapses_per_cell=synapses)
        train(
            network, task, seed=seed, max_epochs=given.epochs, batch_size=BATCH, credit=given.credit
        )
        accuracies.append(np.mean(network.predict(task.test) == task.test.y))
    seconds = (time.process_time() - start) / given.seeds
    return [label, ", ".join(f"{each:.3f}" for each in accuracies), f"{seconds:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("morphology", nargs="?", default="pyramidal")
    parser.add_argument("--only", choices=["synchrony", "poisson"])
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--epochs", type=int, default=4)
    parser.add_argument("--jitter", type=float, nargs="+", default=[2, 10, 20, 200])
    parser.add_argument("--credit", choices=["exact", "local"], default="exact")
    given = parser.parse_args()
    print(f"{given.epochs} epochs in batches of {BATCH}. Chance is 0.25. {machine()}")
    rows = []
    for jitter in given.jitter if given.only != "poisson" else ():
        label, cell = f"Synchrony, jitter {jitter:g} ms", Cell("binary_depth2", model="cable")
        rows.append(row(label, cell, 140, lambda seed, j=jitter: Synchrony(seed, j), given))
    if given.only != "synchrony":
        label, cell = "PCC, 600 ms at 40 Hz", Cell(given.morphology, model="cable")
        rows.append(row(label, cell, 400, lambda seed: PCC(seed).as_spikes(seed=seed), given))
    print_table(["Task", "Test accuracy by seed", "CPU seconds per seed"], rows)


if __name__ == "__main__":
    main()
