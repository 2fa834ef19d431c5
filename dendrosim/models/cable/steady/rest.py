"""A cell without input: where it rests, and how far it drifts to get there."""

from dataclasses import replace
from functools import partial

import numpy as np

from dendrosim.models.cable.cable import WiredCable
from dendrosim.models.cable.membrane import Membrane, State
from dendrosim.models.cable.steady.equations import SteadyState
from dendrosim.models.cable.steady.levels import resting_levels
from dendrosim.models.cable.steady.passive import PassiveCable
from dendrosim.models.cable.steady.stability import admittances, unstable
from dendrosim.support.errors import DendrosimError

_STARTS = (-100.0, -65.0)
"""From below, the search meets the most negative steady state. Not every formula holds there."""
_REMEDY = "Give v_init a voltage in mV."


def without_input(network: WiredCable, **options: object) -> SteadyState:
    membrane = Membrane(network, by_rates=True, is_silent=True, **options)  # type: ignore[arg-type]
    silence = membrane.backend.array(np.zeros((1, network.n_channels)))
    return SteadyState(membrane, membrane.input_rates(silence) | resting_levels(membrane))


def _lowest(steady: SteadyState) -> np.ndarray:
    """Over (node, cell, trial); NaN where there is none."""
    v = np.full(steady.shape, np.nan)
    for start in _STARTS:
        if np.isnan(v).any():
            found = steady.voltage(partial(np.full, (1, 1, 1), start))
            v = np.where(np.isnan(v), found, v)
    return v


def settling_start(network: WiredCable) -> np.ndarray:
    """Over (node, cell, trial): the rest, stable or not, from which inputs are switched on."""
    return network.cable.remembered(
        "rest",
        lambda: np.nan_to_num(_lowest(without_input(network.with_places({}))), nan=_STARTS[-1]),
    )


def resting_voltage(network: WiredCable) -> np.ndarray:
    """Over (node, cell, trial): the most negative steady state, under the voltage clamps alone."""
    steady = without_input(network)
    if np.isnan(v := _lowest(steady)).any():
        cause = steady.failure() or "The cell has no resting voltage that could be found."
        raise DendrosimError(f"{cause} {_REMEDY}")
    for trial, cell in unstable(steady, v):
        which = f"Cell {cell}" if network.n_cells > 1 else "The cell"
        raise DendrosimError(
            f"{which} does not rest{f' in trial {trial}' * (v.shape[2] > 1)}: its steady "
            f"state, with the soma at {v[0, cell, trial]:.1f} mV, is unstable, as in a cell that "
            f"fires by itself. {_REMEDY}"
        )
    return v


def resting_state(membrane: Membrane, v: np.ndarray) -> State:
    """The start of a run at that voltage, over (site, trial), as a function of the values."""
    backend = membrane.backend
    steady = without_input(membrane.network, backend=backend, values=membrane.values)
    states = steady.states(steady.differentiable(membrane.by_node(backend.array(v))))
    receptors = [index for index, group in enumerate(membrane.groups) if group.contacts]
    own = {key: each for key, each in states.items() if key[0] not in receptors}
    return membrane.start(states["v"], own)


def drift(network: WiredCable, v_init: float, duration: float) -> tuple[float, bool]:
    """About how far, in mV, any node moves by itself: one backward Euler step over the run.

    And whether that is so however far it is.
    """
    alone = replace(network.cable, processes=())
    try:
        steady = without_input(replace(network.with_places({}), cable=alone))
    except DendrosimError:  # It has no steady state to drift to.
        return 0.0, False
    largest = 0.0
    for one in map(steady.only, alone.extreme_trials.tolist()):
        v, least = np.full(one.shape, v_init), one.membrane.capacitance[..., 0] / duration
        conductance, drive = one.tangent(v)
        for cell, inward in enumerate((drive - conductance * v)[..., 0].T):
            if inward.any():
                load = admittances(one, v, cell, 0, np.array([1 / duration]))[0][:, 0]
                cable = PassiveCable.of(one.membrane, cell, load.clip(least[:, cell]).tolist())
                largest = max(largest, *cable.response(inward).tolist(), key=abs)
    return largest, steady.is_linear
