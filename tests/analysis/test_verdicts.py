import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dendrosim.analysis import verdicts
from dendrosim.analysis.verdicts import Claim, Reading, about_zero, absent, judge, present

CLEAR, SMALL, NONE, NOISY = [0.2, 0.21], [0.02, 0.021], [-0.001, 0.001], [-0.3, 0.4]


@pytest.mark.parametrize(
    ("rule", "low", "high", "expected"),
    [
        (present(), 0.06, 0.2, "reproduced"),
        (present(), 0.01, 0.2, "depends"),
        (present(), -0.01, 0.04, "not reproduced"),
        (present(), -0.01, 0.2, "inconclusive"),
        (present(1), 0.5, 0.7, "depends"),
        (about_zero(), 0.01, 0.04, "reproduced"),
        (about_zero(), -0.2, -0.06, "not reproduced"),
        (about_zero(), 0.01, 0.2, "inconclusive"),
        (about_zero(), np.nan, np.nan, "inconclusive"),
    ],
)
def test_a_verdict_needs_the_whole_interval(rule, low, high, expected):
    assert rule.verdict(low, high) == expected


@given(st.floats(-0.2, 0.2), st.floats(0, 0.2))
def test_a_claim_and_its_denial_are_held_to_one_standard(low, width):
    opposite = {"reproduced": "not reproduced", "not reproduced": "reproduced"}
    found = present().verdict(low, low + width)
    assert absent().verdict(low, low + width) == opposite.get(found, found)


def judged(effects):
    """A claim with a reading for each entry. None stands for one that the evidence lacks."""
    known = {
        index: xr.DataArray(np.atleast_2d(each), dims=("part", "seed"))
        for index, each in enumerate(effects)
        if each is not None
    }
    readings = [
        Reading(f"reading {i}", (f"choice {i}",) * (i > 0), {"index": i})
        for i in range(len(effects))
    ]
    claim = Claim(7, "It does.", [verdicts.Test("effect", lambda index: known[index])], readings)
    return judge({"Topic": [claim]}, lambda index: index).sel(claim=7)


@pytest.mark.parametrize(
    ("effects", "verdict", "depends_on"),
    [
        ([CLEAR, CLEAR], "reproduced", ""),
        ([NONE, None, NONE], "not reproduced", ""),
        ([CLEAR, CLEAR, NONE], "depends", "choice 2"),
        ([NOISY, CLEAR, NONE], "depends", "choice 2"),
        ([SMALL, SMALL], "depends", "whether a small effect counts"),
        ([CLEAR, SMALL], "depends", "choice 1; whether a small effect counts"),
        ([CLEAR, NOISY], "inconclusive", ""),
        ([NONE, NOISY], "inconclusive", ""),
        ([None, [np.nan, np.nan]], "inconclusive", ""),
    ],
)
def test_a_claim_is_settled_only_if_its_readings_agree(effects, verdict, depends_on):
    row = judged(effects)
    assert (row.verdict.item(), row.depends_on.item()) == (verdict, depends_on)


def test_each_part_gets_its_own_interval_and_no_worst_is_taken_per_seed():
    parts = np.tile([[0.5, -0.1], [-0.1, 0.45]], 20)
    row = judged([parts])
    assert (row.verdict.item(), row.test.item()) == ("reproduced", "effect (1)")
    assert (row.low, row.high) == pytest.approx(
        stats.ttest_1samp(parts[1], 0).confidence_interval()
    )
    assert row.finding_decides.values.tolist() == [0, 1]
    assert judged([[CLEAR, NOISY, NONE]]).verdict == "not reproduced"
