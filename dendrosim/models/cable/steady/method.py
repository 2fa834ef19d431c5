"""What all solvers share: how a cell settles, where Newton's method cannot be trusted.

Where there is one solution, any iteration that converges has found it. Elsewhere the answer is
the state that the cell reaches from rest, so the solvers follow it in time: by backward Euler,
with each sample's step chosen to move no voltage by much more than `SETTLING_STEP`. The steps
grow as the cell comes to rest, until they are Newton's.
"""

from dendrosim.models.cable.cable import Cable
from dendrosim.support.errors import DendrosimError

NEWTON_START = -20.0
"""In mV, near the peak of NMDA's current. From rest, its negative slope makes the steps cycle."""
NEWTON_ITERATIONS = 10
"""After these, the samples settle from rest instead."""

SETTLING_STEP = 1.0
"""In mV, or in per cent of a voltage beyond 100 mV. A step of more than twice this is redone."""
SETTLING_ITERATIONS = 2000
FIRST_PACE, LAST_PACE = 40.0, 1e-6
"""A pace is the inverse of a time step, in 1/ms."""
PACE_FACTOR = 4.0
"""The most by which a pace changes at once."""


def least_capacitance(cable: Cable) -> float:
    """While settling, a section's end node gets this, so that a short step moves it little."""
    return 1e-4 * cable.capacitance.mean()


def no_leak() -> DendrosimError:
    return DendrosimError(
        "A cell without any leak has no resting voltage, and so no steady state. "
        "Insert Pas with a g above 0."
    )


def not_converged(sample: int | None, weight: float, rate: float) -> DendrosimError:
    which = "a sample" if sample is None else f"sample {sample:,}"
    return DendrosimError(
        f"The steady state of {which} was not found: a weight, rate or current is too large for "
        f"the solver. The largest weight is {weight:.3g} and the largest input {rate:.3g}; both "
        "are usually near 1."
    )
