"""Named conditions, and the resolved protocol."""

from pathlib import Path

import numpy as np
import pytest
from helpers import run_small
from hypothesis import example, given
from hypothesis import strategies as st

from dendrosim import DendrosimError
from dendrosim.protocol.editing import parse_override
from dendrosim.protocol.plan import make_plan
from dendrosim.protocol.study import load_study
from dendrosim.protocol.writing import as_yaml
from dendrosim.support.yaml_reader import parse_yaml

TEXT = """\
cell: {coupling: 3}
conditions:
  intact:
  APV 0.5: {cell.poirazi: off}
  shallow:
    cell: {coupling: 1, poirazi.slope: 0.1}
"""


def study_of(text, *overrides):
    Path("study.yaml").write_text(text, "utf-8")
    return load_study("study.yaml", dict(map(parse_override, overrides)))


def cells(study):
    """By label: the coupling, and the slope where there is one."""
    return {
        variant.label: (cell.coupling, cell.poirazi and getattr(cell.poirazi, "slope", 4))
        for variant in study.experiments[0].variants
        if (cell := variant.settings.cell)
    }


def test_each_condition_differs_from_the_protocol_in_its_own_keys():
    study = study_of(TEXT)
    assert cells(study) == {"intact": (3, 4), "APV 0.5": (3, False), "shallow": (1, 0.1)}
    assert cells(study_of(study.resolved())) == cells(study)
    assert cells(study_of(TEXT + "experiments: [quickstart]")) == cells(study)


def test_a_sweep_multiplies_the_conditions():
    labels = list(cells(study_of(TEXT + "sweep: {cell.poirazi.threshold: [0, 0.5]}")))
    assert labels[1:3] == ["intact, threshold=0.5", "APV 0.5, threshold=0"]
    assert len(labels) == 6


def test_set_holds_for_every_condition_or_for_the_one_that_it_names():
    assert {coupling for coupling, _ in cells(study_of(TEXT, "cell.coupling=7")).values()} == {7}
    changed = cells(study_of(TEXT, "conditions.shallow.cell.coupling=7", "conditions.New={}"))
    assert (changed["shallow"], changed["intact"], changed["New"]) == ((7, 0.1), (3, 4), (3, 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("conditions: [a, b]", "line 1: conditions must be a mapping"),
        ("conditions:\n  a: 3", "line 2: .*must be a mapping"),
        ("conditions:\n  a:\n    poirazi: off", "line 3: .*Did you mean 'cell.poirazi'"),
        ("conditions:\n  a: {seeds: 3}", "line 2: .*Only keys of stimulus"),
        ("conditions:\n  a:\n  b: {cell.coupling: -1}", "line 3: cell.coupling must be above 0"),
        ("conditions:\n  a: {cell.axon: on, cell: {axon: on}}", "line 2: .*twice"),
        ("conditions:\n  a: {cell.axon: on}\nsweep: {cell.axon: [on]}", "line 2: .*also swept"),
        ("cell: {poirazi: off}\nconditions:\n  a: {cell.poirazi.slope: 2}", "line 3: .*no effect"),
        ("conditions:\n  ' ': {}", "line 2: .*one line of text"),
    ],
)
def test_a_mistake_in_a_condition_gets_its_line(text, message):
    with pytest.raises(DendrosimError, match=message):
        study_of(text)


@pytest.mark.slow
def test_results_are_labelled_by_name_and_by_each_key_that_a_condition_sets():
    named = run_small("named", {"conditions": {"a": {}, "b": {"cell.coupling": 2}}})
    assert named.condition.values.tolist() == ["a", "b"]
    assert named["cell.coupling"].values.tolist() == ["auto", "2"]
    alone = run_small("alone", {"cell.coupling": 2})
    np.testing.assert_array_equal(named["model"].coupling[1], alone["model"].coupling[0])


@pytest.mark.slow
@given(st.text() | st.text("0189_.eE+-:x ") | st.sampled_from(["oN", "nO", "nULL", "a\xa0b", "~"]))
@example("a \n\t# b")
def test_any_text_reads_back_as_it_was_written(text):
    data = {"groups": [text, 8, 1e-6, True, None], "description": text * 20}
    assert parse_yaml(as_yaml(data), "written").data == data


def plan_of(source):
    return make_plan(load_study(source), "auto", "cpu")


@pytest.fixture
def _trials():
    np.savez("trials.npz", x=np.random.default_rng(0).random((40, 20)), label=[0, 1] * 20)


@pytest.mark.usefixtures("_trials")
@pytest.mark.parametrize(
    "protocol",
    [
        {"stimulus": {"path": "trials.npz", "groups": ["08", "8", "1e1", "10.0"] * 5}},
        {"sweep": {"stimulus.path": ["trials.npz"]}},
        {"conditions": {"pcc": {}, "mine": {"stimulus.path": "trials.npz"}}},
    ],
)
def test_the_resolved_protocol_trains_the_same_models(protocol):
    plan = plan_of(protocol)
    Path("again.yaml").write_text(plan.study.resolved())
    keys = [[c.recipe.key for c in each.conditions] for each in (plan, plan_of("again.yaml"))]
    assert keys[0] == keys[1]


@pytest.mark.usefixtures("_trials")
@pytest.mark.parametrize("groups", [None, [0, 0, 0, 1] * 5])
def test_relabelling_unequal_groups_is_refused_before_training(groups):
    stimulus = {"path": "trials.npz", "groups": groups}
    with pytest.raises(DendrosimError, match="one size"):
        plan_of({"stimulus": stimulus, "lesions": {"kind": "relabel_blocks"}})
