"""The common case: receptors that are linear or NMDA's, the same for all synapses of a valence.

The fused kernels solve only this case, with any ion channels from their tables. Without channels it
often has a single solution. Tests hold those kernels equal to the general solver.
"""

from typing import NamedTuple

import numpy as np

from dendrosim.formulas.calculus import derivative, is_linear
from dendrosim.formulas.expression import evaluate, total
from dendrosim.mechanisms.description import WEIGHT
from dendrosim.mechanisms.equilibrium import RATE, at_constant_rate, jumps
from dendrosim.mechanisms.receptors import HALF_BLOCKING_MG, NMDA, Receptor
from dendrosim.mechanisms.tracing import describe
from dendrosim.models.cable.cable import WiredCable
from dendrosim.models.cable.instances import own_transmissions
from dendrosim.models.cable.membrane import Membrane
from dendrosim.models.cable.steady.equations import SteadyState
from dendrosim.models.cable.steady.levels import resting_levels, steady_levels
from dendrosim.models.cable.steady.passive import responses


class ReceptorLine(NamedTuple):
    """The current ``conductance·(V − e) / (1 + block·exp(−steepness·V))``, for an input of 1."""

    valence: int
    present: np.ndarray
    """Over (cell, section)."""
    conductance: float
    e: float
    block: float = 0.0
    steepness: float = 0.0

    def open_share(self, v: np.ndarray) -> np.ndarray:
        return 1 / (1 + self.block * np.exp(np.minimum(-self.steepness * v, 300)))


class Ohmic(NamedTuple):
    """Without synapses and channels, the outward current is ``conductance·V − drive``."""

    conductance: np.ndarray
    """Over (cell, node), as are the next two."""
    drive: np.ndarray
    resting_drive: np.ndarray
    receptors: list[ReceptorLine]
    has_channels: bool


def ohmic_of(network: WiredCable) -> Ohmic | None:
    """None for any other case."""
    own = own_transmissions(network)
    if network.cable.variations or any(each.receptors is not None for each in own):
        return None
    return network.cable.remembered("ohmic", lambda: _ohmic(network.with_places({})))


def _ohmic(network: WiredCable) -> Ohmic | None:
    cable, lines = network.cable, []
    for receptor, valence, present in cable.receptors_by_valence():
        if (line := _line(receptor, cable.max_rate)) is None:
            return None
        lines.append(ReceptorLine(valence, present, *line))
    if any(own.receptors is not None for each in cable.receptors for *_, own in each.assignments):
        return None
    membrane = Membrane(network, by_rates=True)
    on = SteadyState(membrane, steady_levels(membrane))
    if on.nonlinear or on.shape[2] > 1:
        return None
    off, zero = SteadyState(membrane, resting_levels(membrane)), np.zeros(on.shape)
    conductance, drive, resting = (*on.tangent(zero, False), off.tangent(zero, False)[1])
    return Ohmic(conductance[..., 0].T, drive[..., 0].T, resting[..., 0].T, lines, bool(on.patches))


def _line(receptor: Receptor, max_rate: float) -> tuple[float, ...] | None:
    description = describe(type(receptor))
    if jumps(description) is None or description.ions or description.reads - {"v", WEIGHT}:
        return None
    steady = at_constant_rate(description)
    values = {**vars(receptor), RATE: max_rate / 1000, "v": 0.0}
    current = total(steady.currents.values())
    if is_linear(current, ["v"]):
        at_zero, slope = evaluate([current, derivative(current, "v")], values)
        if slope > 0 or slope == at_zero == 0:
            return float(slope), float(-at_zero / slope if slope else values.get("e", 0))
    elif total(description.currents.values()) is describe(NMDA).currents["i"]:
        (conductance,) = evaluate([steady.outputs["active"]], values)
        block = values["mg"] / HALF_BLOCKING_MG
        return float(conductance), values["e"], block, values["steepness"]
    return None


def has_one_solution(network: WiredCable) -> bool:
    """Whether the steady state is known to be unique for all weights and rates."""
    ohmic = ohmic_of(network)
    return ohmic is not None and network.cable.remembered(
        "unique", lambda: _is_unique(network, ohmic)
    )


def _is_unique(network: WiredCable, ohmic: Ohmic) -> bool:
    """Let `low` be a voltage that no node can fall below.

    If each synapse's inward current, divided by ``V − low``, falls as V rises, there is only one
    solution above `low` (Krasnoselskii's theorem on concave monotone maps). The condition is
    sufficient, and the defaults meet it.
    """
    conductance, drive, resting_drive, receptors, has_channels = ohmic
    if has_channels:
        return False
    if not any(each.block for each in receptors):
        return True
    leaks = (resting_drive[conductance > 0] / conductance[conductance > 0]).round(9)
    reversals = [*(each.e for each in receptors), leaks.min(), leaks.max()]
    outward = (drive - resting_drive * (conductance > 0)).clip(max=0)
    low = min(reversals) + responses(network.cable, conductance, outward).min()
    if any(each.block and each.steepness < 0 for each in receptors):
        return False
    # Above the highest reversal every current is outward and grows, so the ratio falls there.
    v = np.linspace(low, max(reversals) + 1, 1000)[1:]
    for valence in range(2):
        if own := [each for each in receptors if each.valence == valence]:
            ratios = np.array(
                [r.conductance * r.open_share(v) * (r.e - v) / (v - low) for r in own]
            )
            mixtures = _distinct_columns(np.array([each.present.ravel() for each in own]))
            if (np.diff(mixtures.T @ ratios) > 1e-12 * np.abs(ratios).max()).any():
                return False
    return True


def _distinct_columns(values: np.ndarray) -> np.ndarray:
    return values[:, :1] if (values == values[:, :1]).all() else np.unique(values, axis=1)
