"""The models and baselines of a run that gave no result, or one that says little."""

import numpy as np
import xarray as xr

from dendrosim.models.interface import MOSTLY_TIED
from dendrosim.support.errors import counted

_MOST_LINES = 20


def is_simulation(results: xr.DataTree) -> bool:
    """Whether these are the results of a protocol that trains nothing."""
    return "firing_rate" in results.data_vars


def unfinished(results: xr.DataTree) -> list[str]:
    """A line for each, with its condition, seed and cause."""
    if is_simulation(results):
        return []
    names = ("condition", "seed", "status", "error", "epochs")
    conditions, seeds, status, error, epochs = (results.dataset[name].values for name in names)
    lines = [
        f"{conditions[c]}, seed {seeds[s]}: "
        + (
            f"failed ({error[c, s]})"
            if status[c, s] == "failed"
            else f"diverged in epoch {epochs[c, s]:.0f}"
        )
        for c, s in np.argwhere(status != "ok")
    ]
    if "baselines" in results.children:
        baseline, error = (
            results.children["baselines"].dataset[n].values for n in ("baseline", "error")
        )
        lines += [
            f"{conditions[c]}, seed {seeds[s]}: {baseline[b]} failed ({error[c, s, b]})"
            for c, s, b in np.argwhere(error != "")
        ]
    return lines


def mostly_tied(results: xr.DataTree) -> str:
    """A warning with a line for each condition in which that is so of some model, or else ""."""
    if is_simulation(results):
        return ""
    conditions, shares = (results.dataset[name].values for name in ("condition", "tied_share"))
    tied = shares > MOSTLY_TIED
    if not tied.any():
        return ""
    lines = [
        f"{condition}: {chosen.sum()} of {counted(len(chosen), 'seed')}, "
        f"on {share[chosen].mean():.0%} of the samples"
        for condition, share, chosen in zip(conditions, shares, tied, strict=True)
        if chosen.any()
    ]
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"and {len(lines) - _MOST_LINES:,} more: see tied_share"]
    opening = (
        f"In {counted(int(tied.sum()), 'model')} the two highest outputs are equal on most test "
        "samples. Such cells are saturated or silent, and their accuracy says little about what "
        "they could learn with other settings."
    )
    return "\n  ".join([opening, *lines])
