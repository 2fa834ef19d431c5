"""One layer of cells or two, with 2,800 synapses, on scikit-learn's 1,797 handwritten digits.

python benchmarks/layers_on_digits.py results/layers_on_digits
"""

import sys
from pathlib import Path

import numpy as np
from sklearn.datasets import load_digits

from dendrosim import run


def two_layers(n_hidden: int, morphology: str, per_hidden: int, per_readout: int) -> dict:
    cell = {"morphology": morphology, "synapses_per_cell": per_hidden}
    return {
        "circuit.hidden": {"hidden": {"n_cells": n_hidden, "cell": cell}},
        "circuit.sources": {"exc": "hidden", "inh": "hidden"},
        "cell": {"morphology": "binary_depth1", "synapses_per_cell": per_readout},
    }


folder = Path(sys.argv[1]).resolve()
folder.parent.mkdir(parents=True, exist_ok=True)
digits, data = load_digits(), folder.with_name("digits.npz")
np.savez(data, x=digits.data / 16, label=digits.target)
protocol = {
    "name": "layers_on_digits",
    "seeds": 20,
    "stimulus": {"kind": "file", "path": str(data)},
    "cell": {"synapses_per_cell": 140},
    "conditions": {
        "depth 2": None,
        "depth 3": {"cell.morphology": "binary_depth3"},
        "depth 4": {"cell.morphology": "binary_depth4"},
        "20 hidden of depth 1": two_layers(20, "binary_depth1", 50, 40),
        "50 hidden points": two_layers(50, "point", 16, 60),
    },
    "sweep": {"training.readout_gain": [1, 10]},
    "baselines": ["mlp1", "mlp2", "sparse_mlp"],
    "analyses": [],
}
run(protocol, folder)
