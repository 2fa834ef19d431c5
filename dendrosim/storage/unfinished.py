"""The models and baselines of a run that gave no result."""

import numpy as np
import xarray as xr


def unfinished(results: xr.DataTree) -> list[str]:
    """A line for each, with its condition, seed and cause."""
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
