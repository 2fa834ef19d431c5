"""Copies of a saved cell learn PCC at steady state, and then answer with their firing rates.

python benchmarks/published_cell_learns.py CELL.nc [--seeds 0 1] [--on dend all] [--bias 1]
"""

import argparse
import re
import warnings
from itertools import product
from pathlib import Path

import numpy as np
from common import machine, print_table, without_channels

from dendrosim import PCC, Cell, IClamp, Network, analysis, load_cell, train
from dendrosim.stimuli.task import Split, Task

DURATION, ONSET = 300, 100  # In ms. Spikes before the onset's end are a burst, and do not count.
PASSIVE = {"max_epochs": 200, "holding": -60}
ACTIVE = {"max_epochs": 1, "holding": -60, "batch_size": 64, "learning_rate": 0.02}
CHECKED = 16  # Trials whose stability is tested.


class Part(Task):
    """A task's first samples, without its test split, which `train` would score."""

    def __init__(self, task: Task, samples: int, validation: int) -> None:
        self._splits = (task.train[:samples], task.validation[:validation], task.validation[:1])


def moved(network: Network, cell: Cell, sites: dict | None = None) -> Network:
    copies = Network(cell, n_cells=4, sites=sites)
    copies.set_synapses(network.synapse_table())
    return copies


def vote(network: Network, trials: Split) -> list[object]:
    """A cell with no interval after the onset is silent. A tie for the lead counts as wrong."""
    run = network.run(DURATION, rates=trials, v_init="rest", variables="spike_times", workers=1)
    times = run.spike_times.isel(location=0)
    intervals = times.where(times > ONSET).diff("spike")
    rate = (1000 * intervals.count("spike") / intervals.sum("spike")).fillna(0).values
    leads = rate == rate.max(axis=1, keepdims=True)
    is_tied = leads.sum(axis=1) > 1
    right = leads[np.arange(len(trials)), trials.y] & ~is_tied
    second, first = np.median(np.sort(rate)[:, -2:], axis=0)
    return [f"{right.mean():.3f}", is_tied.sum(), (rate == 0).sum(), f"{first:.1f} / {second:.1f}"]


def count_unstable(network: Network, trials: Split) -> int:
    """A call warns of the first unstable trial only, so go on after it."""
    if not len(trials):
        return 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        network.predict(trials.x)
    found = re.search(r"sample (\d+),.* is unstable", "\n".join(str(w.message) for w in caught))
    return 1 + count_unstable(network, trials[int(found[1]) + 1 :]) if found else 0


def clusters(network: Network, task: Task, prefix: str, **options: bool) -> str:
    """For excitation / inhibition: the excess over shuffles, and the cells with p ≤ 0.01."""
    table = network.synapse_table()
    table = table[table.section.str.startswith(prefix)]
    if table.empty:
        return ""
    part = Network(network.cells[0], n_cells=4)
    part.set_synapses(table)
    found = analysis.spatial_clustering(part, task.block, edges=[0, 30], **options)
    own = found.sel(label=found.cell, pair=["exc", "inh"]).squeeze("pair_distance")
    excess = (own.same_block - own.same_block_null).mean("cell").values
    significant = (own.p_value <= 0.01).sum("cell").values
    return " / ".join(f"{each:.2f} ({n})" for each, n in zip(excess, significant, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="a cell saved by Cell.save")
    parser.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    parser.add_argument("--on", nargs="+", default=["dend", "all"], help="sections with synapses")
    parser.add_argument("--regions", nargs="+", default=["dend", "apic"], help="to analyse")
    parser.add_argument("--bias", type=float, default=1.0, help="into every soma, in nA")
    parser.add_argument("--samples", type=int, default=2048, help="to train on with channels")
    parser.add_argument("--split", choices=["test", "validation"], default="test")
    parser.add_argument("--trials", type=int, default=208)
    parser.add_argument("--save", type=Path, help="a folder for the synapse tables")
    options = parser.parse_args()
    cell = load_cell(options.file)
    biased = cell.copy()
    IClamp(biased.soma(0.5), amp=options.bias)
    print(machine())
    for seed, on in product(options.seeds, options.on):
        task, common = PCC(seed), {"readout": "current", "seed": seed, "workers": 1}
        trials = getattr(task, options.split)[: options.trials]
        sites = None if on == "all" else {each: {"sections": [on]} for each in ("exc", "inh")}
        passive = Network(without_channels(cell), n_cells=4, synapses_per_cell=400, sites=sites)
        train(passive, Part(task, len(task.train), len(task.validation)), **common, **PASSIVE)
        active = moved(passive, cell, sites)
        train(active, Part(task, options.samples, 128), **common, **ACTIVE)
        stages, votes, places = {"passive": passive, "with channels": active}, [], []
        for stage, network in stages.items():
            if options.save:
                network.synapse_table().to_csv(options.save / f"{on} {seed} {stage}.csv")
            votes.append([stage, *vote(moved(network, biased), trials)])
        unstable = count_unstable(active, trials[:CHECKED])
        print(f"Seed {seed}, on {on}. Held and unstable: {unstable} of {len(trials[:CHECKED])}\n")
        print_table(["Training", "Accuracy", "Ties", "Silent cells", "First / second, Hz"], votes)
        for (stage, network), prefix in product(stages.items(), options.regions):
            kinds = ({}, {"weighted": False}, {"within_sections": True})
            places.append([stage, prefix, *(clusters(network, task, prefix, **k) for k in kinds)])
        print_table(["Training", "Sections", "By weight", "By count", "Within sections"], places)


if __name__ == "__main__":
    main()
