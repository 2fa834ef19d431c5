"""Does another setting, or the cable, rescue local credit? python benchmarks/local_credit.py

Validation accuracy at the best of at most 200 epochs, on seeds that the protocol `rules` lacks.
"""

from typing import Any

import numpy as np
from common import machine, print_table

from dendrosim import PCC, Cell, Network, train

TIPS = {valence: {"sections": "distal"} for valence in ("exc", "inh")}
CASES: dict[str, tuple[Network, dict[str, Any]]] = {
    "the defaults": (Network(Cell()), {}),
    "a tenth of the learning rate": (Network(Cell()), {"learning_rate": 0.01}),
    "a gain of 10": (Network(Cell()), {"readout_gain": 10}),
    "a learned gain": (Network(Cell()), {"readout_gain": "learned"}),
    "fixed couplings": (Network(Cell()), {"coupling_learning_rate": 0}),
    "no decay": (Network(Cell()), {"weight_decay": 0}),
    "synapses on the tips only": (Network(Cell(), sites=TIPS), {}),
    "a flat tree": (Network(Cell("flat_7")), {}),
    "binary_depth2 as a cable": (Network(Cell(model="cable")), {}),
    "pyramidal as a cable": (Network(Cell("pyramidal", model="cable"), synapses_per_cell=400), {}),
}


def main() -> None:
    tasks, rows = {seed: PCC(seed) for seed in (1000, 1001)}, []
    common: dict[str, Any] = {"credit": "local", "max_epochs": 200, "patience": 60}
    for name, (network, settings) in CASES.items():
        runs = [train(network.copy(), tasks[s], seed=s, **common | settings) for s in tasks]
        best = [run.validation_accuracy.sel(epoch=run.best_epoch) for run in runs]
        rows.append([name, f"{np.mean(best):.2f}"])
    print(machine())
    print_table(["Local credit with", "Validation accuracy"], rows)


if __name__ == "__main__":
    main()
