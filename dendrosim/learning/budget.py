"""How many synapses a cell has."""

from collections.abc import Mapping

from dendrosim.cells.synapse import VALENCES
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
    return [checks.integer(f"{name}[{v!r}]", count[v], at_least=1) for v in VALENCES]


def synapse_budget(
    per_section: Count | None, per_cell: Count | None, n_sections: int, n_channels: int
) -> tuple[int, int]:
    """A cell's number of excitatory and of inhibitory synapses."""
    if per_cell is None:
        wanted = DEFAULT_PER_SECTION if per_section is None else per_section
        exc, inh = (n * n_sections for n in per_valence("synapses_per_section", wanted))
    else:
        exc, inh = per_valence("synapses_per_cell", per_cell)
    if min(exc, inh) < n_sections:
        raise DendrosimError(
            f"Impossible budget: each of the {n_sections:,} sections keeps a synapse of each "
            f"valence, so synapses_per_cell must be at least {n_sections:,}, not {min(exc, inh):,}."
        )
    if max(exc, inh) > n_sections * n_channels:
        name, each = ("section", n_sections) if per_cell is None else ("cell", 1)
        raise DendrosimError(
            f"Impossible budget: a section takes one synapse per valence from each of the "
            f"{n_channels:,} channels, so synapses_per_{name} must be at most "
            f"{n_sections * n_channels // each:,}, not {max(exc, inh) // each:,}."
        )
    return exc, inh
