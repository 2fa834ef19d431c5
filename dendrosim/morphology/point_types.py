"""What the type numbers of a traced file stand for."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np

from dendrosim.morphology.tracing import Tracing
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError, abridge, warn

IGNORED, SOMA, AXON, DENDRITE, APICAL = 0, 1, 2, 3, 4
SECTION_NAMES = {AXON: "axon", DENDRITE: "dend", APICAL: "apic"}
KINDS = {"soma": SOMA, "dend": DENDRITE, "apic": APICAL, "axon": AXON, "ignore": IGNORED}
_UNDEFINED, _FORK_AND_END = 0, (5, 6)

Types = Mapping[int, str] | Mapping[str, str]
"""SWC type numbers, each with one of the names in `KINDS`."""


def checked_types(types: object) -> dict[int, int]:
    """The kind that the user gives to each type number. JSON's keys are digits in a string."""
    if types is None:
        return {}
    if not isinstance(types, Mapping):
        raise DendrosimError(
            f"types maps SWC type numbers to names, as in {{7: 'axon'}}. Got {types!r}."
        )
    kinds = {}
    for number, name in types.items():
        is_digits = isinstance(number, str) and number.removeprefix("-").isdecimal()
        if not is_digits and (isinstance(number, bool) or not isinstance(number, Integral)):
            raise DendrosimError(
                f"The keys of types are SWC type numbers, as in {{7: 'axon'}}. Got {number!r}."
            )
        kinds[int(number)] = KINDS[checks.choice(f"types[{number}]", name, list(KINDS))]
    return kinds


def retyped(tracing: Tracing, kinds: Mapping[int, int]) -> Tracing:
    """With the standard type wherever the user gave a kind, and without the ignored points."""
    kind, keep = tracing.kind.copy(), np.ones(len(tracing.kind), bool)
    for number, given in kinds.items():
        kind[tracing.kind == number] = given
        keep[tracing.kind == number] = given != IGNORED
    if not keep.any():
        raise DendrosimError(f"{tracing.source}: types ignores every point.")
    soma = tracing.soma if kinds.get(SOMA, SOMA) == SOMA else None
    return replace(tracing, kind=kind, soma=soma).subset(keep)


def neurite_kinds(tracing: Tracing, soma: np.ndarray, order: list[int]) -> np.ndarray:
    """SOMA, AXON, DENDRITE or APICAL for each point. In `order`, parents precede children."""
    labels, parent = tracing.kind.tolist(), tracing.parent.tolist()
    kind = np.where(soma, SOMA, IGNORED).tolist()
    neurites = [point for point in order if kind[point] != SOMA]
    for point in neurites:
        label, above = labels[point], kind[parent[point]]
        if label in SECTION_NAMES:
            kind[point] = label
        elif above == AXON or (above != SOMA and label in (SOMA, *_FORK_AND_END)):
            kind[point] = above
        else:
            kind[point] = DENDRITE
    # A stretch of another type that leads to nothing but axon is the axon's initial segment.
    only_axon: dict[int, bool] = {}
    for point in reversed(neurites):
        if only_axon.get(point) and labels[point] not in SECTION_NAMES:
            kind[point] = AXON
        only_axon[parent[point]] = only_axon.get(parent[point], True) and kind[point] == AXON
    kinds = np.array(kind)
    _warn_of_guesses(tracing, kinds)
    return kinds


def _warn_of_guesses(tracing: Tracing, kind: np.ndarray) -> None:
    """A custom type within a dendrite is dendrite. As a stem, or on an axon, it may be anything."""
    label = tracing.kind
    marks_a_node = np.isin(label, _FORK_AND_END) & (tracing.n_neighbours() != 2)
    custom = ~np.isin(label, (SOMA, *SECTION_NAMES)) & ~marks_a_node & (kind != SOMA)
    if not np.isin(label, list(SECTION_NAMES)).any():
        custom &= label != _UNDEFINED
    guessed = {
        "dendrite": np.unique(label[custom & (kind != AXON) & (kind[tracing.parent] == SOMA)]),
        "axon": np.unique(label[custom & (kind == AXON)]),
    }
    if said := [
        f"type {abridge(found)} as {name}" for name, found in guessed.items() if len(found)
    ]:
        first = np.concatenate(list(guessed.values()))[0]
        warn(
            f"{tracing.source} has points of no standard type. Read {' and '.join(said)}. Say what "
            f"they are with types, as in {{{first}: 'dend'}}: {', '.join(KINDS)}."
        )


def without_axon(kind: np.ndarray, parent: np.ndarray, order: list[int]) -> np.ndarray:
    """An axon that carries a dendrite stays, since the dendrite could not reach the soma."""
    kept, above = (kind != AXON).tolist(), parent.tolist()
    for point in reversed(order[1:]):
        kept[above[point]] |= kept[point]
    return np.where(kept, kind, IGNORED)
