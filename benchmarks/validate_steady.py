"""The cable's steady state, against NEURON run to rest and against a closed form.

    python benchmarks/validate_steady.py [MORPHOLOGY] [--figures FOLDER]

It needs NEURON, and for the NMDA receptor a C++ compiler.
"""

import argparse
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import machine, print_table

from dendrosim import PCC, Cell, IClamp, Network, train
from dendrosim.figures.style import BLACK, BLUE, GREY, RC, VERMILION

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from cable_helpers import random_cable
from steady_helpers import bistable_cell, racing_cell, sealed_cable_error, settled_in_neuron

ENGINES = ("fused", "torch")


def errors(cell: Cell, x: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Over (engine, sample): the largest anywhere on the cell, in mV."""
    return np.array(
        [abs(cell.simulate(x, engine=e).v.values - theirs).max(axis=1) for e in ENGINES]
    )


def row(name: str, theirs: list[np.ndarray], found: list[np.ndarray]) -> list[str]:
    v = np.concatenate([each.ravel() for each in theirs])
    largest = np.hstack(found).max(axis=1)
    return [name, f"{v.min():.0f} to {v.max():.0f}", *(f"{error:.1e}" for error in largest)]


def random_trees() -> list[str]:
    theirs, found = [], []
    for seed in range(20):
        cell = random_cable(seed, n_sections=12, n_synapses=60)
        IClamp(cell.sections[-1](0.5), amp=0.02 * (-1) ** seed)
        x = np.random.default_rng(seed).random((3, 5)) * [[1], [3], [10]]
        theirs.append(settled_in_neuron(cell, x))
        found.append(errors(cell, x, theirs[-1]))
    return row("20 random trees with NMDA and a clamp", theirs, found)


def trained_cell(file: str, ax: plt.Axes) -> list[str]:
    task = PCC(seed=0)
    network = Network(Cell(file, model="cable"), n_cells=4, synapses_per_cell=400)
    train(network, task, max_epochs=100)
    cell, x = network.cells[0], task.test.x[task.test.y == 0][:8]
    theirs, ours = settled_in_neuron(cell, x), cell.simulate(x).v
    shown = int(theirs.max(axis=1).argmax())
    ax.plot(ours.distance, theirs[shown], "o", ms=5, mfc="none", mec=GREY, mew=0.6, label="NEURON")
    ax.plot(ours.distance, ours[shown], ".", ms=3, color=BLUE, label="dendrosim")
    ax.set(xlabel="distance from the soma (µm)", ylabel="voltage (mV)")
    ax.set_title("A trained cell, one sample")
    ax.legend()
    return row(f"{Path(file).name} after training, 8 samples", [theirs], [errors(cell, x, theirs)])


def bistable(ax: plt.Axes) -> list[str]:
    cell, x = bistable_cell(), np.linspace(0, 1, 41)[:, None]
    low, high = (settled_in_neuron(cell, x, dt=0.025, start=start) for start in (None, 0))
    ax.plot(x, high[:, -1], "x", ms=4, mew=0.7, color=VERMILION, label="NEURON, from 0 mV")
    ax.plot(x, low[:, -1], "o", ms=5, mfc="none", mec=GREY, mew=0.6, label="NEURON, from rest")
    ax.plot(x, cell.simulate(x).v[:, -1], ".", ms=3, color=BLUE, label="dendrosim")
    ax.set(xlabel="input rate", ylabel="voltage at the tip (mV)", title="A steep NMDA block")
    ax.legend(loc="center", frameon=True)
    n_bistable = np.count_nonzero(abs(high - low).max(axis=1) > 1)
    return row(
        f"a steep block, bistable at {n_bistable} of 41 rates", [low], [errors(cell, x, low)]
    )


def racing_trees() -> None:
    """With inhibition below rest, which state wins depends on the course in time."""
    n_samples = n_bistable = n_raised = 0
    n_missed = np.zeros(len(ENGINES), int)
    for seed in range(20):
        cell, x = racing_cell(seed)
        theirs, low, high = (settled_in_neuron(cell, x, 0.025, start) for start in (None, -90, 0))
        n_samples += len(x)
        n_bistable += np.count_nonzero(abs(high - low).max(axis=1) > 1)
        n_raised += np.count_nonzero(abs(theirs - low).max(axis=1) > 1)
        n_missed += np.count_nonzero(errors(cell, x, theirs) > 0.01, axis=1)
    print(
        f"Random trees with a steep block and inhibition at -90 mV: {n_bistable} of {n_samples} "
        f"samples have several states, and in {n_raised} NEURON does not end in the lowest. The "
        f"fused engine ends elsewhere in {n_missed[0]}, and the torch engine in {n_missed[1]}.\n"
    )


def sealed_cable(ax: plt.Axes) -> None:
    counts = 3 ** np.arange(1, 6)
    found = np.array([sealed_cable_error(int(count)) for count in counts])
    orders = ["", *(f"{order:.2f}" for order in np.log(found[:-1] / found[1:]) / np.log(3))]
    rows = zip(counts, (f"{error:.2e}" for error in found), orders, strict=True)
    print_table(["Segments of a sealed cable", "Largest error, mV", "Order"], list(rows))
    lengths = 1000 / counts
    ax.loglog(
        lengths, found[-1] * (lengths / lengths[-1]) ** 2, color=BLACK, lw=0.6, label="slope 2"
    )
    ax.loglog(lengths, found, "o", ms=4, color=BLUE, label="dendrosim")
    ax.set(xlabel="length of a segment (µm)", ylabel="largest error (mV)")
    ax.set_title("A sealed cable, against its closed form")
    ax.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("morphology", nargs="?", default="pyramidal")
    parser.add_argument("--figures", type=Path, help="a folder for validation-steady.png")
    options = parser.parse_args()
    print(machine())
    with plt.rc_context(RC):
        figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
        rows = [random_trees(), trained_cell(options.morphology, axes[0]), bistable(axes[1])]
        header = ["Against NEURON", "Voltages, mV", *(f"Largest error, {e}, mV" for e in ENGINES)]
        print_table(header, rows)
        racing_trees()
        sealed_cable(axes[2])
        if options.figures:
            figure.savefig(options.figures / "validation-steady.png", dpi=130)


if __name__ == "__main__":
    main()
