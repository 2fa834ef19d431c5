"""Running a protocol that trains nothing, and joining its recordings."""

from typing import Any

import numpy as np
import xarray as xr

from dendrosim.labelled.arrays import along, to_dataset
from dendrosim.protocol.coordinates import experiment_arrays, swept_coordinates
from dendrosim.protocol.simulation import SimulationPlan
from dendrosim.runner.assembly import stamped, with_fingerprint
from dendrosim.runner.progress import Progress
from dendrosim.support.errors import concerning


def simulate(plan: SimulationPlan, workers: int | None, is_shown: bool) -> xr.DataTree:
    study, engine, grid = plan.study, plan.engine, []
    options: Any = {"engine": engine.name, "device": engine.device, "workers": workers}
    with Progress(len(plan.conditions) * len(study.seeds), is_shown) as progress:
        for condition in plan.conditions:
            runs = []
            for seed in study.seeds:
                with concerning(condition.name if len(plan.conditions) > 1 else ""):
                    runs.append(condition.recorded(seed, progress=False, **options))
                progress.update(1, 0)
            grid.append(_joined(runs, "seed"))
    names = {
        "condition": along("condition", [each.name for each in plan.conditions]),
        "seed": along("seed", study.seeds),
    }
    coordinates = to_dataset(names).assign_coords(swept_coordinates(study, plan.conditions)).coords
    experiments = to_dataset(experiment_arrays(study, plan.conditions, {}))
    groups = {
        "/": _joined(grid, "condition").assign_coords(coordinates),
        "experiments": experiments,
    }
    return with_fingerprint(stamped(xr.DataTree.from_dict(groups), study, [engine]))


def _joined(runs: list[xr.Dataset], dimension: str) -> xr.Dataset:
    """Padded where they differ in size. A coordinate gains the dimension only if it differs."""
    labels = {name for run in runs for name in run.coords if name not in run.dims}
    places = list(dict.fromkeys(place for run in runs for place in run["location"].values.tolist()))
    numbered = [
        run.reset_coords()
        .drop_indexes("location")
        .set_xindex("location")
        .assign_coords({dim: np.arange(run.sizes[dim]) for dim in ("trial", "spike")})
        .assign_coords(time=run["time"].copy(data=run["time"].values.round(9)))
        for run in runs
    ]
    joined = xr.concat(numbered, dimension, data_vars="all", join="outer").sel(location=places)
    for name in labels:
        values = joined[name]
        values = values.fillna("").astype(str) if values.dtype.kind in "OU" else values
        first = values.isel({dimension: 0})
        joined[name] = first if first.broadcast_equals(values) else values
    return joined.set_coords(labels).drop_attrs(deep=False)
