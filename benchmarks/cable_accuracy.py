"""Test accuracy of cable cells on PCC at steady state, and what less patience would have cost.

python benchmarks/cable_accuracy.py [FILE ...] [--seeds 8] [--segments 20 5] [--patience 200]
"""

import argparse
import time
from pathlib import Path

import numpy as np
import xarray as xr
from common import machine, print_table

from dendrosim import PCC, Cell, DendrosimError, Network, train
from dendrosim.learning.settings import Training

PATIENCES = (10, 25, 50, 100, 200)


def stopped_early(history: xr.Dataset, patience: int) -> tuple[int, float]:
    """The epochs that this patience takes, and the validation accuracy of the state it keeps."""
    loss, best = history.validation_loss.values, 0
    for epoch in range(len(loss)):
        best = epoch if loss[epoch] < loss[best] else best
        if epoch - best >= patience:
            break
    return epoch + 1, float(history.validation_accuracy[best])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*", default=["pyramidal"])
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--synapses", type=int, default=400, help="per cell and valence")
    parser.add_argument("--segments", type=float, nargs="+", default=[20.0], help="longest, in µm")
    parser.add_argument("--scale", type=float, help="from the files' unit to µm")
    parser.add_argument("--patience", type=int, default=Training.patience)
    parser.add_argument("--max-epochs", type=int, default=Training.max_epochs)
    options = parser.parse_args()
    stopping = {"patience": options.patience, "max_epochs": options.max_epochs}
    patiences = [patience for patience in PATIENCES if patience <= options.patience]
    rows, shorter = [], []
    for file, longest in (
        (file, longest) for file in options.files for longest in options.segments
    ):
        name = [Path(file).name, f"{longest:g}"]
        try:
            cell = Cell(file, model="cable", scale=options.scale, max_segment_length=longest)
        except DendrosimError as error:
            print(f"{name[0]} is refused: {error}\n")
            continue
        start, histories = time.process_time(), []
        for seed in range(options.seeds):
            network = Network(cell, n_cells=4, synapses_per_cell=options.synapses)
            histories.append(train(network, PCC(seed), seed=seed, workers=1, **stopping))
        accuracy = np.array([history.accuracy for history in histories])
        rows.append(
            [
                *name,
                sum(section.nseg for section in cell),
                f"{accuracy.mean():.3f}",
                f"{accuracy.min():.3f} to {accuracy.max():.3f}",
                f"{np.mean([history.epochs for history in histories]):.0f}",
                f"{(time.process_time() - start) / options.seeds:.1f}",
            ]
        )
        means = [np.mean([stopped_early(h, p) for h in histories], axis=0) for p in patiences]
        shorter.append([*name, *(f"{right:.3f} in {epochs:.0f}" for epochs, right in means)])
    print(machine())
    header = ["Cell", "Longest segment, µm"]
    print_table([*header, "Segments", "Mean accuracy", "Range", "Epochs", "CPU s per model"], rows)
    print("Validation accuracy, and epochs, by patience:\n")
    print_table([*header, *map(str, patiences)], shorter)


if __name__ == "__main__":
    main()
