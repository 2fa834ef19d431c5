"""Reading a user's synapse table, from a file or a data frame."""

import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dendrosim.cells.receptors import Transmission, as_receptors
from dendrosim.learning.slots import MIDDLE
from dendrosim.mechanisms.receptors import RECEPTORS, Receptor, known_receptors
from dendrosim.morphology.branches import Branch
from dendrosim.morphology.point_table import AXES, coordinate_columns, is_depth, located_rows
from dendrosim.network import receptor_text
from dendrosim.network.table import Columns
from dendrosim.stimuli.columns import TextColumns, read_columns
from dendrosim.stimuli.ids import as_ids, positions_among
from dendrosim.stimuli.table import MISSING, folded, number_or_nan, words
from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, abridge, suggest, warn

_USUAL = Columns._fields[:-1]
_KNOWN = (*_USUAL, "receptors", "delay")
_NUMERIC = ("cell", "x", "channel", "weight", "delay", *AXES)
_OF_IDS = ("input", "inputid", "pre", "preid", "prerootid", "preptrootid", "bodyidpre")
_BLANK = ("", "nan", "none", "na", "<na>")
_VALENCES = {"exc": 0, "excitatory": 0, "e": 0, "inh": 1, "inhibitory": 1, "i": 1}


class SynapseTable(NamedTuple):
    synapses: Columns
    row_name: Callable[[int], str]
    """Says where a row stands in what the user gave."""
    inputs: np.ndarray | None
    """The id of each channel, if they are known."""
    is_numbered: bool
    """Whether the channels are the table's own, or those of ids that were known."""


def read_synapses(
    table: Any,
    branches: Sequence[Branch],
    n_cells: int | None,
    n_channels: int,
    held: Iterable[Receptor] = (),
    scale: Any = None,
    inputs: np.ndarray | None = None,
) -> SynapseTable:
    """Without a `cell` column, every cell gets all the rows. None leaves their number open.

    A receptor's name means the class of one that is `held`, before any other of that name. Ids
    that are all among `inputs` keep their channels.
    """

    def marks_header(name: str) -> bool:
        return folded(name) == "section" or is_depth(name)

    text = read_columns(table, _positions, marks_header, _NUMERIC, _as_text)
    n_rows = len(text.columns["valence"])
    valence = np.array([_VALENCES.get(folded(word), -1) for word in text.columns["valence"]])
    section, x = _places(text, branches, scale)
    channel, inputs, is_numbered = _channels(text, n_channels, inputs)
    columns = [section, x, channel, text.checked("valence", valence, valence >= 0, "exc or inh.")]
    want = "a finite number of 0 or more. For inhibition use the valence inh."
    has_weights = "weight" in text.columns
    columns.append(text.numbers("weight", np.inf, want) if has_weights else np.ones(n_rows))
    own = _transmissions(text, known_receptors() | {r.name: type(r) for r in held} | RECEPTORS)
    if "cell" in text.columns:
        synapses = Columns.of([text.indices("cell", n_cells or limits.CLASSES), *columns], own)
        return SynapseTable(synapses, text.row_name, inputs, is_numbered)
    n_cells = n_cells or 1
    copies = [np.tile(values, n_cells) for values in columns]
    synapses = Columns.of([np.arange(n_cells).repeat(n_rows), *copies], own * n_cells)
    return SynapseTable(synapses, lambda row: text.row_name(row % n_rows), inputs, is_numbered)


def require_numbered(table: SynapseTable, n_channels: int) -> None:
    if table.inputs is not None and not table.is_numbered:
        raise DendrosimError(
            f"{table.row_name(0)}: the table names its inputs by ids such as {table.inputs[0]}, "
            f"but here they are numbered. Give it a column channel, from 0 to {n_channels - 1:,}."
        )


def _places(text: TextColumns, branches: Sequence[Branch], scale: Any) -> tuple[np.ndarray, ...]:
    if "section" not in text.columns:
        return located_rows(text, branches, scale)[:2]
    if scale is not None:
        raise DendrosimError("scale is for a table of coordinates, and this one names sections.")
    section = _sections(text, [each.name for each in branches])
    if "x" not in text.columns:
        return section, np.full(len(section), MIDDLE)
    return section, text.numbers("x", 1, "a position along the section, from 0 to 1.")


def _channels(
    text: TextColumns, n_channels: int, known: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, bool]:
    """Ids are numbered in their sorted order. Among small numbers, any other is a mistake."""
    if (written := text.columns.get("channel")) is not None:
        are_ids = ~(text.floats("channel") < limits.CHANNELS)
        are_ids &= np.array([each.lower() not in MISSING for each in written], bool)
        if are_ids.sum() <= len(written) / 2:
            channel = text.indices("channel", n_channels)
            return channel, _ids_of_channels(text, channel.astype(int), known), True
    ids = as_ids(text.columns.get("channel") or text.columns["input"], text.row_name)
    if known is not None and ((channel := positions_among(known, ids)) >= 0).all():
        return channel, known, True
    inputs, channel = np.unique(ids, return_inverse=True)
    limits.require_within(len(inputs), limits.CHANNELS, "Inputs in the table")
    return channel, inputs if len(inputs) else None, False


def _ids_of_channels(
    text: TextColumns, channel: np.ndarray, known: np.ndarray | None
) -> np.ndarray | None:
    """Of a table that has both, as `synapse_table` gives it. Else the ids stay as they were."""
    if "input" not in text.columns or not len(channel):
        return known
    rows = np.flatnonzero([each.lower() not in MISSING for each in text.columns["input"]])
    ids = as_ids([text.columns["input"][row] for row in rows], lambda at: text.row_name(rows[at]))
    inputs, numbers = np.unique(ids, return_inverse=True)
    if known is not None and np.array_equal(positions_among(known, ids), channel[rows]):
        return known
    return inputs if len(inputs) and np.array_equal(numbers, channel[rows]) else None


def _transmissions(
    text: TextColumns, known: Mapping[str, type[Receptor]]
) -> list[Transmission | None]:
    if not {"receptors", "delay"}.intersection(text.columns):
        return []
    blanks, found = [""] * len(text.columns["valence"]), {}
    columns = (text.columns.get(name, blanks) for name in ("receptors", "delay"))
    rows = list(
        zip(*(["" if x.lower() in _BLANK else x for x in each] for each in columns), strict=True)
    )
    for row, (receptors, delay) in enumerate(rows):
        try:
            if (receptors, delay) not in found:
                listed = receptor_text.from_text(receptors, known)
                found[receptors, delay] = Transmission.of(
                    listed, number_or_nan(delay) if delay else None
                )
        except (DendrosimError, TypeError) as error:
            written = f"receptors is {receptors[:60]!r} and delay is {delay[:20]!r}"
            raise DendrosimError(f"{text.row_name(row)}: {written}. {error}") from None
    return [found[each] for each in rows]


def _sections(text: TextColumns, names: Sequence[str]) -> np.ndarray:
    """By name, or else by position among the cell's sections."""
    known = {f"{index}{end}": index for index in range(len(names)) for end in ("", ".0")}
    known |= {name: index for index, name in enumerate(names)}
    written = text.columns["section"]
    found = np.array([known.get(name, -1) for name in written])
    hint = suggest(written[found.argmin()], names) if (found < 0).any() else ""
    return text.checked("section", found, found >= 0, f"a section of the cell. {hint}")


def _positions(source: object, written: list[str]) -> dict[str, int]:
    headings = [folded(heading) for heading in written]
    for name in _KNOWN:
        if headings.count(name) > 1:
            raise DendrosimError(f"{source} has several columns named {name!r}.")
    found = {name: headings.index(name) for name in _KNOWN if name in headings}
    of_ids = [at for at, heading in enumerate(written) if "".join(words(heading)) in _OF_IDS]
    if len(of_ids) > 1 and "channel" not in found:
        names = abridge(written[at] for at in of_ids)
        raise DendrosimError(f"{source}: several columns could name the inputs: {names}. Keep one.")
    if of_ids:
        found["input"] = of_ids[0]
    if "section" not in found and (axes := coordinate_columns(source, written)):
        found = {name: at for name, at in found.items() if name != "x"} | axes
    for name, other in (("section", AXES[0]), ("channel", "input"), ("valence", "")):
        if name not in found and other not in found:
            raise DendrosimError(
                f"{source} has no column {name!r}, only {abridge(headings)}. A synapse table needs "
                "section (or x, y and z), channel (or input, with any ids) and valence. It may "
                "have cell, x, weight, receptors and delay."
            )
    others = [name for at, name in enumerate(headings) if name and at not in found.values()]
    absent = [name for name in ("cell", "x", "weight") if name not in found]
    if "section" not in found:  # A connectome has many other columns, so only a near miss counts.
        absent = [name for name in absent if name != "x"]
        others = [name for name in others if difflib.get_close_matches(name, absent, cutoff=0.75)]
    if others and absent:
        warn(
            f"{source}: these columns were not read: {abridge(others)}. These got their defaults: "
            f"{abridge(absent)}."
        )
    return found


def _as_text(value: object) -> str:
    if isinstance(value, Receptor | list | tuple):
        return receptor_text.as_text(as_receptors(value))
    return str(value)
