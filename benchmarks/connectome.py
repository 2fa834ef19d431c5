"""Placing a connectome's synapses, and testing them for clusters.

Run it on an idle machine: python benchmarks/connectome.py [FILE] [--scale 0.008]
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from common import machine, print_table

from dendrosim import Cell, Network, analysis

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", nargs="?", default="pyramidal")
parser.add_argument("--scale", type=float, default=1)
options = parser.parse_args()
cell, rng = Cell(options.file, model="cable", scale=options.scale), np.random.default_rng(0)
traced = np.concatenate([section.points[:, :3] for section in cell.sections[1:]])
points = (rng.choice(traced, 100_000) + rng.normal(0, 0.3, (100_000, 3))) / options.scale
ids = 720575940621039145 + rng.integers(0, 30_000, len(points))
table = pd.DataFrame(points, columns=list("xyz")).assign(input=ids, valence="exc")
tuning = pd.Series(rng.integers(0, 8, len(np.unique(ids))), np.unique(ids))


def test(n_synapses: int) -> None:
    analysis.spatial_clustering(cell, tuning, synapses=table[:n_synapses], across_inputs=True)


def timed(name: str, work: Callable[[], object]) -> list[str]:
    start = time.perf_counter()
    work()
    megabytes = psutil.Process().memory_info().rss / 1e6
    return [name, f"{time.perf_counter() - start:.1f}", f"{megabytes:.0f}"]


test(100)  # Compiles.
with tempfile.TemporaryDirectory() as folder:
    table.to_csv(path := Path(folder, "synapses.csv"), index=False)
    rows = [
        timed("locating 100,000 points", lambda: cell.locate(table)),
        timed("100,000 synapses from a file", lambda: Network(cell, 1).set_synapses(path)),
        timed("the test of 2,000", lambda: test(2000)),
        timed("the test of 20,000", lambda: test(20_000)),
    ]
print(machine())
print_table([f"On {len(cell.sections):,} sections", "Seconds", "MB afterwards"], rows)
