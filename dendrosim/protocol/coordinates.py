"""The coordinates that say what each condition, experiment and lesion of a run is."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.cells.settings import CABLE, DENDRINET
from dendrosim.labelled.arrays import Arrays, along, to_dataset
from dendrosim.protocol.editing import key_path
from dendrosim.protocol.plan import Plan
from dendrosim.protocol.rules import rule_name
from dendrosim.protocol.study import Experiment, Study
from dendrosim.protocol.variants import as_text, spelled_out


def lesion_coordinates(plan: Plan, lesions: Arrays) -> Arrays:
    by_name = {
        each.name: each for condition in plan.conditions for each in condition.measures.lesions
    }
    ordered = [by_name[name] for name in lesions["lesion"][1]]
    arrays = {
        name: along("lesion", [getattr(lesion, name) for lesion in ordered])
        for name in ("kind", "valence", "fraction", "mechanism")
    }
    if any(lesion.population for lesion in ordered):
        arrays["population"] = along("lesion", [lesion.population for lesion in ordered])
    return arrays | {
        "sections": along("lesion", ["+".join(lesion.sections) for lesion in ordered]),
        "repeat": along("repeat", np.arange(lesions["accuracy"][1].shape[-1])),
    }


def _value_of(key: str, condition: Any) -> Any:
    if key in condition.variant.swept:
        return condition.variant.swept[key]
    value: Any = spelled_out(condition.variant.settings)
    for part in key_path(key):
        value = value[0] if isinstance(value, list) and len(value) == 1 else value
        value = value.get(part) if isinstance(value, dict) else None
    return bool(value) if key in ("cell.poirazi", "cell.nmda", "plasticity.deepst") else value


def _swept_coordinate(key: str, conditions: Sequence[Any]) -> xr.Variable:
    values = [_value_of(key, condition) for condition in conditions]
    if key.startswith(("circuit.hidden.", "simulation.")):  # Other conditions may lack it.
        present = {type(each) for each in values if each is not None}
        absent = np.nan if present <= {int, float} else False if present == {bool} else None
        values = [absent if each is None else each for each in values]
    kinds = set(map(type, values))
    if kinds != {bool} and not kinds <= {int, float}:
        values = [as_text(key, value) for value in values]
    return xr.Variable("condition", values, {"long_name": key, "units": "1"})


def swept_coordinates(study: Study, conditions: Sequence[Any]) -> dict[str, xr.Variable]:
    """Conditions, here and below, are those of training or of simulations."""
    variants = [variant for each in study.experiments for variant in each.variants]
    swept = dict.fromkeys(key for each in variants for key in (*each.swept, *each.own_keys))
    return {key: _swept_coordinate(key, conditions) for key in swept}


def condition_coordinates(plan: Plan) -> xr.Coordinates:
    conditions = plan.conditions
    cells = [condition.variant.settings.cell for condition in conditions]
    rules = [rule_name(condition.recipe.plasticity) for condition in conditions]
    columns = {
        "condition": [condition.name for condition in conditions],
        "morphology": [as_text("morphology", cell.morphology) for cell in cells],
        "cell_model": [cell.model for cell in cells],
        "shunting": [cell.shunting for cell in cells],
        "poirazi": [cell.model == DENDRINET and bool(cell.poirazi) for cell in cells],
        "nmda": [cell.model == CABLE and bool(cell.nmda) for cell in cells],
        "deepst": [rule == "deepst" for rule in rules],
        "rewiring": rules,
        "credit": [condition.recipe.training.credit for condition in conditions],
        "readout": ["learned" if c.recipe.training.learns_gain else "fixed" for c in conditions],
    }
    arrays = {name: along("condition", values) for name, values in columns.items()}
    dataset = to_dataset(arrays | {"seed": along("seed", plan.study.seeds)})
    return dataset.assign_coords(swept_coordinates(plan.study, conditions)).coords


def _varied_by(experiment: Experiment) -> list[str]:
    first = experiment.variants[0]
    return ["conditions"] * bool(first.name) + list(first.swept)


def experiment_arrays(
    study: Study, conditions: Sequence[Any], measured: Mapping[str, list[str]]
) -> Arrays:
    experiments = study.experiments
    labels = [[c.labels.get(each.name, "") for c in conditions] for each in experiments]
    ranks = [
        {variant.label: rank for rank, variant in enumerate(each.variants)} for each in experiments
    ]
    order = [
        [rank.get(label, -1) for label in row] for rank, row in zip(ranks, labels, strict=True)
    ]
    return {
        "experiment": along("experiment", [each.name for each in experiments]),
        "description": along("experiment", [each.protocol.description for each in experiments]),
        "swept": along("experiment", ["\n".join(_varied_by(each)) for each in experiments]),
        "measures": along(
            "experiment", ["\n".join(measured.get(each.name, [])) for each in experiments]
        ),
        "condition_label": along("experiment condition", labels),
        "condition_order": along("experiment condition", order),
    }
