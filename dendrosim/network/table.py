"""The synapse table: a row for each synapse, and the slots that the rows fill."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from dendrosim.cells.receptors import Transmission
from dendrosim.cells.settings import cable_only
from dendrosim.cells.synapse import VALENCES
from dendrosim.learning.slots import Slots, empty_slots
from dendrosim.network import receptor_text
from dendrosim.support.errors import DendrosimError

if TYPE_CHECKING:
    import pandas as pd

Net = TypeVar("Net", bound=Slots)


class Columns(NamedTuple):
    """Over the synapses. Sections and valences are indices."""

    cell: np.ndarray
    section: np.ndarray
    x: np.ndarray
    channel: np.ndarray
    valence: np.ndarray
    weight: np.ndarray
    transmission: np.ndarray | None = None
    """Each one's own, or None. Itself None if none has one."""

    @classmethod
    def of(cls, columns: Iterable[np.ndarray], own: Sequence[Transmission | None] = ()) -> Columns:
        kinds = (np.int64, np.int64, float, np.int64, np.int64, float)
        numbers = (np.asarray(values, kind) for values, kind in zip(columns, kinds, strict=True))
        return cls(*numbers)._replace(transmission=np.array(own, object) if any(own) else None)


def as_frame(synapses: Columns, names: Sequence[str], inputs: np.ndarray | None) -> pd.DataFrame:
    import pandas as pd

    as_text = {
        "section": np.array(names)[synapses.section],
        "valence": np.array(VALENCES)[synapses.valence],
    }
    columns = synapses._asdict() | as_text
    if (own := columns.pop("transmission")) is not None:
        own = [each or Transmission() for each in own]
        columns["receptors"] = [receptor_text.as_text(each.receptors) for each in own]
        columns["delay"] = np.array([each.delay for each in own], float)
    if inputs is not None:  # Rewiring may have reached a channel that has no id.
        known = np.where(synapses.channel < len(inputs), synapses.channel, -1)
        columns["input"] = pd.array(inputs).take(known, allow_fill=True)
    return pd.DataFrame(columns)


def with_synapses(network: Net, synapses: Columns) -> Net:
    """The same cells with these synapses alone, in the order of the rows."""
    group = 2 * synapses.cell + synapses.valence
    order = np.argsort(group, kind="stable")
    rank = np.empty(len(group), np.int64)
    rank[order] = np.arange(len(group)) - group[order].searchsorted(group[order])
    slots = empty_slots((network.n_cells, 2, 1 + int(rank.max(initial=0))))
    columns = [synapses.section, synapses.x, synapses.channel, synapses.weight]
    if synapses.transmission is not None:
        slots["transmission"] = np.full(slots["weight"].shape, None)
        columns.append(synapses.transmission)
    for values, column in zip(slots.values(), columns, strict=True):
        values[synapses.cell, synapses.valence, rank] = column
    return replace(network, **{"transmission": None} | slots)  # type: ignore[arg-type]


def require_allowed(synapses: Columns, network: Slots, row_name: Callable[[int], str]) -> None:
    """Refuse a synapse outside the network's sites, or on one that is taken."""

    def described(row: int) -> str:
        return (
            f"{row_name(row)}: an {VALENCES[synapses.valence[row]]} synapse from input "
            f"{synapses.channel[row]} on {network.names[synapses.section[row]]}"
        )

    if synapses.transmission is not None and not network.is_spatial:
        raise cable_only(
            f"{row_name(int(synapses.transmission.nonzero()[0][0]))}: a receptor or delay"
        )
    allowed = network.sites.allow(synapses.valence, synapses.section, synapses.channel)
    if not allowed.all():
        raise DendrosimError(f"{described(int(allowed.argmin()))} is not allowed by sites.")
    if not network.is_spatial and len(allowed):
        sites = np.array([synapses.cell, synapses.section, synapses.channel, synapses.valence])
        _, first, site = np.unique(sites, axis=1, return_index=True, return_inverse=True)
        if (repeated := first[site] != np.arange(len(site))).any():
            row = int(repeated.argmax())
            raise DendrosimError(
                f"{described(row)} repeats {row_name(first[site[row]])}. This model has one "
                "synapse per section, input and valence: add their weights, or use "
                "model='cable'."
            )
