"""A protocol's cell from a file that `Cell.save` wrote."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from dendrosim.cells.cell import Cell
from dendrosim.cells.inserting import resolve, with_parameters
from dendrosim.cells.settings import CABLE
from dendrosim.cells.state import densities_of, set_state
from dendrosim.mechanisms.receptors import RECEPTORS, Receptor
from dendrosim.protocol.cell_keys import CellKeys, MechanismKeys
from dendrosim.storage.networks import load_cell
from dendrosim.support.errors import DendrosimError

_OF_THE_SHAPE = ("scale", "axon", "types", "stretch", "max_segment_length", "d_lambda")
_SETTINGS = ("Ra", "cm", "celsius", "max_rate")
_VALENCE_OF = {"ampa": "exc", "nmda": "exc", "gaba": "inh"}
_PAPERS_MECHANISMS = ("shunting", "poirazi")


def with_defaults_of_its_file(keys: CellKeys, loaded: dict[str, Cell]) -> CellKeys:
    """The keys that were not given say what the cell has, and still count as not given."""
    if keys.morphology not in loaded:
        loaded[keys.morphology] = load_cell(keys.morphology)
    cell, given = loaded[keys.morphology], keys.model_fields_set
    if "model" in given and keys.model != cell.model:
        raise DendrosimError(f"the saved cell has model: {cell.model}, not {keys.model}.")
    for key in _OF_THE_SHAPE:
        if getattr(keys, key) != getattr(CellKeys(), key):
            raise DendrosimError(
                f"{key} cannot apply to a saved cell, which keeps its shape and its segments."
            )
    own: dict[str, Any] = {"model": cell.model}
    if cell.model == CABLE:
        own |= {key: getattr(cell, key) for key in _SETTINGS}
        own |= {key: key in [r.name for r in cell.receptors.every()] for key in _VALENCE_OF}
    else:
        own |= {key: any(key in s.mechanisms for s in cell) for key in _PAPERS_MECHANISMS}
    return CellKeys.model_construct(given, **own | {key: getattr(keys, key) for key in given})


def saved_cell(keys: CellKeys) -> Cell:
    """With the keys that were given, and without its couplings."""
    cell, given = load_cell(keys.morphology), keys.model_dump(exclude_unset=True, exclude_none=True)
    for key, value in given.items():
        parameters = value if isinstance(value, dict) else {}
        if key in _SETTINGS:
            setattr(cell, key, value)
        elif key in _VALENCE_OF:
            _set_receptor(cell, key, parameters, is_on=value is not False)
        elif key in _PAPERS_MECHANISMS and value is not False:
            insert_or_change(cell, MechanismKeys.model_construct(name=key, parameters=parameters))
    for section in cell if cell.model != CABLE else ():  # Couplings go with the synapses.
        held: dict[str, Any] = densities_of(section)
        set_state(section, None, [held[name] for name in held if given.get(name) is not False])
    return cell


def _set_receptor(cell: Cell, name: str, parameters: dict[str, float], is_on: bool) -> None:
    def changed(listed: Iterable[Receptor]) -> list[Receptor]:
        kept = [each for each in listed if is_on or each.name != name]
        return [replace(each, **parameters) if each.name == name else each for each in kept]

    receptors = cell.receptors
    if name not in [each.name for each in receptors.every()]:
        receptors[_VALENCE_OF[name]].append(RECEPTORS[name]())
    receptors.update({valence: changed(listed) for valence, listed in receptors.items()})
    for valence, channels, own in receptors.assignments:
        receptors.assign(valence, channels, own.receptors and changed(own.receptors), own.delay)


def insert_or_change(cell: Cell, entry: MechanismKeys, kind: Any = None) -> None:
    """Where the cell has the mechanism, its other parameters stay. It needs no class of ours."""
    held = {s: densities_of(s)[entry.name] for s in cell if entry.name in densities_of(s)}
    new = type(next(iter(held.values())))() if held else resolve(kind or entry.name, cell.model)
    for section in cell.select(*entry.sections) if entry.sections else cell.sections:
        section.insert(with_parameters(held.get(section, new), entry.parameters))
