"""Point processes: mechanisms that act at one location."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from dendrosim.cells.section import Location, Section, as_location
from dendrosim.mechanisms.base import Equations
from dendrosim.mechanisms.description import Kind
from dendrosim.mechanisms.lookup import described_once
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, StrictAttributes


class Waveform(NamedTuple):
    """What an input of a point process gains from `delay` on, for `dur` ms."""

    name: str
    delay: Any
    dur: Any
    """Each is a number, or if it is varied an array over the trials."""
    samples: np.ndarray
    """Over (trial, sample). One trial stands for all, and one sample is a step."""
    interval: float = np.inf
    """For which each sample is held."""


Inputs = tuple[list[Waveform], dict[str, np.ndarray]]
"""Of a point process: their course in time, and over the trials their values before time 0."""


class PointProcess(StrictAttributes, Equations):
    """Base class of a current at one location, such as a stimulus of your own.

    It is written as an `IonChannel` is, but in nA. An instance is placed at ``section(x)``, takes
    its parameters as keywords, and has them as attributes. It stays on its section until `remove`,
    whether or not you keep a reference to it. For one that spikes act on, see `Receptor`.

    Attributes
    ----------
    is_electrode : bool
        If set, `current` is injected and depolarizes, and is no part of ``i_membrane``.

    Examples
    --------
    >>> import numpy as np
    >>> from dendrosim import Cell
    >>> class Ramp(PointProcess):
    ...     is_electrode = True
    ...     slope: float = 0.001  # nA/ms
    ...     onset: float = 0.0  # ms
    ...     def current(self, v):
    ...         return self.slope * np.maximum(self.t - self.onset, 0)
    >>> Ramp(Cell(model="cable").soma(0.5), onset=40)
    <Ramp at soma(0.5): slope=0.001, onset=40>
    """

    is_electrode: ClassVar[bool] = False
    current: ClassVar[Callable[..., Any]]
    """``current(self, v, <states by name>)``: outward, in nA. A dict names several parts."""

    def __init_subclass__(cls) -> None:
        if "name" not in vars(cls):
            cls.name = cls._default_name()
        if "_kind" not in vars(cls):
            kind: Kind = "electrode" if cls.is_electrode else "point"
            cls._kind = kind
        cls._declare(init=False, repr=False, eq=False)
        for name in set(cls.parameter_names()).intersection(dir(PointProcess)):
            raise TypeError(f"{cls.__name__} cannot have a parameter named {name!r}.")

    def __init__(self, location: Location | Section, **parameters: float) -> None:
        described_once(type(self))
        for name in parameters:
            checks.choice(f"parameter of {self.name}", name, self.parameter_names())
        for field in dataclasses.fields(self):
            if parameters.setdefault(field.name, field.default) is dataclasses.MISSING:  # type: ignore[arg-type]
                raise DendrosimError(f"{type(self).__name__} needs a value for {field.name}.")
            setattr(self, field.name, parameters[field.name])
        self.loc(location)

    def __setattr__(self, name: str, value: object) -> None:
        if name in self.parameter_names() and not isinstance(
            getattr(type(self), name, 0), property
        ):
            vars(self)[name] = self._checked(name, value)
        else:
            super().__setattr__(name, value)

    @property
    def section(self) -> Section:
        return self._location.sec

    @property
    def x(self) -> float:
        """Position along the section."""
        return self._location.x

    def loc(self, location: Location | Section) -> Self:
        """Move it."""
        subject = f"{'An' if type(self).__name__[0] in 'AEIOU' else 'A'} {type(self).__name__}"
        location = as_location(location, subject)
        location.sec._require_cable(subject)
        if "_location" in vars(self):
            self.remove()
        self._location = location
        location.sec._clamps += (self,)
        return self

    def remove(self) -> None:
        """Take it off its section. `loc` puts it back."""
        self.section._clamps = tuple(other for other in self.section._clamps if other is not self)

    def _settings(self) -> dict[str, Any]:
        """The keywords that would build it again."""
        return {name: getattr(self, name) for name in self.parameter_names()}

    @staticmethod
    def _inputs(settings: Mapping[str, Any]) -> Inputs:
        return [], {}

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:g}" for name, value in self._settings().items())
        return f"<{type(self).__name__} at {self._location}{': ' * bool(values)}{values}>"
