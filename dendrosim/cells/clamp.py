"""Current and voltage clamps."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dendrosim.cells.point_process import Inputs, PointProcess, Waveform
from dendrosim.cells.section import Location, Section
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.restored import imported_class, made_class
from dendrosim.support import checks, limits
from dendrosim.support.errors import DendrosimError, counted


def _numbers(name: str, values: ArrayLike, most_dimensions: int, unit: str) -> np.ndarray:
    """Over (trial, sample)."""
    expected = ("a number, or one per trial", "numbers over (sample,) or (trial, sample)")
    wanted = f"{name} must be {expected[most_dimensions - 1]}"
    try:
        array = np.array(values)
    except ValueError:
        raise DendrosimError(f"{wanted}, and its rows differ in length.") from None
    if array.dtype.kind not in "iuf" or array.ndim > most_dimensions or not array.size:
        raise DendrosimError(f"{wanted}, in {unit}, not {values!r:.80}.")
    if array.ndim == most_dimensions:
        limits.require_within(len(array), limits.SAMPLES, f"Trials in {name}")
    if not np.isfinite(array).all():
        raise DendrosimError(f"{name} must be finite, and holds NaN or infinity.")
    array = array.astype(float)
    array.flags.writeable = False
    return array.reshape(-1, 1) if most_dimensions == 1 else np.atleast_2d(array)


def _sampled(waveform: ArrayLike, dt: float | None, unit: str) -> tuple[np.ndarray, float]:
    samples = _numbers("waveform", waveform, 2, unit)
    if dt is None:
        raise DendrosimError("A waveform needs dt: the time in ms from one sample to the next.")
    return samples, checks.number("dt", dt, above=0)


def _duration(name: str, value: float) -> float:
    endless = isinstance(value, float) and value == math.inf
    return math.inf if endless else checks.number(name, value, at_least=0)


def _one_or_each(samples: np.ndarray) -> float | list[float]:
    return samples[:, 0].tolist() if len(samples) > 1 else samples.item()


def _summary(samples: np.ndarray, unit: str) -> str:
    low, high = samples.min(), samples.max()
    text = f"{low:g} {unit}" if low == high else f"{low:g} to {high:g} {unit}"
    return f"{counted(len(samples), 'trial')} of {text}" if len(samples) > 1 else text


class IClamp(PointProcess):
    """A current into a cable cell. A positive one depolarizes.

    The clamp stays on its section until `remove`, whether or not you keep a reference to it.

    Parameters
    ----------
    location
        ``section(x)``, or a section for its middle.
    delay
        When the current starts, in ms.
    dur
        How long it lasts, in ms. By default a step never ends, and a waveform plays in full.
    amp
        The step's current in nA. A list gives one trial for each entry.
    waveform
        In place of `amp`: currents in nA over (sample,) or (trial, sample).
    dt
        How long each sample of the waveform is held, in ms.

    Examples
    --------
    >>> from dendrosim import Cell
    >>> cell = Cell(model="cable")
    >>> IClamp(cell.soma(0.5), delay=5, dur=50, amp=[0.1, 0.2, 0.3])
    <IClamp at soma(0.5): 3 trials of 0.1 to 0.3 nA, from 5 ms for 50 ms>
    >>> IClamp(cell.dend[0](1), waveform=np.linspace(0, 0.2, 400), dt=0.25)
    <IClamp at dend[0](1): a waveform of 0 to 0.2 nA, from 0 ms for 100 ms>
    """

    name = "iclamp"
    is_electrode = True
    _played = ("amp",)

    def current(self, v: Any, amp: Any) -> Any:
        return amp

    def __init__(
        self,
        location: Location | Section,
        delay: float = 0.0,
        dur: float = math.inf,
        amp: ArrayLike | None = None,
        *,
        waveform: ArrayLike | None = None,
        dt: float | None = None,
    ) -> None:
        self.delay = delay
        self.dur = dur
        if waveform is None and dt is not None:
            raise DendrosimError(
                "dt goes with waveform=. A list in amp gives one trial for each entry."
            )
        if waveform is None:
            self.amp = 0.0 if amp is None else amp
        elif amp is not None:
            raise DendrosimError("Give an IClamp amp or waveform, not both.")
        else:
            self.play(waveform, dt)
        self.loc(location)

    @property
    def delay(self) -> float:
        return self._delay

    @delay.setter
    def delay(self, value: float) -> None:
        self._delay = checks.number("delay", value, at_least=0)

    @property
    def dur(self) -> float:
        """The duration in ms. That of a waveform ends with its last sample."""
        return min(self._dur, self._samples.shape[1] * self._interval)

    @dur.setter
    def dur(self, value: float) -> None:
        self._dur = _duration("dur", value)

    @property
    def amp(self) -> float | list[float] | None:
        """The step's current, or one per trial; None for a waveform. Setting it makes a step."""
        return _one_or_each(self._samples) if self.dt is None else None

    @amp.setter
    def amp(self, value: ArrayLike) -> None:
        self._samples, self._interval = _numbers("amp", value, 1, "nA"), math.inf

    @property
    def waveform(self) -> np.ndarray | None:
        """Over (trial, sample); None for a step."""
        return None if self.dt is None else self._samples

    @property
    def dt(self) -> float | None:
        """How long each sample of the waveform is held; None for a step."""
        return None if self._interval == math.inf else self._interval

    def play(self, waveform: ArrayLike, dt: float | None) -> Self:
        """Replace the current by a waveform over (sample,) or (trial, sample)."""
        self._samples, self._interval = _sampled(waveform, dt, "nA")
        return self

    def _settings(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in ("delay", "dur", "amp", "waveform", "dt")}

    @staticmethod
    def _inputs(settings: Mapping[str, Any]) -> Inputs:
        delay, dur, samples, dt = (settings[name] for name in ("delay", "dur", "waveform", "dt"))
        if dt is None:
            return [Waveform("amp", delay, dur, _numbers("amp", settings["amp"], 1, "nA"))], {}
        return [Waveform("amp", delay, np.minimum(dur, samples.shape[1] * dt), samples, dt)], {}

    def __repr__(self) -> str:
        current = _summary(self._samples, "nA")
        if self.dt is not None:
            trials, of, span = current.rpartition(" of ")
            current = f"{trials}{of}a waveform of {span}"
        span = "on" if self.dur == math.inf else f"for {self.dur:g} ms"
        return f"<IClamp at {self._location}: {current}, from {self.delay:g} ms {span}>"


_LEVELS = ("1", "2", "3")


def _commands(settings: Mapping[str, Any]) -> list[Waveform]:
    """Of an SEClamp."""
    if (samples := settings.get("waveform")) is not None:
        return [Waveform("command", 0, samples.shape[1] * settings["dt"], samples, settings["dt"])]
    commands, start = [], 0.0
    for level in _LEVELS:
        if np.any(dur := settings[f"dur{level}"]):
            if np.isinf(start).any():
                raise DendrosimError(f"The SEClamp would never reach amp{level}. Give it dur1.")
            samples = _numbers(f"amp{level}", settings[f"amp{level}"], 1, "mV")
            commands.append(Waveform("command", start, dur, samples))
            start = start + dur
    return commands


class SEClamp(PointProcess):
    """A voltage clamp through one electrode, which injects ``(command − v) / rs``.

    It holds `amp1` from time 0 for `dur1`, then `amp2` and `amp3` in turn, and then lets go.

    Parameters
    ----------
    location
        ``section(x)``, or a section for its middle.
    dur1, dur2, dur3
        In ms. By default the first level never ends.
    amp1, amp2, amp3
        In mV. A list gives one trial for each entry.
    rs
        The series resistance in MΩ.
    waveform
        In place of the levels: voltages in mV over (sample,) or (trial, sample), from time 0.
    dt
        How long each sample of the waveform is held, in ms.

    Examples
    --------
    >>> from dendrosim import Cell
    >>> soma = Cell(model="cable").soma
    >>> SEClamp(soma(0.5), dur1=10, amp1=-70, dur2=50, amp2=[-40, -20, 0], rs=2)
    <SEClamp at soma(0.5): -70 mV for 10 ms, then 3 trials of -40 to 0 mV for 50 ms, through 2 MΩ>
    """

    name = "seclamp"
    is_electrode = True
    _played = ("command", "on")
    rs: float = 1.0

    def current(self, v: Any, command: Any, on: Any) -> Any:
        return on * (command - v) / self.rs

    def __init__(
        self,
        location: Location | Section,
        dur1: float = math.inf,
        amp1: ArrayLike = 0.0,
        dur2: float = 0.0,
        amp2: ArrayLike = 0.0,
        dur3: float = 0.0,
        amp3: ArrayLike = 0.0,
        rs: float = 1.0,
        *,
        waveform: ArrayLike | None = None,
        dt: float | None = None,
    ) -> None:
        self.dur1, self.dur2, self.dur3 = dur1, dur2, dur3
        self.amp1, self.amp2, self.amp3 = amp1, amp2, amp3
        self.rs = rs
        if waveform is not None:
            if dur1 != math.inf or any(map(np.any, (amp1, dur2, amp2, dur3, amp3))):
                raise DendrosimError("Give an SEClamp its levels or a waveform, not both.")
            self.play(waveform, dt)
        elif dt is not None:
            raise DendrosimError("dt goes with waveform=. A list in amp1 gives a trial for each.")
        _commands(self._settings())
        self.loc(location)

    def __setattr__(self, name: str, value: Any) -> None:
        if name[:3] in ("dur", "amp") and name[3:] in _LEVELS:
            is_amp = name[:3] == "amp"
            vars(self)[name] = (
                _one_or_each(_numbers(name, value, 1, "mV")) if is_amp else _duration(name, value)
            )
            self._sampled: tuple[np.ndarray, float] | None = None
        else:
            super().__setattr__(
                name, checks.number("rs", value, above=0) if name == "rs" else value
            )

    def play(self, waveform: ArrayLike, dt: float | None) -> Self:
        """Follow a waveform over (sample,) or (trial, sample), until a level is set again."""
        self._sampled = _sampled(waveform, dt, "mV")
        return self

    def _settings(self) -> dict[str, Any]:
        if self._sampled is not None:
            return {"rs": self.rs, "waveform": self._sampled[0], "dt": self._sampled[1]}
        names = ["rs", *(word + level for level in _LEVELS for word in ("dur", "amp"))]
        return {name: getattr(self, name) for name in names}

    @staticmethod
    def _inputs(settings: Mapping[str, Any]) -> Inputs:
        commands = _commands(settings)
        on = [Waveform("on", each.delay, each.dur, np.ones((1, 1))) for each in commands]
        at_rest = {"command": commands[0].samples[:, 0], "on": np.ones(1)} if commands else {}
        return [*commands, *on], at_rest

    def __repr__(self) -> str:
        levels = [
            _summary(each.samples, "mV") + ("" if each.dur == math.inf else f" for {each.dur:g} ms")
            for each in _commands(self._settings())
        ]
        course = "a waveform of " * (self._sampled is not None) + ", then ".join(levels)
        return f"<SEClamp at {self._location}: {course or 'off'}, through {self.rs:g} MΩ>"


def process_class(description: Description) -> type[PointProcess]:
    """A clamp's waveforms come from its class. Any other needs only its equations."""
    if description.played:
        clamps = {kind.name: kind for kind in (IClamp, SEClamp)}
        return clamps[checks.choice("clamp", description.name, clamps)]
    return imported_class(description, PointProcess) or made_class(description, PointProcess)
