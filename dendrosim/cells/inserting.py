"""What `insert` takes in each model, and parameters that vary along a section."""

from __future__ import annotations

import dataclasses
import pickle
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

import numpy as np

from dendrosim.cells.mechanisms import Mechanism, as_mechanism, known_mechanisms
from dendrosim.cells.settings import CABLE, DENDRINET, cable_only, dendrinet_only
from dendrosim.mechanisms.base import Equations
from dendrosim.mechanisms.channel import Density
from dendrosim.mechanisms.lookup import as_channel, known_channels
from dendrosim.mechanisms.receptors import Receptor, known_receptors
from dendrosim.morphology.segments import resampled
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, suggest

Inserted = Mechanism | Density
Insertable = str | Inserted | type[Mechanism] | type[Density]


class OfDistance:
    """A parameter as a function of the path distance from the soma. Even a lambda pickles."""

    def __init__(self, function: Callable[[float], float]) -> None:
        self.function = function

    def __call__(self, distance: float) -> float:
        return self.function(distance)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle

        return _unpickled, (cloudpickle.dumps(self.function),)

    def __repr__(self) -> str:
        return "<function of distance>"


def _unpickled(function: bytes) -> OfDistance:
    return OfDistance(pickle.loads(function))


def receptor_named(given: object, model: str | None) -> str | None:
    """The receptor that `insert` or `uninsert` means, if it means one."""
    if model == CABLE and isinstance(given, str) and given not in known_channels():
        return next((name for name in (given, given.lower()) if name in known_receptors()), None)
    return None


def means_cortical(given: object) -> bool:
    """Whether `insert` means the set of cortical ion channels, and no class of that name."""
    if not isinstance(given, str) or given.lower() != "cortical":
        return False
    return isinstance(_by_name(given, None), str)


def resolve(given: Insertable, model: str | None) -> Inserted:
    """An instance that suits `model`, which is None for a section that is in no cell yet."""
    found: Any = _by_name(given, model) if isinstance(given, str) else given
    kind = found if isinstance(found, type) else type(found)
    if issubclass(kind, Receptor):
        if model == DENDRINET:
            raise cable_only(f"The receptor {kind.__name__}")
        raise DendrosimError(
            f"{kind.__name__} is a receptor, and is not inserted. Choose it for a whole cable "
            f'cell, as in cell.receptors["exc"] = [{kind.__name__}()].'
        )
    if issubclass(kind, Equations) and not issubclass(kind, Density):
        raise DendrosimError(
            f"{kind.__name__} is a point process. Place it: {kind.__name__}(soma(0.5))."
        )
    if issubclass(kind, Density):
        instance: Inserted = with_parameters(as_channel(found), {})
    elif model == CABLE and not issubclass(kind, Mechanism):
        raise DendrosimError(f"{given!r} is not an IonChannel or the name of one.")
    else:
        instance = as_mechanism(found)
    require_suited(instance, model)
    return instance


def name_of(given: Insertable, model: str | None) -> str:
    """A mechanism that could not be inserted as it stands still has a name to be removed by."""
    if isinstance(given, str) and model != CABLE:
        found: Any = _by_name(given, model)
        if isinstance(found, type) and issubclass(found, Mechanism):
            return found.name
    return resolve(given, model).name


def _by_name(name: str, model: str | None) -> object:
    """Each model looks among its own first, so a user's `Mechanism` may be named ``hh``."""
    own_first: list[Mapping[str, type]] = [known_mechanisms(), known_channels()]
    if model == CABLE:
        own_first.reverse()
    for known in (*own_first, known_receptors()):
        for spelling in (name, name.lower()):
            if spelling in known:
                return known[spelling]
    if model == CABLE and means_cortical(name):
        raise DendrosimError(
            "'cortical' is a set of ion channels. To change or remove one, name it, such as 'sk'."
        )
    if model == CABLE:
        raise DendrosimError(
            f"Unknown ion channel {name!r}. {suggest(name, [*known_channels(), 'cortical'])} "
            "Import or read your own first, or in a protocol name its file in cell.mechanism_files."
        )
    return name


def require_suited(instance: Inserted, model: str | None) -> None:
    if isinstance(instance, Density):
        if model == DENDRINET:
            raise cable_only(f"The ion channel {instance.name}")
    elif model == CABLE:
        raise dendrinet_only(
            f"The mechanism {instance.name}",
            "A cable's shunting and its NMDA nonlinearity come from cell.receptors.",
        )


def parameters_of(instance: Inserted) -> dict[str, Any]:
    return {field.name: getattr(instance, field.name) for field in dataclasses.fields(instance)}


def with_parameters(instance: Inserted, changes: Mapping[str, Any]) -> Inserted:
    values = parameters_of(instance)
    for name in changes:
        checks.choice(f"parameter of {instance.name}", name, values)
    if isinstance(instance, Density):
        changes = {
            name: OfDistance(value) if callable(value) and type(value) is not OfDistance else value
            for name, value in (values | dict(changes)).items()
            if name in changes or callable(value)
        }
    return dataclasses.replace(instance, **changes) if changes else instance


def require_one_per_segment(
    channel: Inserted, names: Iterable[str], nseg: int, section: str
) -> None:
    for name in names:
        if isinstance(value := getattr(channel, name), tuple) and len(value) != nseg:
            raise DendrosimError(
                f"{name} of {channel.name} has {len(value)} values, but {section} has nseg = "
                f"{nseg}. Give one number, one per segment, or a function of distance."
            )


def per_segment(
    channel: Density, name: str, nseg: int, distances: Callable[[], np.ndarray]
) -> np.ndarray:
    """A parameter's value in each segment. Only a function asks for the segments' `distances`."""
    value = getattr(channel, name)
    if isinstance(value, tuple):
        return resampled(np.array(value), nseg)
    if not callable(value):
        return np.full(nseg, value, float)
    listed = [key for key, other in parameters_of(channel).items() if isinstance(other, tuple)]
    # Their lists may date from another nseg.
    alone = dataclasses.replace(channel, **{key: getattr(channel, key)[0] for key in listed})
    return alone.values_at(distances())[name]
