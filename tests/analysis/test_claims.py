import numpy as np
import pytest
from helpers import SMALL_STIMULUS, run_small

from dendrosim import analysis, run
from dendrosim.analysis.verdicts import verdict


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    changes = {"seeds": 3, "stimulus": SMALL_STIMULUS, "training.max_epochs": 2}
    return run(
        "paper", tmp_path_factory.mktemp("paper"), overrides=changes, report=False, progress=False
    )


def test_the_paper_protocol_gives_every_claim_its_evidence_and_shares_models(paper):
    assert (paper["claims"].n == 3).all()
    assert paper.sizes["condition"] == 8 + 5 + 8
    assert (paper["experiments"].condition_label.isel(condition=0) != "").all()


def verdict_of(results, words):
    table = analysis.claims(results)
    (row,) = np.flatnonzero([words in statement for statement in table.statement.values])
    return table.verdict.values[row]


@pytest.mark.parametrize(
    ("words", "path", "favoured", "sign"),
    [
        ("A deep tree beats", "accuracy", lambda v: v.morphology == "binary_depth2", 1),
        ("Removing shunting", "accuracy", lambda v: v.shunting & v.poirazi & v.deepst, 1),
        ("beats MLPs", "baselines/accuracy", lambda v: v.baseline != "", -1),
        ("from the soma to the tips", "connectivity/fan_in", lambda v: v.layer == "distal", 100),
        ("Proximal sections hold", "connectivity/fan_in", lambda v: v.valence == "exc", 100),
        ("Distal excitation clusters by", "clustering/h_norm", lambda v: v.preferred == 1, -1),
        ("tracks excitation less", "ei/correlation", lambda v: v.preferred == 1, -1),
        ("inhibition costs more", "lesions/accuracy", lambda v: v.valence == "inh", -1),
    ],
)
def test_a_verdict_flips_when_its_data_are_reversed(paper, words, path, favoured, sign):
    for direction, expected in ((1, "reproduced"), (-1, "not reproduced")):
        changed = paper.copy(deep=True)
        changed[path] = paper[path] + direction * sign * favoured(paper[path])
        assert verdict_of(changed, words) == expected


@pytest.mark.parametrize(
    ("low", "high", "expected"),
    [
        (-0.01, 0.04, "reproduced"),
        (0.06, 0.2, "not reproduced"),
        (0.01, 0.2, "inconclusive"),
        (np.nan, np.nan, "inconclusive"),
    ],
)
def test_a_claim_of_equality_needs_the_whole_interval_inside(low, high, expected):
    assert verdict(low, high, (-0.05, 0.05)) == expected


def test_claims_without_evidence_are_inconclusive():
    assert set(analysis.claims(run_small()).verdict.values) == {"inconclusive"}


def test_the_swap_difference_pairs_the_arms(paper):
    accuracy = paper["lesions"].accuracy.isel(condition=0)
    expected = accuracy.sel(lesion="swap_within_block inh 0.5") - accuracy.sel(
        lesion="swap_across_blocks inh 0.5"
    )
    found = analysis.swap_difference(paper).isel(condition=0)
    assert found.sizes["lesion"] == 15
    np.testing.assert_allclose(
        found.sel(lesion="swap_within_block inh 0.5"), expected.mean("repeat")
    )
