"""How many synapses a cell has."""

from collections.abc import Mapping

from dendrosim.cells.synapse import VALENCES
from dendrosim.learning.slots import Slots
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

Count = int | Mapping[str, int]
"""One number for both valences, or ``{"exc": ..., "inh": ...}``."""

DEFAULT_PER_SECTION = 20


def per_valence(name: str, count: Count) -> list[int]:
    if not isinstance(count, Mapping):
        return [checks.integer(name, count, at_least=1)] * len(VALENCES)
    if set(count) != set(VALENCES):
        raise DendrosimError(f"{name} needs the keys exc and inh, and has {list(count)}.")
    counts = [checks.integer(f"{name}[{v!r}]", count[v]) for v in VALENCES]
    if not any(counts):
        raise DendrosimError(f"{name} is 0 for both valences. Give one of them some synapses.")
    return counts


def budget_of(per_section: Count | None, per_cell: Count | None, bare: Slots) -> tuple[int, int]:
    """A cell's number of excitatory and of inhibitory synapses. Only allowed sections count."""
    n_sections, n_channels = (mask.sum(axis=1).tolist() for mask in bare.sites)
    if per_cell is None:
        wanted = DEFAULT_PER_SECTION if per_section is None else per_section
        each = per_valence("synapses_per_section", wanted)
        exc, inh = (count * n for count, n in zip(each, n_sections, strict=True))
    else:
        exc, inh = per_valence("synapses_per_cell", per_cell)
    if not bare.is_spatial:
        for sizes in zip((exc, inh), n_sections, n_channels, strict=True):
            _require_one_per_site(*sizes, "section" if per_cell is None else "cell")
    return exc, inh


def _require_one_per_site(count: int, n_sections: int, n_channels: int, unit: str) -> None:
    if 0 < count < n_sections:
        raise DendrosimError(
            f"Impossible budget: each of the {n_sections:,} sections keeps a synapse of each "
            f"valence, so synapses_per_cell must be at least {n_sections:,}, not {count:,}."
        )
    if count > n_sections * n_channels:
        each = n_sections if unit == "section" else 1
        raise DendrosimError(
            f"Impossible budget: a section takes one synapse per valence from each of the "
            f"{n_channels:,} inputs, so synapses_per_{unit} must be at most "
            f"{n_sections * n_channels // each:,}, not {count // each:,}."
        )
