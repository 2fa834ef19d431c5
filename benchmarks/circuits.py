"""Circuits on PCC: their accuracy, and the cost of an epoch on one core.

Run it on an idle machine: python benchmarks/circuits.py [--only accuracy speed]
"""

import argparse
import statistics
from functools import partial
from typing import Any

import numpy as np
import torch
from common import in_turns, machine, print_table
from plain_circuit import PlainCircuitTrainer

from dendrosim import PCC, Cell, Circuit, DeepST, Network, train
from dendrosim.learning.fitting import Job
from dendrosim.learning.settings import Training
from dendrosim.models.circuit.training import circuit_trainer
from dendrosim.models.engine import Engine
from dendrosim.network.circuit_state import flatten_circuit

FUSED = Engine("fused", workers=1)


def interneurons(times: int = 1, readout: Network | None = None) -> Circuit:
    inter = Network(Cell("point"), 40 * times, synapses_per_cell={"exc": 5, "inh": 0})
    populations = {"inter": inter, "readout": readout or Network(Cell(), 4)}
    return Circuit(populations, {"readout": {"inh": "inter"}})


def hidden_layer(times: int = 1) -> Circuit:
    hidden = Network(Cell(), 4 * times)
    readout = Network(Cell("binary_depth1"), 4, synapses_per_section=3)
    populations = {"exc": hidden, "inh": hidden, "readout": readout}
    return Circuit(populations, {"readout": {"exc": "exc", "inh": "inh"}})


def onto_cables(times: int = 1) -> Circuit:
    return interneurons(times, Network(Cell("pyramidal", model="cable"), 4, synapses_per_cell=400))


def cable_layers(times: int = 1) -> Circuit:
    cell = Cell("pyramidal", model="cable")
    hidden, readout = (Network(cell, n, synapses_per_cell=400) for n in (8 * times, 4))
    return Circuit({"hidden": hidden, "readout": readout}, {"readout": "hidden"})


PAPERS = {"40 interneurons, then 4 cells": interneurons, "8 hidden cells, then 4": hidden_layer}
CABLES = {"40 interneurons, then 4 cables": onto_cables, "8 hidden cables, then 4": cable_layers}


def accuracy() -> None:
    rows = []
    for name, build in PAPERS.items():
        for settings in ({}, {"readout_gain": 10}, {"readout_gain": 10, "plasticity": None}):
            found = [train(build(), PCC(n), seed=n, **settings).accuracy.item() for n in range(8)]
            spread = f"{min(found):.3f} to {max(found):.3f}"
            rows.append([name, settings or "defaults", f"{np.mean(found):.3f}", spread])
    print_table(["Circuit", "Settings", "Mean test accuracy", "Range"], rows)


def trainers(circuit: Circuit, task: PCC) -> tuple[Any, list[Any]]:
    """The circuit's after 30 epochs, and then each population's alone, on the inputs it has."""
    flat = flatten_circuit(circuit.wire(task.n_channels)).prepared(Training(), task.train)
    job = Job(flat, task.train, task.validation, 0)
    whole = circuit_trainer(job, Training(), DeepST(), FUSED, alone=None)
    whole.advance(30)
    flat, alone = whole.current(0), []
    for name, own in flat.populations.items():
        splits = (flat.samples_of(name, each, FUSED) for each in (task.train, task.validation))
        alone.append(
            own.network.trainer([Job(own.network, *splits, 0)], Training(), DeepST(), FUSED)
        )
    return whole, alone


def speed() -> None:
    task, rows = PCC(seed=0), []
    for name, build in (PAPERS | CABLES).items():
        (whole, alone), (larger, _) = trainers(build(), task), trainers(build(10), task)
        timed = {"whole": whole, "larger": larger, **dict(enumerate(alone))}
        for mode in ("eager", "compiled") if name in PAPERS else ():
            timed[mode] = PlainCircuitTrainer(whole.current(0), task, mode == "compiled")
            timed[mode].advance(2)
        n_epochs = 10 if name in PAPERS else 2
        work = {key: partial(each.advance, n_epochs) for key, each in timed.items()}
        ms = {key: statistics.median(each) / n_epochs for key, each in in_turns(work, 7).items()}
        ratios = [ms["whole"] / sum(ms[n] for n in range(len(alone))), ms["larger"] / ms["whole"]]
        ratios += [ms[mode] / ms["whole"] for mode in ("eager", "compiled") if mode in ms]
        rows.append([name, f"{ms['whole']:.1f}", *(f"{each:.2f}" for each in ratios)])
    header = ["Circuit", "ms per epoch", "Over its populations alone", "10x the hidden cells"]
    print_table([*header, "Eager PyTorch", "torch.compile"], rows)


def main() -> None:
    parts = {part.__name__: part for part in (speed, accuracy)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    torch.set_num_threads(1)
    print(machine())
    for name in parser.parse_args().only:
        parts[name]()


if __name__ == "__main__":
    main()
