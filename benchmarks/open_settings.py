"""Validation accuracy under other readings of what the paper leaves open.

It uses seeds that no reported result uses: python benchmarks/open_settings.py
"""

import tempfile

from common import print_table

import dendrosim

READINGS = [
    {},
    {"training.decay_on": "theta"},
    {"plasticity.deepst.noise": 0},
    {"plasticity.deepst.new_weight": 0.01},
    {"cell.poirazi.slope": 8},
    {"cell.coupling": 1},
    {"training.readout_gain": "learned"},
    {"training.clip_by": "norm"},
    {"cell.shunting": False},
    {"cell.shunting": False, "cell.coupling": 1},
    {"cell.shunting": False, "cell.coupling": 0.1},
]


def row(overrides: dict[str, object]) -> list[object]:
    protocol = {"seeds": [1000, 1001, 1002, 1003], "analyses": []}
    with tempfile.TemporaryDirectory() as out:
        results = dendrosim.run(protocol, out, overrides=overrides, report=False, progress=False)
    accuracy = results["curves"].validation_accuracy.sel(epoch=results.best_epoch)
    return [overrides or "defaults", f"{accuracy.mean():.2f}", f"{results.epochs.mean():.0f}"]


if __name__ == "__main__":
    print_table(["Reading", "Validation accuracy", "Epochs"], [row(each) for each in READINGS])
