"""From the records of finished work to the results tree that docs/results.md describes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dendrosim import analysis
from dendrosim.experiments.training import with_epochs
from dendrosim.protocol.study import as_text, spelled_out
from dendrosim.results.arrays import Arrays, Record, along, described, stack, to_dataset
from dendrosim.results.models import section_arrays, tree_arrays
from dendrosim.results.netcdf import STAMP
from dendrosim.runner.identity import digest
from dendrosim.runner.plan import Condition, Plan, measures_key, model_key
from dendrosim.runner.recipes import task_for
from dendrosim.runner.work import library_versions
from dendrosim.stimuli.task import Split

_EXAMPLE_CHANNELS = 400
_EXAMPLE_CLASSES = 4
_EXAMPLE_SAMPLES = 1000


def assemble(plan: Plan, records: Mapping[str, Record], errors: Mapping[str, str]) -> xr.DataTree:
    seeds = plan.study.seeds
    grid = []
    for condition in plan.conditions:
        tree = tree_arrays(condition.tree) | section_arrays(condition.recipe.bare)
        grid.append([_of_model(condition, seed, tree, records, errors) for seed in seeds])
    names = dict.fromkeys(name for row in grid for record in row for name in record)
    groups = {
        name: stack([[record.get(name, {}) for record in row] for row in grid]) for name in names
    }
    if "curves" in groups:
        groups["curves"] = with_epochs(groups["curves"])
    if "lesions" in groups:
        groups["lesions"] |= _lesion_coordinates(plan, groups["lesions"])
    groups["experiments"] = _experiments(plan)
    coordinates = _condition_coordinates(plan)
    datasets = {
        name: to_dataset(arrays).assign_coords(coordinates) for name, arrays in groups.items()
    }
    if "stimulus" in plan.conditions[0].measures.analyses:
        datasets["example"] = _example(plan)
    results = xr.DataTree.from_dict(datasets)
    results.attrs = _attributes(plan)
    if plan.study.protocol.claims:
        results["claims"] = analysis.claims(results)
    contents = [[(str(n), v.values) for n, v in node.variables.items()] for node in results.subtree]
    results.attrs["fingerprint"] = digest(results.attrs, contents)
    return results


def _of_model(
    condition: Condition,
    seed: int,
    tree: Arrays,
    records: Mapping[str, Record],
    errors: Mapping[str, str],
) -> Record:
    measured = measures_key(condition.recipe, condition.measures, seed)
    record = records.get(model_key(condition.recipe, seed), {}) | records.get(measured, {})
    root = record.get(
        "/", {name: along("", np.nan) for name in ("accuracy", "epochs", "best_epoch")}
    ) | {
        "n_parameters": along("", condition.recipe.n_parameters),
        "error": along("", errors.get(measured, "")),
    }
    if measured in errors:
        root["status"] = along("", "failed")
    record |= {"/": root, "model": tree | record.get("model", {})}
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


def _lesion_coordinates(plan: Plan, lesions: Arrays) -> Arrays:
    by_name = {
        each.name: each for condition in plan.conditions for each in condition.measures.lesions
    }
    ordered = [by_name[name] for name in lesions["lesion"][1]]
    arrays = {
        name: along("lesion", [getattr(lesion, name) for lesion in ordered])
        for name in ("kind", "valence", "fraction", "mechanism")
    }
    return arrays | {
        "sections": along("lesion", ["+".join(lesion.sections) for lesion in ordered]),
        "repeat": along("repeat", np.arange(lesions["accuracy"][1].shape[-1])),
    }


def _value_of(key: str, condition: Condition) -> Any:
    if key in condition.variant.swept:
        return condition.variant.swept[key]
    value: Any = spelled_out(condition.variant.settings)
    for part in key.split("."):
        value = value.get(part) if isinstance(value, dict) else None
    return bool(value) if key in ("cell.poirazi", "plasticity.deepst") else value


def _swept_coordinate(key: str, conditions: list[Condition]) -> xr.Variable:
    values = [_value_of(key, condition) for condition in conditions]
    kinds = set(map(type, values))
    if kinds != {bool} and not kinds <= {int, float}:
        values = [as_text(key, value) for value in values]
    return xr.Variable("condition", values, {"long_name": key, "units": "1"})


def _condition_coordinates(plan: Plan) -> xr.Coordinates:
    conditions = plan.conditions
    cells = [condition.variant.settings.cell for condition in conditions]
    columns = {
        "condition": [condition.name for condition in conditions],
        "morphology": [as_text("morphology", cell.morphology) for cell in cells],
        "shunting": [cell.shunting for cell in cells],
        "poirazi": [bool(cell.poirazi) for cell in cells],
        "deepst": [condition.recipe.plasticity is not None for condition in conditions],
        "readout": ["learned" if c.recipe.training.learns_gain else "fixed" for c in conditions],
    }
    arrays = {name: along("condition", values) for name, values in columns.items()}
    swept = [key for experiment in plan.study.experiments for key in experiment.variants[0].swept]
    dataset = to_dataset(arrays | {"seed": along("seed", plan.study.seeds)})
    return dataset.assign_coords({key: _swept_coordinate(key, conditions) for key in swept}).coords


def _experiments(plan: Plan) -> Arrays:
    experiments = plan.study.experiments
    labels = [[c.labels.get(each.name, "") for c in plan.conditions] for each in experiments]
    ranks = [
        {variant.label: rank for rank, variant in enumerate(each.variants)} for each in experiments
    ]
    order = [
        [rank.get(label, -1) for label in row] for rank, row in zip(ranks, labels, strict=True)
    ]
    return {
        "experiment": along("experiment", [each.name for each in experiments]),
        "description": along("experiment", [each.protocol.description for each in experiments]),
        "swept": along("experiment", ["\n".join(each.variants[0].swept) for each in experiments]),
        "measures": along(
            "experiment", ["\n".join(plan.measured[each.name]) for each in experiments]
        ),
        "condition_label": along("experiment condition", labels),
        "condition_order": along("experiment condition", order),
    }


def _example(plan: Plan) -> xr.Dataset:
    """Enough of the first condition's first task to draw the stimulus."""
    task = task_for.__wrapped__(plan.conditions[0].stimulus, plan.study.seeds[0])
    rows = task.train.y < _EXAMPLE_CLASSES
    split = Split(
        task.train.x[rows, :_EXAMPLE_CHANNELS], task.train.y[rows], task.classes[:_EXAMPLE_CLASSES]
    )
    example = analysis.channel_correlation(split).astype(np.float32).to_dataset()
    example["x"] = (("sample", "channel"), split.x[:_EXAMPLE_SAMPLES])
    example["sample_label"] = ("sample", split.classes[split.y[:_EXAMPLE_SAMPLES]])
    example["block"] = task.block[:_EXAMPLE_CLASSES, :_EXAMPLE_CHANNELS]
    return described(example)


def _attributes(plan: Plan) -> dict[str, Any]:
    engines = [condition.recipe.engine for condition in plan.conditions]
    return STAMP | {
        "name": plan.study.name,
        "description": plan.study.protocol.description,
        "protocol": plan.study.resolved(),
        "engine": ", ".join(sorted({engine.name for engine in engines})),
        "device": engines[0].device,
        "versions": library_versions(),
    }
