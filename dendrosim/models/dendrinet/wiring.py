"""The random initial state, with excitation and inhibition balanced.

The paper draws θ ~ N(μ, σ²) for every (section, channel) and keeps a cell's strongest. Here only
those strongest are drawn, as order statistics, so the cost follows the number of synapses.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy import integrate, optimize, special

from dendrosim.models.dendrinet.arrays import EMPTY, FlatNetwork
from dendrosim.support.seeds import Stream, generator

_MEAN_INPUT_RATE = 0.5


@dataclass(frozen=True)
class Balance:
    """The distribution of θ per valence, and the conductance it gives."""

    mean: tuple[float, float]
    deviation: tuple[float, float]
    conductance: float
    """Expected per section; the same for both valences."""

    @property
    def coupling(self) -> float:
        return 2 * self.conductance + 1

    @property
    def voltage(self) -> float:
        return self.conductance / self.coupling


def _expected_weight(mean: float, deviation: float, fraction_kept: float) -> float:
    """E[softplus(θ)] over the strongest `fraction_kept` of the draws."""

    def weighted(z: float) -> float:
        return np.logaddexp(0, mean + deviation * z) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)

    return integrate.quad(weighted, max(-special.ndtri(fraction_kept), -12), 12)[0] / fraction_kept


@cache
def balance(fan_in_exc: float, fan_in_inh: float, n_channels: int) -> Balance:
    """Solve for the inhibitory mean at which both valences give the same conductance."""
    deviation_exc = float(np.sqrt(2 / (n_channels + 1)))
    deviation_inh = deviation_exc * min(1, fan_in_inh / fan_in_exc)
    total = fan_in_exc * _expected_weight(0, deviation_exc, fan_in_exc / n_channels)

    def imbalance(mean: float) -> float:
        return fan_in_inh * _expected_weight(mean, deviation_inh, fan_in_inh / n_channels) - total

    mean_inh = optimize.brentq(imbalance, -50, total / fan_in_inh + 50)
    return Balance((0.0, mean_inh), (deviation_exc, deviation_inh), _MEAN_INPUT_RATE * total)


def _strongest_normals(rng: np.random.Generator, n_kept: int, n_drawn: int) -> np.ndarray:
    """The `n_kept` largest of `n_drawn` standard normal draws, largest first."""
    gaps = rng.standard_exponential(n_kept).cumsum()
    return -special.ndtri(gaps / (gaps[-1] + rng.standard_gamma(n_drawn - n_kept + 1)))


def random_sites(
    rng: np.random.Generator, count: int, n_sections: int, n_channels: int
) -> tuple[np.ndarray, np.ndarray]:
    """Section and channel of distinct random sites that, if enough, leave no section empty."""
    section, channel = np.divmod(
        rng.choice(n_sections * n_channels, count, replace=False), n_channels
    )
    empty = np.setdiff1d(np.arange(n_sections), section)
    if len(empty) and count >= n_sections:
        _, first_of_section = np.unique(section, return_index=True)
        spare = np.setdiff1d(np.arange(count), first_of_section)
        section[spare[-len(empty) :]] = rng.permutation(empty)
    return section, channel


def wire(bare: FlatNetwork, budget: tuple[int, int], seed: int) -> FlatNetwork:
    """Fill the budget with synapses, and give each NaN coupling and threshold its start value."""
    n_sections, n_channels = bare.n_sections, bare.n_channels
    start = balance(budget[0] / n_sections, budget[1] / n_sections, n_channels)
    shape = (bare.n_cells, 2, max(budget))
    section, channel, weight = np.full(shape, EMPTY), np.zeros(shape, np.int64), np.zeros(shape)
    for cell, valence in np.ndindex(shape[:2]):
        rng = generator(seed, Stream.WIRING, cell, valence)
        slots = (cell, valence, slice(budget[valence]))
        section[slots], channel[slots] = random_sites(rng, budget[valence], n_sections, n_channels)
        z = _strongest_normals(rng, budget[valence], n_sections * n_channels)
        weight[slots] = np.logaddexp(0, start.mean[valence] + start.deviation[valence] * z)
    mechanisms = tuple(
        replace(
            mechanism,
            parameters={
                name: np.where(mechanism.inserted & np.isnan(values), start.voltage, values)
                for name, values in mechanism.parameters.items()
            },
        )
        for mechanism in bare.mechanisms
    )
    coupling = np.where(np.isnan(bare.coupling), start.coupling, bare.coupling)
    return replace(
        bare,
        section=section,
        channel=channel,
        weight=weight,
        coupling=coupling,
        mechanisms=mechanisms,
    )
