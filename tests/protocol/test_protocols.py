from dataclasses import asdict
from pathlib import Path
from typing import get_args

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrosim import DendrosimError
from dendrosim.experiments import baselines, lesions
from dendrosim.learning.settings import Training
from dendrosim.protocol import schema
from dendrosim.protocol.editing import parse_override
from dendrosim.protocol.measuring import ANALYSES
from dendrosim.protocol.plan import make_plan
from dendrosim.protocol.study import load_study
from dendrosim.protocol.validation import known_keys
from dendrosim.support.shipped import shipped

TEXT = """\
name: étude
seeds: [3, 5]
cell:
  shunting: {off}   # a comment
  poirazi: {{slope: 6}}
plasticity:
  deepst: {{threshold: {small}}}
training:
sweep:
  training.max_epochs: [1e2, 20]
"""


def plan_of(text, *overrides):
    Path("study.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return make_plan(load_study("study.yaml", dict(map(parse_override, overrides))), "auto", "cpu")


def keys_of(plan):
    return [condition.recipe.key for condition in plan.conditions]


@pytest.mark.slow
@given(
    off=st.sampled_from(["off", "no", "false", "OFF", "No", "False", '"off"']),
    small=st.sampled_from(["1e-5", "1.0e-05", "0.00001", "1E-5", ".00001"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "  \n"]),
)
def test_a_protocol_reads_the_same_however_it_was_saved(off, small, encoding, line_end):
    plan = plan_of(TEXT.format(off=off, small=small).replace("\n", line_end).encode(encoding))
    assert (plan.study.name, plan.study.seeds) == ("étude", [3, 5])
    assert [c.recipe.training.max_epochs for c in plan.conditions] == [100, 20]
    recipe = plan.conditions[0].recipe
    assert recipe.plasticity.threshold == 1e-5
    assert [m.kind.name for m in recipe.bare.mechanisms] == ["poirazi"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "seeds: 1\ncell:\n  poirazzi: on",
            "line 3: unknown key 'poirazzi' in cell. Did you mean 'poirazi'",
        ),
        ("cell:\n  poirazi:\n    slop: 2", "line 3: unknown key 'slop'.*'slope'"),
        ("seeds: 1\nmax_epochs: 5", "line 2: .*belongs under 'training'"),
        ("seeds: 1\nname: a\nseeds: 2", "line 3: duplicate key 'seeds', first given on line 1"),
        ("cell:\n\tshunting: on", "line 2: a tab"),
        ("\nstimulus: {r_within: 1.5}", "line 2: stimulus.r_within must be at most 1, not 1.5"),
        ("cell:\n  poirazi: {threshold: 1}", "line 2: .*must be below 1"),
        ("training:\n  learning_rate: 0,1", "line 2: .*decimal point"),
        ("training:\n  patience: [1, 2]", "line 2: .*under 'sweep'"),
        ("training:\n  patience:", "line 2: .*not empty"),
        ("seeds: on", "line 1: seeds must be"),
        ("seeds: [1, 1]", "line 1: .*twice"),
        ("cell:\n  shunting: on\n  synapses_per_section: 201", "line 3: Impossible budget"),
        ("cell:\n  synapses_per_section: {exc: 3}", "line 2: .*needs the key 'inh'"),
        ("cell:\n  synapses_per_cell: 50\n  synapses_per_section: 5", "not both"),
        ("stimulus:\n  samples: 500\n  channels: 30", "line 3: .*multiple of blocks"),
        ("stimulus: {kind: files}", "Did you mean 'file'"),
        ("stimulus: {kind: file, path: gone.csv}", "line 1: .*gone.csv: no such file"),
        ("cell:\n  morphology: binary_depht2", "line 2: .*Did you mean 'binary_depth2'"),
        ("sweep:\n  poirazi: [on, off]", "line 2: .*Did you mean 'cell.poirazi'"),
        ("sweep:\n  cell.poirazi: on", "line 2: .*needs a list"),
        ("sweep:\n  cell.poirazi: [on, yes]", "two conditions"),
        (
            "sweep:\n  training.patience:\n  - 5\n  - -1",
            "line 4: training.patience must be at least 1",
        ),
        ("sweep:\n  cell.synapses_per_section: [5, 500]", "line 2: Impossible budget"),
        ("cell: {poirazi: off}\nsweep: {cell.poirazi.slope: [1, 2]}", "line 2: .*no effect"),
        (
            "lesions:\n- {kind: silence}\n- {kind: shufle_weights}",
            "line 3: .*Did you mean 'shuffle_weights'",
        ),
        (
            "lesions:\n- {kind: silence, sections: apic}",
            "line 2: No section or layer is named 'apic'",
        ),
        ("analyses: [clusterin]", "Did you mean 'clustering'"),
        ("experiments: [ablaton]", "line 1: .*Did you mean 'ablation'"),
        ("experiments: [study.yaml]", "experiments of its own"),
        ("seeds: [1, 2\nname: a", "line 1: not valid YAML"),
        ("- a\n- b", "is not a protocol"),
        ("name: !!python/object/apply:os.mkdir [made]", "line 1: the tag .* is not allowed"),
        ("name: " + "[" * 5000 + "]" * 5000, "limit of 20 levels"),
        (
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9)),
            "limit of 1,000,000 values",
        ),
        (
            "sweep:\n"
            + "".join(
                f"  training.{k}: {list(range(1, 100))}\n"
                for k in ("patience", "clip", "max_epochs")
            ),
            "limit of 10,000",
        ),
        ("seeds: 100000\nsweep: {cell.poirazi: [on, off]}", "limit of 100,000"),
        ("seeds: 100000\nrecordings: on\ncell: {morphology: binary_depth4}", "GB of memory"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_gets_its_line_and_remedy_before_any_training(text, message):
    with pytest.raises(DendrosimError, match=message):
        plan_of(text)
    assert [path.name for path in Path().iterdir()] == ["study.yaml"]


VALUES = st.recursive(
    st.sampled_from([None, True, False, 0, 2, -1, 0.5, "", "auto", "soma", "block", "point"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(
            st.sampled_from(["kind", "exc", "name", "cell.poirazi"]), inner, max_size=2
        )
    ),
    max_leaves=3,
)


@pytest.mark.slow
@settings(max_examples=500)
@given(st.dictionaries(st.sampled_from(list(known_keys())), VALUES, max_size=2))
def test_any_values_give_a_plan_or_a_clear_error(overrides):
    try:
        plan = make_plan(load_study({}, overrides), "auto", "cpu")
    except DendrosimError:
        return
    assert keys_of(plan_of(plan.study.resolved())) == keys_of(plan)


def test_set_changes_a_key_and_pins_a_swept_one():
    text = "sweep:\n  cell.shunting: [on, off]\n  cell.poirazi: [on, off]"
    plan = plan_of(
        text, "cell.shunting=off", "cell.poirazi.slope=7", "cell.synapses_per_section.inh=5"
    )
    assert [c.name for c in plan.conditions] == ["poirazi=on", "poirazi=off"]
    assert [len(c.recipe.bare.mechanisms) for c in plan.conditions] == [1, 0]
    assert plan.conditions[0].recipe.bare.mechanisms[0].parameters["slope"][0, 0] == 7
    assert plan.conditions[0].recipe.budget == (140, 35)
    with pytest.raises(DendrosimError, match=r"--set training.patiense: .*'patience'"):
        plan_of("", "training.patiense=3")


def test_paths_are_relative_to_the_protocol():
    Path("project").mkdir()
    Path("project/cell.yaml").write_text("sections: [{name: soma}, {name: a, parent: soma}]")
    Path("project/study.yaml").write_text("sweep: {cell.morphology: [cell.yaml, point]}")
    plan = make_plan(load_study("project/study.yaml"), "auto", "cpu")
    assert [(c.name, len(c.tree)) for c in plan.conditions] == [
        ("morphology=cell.yaml", 2),
        ("morphology=point", 1),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("name", shipped("protocols"))
def test_a_shipped_protocol_equals_its_resolved_form(name):
    plan = make_plan(load_study(name), "auto", "cpu")
    again = plan_of(plan.study.resolved())
    if not plan.study.is_simulation:
        assert (keys_of(again), again.measured) == (keys_of(plan), plan.measured)
    assert again.study.resolved() == plan.study.resolved()
    assert yaml.safe_load(plan.study.resolved())["name"] == name


def test_the_schema_offers_what_the_code_has():
    assert set(get_args(schema.LesionKind)) == set(lesions.KINDS)
    assert get_args(get_args(schema.Baseline)[0]) == (
        *baselines.DISCRIMINANTS,
        *baselines.PERCEPTRONS,
    )
    assert set(get_args(get_args(schema.Analysis)[0])) == set(ANALYSES)
    assert schema.TrainingKeys().model_dump() == asdict(Training())
