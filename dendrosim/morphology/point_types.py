"""What the type numbers of a traced file stand for."""

from collections.abc import Mapping
from numbers import Integral

from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

IGNORED, SOMA, AXON, DENDRITE, APICAL = 0, 1, 2, 3, 4
SECTION_NAMES = {AXON: "axon", DENDRITE: "dend", APICAL: "apic"}
KINDS = {"soma": SOMA, "dend": DENDRITE, "apic": APICAL, "axon": AXON, "ignore": IGNORED}

Types = Mapping[int, str]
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
