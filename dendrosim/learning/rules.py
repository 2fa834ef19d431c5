"""Rewiring rules."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.learning.views import SynapseView
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError


class Rewiring:
    """Base class of the rules that move synapses while a network learns.

    Override `prune`, and if you like `grow`. Both are called for each cell and valence in turn.
    As many synapses grow as were pruned, only on allowed sites, and with Adam's moments cleared.
    In the paper's model the strongest synapse of a section is spared if all would go.

    Class attributes are the rule's parameters, and the constructor takes them by name. Each model
    gets its own copy of the rule, which may therefore keep state.

    Attributes
    ----------
    interval : int
        Steps of the optimizer between rounds.
    candidates : int
        Random free places that `grow` is offered for each synapse to grow.
    new_weight : float
        Weight of a new synapse.

    Examples
    --------
    >>> class Hebbian(Rewiring):
    ...     candidates = 4
    ...     def prune(self, synapses):
    ...         return (synapses.weight < 0.05) & (synapses.age > 50)
    ...     def grow(self, places, count):
    ...         voltage = places.voltage - places.voltage.mean(axis=0)
    ...         covariance = (places.input * voltage).mean(axis=0)
    ...         return places[np.argsort(-covariance)[:count]]
    >>> Hebbian(interval=20).interval
    20
    """

    interval: int = 10
    candidates: int = 1
    new_weight: float = 0.1

    def __init__(self, **parameters: object) -> None:
        known = [n for n in dir(self) if not n.startswith("_") and not callable(getattr(self, n))]
        for name, value in parameters.items():
            setattr(self, checks.choice(f"parameter of {type(self).__name__}", name, known), value)

    def prune(self, synapses: SynapseView) -> ArrayLike | SynapseView:
        """Return the synapses to prune: a mask, their indices, or ``synapses[...]``."""
        raise NotImplementedError

    def grow(self, places: SynapseView, count: int) -> SynapseView:
        """Where `count` new synapses grow: some of the random `places`, or ``places.at(...)``."""
        return places[:count]


@dataclass(frozen=True)
class DeepST(Rewiring):
    """Synapse rewiring: after every step, prune weak synapses and regrow as many at random.

    This is the paper's rule. The engines have kernels for it, which serve unless a subclass
    overrides `prune`, `grow` or `interval`.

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

    interval = 1

    def __post_init__(self) -> None:
        checks.number("threshold", self.threshold, at_least=0)
        checks.number("noise", self.noise, at_least=0)
        checks.number("new_weight", self.new_weight, above=0)

    def prune(self, synapses: SynapseView) -> ArrayLike | SynapseView:
        noise = self.noise * synapses.rng.standard_normal(len(synapses))
        return synapses.weight + noise <= self.threshold


@dataclass(frozen=True)
class GuidedRegrowth(DeepST):
    """Prune as DeepST does, and grow where the gradient says that a synapse would help most.

    The idea is that of RigL (Evci et al., 2020). Weights cannot be negative here, so the best
    places are those with the most negative gradient, and not the largest in size.

    Parameters
    ----------
    threshold, noise, new_weight
        As for `DeepST`.
    interval
        Steps between rounds. A round costs one more forward and backward pass.
    candidates
        Random free places to compare for each new synapse. With 1, growth is random. On the
        paper's task, more than 2 gave a higher validation loss (``benchmarks/tune_guided.py``).
    """

    interval: int = 8
    candidates: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        checked_rule(self)

    def grow(self, places: SynapseView, count: int) -> SynapseView:
        if len(places) == count:
            return places
        return places[np.argsort(places.gradient, kind="stable")[:count]]


def checked_rule(rule: object) -> Rewiring | None:
    if rule is None:
        return None
    if not isinstance(rule, Rewiring):
        raise DendrosimError(
            f"plasticity must be DeepST(...), another instance of Rewiring, or None, not {rule!r}."
        )
    name = type(rule).__name__
    if type(rule).prune is Rewiring.prune:
        raise DendrosimError(f"{name} would do nothing. Override prune.")
    checks.integer(f"{name}'s interval", rule.interval, at_least=1)
    checks.integer(f"{name}'s candidates", rule.candidates, at_least=1, at_most=10_000)
    checks.number(f"{name}'s new_weight", rule.new_weight, above=0)
    return rule


def as_deepst(rule: Rewiring | None) -> DeepST | None:
    """The rule, if the engines' kernels for DeepST do just what it says."""
    if not isinstance(rule, DeepST) or rule.interval != 1:
        return None
    return rule if (type(rule).prune, type(rule).grow) == (DeepST.prune, DeepST.grow) else None
