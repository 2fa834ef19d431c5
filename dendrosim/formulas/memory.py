"""How a pass names the numbers that it reads and writes.

Memory is divided into tables, and tables into rows of floats. A row holds one node in LANES
trials or, when a trial runs alone, LANES nodes. A pass visits a list of entries, each of which
names a node's row and its parent's. Any symbol that is not a `Place` is a parameter.
"""

from enum import IntEnum
from typing import NamedTuple

from dendrosim.formulas.expression import Formula, symbol

LANES = 16
"""A cache line of floats. With more, a cell of 700 segments would outgrow the second cache."""
COEFFICIENTS, VARIED = "coefficients", "varied coefficients"
"""The tables of what depends on parameters alone. The second holds a value for each trial."""


class Memory(IntEnum):
    COEFFICIENTS = 0
    BEFORE = 1
    """The frame that a step starts from."""
    AFTER = 2
    """The frame that it fills, which is the same one unless a history is kept."""
    WORK = 3
    ADJOINT = 4
    """Laid out as a frame: the gradient of the loss with respect to each of its numbers."""


class Row(IntEnum):
    NODE = 0
    PARENT = 1
    ENTRY = 2
    FIRST = 3
    """The same for all entries."""


class Place(NamedTuple):
    memory: Memory
    table: str
    row: Row
    column: int
    n_columns: int


Assignments = dict[Formula, Formula]
"""What one entry of a pass writes to each place. It reads all that it needs first."""


def at(memory: Memory, table: str, row: Row = Row.NODE) -> Formula:
    return symbol(Place(memory, table, row, 0, 1))


def columns(memory: Memory, table: str, count: int, row: Row = Row.ENTRY) -> list[Formula]:
    """The places of a table that belongs to one pass, and has `count` rows for each entry."""
    return [symbol(Place(memory, table, row, column, count)) for column in range(count)]
