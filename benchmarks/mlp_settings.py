"""Validation accuracy of the perceptrons by weight decay and learning rate.

It uses seeds that no reported result uses: python benchmarks/mlp_settings.py
"""

import itertools

import numpy as np
from common import print_table

from dendrosim import PCC
from dendrosim.experiments import baselines
from dendrosim.experiments.perceptron import PerceptronTrainer
from dendrosim.learning.fitting import fit
from dendrosim.learning.settings import Training

RATES = (0.0003, 0.001, 0.003, 0.01, 0.03, 0.1)
SEEDS = (1000, 1001, 1002)


def validation_accuracies(name: str, n_parameters: int, decay: float, seed: int) -> list[float]:
    train, validation, _ = baselines.splits_for(name, PCC(seed))
    wiring = baselines.perceptron_wiring(
        name, baselines.matched_width(name, n_parameters, 200, 4), 200, 4, seed
    )
    fits = fit(PerceptronTrainer(wiring, (train, validation), RATES, decay, 256, seed), Training())
    return [each.curves[each.best_epoch - 1, 2] for each in fits]


if __name__ == "__main__":
    cases = itertools.product(baselines.PERCEPTRONS, (488, 1144, 2456), (0.01, 0.1, 1.0))
    rows = [
        [*case, *np.mean([validation_accuracies(*case, seed) for seed in SEEDS], axis=0).round(2)]
        for case in cases
    ]
    print_table(["Perceptron", "Matched to", "Decay", *map(str, RATES)], rows)
