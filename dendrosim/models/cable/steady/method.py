"""What both engines share: when Newton's method may be trusted, and how a cell settles otherwise.

Where there is one solution, any iteration that converges has found it. Elsewhere the answer is
the state that the cell reaches from rest, so the engines follow it in time: by backward Euler,
with each sample's step chosen to move no voltage by much more than `SETTLING_STEP`. The steps
grow as the cell comes to rest, until they are Newton's.
"""

import numpy as np

from dendrosim.models.cable.circuit import Circuit, FlatReceptor
from dendrosim.models.cable.steady.passive import responses
from dendrosim.support.errors import DendrosimError

NEWTON_ITERATIONS = 10
"""After these, the samples settle from rest instead."""

SETTLING_STEP = 1.0
"""In mV, or in per cent of a voltage beyond 100 mV. A step of more than twice this is redone."""
SETTLING_ITERATIONS = 2000
FIRST_PACE, LAST_PACE = 40.0, 1e-6
"""A pace is the inverse of a time step, in 1/ms."""
PACE_FACTOR = 4.0
"""The most by which a pace changes at once."""


def require_no_channels(circuit: Circuit) -> None:
    for channel in circuit.channels:
        if channel.inserted.any():
            raise DendrosimError(
                f"A cell with the ion channel {channel.kind.name} runs in time only: the steady "
                "state and the resistances are for cells with just a leak. Use run(), or uninsert "
                "the channel."
            )


def clamp_current(circuit: Circuit) -> np.ndarray:
    """Over (cell, node), in nA. Every clamp counts as on."""
    current = np.zeros(circuit.g_pas.shape)
    for clamp in circuit.clamps:
        if clamp.amp.shape[1] > 1:
            raise DendrosimError(
                "A clamp with a waveform has no steady state. Use run(), or give it one amp."
            )
        if len(clamp.amp) > 1:
            raise DendrosimError(
                f"A clamp has {len(clamp.amp):,} amplitudes, one per trial, which only simulate() "
                "and run() can use. Give it one amp."
            )
        node = circuit.placement.node_at(np.array(clamp.section), np.array(clamp.x))
        current[clamp.cell, node] += clamp.amp[0, 0]
    return current


def settling_capacitance(circuit: Circuit) -> np.ndarray:
    """Over (cell, node). A section's end gets a trace, so that a short step moves it little."""
    return np.maximum(circuit.capacitance, 1e-4 * circuit.capacitance.mean())


def first_guess(receptor: FlatReceptor) -> tuple[float, float]:
    """For the first solve: the current of 1 µS as a line, ``conductance·V − drive``.

    For a blocked receptor the line passes a little below the largest inward current, and slopes
    gently. So the first voltages are bounded, and a branch that will be depolarized already is.
    Newton's method goes on from there in half the steps that it needs from any one voltage.
    """
    if not receptor.block:
        return 1.0, receptor.e
    v = receptor.e - np.arange(1.0, 71.0)
    share = _open_share(receptor, v)
    peak = np.argmax(share * (receptor.e - v))
    conductance = share[peak] / 4
    return conductance, conductance * v[peak] + 0.83 * share[peak] * (receptor.e - v[peak])


def has_one_solution(circuit: Circuit) -> bool:
    """Whether the steady state is unique for all weights and rates.

    Let `low` be a voltage that no node can fall below. If each synapse's inward current, divided
    by ``V − low``, falls as V rises, there is only one solution above `low` (Krasnoselskii's
    theorem on concave monotone maps). The condition is sufficient, and the defaults meet it.
    """
    receptors = [each for each in circuit.receptors if each.present.any()]
    if not any(each.block for each in receptors):
        return True
    reversals = [*(each.e for each in receptors), circuit.e_pas.min(), circuit.e_pas.max()]
    low, outward = min(reversals), clamp_current(circuit).clip(max=0)
    if outward.any():
        low += responses(circuit, outward).min()
    if any(each.block and each.steepness < 0 for each in receptors):
        return False
    # Above the highest reversal every current is outward and grows, so the ratio falls there.
    v = np.linspace(low, max(reversals) + 1, 1000)[1:]
    for valence in range(2):
        if own := [each for each in receptors if each.valence == valence]:
            ratios = np.array([_inward_current(each, v) / (v - low) for each in own])
            mixtures = _distinct_columns(np.array([each.present.ravel() for each in own]))
            if (np.diff(mixtures.T @ ratios) > 1e-12 * np.abs(ratios).max()).any():
                return False
    return True


def _distinct_columns(values: np.ndarray) -> np.ndarray:
    return values[:, :1] if (values == values[:, :1]).all() else np.unique(values, axis=1)


def _open_share(receptor: FlatReceptor, v: np.ndarray) -> np.ndarray:
    return 1 / (1 + receptor.block * np.exp(np.minimum(-receptor.steepness * v, 300)))


def _inward_current(receptor: FlatReceptor, v: np.ndarray) -> np.ndarray:
    return receptor.mean_conductance(1) * _open_share(receptor, v) * (receptor.e - v)


def not_converged(sample: int | None, weight: float, rate: float) -> DendrosimError:
    which = "a sample" if sample is None else f"sample {sample:,}"
    return DendrosimError(
        f"The steady state of {which} was not found: a weight, rate or current is too large for "
        f"the solver. The largest weight is {weight:.3g} and the largest input {rate:.3g}; both "
        "are usually near 1."
    )
