"""The coupling, slope and threshold of each condition in protocols/tuned_ablation.yaml.

Every condition gets the same search: the whole grid on one seed, then its three best settings and
the defaults on three more. Settings are ranked by validation accuracy, on seeds that no reported
result uses: python benchmarks/tune_ablation.py
"""

import itertools
import tempfile
from typing import Any

from common import print_table

import dendrosim

# The grid holds the defaults (auto, 4, 0.5) and the authors' start without shunting (1, 0.1, 0).
COUPLINGS = ("auto", 4, 1, 0.25)
SLOPES_AND_THRESHOLDS = ((0.1, 0), (0.5, 0), (4, 0.5), (8, 0.5))
DEFAULT_SHAPE = {"slope": dendrosim.Poirazi.slope, "threshold": dendrosim.Poirazi.threshold}

SCREENING = {"seeds": [1000], "training.max_epochs": 1000}
FINAL = {"seeds": [1001, 1002, 1003]}
N_FINALISTS = 3


def validation_accuracy(cell: dict[str, Any], deepst: bool, effort: dict[str, Any]) -> float:
    protocol = {"cell": cell, "plasticity": {"deepst": deepst}, "analyses": []}
    with tempfile.TemporaryDirectory() as out:
        results = dendrosim.run(
            protocol, out, overrides=effort, workers=1, report=False, progress=False
        )
    curves = results["curves"].validation_accuracy
    return float(curves.sel(epoch=results.best_epoch.clip(min=1)).mean())


def finalists(shunting: bool, poirazi: bool, deepst: bool) -> list[tuple[float, dict[str, Any]]]:
    """The best cells with their accuracies, best first."""
    shapes = [{"slope": m, "threshold": b} for m, b in SLOPES_AND_THRESHOLDS]
    default = {"shunting": shunting, "poirazi": poirazi and DEFAULT_SHAPE, "coupling": "auto"}
    cells = [
        default | {"poirazi": shape, "coupling": coupling}
        for coupling, shape in itertools.product(COUPLINGS, shapes if poirazi else [False])
    ]
    cells.remove(default)
    cells.sort(key=lambda cell: -validation_accuracy(cell, deepst, SCREENING))
    scored = [
        (validation_accuracy(cell, deepst, FINAL), cell) for cell in [default, *cells[:N_FINALISTS]]
    ]
    return sorted(scored, key=lambda each: -each[0])


if __name__ == "__main__":
    for switches in itertools.product((True, False), repeat=3):
        rows = [
            [*switches, cell["coupling"], cell["poirazi"] or "", f"{accuracy:.3f}"]
            for accuracy, cell in finalists(*switches)
        ]
        print_table(["Shunting", "Poirazi", "DeepST", "Coupling", "Shape", "Validation"], rows)
