"""From the records of finished work to the results tree that docs/results.md describes."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from dendrosim.experiments.training import with_epochs
from dendrosim.labelled.arrays import Arrays, Record, along, merged, stack, to_dataset
from dendrosim.models.circuit.stored import circuit_groups
from dendrosim.models.engine import Engine
from dendrosim.models.interface import FlatNetwork
from dendrosim.models.stored import section_arrays, tree_arrays
from dendrosim.protocol.coordinates import (
    condition_coordinates,
    experiment_arrays,
    lesion_coordinates,
)
from dendrosim.protocol.example import example_of
from dendrosim.protocol.measuring import verdicts
from dendrosim.protocol.plan import Condition, Plan, measures_key, model_key
from dendrosim.protocol.study import Study
from dendrosim.runner.work import library_versions
from dendrosim.storage.netcdf import STAMP, storable
from dendrosim.support.digest import digest


def assemble(plan: Plan, records: Mapping[str, Record], errors: Mapping[str, str]) -> xr.DataTree:
    seeds = plan.study.seeds
    grid = []
    for condition in plan.conditions:
        circuit = condition.recipe.circuit
        trees = circuit_groups(circuit, _tree_of) if circuit else {"model": {}}
        trees["model"] |= tree_arrays(condition.tree) | section_arrays(condition.recipe.bare)
        grid.append([_of_model(condition, seed, trees, records, errors) for seed in seeds])
    names = dict.fromkeys(name for row in grid for record in row for name in record)
    groups = {
        name: stack([[record.get(name, {}) for record in row] for row in grid]) for name in names
    }
    if "curves" in groups:
        groups["curves"] = with_epochs(groups["curves"])
    if "lesions" in groups:
        groups["lesions"] |= lesion_coordinates(plan, groups["lesions"])
    groups["experiments"] = experiment_arrays(plan.study, plan.conditions, plan.measured)
    coordinates = condition_coordinates(plan)
    datasets = {
        name: to_dataset(arrays).assign_coords(coordinates) for name, arrays in groups.items()
    }
    if "stimulus" in plan.conditions[0].measures.analyses:
        datasets["example"] = example_of(plan)
    engines = [condition.recipe.engine for condition in plan.conditions]
    results = stamped(xr.DataTree.from_dict(datasets), plan.study, engines)
    if plan.study.protocol.claims:
        results["claims"] = verdicts(plan.study.protocol, results)
    return with_fingerprint(results)


def with_fingerprint(results: xr.DataTree) -> xr.DataTree:
    contents = [[(str(n), v.values) for n, v in node.variables.items()] for node in results.subtree]
    results.attrs["fingerprint"] = digest(results.attrs, contents)
    return results


def _tree_of(network: FlatNetwork) -> Arrays:
    return tree_arrays(network.branches) | section_arrays(network)


def _of_model(
    condition: Condition,
    seed: int,
    trees: Record,
    records: Mapping[str, Record],
    errors: Mapping[str, str],
) -> Record:
    measured = measures_key(condition.recipe, condition.measures, seed)
    of_failed = ("accuracy", "epochs", "best_epoch", "tied_share", "largest_class_share")
    root = {
        "n_parameters": along("", condition.recipe.n_parameters),
        "error": along("", errors.get(measured, "")),
    }
    if measured in errors:
        root["status"] = along("", "failed")
    record = merged(
        {"/": dict.fromkeys(of_failed, along("", np.nan)), **trees},
        records.get(model_key(condition.recipe, seed), {}),
        records.get(measured, {}),
        {"/": root},
    )
    if condition.baselines:
        keys = [baseline.key(condition.stimulus, seed) for baseline in condition.baselines.values()]
        found = [
            {n: values for n, (_, values) in records.get(key, {}).get("/", {}).items()}
            for key in keys
        ]
        record["baselines"] = {
            name: along("baseline", np.array([each.get(name, np.nan) for each in found], float))
            for name in ("accuracy", "learning_rate", "hidden_units", "n_weights")
        } | {
            "baseline": along("baseline", list(condition.baselines)),
            "error": along("baseline", [errors.get(key, "") for key in keys]),
        }
    return record


def stamped(results: xr.DataTree, study: Study, engines: list[Engine]) -> xr.DataTree:
    results.attrs = STAMP | {
        "name": study.name,
        "description": study.protocol.description,
        "protocol": study.resolved(),
        "engine": ", ".join(sorted({engine.name for engine in engines})),
        "device": engines[0].device,
        "versions": library_versions(),
    }
    return storable(results)
