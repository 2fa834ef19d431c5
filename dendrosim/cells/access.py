"""How the models read and set the state of cells. This is no part of the public interface."""

from collections.abc import Iterable, Sequence

from dendrosim.cells.cell import Cell
from dendrosim.cells.mechanisms import Mechanism
from dendrosim.cells.section import Section
from dendrosim.cells.synapse import Synapse
from dendrosim.morphology.branches import Branch

Row = tuple[int, float, int, str, float]
"""A synapse: its section's index, position, channel, valence and weight."""


def shape_of(cell: Cell) -> list[Branch]:
    """The cell's sections. A coupling is None until it has been set."""
    return cell._branches()


def bare_cell(branches: Sequence[Branch]) -> Cell:
    """A cell of the paper's model, without mechanisms."""
    return Cell._from_branches(branches)


def set_state(section: Section, coupling: float | None, mechanisms: Iterable[Mechanism]) -> None:
    """Unchecked, since training may have moved the values anywhere."""
    section._coupling = coupling
    section._mechanisms = {mechanism.name: mechanism for mechanism in mechanisms}


def replace_synapses(cell: Cell, rows: Iterable[Row], *, keep_positions: bool = False) -> None:
    """Give the cell these synapses alone. A `Synapse` whose site is still there lives on.

    With `keep_positions`, such a one stays where it was along a section of the paper's model.
    """
    sections = list(cell)
    before = [section._synapses for section in sections]
    for section in sections:
        section._synapses = {}
    for index, position, channel, valence, weight in rows:
        location = sections[index](position)
        synapse = before[index].get((valence, channel)) or Synapse(location, channel, valence)
        synapse.weight = weight
        if not keep_positions:
            synapse._location = location
        sections[index]._synapses[valence, channel] = synapse
