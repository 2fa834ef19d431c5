"""Telling the user why a run cannot be trusted, or could not go on."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from types import SimpleNamespace

import numpy as np

from dendrosim.formulas.expression import Formula, evaluate, in_order, symbol, symbols_in, total
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.integrators import Fault
from dendrosim.mechanisms.ions import concentrations_of
from dendrosim.mechanisms.patch import follows
from dendrosim.models.cable.membrane import Membrane, of_trials
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, warn

Watch = tuple[float, int, Fault, str]
"""The largest value that one of `integrators.watched` took, its mechanism, fault and state."""

USUAL_VOLTAGES = np.arange(-80.0, 41, 10)
_ALWAYS_FINE = 0.05
"""A dt in ms that draws no warning, since a gate may be meant to be instantaneous."""
_RUNAWAY = 1000.0
"""A voltage in mV at which the rates are not to blame."""
_ROUNDING, _ABSURD = 1e-4, 1e6
"""How far outside 0 to 1 a fraction may be without a warning, and without an error."""
_TRACE = 1e-9
"""In mM: how far below 0 rounding may take a concentration."""


def _usual_values(membrane: Membrane, index: int) -> dict[str, np.ndarray]:
    """Over (instance, trial, voltage). States are half way, and the ions' currents 0."""
    description, backend = membrane.groups[index].description, membrane.backend
    values = dict.fromkeys(symbols_in(description.formulas()), np.zeros(()))
    values |= dict.fromkeys(description.own_states, np.array(0.5))
    for name, each in membrane.parameters[index].items():
        values[name] = of_trials(backend.numpy(each), membrane.cable.extreme_trials)[..., None]
    return values | {"v": USUAL_VOLTAGES}


def warn_of_coarse_step(membrane: Membrane, dt: float) -> None:
    for index, (description, *_) in enumerate(membrane.groups) if dt > _ALWAYS_FINE else ():
        for name, formula in description.rate.items():
            (rate,) = evaluate([formula], _usual_values(membrane, index))
            fastest = np.max(rate, where=np.isfinite(rate), initial=0)
            if dt * fastest > 1:
                warn(
                    f"A dt of {dt:g} ms is too coarse for {description.name}, whose gate {name} "
                    f"has a time constant down to {1 / fastest:.2g} ms. Spikes may come late or "
                    "not at all. NEURON's usual dt is 0.025 ms."
                )
                return


@lru_cache(256)
def _parts_and_exponents(
    description: Description, dt: float
) -> tuple[dict[str, Formula], list[Formula]]:
    parts = {"current": total(description.currents.values())}
    for name, steady in description.steady.items():
        parts[f"steady value of {name}"] = steady
        parts[f"time constant of {name}"] = -np.expm1(-dt * description.rate[name])
    parts |= {f"rate from {a} to {b}": rate for (a, b), rate in description.reactions.items()}
    parts |= {f"derivative of {name}": each for name, each in description.derivatives.items()}
    return parts, [x.operands[0] for x in in_order(parts.values()) if x.operation == "exp"]


def warn_of_large_exponents(membrane: Membrane, dt: float, bound: float) -> None:
    """For an engine whose exp is constant beyond ±`bound`. In a sigmoid that does no harm."""
    bounded = SimpleNamespace(
        **{name: getattr(np, name) for name in ("where", "log", "sqrt", "pow", "expm1", "floor")},
        exp=lambda x: np.exp(np.clip(x, -bound, bound)),
    )
    for index, (description, *_) in enumerate(membrane.groups):
        parts, exponents = _parts_and_exponents(description, dt)
        values = _usual_values(membrane, index) if exponents else {}
        if not any((np.abs(each) > bound).any() for each in evaluate(exponents, values)):
            continue
        results = (evaluate(parts.values(), values, library) for library in (np, bounded))
        for part, exact, found in zip(parts, *results, strict=True):
            if (np.isfinite(exact) & ~np.isclose(found, exact, rtol=1e-3, atol=1e-9)).any():
                warn(
                    f"In {description.name}, the {part} takes exp of a number beyond ±{bound:g}, "
                    "and may come out wrong. Rearrange it so that its exponents stay smaller, or "
                    "give dtype='float64' or engine='torch'."
                )
                return


def _require_sound_states(membrane: Membrane, watches: Iterable[Watch]) -> None:
    for largest, index, fault, state in sorted(watches, key=lambda watch: watch[2], reverse=True):
        description = membrane.groups[index].description
        if fault == "unconverged" and largest > 0:
            raise DendrosimError(
                f"The equations of {description.name} did not converge in a step: Newton's method "
                f"left {state} unsettled. Use a smaller dt, or check them for a jump."
            )
        if fault == "lost" and largest > 0:
            raise DendrosimError(
                f"{description.name} sent itself more events than can wait at once, or than one "
                f"step can deliver. The limit is {limits.NMODL_PENDING_EVENTS}."
            )
        if fault == "negative" and state in description.writes and largest > _TRACE:
            raise DendrosimError(
                f"The concentration {state} turned negative, down to {-largest:.2g} mM, in the "
                f"equations of {description.name}. Check their signs (an inward current is "
                "negative) and their units, and whether a smaller dt helps."
            )
        if fault == "negative" and largest > _ROUNDING:
            raise DendrosimError(
                f"The state {state} of {description.name} turned negative. Check its reactions "
                "for a negative rate."
            )


def report_watches(membrane: Membrane, watches: list[Watch]) -> None:
    _require_sound_states(membrane, watches)
    largest, index, _, name = max((w for w in watches if w[2] == "range"), default=(0, 0, "", ""))
    distance = (0.25 + max(largest, 0)) ** 0.5 - 0.5
    if distance <= _ROUNDING:
        return
    gate = f"{name} of {membrane.groups[index].description.name}"
    if distance > _ABSURD:
        raise DendrosimError(
            f"The gate {gate} grew without bound. Check its formulas for a division by 0 or a "
            "negative time constant: kinetics() gives their values."
        )
    warn(
        f"The gate {gate} left the range from 0 to 1, by up to {distance:.2g}. Check its steady "
        "value and its time constant, which kinetics() gives."
    )


def gradient_not_finite(name: str) -> DendrosimError:
    return DendrosimError(
        f"The gradient of {name} is not finite, although the voltage is. Look for a formula "
        "without a finite derivative, such as a negative number to a learned power, or on the "
        "torch engine an np.where whose unused branch is NaN. Or try a shorter trial: the "
        "gradient of an irregularly firing cell can grow without bound."
    )


def require_sound_start(membrane: Membrane, v: np.ndarray) -> None:
    """A round voltage is where a formula reads 0/0, which float32 may round to any number."""
    for _, cell, _, trial in _faults(membrane, v):
        raise not_finite(membrane, cell, trial, 0, membrane.by_node(v)[:, cell, 0], [])


def not_finite(
    membrane: Membrane, cell: int, trial: int, time: float, v: np.ndarray, watches: list[Watch]
) -> DendrosimError:
    """The error for a step that failed from the voltages `v`, over the nodes."""
    network, node, cause = membrane.network, int(np.abs(v).argmax()), None
    if abs(v[node]) < _RUNAWAY:
        _require_sound_states(membrane, watches)
        own = Membrane(network, by_rates=False).only(slice(trial, trial + 1))
        faults = _faults(own, v.repeat(network.n_cells)[:, None])
        cause, node = next(((f[0], f[2]) for f in faults if f[1] == cell), (None, node))
    when = f"{time:g} ms into trial {trial}, at {v[node]:.6g} mV in {network.where(cell, node)}"
    if cause:
        return DendrosimError(f"{cause} {when}. Check its formula and its parameters there.")
    return DendrosimError(
        f"The voltage stopped being finite {when}. Check the signs of the ionic currents, "
        "the units (S/cm², nA, µS), and whether a smaller dt helps."
    )


def _faults(membrane: Membrane, v: np.ndarray) -> Iterator[tuple[str, int, int, int]]:
    """What is wrong if a run starts at these voltages, and in which cell, node and trial."""
    state = membrane.start(v) | dict.fromkeys(membrane.ion_currents, 0 * v)
    for index, (description, cell, node, *_) in enumerate(membrane.groups):
        if description.played or not len(node):
            continue
        faults, name = {}, description.name
        for ion in (ion for ion in description.ions_read if follows(ion) in description.reads):
            amounts = membrane.evaluate(index, map(symbol, concentrations_of(ion)), state)
            subject = f"A concentration of {ion.name} is 0, and leaves {name} no reversal potential"
            faults[subject] = (amounts[0] == 0) | (amounts[1] == 0)
        for gate, steady in description.steady.items():
            value, rate = membrane.evaluate(index, [steady, description.rate[gate]], state)
            subject = f"The gate {gate} of {name}"
            are_finite = np.isfinite(value) & ~np.isnan(rate)
            faults[f"{subject} has rates that are not finite"] = ~are_finite
            faults[f"{subject} has a negative time constant"] = rate < 0
        for (a, b), formula in description.reactions.items():
            (rate,) = membrane.evaluate(index, [formula], state)
            is_sound = np.isfinite(rate) & (rate >= 0)
            faults[f"The rate from {a} to {b} of {name} is negative or not finite"] = ~is_sound
        formulas = {f"derivative of {own}": each for own, each in description.derivatives.items()}
        formulas["current"] = total(description.currents.values())
        found = membrane.evaluate(index, formulas.values(), state)
        for what, values in zip(formulas, found, strict=True):
            faults[f"The {what} of {name} is not finite"] = ~np.isfinite(values)
        for fault, is_there in faults.items():
            yield from ((fault, cell[at], node[at], trial) for at, trial in np.argwhere(is_there))
