"""What a user's class does, so that editing it changes the key of its results."""

import inspect
from types import CodeType

from dendrosim.cells.mechanisms import BUILT_IN, Mechanism, class_path


def mechanism_code(kind: type[Mechanism]) -> list[object]:
    """What a mechanism's class says, so that editing it retrains the models that use it."""
    if kind in BUILT_IN:
        return [class_path(kind)]
    members = [
        (name, member)
        for base in kind.__mro__[: kind.__mro__.index(Mechanism)]
        for name, member in sorted(vars(base).items())
        if not name.startswith("__")
    ]
    return [kind.name, *((name, _described(member, set())) for name, member in members)]


def _described(value: object, seen: set[object]) -> object:
    """Constants as text; functions by their code, and by what they use of their own module."""
    value = getattr(value, "__func__", getattr(value, "fget", value))
    if isinstance(value, CodeType):
        return [value.co_code.hex(), value.co_names, [_described(c, seen) for c in value.co_consts]]
    if inspect.isfunction(value) and value not in seen:
        seen.add(value)
        found = inspect.getclosurevars(value)
        used = {
            name: _described(item, seen)
            for name, item in {**found.globals, **found.nonlocals}.items()
            if not callable(item) or getattr(item, "__module__", None) == value.__module__
        }
        return [_described(value.__code__, seen), _described(value.__defaults__, seen), used]
    if isinstance(value, tuple | list):
        return [_described(item, seen) for item in value]
    if isinstance(value, dict):
        return {str(key): _described(item, seen) for key, item in value.items()}
    if hasattr(value, "tolist"):  # An array or a tensor.
        return repr(value.tolist())
    return repr(value) if isinstance(value, int | float | str) else type(value).__name__
