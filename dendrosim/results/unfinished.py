"""The models and baselines of a run that gave no result."""

import numpy as np
import xarray as xr


def unfinished(results: xr.DataTree) -> list[str]:
    """A line for each, with its condition, seed and cause."""
    conditions, seeds = results["condition"].values, results["seed"].values
    status, error, epochs = (results[name].values for name in ("status", "error", "epochs"))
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
        names, error = results["baselines/baseline"].values, results["baselines/error"].values
        lines += [
            f"{conditions[c]}, seed {seeds[s]}: the baseline {names[b]} failed ({error[c, s, b]})"
            for c, s, b in np.argwhere(error != "")
        ]
    return lines
