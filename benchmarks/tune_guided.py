"""Choose GuidedRegrowth's defaults on validation data: python benchmarks/tune_guided.py

The seeds are not among those of the protocol `rules`, and no test sample is looked at.
"""

import itertools
import time

import numpy as np
from common import machine, print_table

from dendrosim import PCC, Cell, GuidedRegrowth, Network, train

SEEDS = range(1000, 1003)


def main() -> None:
    rows, tasks = [], {seed: PCC(seed) for seed in SEEDS}
    for interval, candidates in itertools.product([8, 32], [2, 8, 32]):
        rule, start = GuidedRegrowth(interval=interval, candidates=candidates), time.process_time()
        histories = [
            train(Network(Cell()), task, plasticity=rule, seed=seed, max_epochs=400, progress=False)
            for seed, task in tasks.items()
        ]
        best = [each.sel(epoch=each.best_epoch) for each in histories]
        loss, accuracy = np.mean([(b.validation_loss, b.validation_accuracy) for b in best], axis=0)
        seconds = (time.process_time() - start) / len(SEEDS)
        rows.append([interval, candidates, f"{loss:.4f}", f"{accuracy:.3f}", f"{seconds:.1f}"])
    print(machine())
    print_table(["interval", "candidates", "validation loss", "accuracy", "CPU s per model"], rows)


if __name__ == "__main__":
    main()
