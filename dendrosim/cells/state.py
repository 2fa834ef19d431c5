"""How the layers above read and set the state of cells. It is no part of the public interface."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from dendrosim.cells.cable_cell import load_for_cable
from dendrosim.cells.cell import Cell
from dendrosim.cells.clamp import process_class
from dendrosim.cells.inserting import Insertable, per_segment
from dendrosim.cells.mechanisms import Mechanism
from dendrosim.cells.point_process import Inputs, PointProcess
from dendrosim.cells.receptors import Transmission
from dendrosim.cells.section import Section
from dendrosim.cells.settings import CABLE, DENDRINET, settings_for
from dendrosim.cells.synapse import Synapse
from dendrosim.mechanisms.channel import Density
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.ions import Ion
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.load import load_morphology
from dendrosim.morphology.point_types import Types
from dendrosim.morphology.segments import Segmentation, centres
from dendrosim.support.files import PathLike

AnyCell = TypeVar("AnyCell", bound=Cell)
Row = tuple[int, float, int, str, float, Transmission | None]
"""A synapse: its section's index, position, input, valence, weight and own transmission."""


def shape_of(cell: Cell) -> list[Branch]:
    """The cell's sections. A coupling is None until it has been set."""
    return cell._branches()


def set_file_scale(cell: Cell, scale: float) -> None:
    cell._tree.graph["file_scale"] = scale


def load_shape(
    morphology: PathLike,
    model: str,
    scale: float | None = None,
    axon: bool = False,
    types: Types | None = None,
) -> list[Branch]:
    """A file as `Cell` reads it for this model, to build many cells by `cell_from`."""
    return (load_for_cable if model == CABLE else load_morphology)(morphology, scale, axon, types)


def cell_from(
    branches: Sequence[Branch],
    model: str = DENDRINET,
    mechanisms: Iterable[Insertable] | Insertable | None = None,
    **settings: float | None,
) -> Cell:
    """As `Cell` would build it from a file of this shape, with the same keywords."""
    cell = Cell._from_branches(branches, settings_for(model, **settings))
    cell._equip(mechanisms)
    return cell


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
    sections, is_cable = list(cell), cell.model == CABLE
    before: dict[tuple[Any, ...], list[Synapse]] = {}
    for index, section in enumerate(sections):
        for old in reversed(section.synapses):
            before.setdefault((index, old.valence, old.channel, is_cable and old.x), []).append(old)
        section._synapses = {}
    for index, position, channel, valence, weight, transmission in rows:
        location = sections[index](position)
        if kept := before.get((index, valence, channel, is_cable and position)):
            synapse = kept.pop()
            synapse.loc(synapse._location if keep_positions else location).weight = weight
        else:
            synapse = Synapse(location, channel, valence, weight)
        if transmission or synapse._transmission:
            synapse._set_transmission(*vars(transmission or Transmission()).values())


def transmission_of(synapse: Synapse) -> Transmission | None:
    return synapse._transmission


# Cable cells


def bare_cable(kind: type[AnyCell], branches: Sequence[Branch], **settings: float) -> AnyCell:
    """Without even the leak."""
    return kind._from_branches(branches, settings_for(CABLE, **settings))


def segmentation_of(cell: Cell) -> Segmentation:
    nseg = np.array(cell._checked_nseg())
    diameter = np.full(nseg.sum(), np.nan)
    for section, end in zip(cell, nseg.cumsum().tolist(), strict=True):
        if (own := section._segment_diameters()) is not None:
            diameter[end - len(own) : end] = own
    return Segmentation(nseg, cell._attachments(), diameter)


def set_segmentation(cell: Cell, segmentation: Segmentation) -> None:
    """A section whose nseg is right by the cell's rule goes on following that rule."""
    columns = segmentation.nseg.tolist(), segmentation.attachment.tolist(), segmentation.diameters()
    for section, nseg, attachment, diameters in zip(cell, *columns, strict=True):
        if section.nseg != nseg:
            section.nseg = nseg
        section._attachment = None if section.parent is None else attachment
        section._diameters = diameters


def set_attachment(section: Section, x: float) -> None:
    section._attachment = x


def set_diameters(section: Section, diameters: np.ndarray) -> None:
    section._diameters = diameters


def varying_cm(section: Section) -> np.ndarray | None:
    """Per segment, or None if all have the same."""
    own = section._segment_capacitances()
    return own if own is not None and np.ptp(own) else None


def set_cm(section: Section, values: np.ndarray) -> None:
    section._set_cm_per_segment(values)


def blocked_receptors(section: Section) -> frozenset[str]:
    return section._blocked


def block_receptors(section: Section, names: Iterable[str]) -> None:
    """Block these, and unblock all others."""
    section._blocked = frozenset(names)


def transmissions(cell: Cell) -> list[tuple[Synapse, list[Receptor], float]]:
    """Each synapse with the receptors that are not blocked in it, and its delay."""
    receptors, found = cell.receptors.changed(), []
    assigned = {(v, c): own for v, channels, own in receptors.assignments for c in channels}
    for synapse in (synapse for section in cell for synapse in section.synapses):
        of_valence = Transmission(tuple(receptors[synapse.valence]), 0.0)
        of_input = assigned.get((synapse.valence, synapse.channel), of_valence)
        by_rank: tuple[Synapse | Transmission, ...] = synapse, of_input, of_valence
        listed = next(each.receptors for each in by_rank if each.receptors is not None)
        delay = next(each.delay for each in by_rank if each.delay is not None)
        found.append(
            (synapse, [r for r in listed if r.name not in synapse.section._blocked], delay)
        )
    return found


def follows_concentrations(section: Section, ion: Ion) -> bool:
    """Whether the ion's reversal potential comes from Nernst's equation there."""
    return section._ions().get(ion, ion.e is None)


def ions_in(section: Section) -> dict[Ion, bool]:
    """Those that something here reads, and whether their reversal potential is Nernst's."""
    return section._ions()


def densities_of(section: Section) -> dict[str, Density]:
    """The section's own dict of ion channels, pools, and the values that it has set for ions."""
    return section._mechanisms


def values_in(section: Section, density: Density, parameter: str) -> np.ndarray:
    """Per segment."""
    nseg = section.nseg
    return per_segment(density, parameter, nseg, lambda: section._distances(centres(nseg)))


def settings_of(process: PointProcess) -> dict[str, Any]:
    """The keywords that would build it again."""
    return process._settings()


def inputs_of(process: PointProcess) -> Inputs:
    return process._inputs(process._settings())


def inputs_of_clamp(description: Description, settings: Mapping[str, Any]) -> Inputs:
    """Its times and levels may be arrays over the trials."""
    return process_class(description)._inputs(settings)
