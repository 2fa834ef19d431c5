"""Test accuracy of each engine, of reconstructions, and on digits beside logistic regression.

python benchmarks/accuracy.py [MORPHOLOGY ...]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

import dendrosim


def show(name: str, accuracies: Any) -> None:
    print(
        f"{name}: mean {np.mean(accuracies):.3f}, lowest {np.min(accuracies):.3f}, "
        f"{np.size(accuracies)} seeds",
        flush=True,
    )


def accuracies(protocol: dict[str, Any], engine: str = "auto") -> np.ndarray:
    with tempfile.TemporaryDirectory() as out:
        results = dendrosim.run(
            protocol | {"analyses": []}, out, engine=engine, report=False, progress=False
        )
    return results.accuracy.values


def logistic_regression(task: dendrosim.Trials) -> float:
    """With the penalty that is best on the validation split."""
    models = [
        LogisticRegression(C=c, max_iter=5000).fit(task.train.x, task.train.y)
        for c in (0.1, 1, 10, 100)
    ]
    best = max(models, key=lambda model: model.score(task.validation.x, task.validation.y))
    return best.score(task.test.x, task.test.y)


if __name__ == "__main__":
    show("PCC, fused engine", accuracies({"seeds": 8}))
    show(
        "PCC, torch engine, at most 600 epochs",
        accuracies({"seeds": 8, "training": {"max_epochs": 600}}, "torch"),
    )
    for morphology in sys.argv[1:]:
        name = f"PCC, {Path(morphology).name}, {len(dendrosim.Cell(morphology).sections)} sections"
        show(name, accuracies({"seeds": 2, "cell": {"morphology": morphology}}))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "digits.csv")
        load_digits(as_frame=True).frame.to_csv(path)
        show("digits", accuracies({"seeds": 8, "stimulus": {"path": path, "rescale": "minmax"}}))
        tasks = [
            dendrosim.Trials(*dendrosim.read_trials(path), rescale="minmax", seed=s)
            for s in range(8)
        ]
    show("digits, logistic regression", [logistic_regression(task) for task in tasks])
