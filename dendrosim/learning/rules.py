"""Rewiring rules."""

from dataclasses import dataclass

from dendrosim.support import checks


@dataclass(frozen=True)
class DeepST:
    """Synapse rewiring: after every step, prune weak synapses and regrow as many at random.

    A cell keeps its number of synapses of each valence, and no section loses its last one.

    Parameters
    ----------
    threshold
        A synapse is pruned where its weight plus noise is at or below this.
    noise
        Standard deviation of the noise in that test. It is not kept in the weight.
    new_weight
        Weight of a regrown synapse.
    """

    threshold: float = 1e-6
    noise: float = 0.05
    new_weight: float = 0.1

    def __post_init__(self) -> None:
        checks.number("threshold", self.threshold, at_least=0)
        checks.number("noise", self.noise, at_least=0)
        checks.number("new_weight", self.new_weight, above=0)
