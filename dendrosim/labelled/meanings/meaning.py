"""The description of one variable."""

from typing import NamedTuple

CONDUCTANCE = "leak conductance"
VOLTAGE = "excitatory reversal potential"


class Meaning(NamedTuple):
    long_name: str
    units: str = "1"
    varies_with_seed: bool = True
    is_coordinate: bool = False


def fixed(long_name: str, units: str = "1") -> Meaning:
    return Meaning(long_name, units, varies_with_seed=False)


def coordinate(long_name: str, units: str = "1") -> Meaning:
    return Meaning(long_name, units, varies_with_seed=False, is_coordinate=True)
