"""The baselines that a protocol compares its models with."""

from dataclasses import dataclass

from dendrosim.experiments.baselines import PERCEPTRONS, matched_width
from dendrosim.protocol.recipes import Recipe
from dendrosim.protocol.stimuli import Stimulus
from dendrosim.support.digest import digest


@dataclass(frozen=True)
class Baseline:
    name: str
    width: int = 0
    stopping: tuple[int, int, int] = (0, 1, 1)
    """For a perceptron: `max_epochs`, `patience` and `batch_size`."""

    def key(self, stimulus: Stimulus, seed: int) -> str:
        return f"baselines/{self.name}-{digest(stimulus.key, self.width, self.stopping)}-seed{seed}"


def matched_baseline(name: str, recipe: Recipe) -> Baseline:
    if name not in PERCEPTRONS:
        return Baseline(name)
    width = matched_width(
        name, recipe.n_parameters, recipe.parts[0][0].n_channels, recipe.bare.n_cells
    )
    training = recipe.training
    return Baseline(name, width, (training.max_epochs, training.patience, training.batch_size))
