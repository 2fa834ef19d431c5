"""Headers, id columns and labels, in text files and workbooks."""

import datetime
import gzip
import sys
import unicodedata
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dendrosim import DendrosimError, DendrosimWarning, Trials, read_trials

RNG = np.random.default_rng(0)
X, LABELS = RNG.random((40, 3)).round(3), ["go"] * 20 + ["stop"] * 20
BODY = "go,0.5,1,2\nstop,1.5,3,4\ngo,2.5,5,6\nstop,3.5,7,8\n"
IRREGULAR = RNG.integers(1, 9, 40).cumsum()


def write(text, name="trials.csv"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


def frame(**first):
    return pd.DataFrame(first | {"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "label": LABELS})


def assert_clean(trials):
    np.testing.assert_array_equal(trials[0], X)
    assert trials[1].tolist() == LABELS


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("stimulus_presentation_id", 4000 + IRREGULAR),
        ("trialID", RNG.permutation(40)),
        ("Versuch", IRREGULAR),
        ("Zeit", 100 - 0.25 * np.arange(40)),
        ("Time (s)", IRREGULAR * 0.37),
        ("onset_ms", np.tile(IRREGULAR[:10], 4) * 0.37),
        ("block", np.arange(40) // 10),
        ("start_time", RNG.random(40)),
    ],
)
def test_an_id_or_a_time_is_no_channel(name, values):
    table = frame(**{name: values})
    table.to_csv("trials.csv", index=False)
    with pytest.warns(DendrosimWarning, match="It was left out") as caught:
        assert_clean(read_trials("trials.csv"))
    assert repr(name) in str(caught[0].message)
    assert_clean(read_trials("trials.csv", ignore=[name]))
    np.testing.assert_array_equal(read_trials("trials.csv", keep=[name])[0][:, 0], values)
    with pytest.warns(DendrosimWarning, match="give the class away"):
        Trials(table.drop(columns="label"), LABELS)


def test_a_column_that_the_rows_may_be_sorted_by_is_kept_and_pointed_out():
    table = frame(width=IRREGULAR * 0.37)
    table.to_csv("trials.csv", index=False)
    with pytest.warns(DendrosimWarning, match="'width' follows the order.*read as an input"):
        x, labels = read_trials("trials.csv")
    assert x.shape == (40, 4)
    with pytest.warns(DendrosimWarning, match=r"column 0 \(counted from 0\)"):
        Trials(x, labels)


@pytest.mark.slow
@given(st.integers(0, 1000), st.integers(6, 200), st.sampled_from([0.05, 1, 30]))
def test_measurements_are_never_taken_for_ids(seed, n_trials, mean):
    x = np.random.default_rng(seed).poisson(mean, (n_trials, 12))
    table = pd.DataFrame(x, columns=[f"unit_{n}" for n in range(12)])
    table.assign(label=np.arange(n_trials) * 2 // n_trials).to_csv("trials.csv")
    np.testing.assert_array_equal(read_trials("trials.csv")[0], x)


def test_labels_left_among_a_frames_channels_are_pointed_out():
    table = frame().assign(label=[0, 1] * 20)
    with pytest.warns(DendrosimWarning, match="own column 'label'"):
        Trials(table, table["label"])


@pytest.mark.parametrize(
    ("header", "label"),
    [
        ("label,a,b,c\n,Hz,Hz,Hz\n", None),
        ("label,a,b,c\n-,[1/s],spikes/s,-\n", None),
        ("label,a,b,c\n-,-,-,\n", None),
        ("label,a,b,c\ntext,Hz,Hz,1\n", None),
        ("label,a,b,c\n,Hz,Hz,Hz\n", 0),
        (",V1,V1,LGN\nlabel,a,b,c\n", None),
        ("label,V1,,LGN\n,a,b,c\n,Hz,Hz,Hz\n", None),
        ("label,V1,LGN,\n,a,a,b\n", None),
        ("label,rates,,\n,a,b,c\n", None),
        ("area,V1,V1,LGN\nunit,1,2,3\nlabel,,,\n", None),
        ("label,951,952,953\n", 0),
        ("label,0,1,2\n", 0),
        ("odor,101,102,105\n", 0),
        ("odor,101,102,105\n", "odor"),
        ("odor,101.0,1.02e2,105.0\n", 0),
        (",7,3,5\n", 0),
        ("Session 3\nodor,101,102,105\n,Hz,Hz,Hz\n", 0),
        ("area,V1,V1,LGN\nodor,101,102,105\n", 0),
        ("", 0),
    ],
)
def test_headers_of_any_number_of_rows(header, label):
    x, labels = read_trials(write(header + BODY), label)
    assert x.tolist() == [[0.5, 1, 2], [1.5, 3, 4], [2.5, 5, 6], [3.5, 7, 8]]
    assert labels.tolist() == ["go", "stop"] * 2


@pytest.mark.parametrize("index", [False, True])
def test_pandas_columns_of_two_levels(index):
    table = frame()
    table.columns = pd.MultiIndex.from_tuples([*(("rate", n) for n in range(3)), ("label", "")])
    table.to_csv("trials.csv", index=index)
    with pytest.warns(DendrosimWarning, match="line 2: the row was read as part of the header"):
        assert_clean(read_trials("trials.csv"))


def test_joined_files_repeat_their_header():
    assert len(read_trials(write(("label,0,1,2\n" + BODY) * 2))[0]) == 8


def test_a_last_column_without_a_name_does_not_shift_the_others():
    with pytest.warns(DendrosimWarning, match="text and no number"):
        x, labels = read_trials(write("a,label\n0.5,1,seen\n1.5,2,seen\n"))
    assert (x.tolist(), labels.tolist()) == ([[0.5], [1.5]], [1, 2])


def test_a_first_trial_is_not_taken_for_a_header():
    assert len(read_trials(write("0,1,2,go\n3,0,1,stop\n2,2,0,go\n4,1,1,stop\n"), 3)[0]) == 4
    with pytest.raises(DendrosimError, match="no header row"):
        read_trials(write("1,2,target\n3,4,other\n5,6,target\n7,8,other\n"))
    with pytest.warns(DendrosimWarning, match="was read as the header"):
        read_trials(write("0,1,2\n3,0,1\n2,2,2\n"), -1)


@pytest.mark.parametrize("first", ["odor,0.5,1.0,1.5", "1,2,3,4"])
def test_a_row_that_may_be_a_header_of_numbers_is_pointed_out(first):
    with pytest.warns(DendrosimWarning, match="line 1: .* If it is the header"):
        assert len(read_trials(write(f"{first}\n{BODY}"), 0)[0]) == 5


def test_a_rare_class_below_a_header_is_a_trial():
    assert read_trials(write("odor,a,b,c\nrare,1,2,3\n" + BODY), 0)[1][0] == "rare"


def test_dates_are_no_channels():
    frame(day=["2026-03-01 10:15"] * 40).to_csv("trials.csv", index=False)
    with pytest.warns(DendrosimWarning, match="text and no number: 'day'"):
        assert_clean(read_trials("trials.csv"))


def test_na_is_a_class_only_where_the_file_allows_it():
    with pytest.raises(DendrosimError, match=r"line 3 .* the label is missing"):
        read_trials(write('"a","label"\n1,"DA"\n2,NA\n'))
    assert read_trials(write('"a","label"\n1,"DA"\n2,"NA"\n'))[1].tolist() == ["DA", "NA"]
    with pytest.warns(DendrosimWarning, match="line 3 .* 'NA' was read as a label"):
        read_trials(write("a,label\n1,DA\n2,NA\n"))


@given(st.text("aéñüÅ가", min_size=1, max_size=4))
def test_labels_that_differ_in_unicode_form_are_one_class(word):
    composed, decomposed = (unicodedata.normalize(form, word) for form in ("NFC", "NFD"))
    labels = [composed, decomposed, "other"] * 3
    assert set(Trials(X[:9], labels).classes) == {composed, "other"}
    text = "a,label\n" + "".join(f"1,{label}\n" for label in labels)
    assert set(read_trials(write(text))[1]) == {composed, "other"}


def test_a_packed_table():
    frame().to_csv("trials.v2.CSV.gz", compression="gzip")
    assert_clean(read_trials("trials.v2.CSV.gz"))
    text = frame().to_csv(sep=";", decimal=",").encode("utf-16")
    assert_clean(read_trials(write(gzip.compress(text), "packed.csv.gz")))
    assert_clean(read_trials(write(text, "unpacked.csv.gz")))
    with pytest.raises(DendrosimError, match=r"cut\.csv\.gz is damaged"):
        read_trials(write(gzip.compress(text)[:-20], "cut.csv.gz"))


def test_a_packed_table_that_would_not_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("dendrosim.support.limits.usable_memory", lambda: 10**6)
    with pytest.raises(DendrosimError, match="GB of memory"):
        read_trials(write(gzip.compress(b"1,2\n" * 10**6), "large.csv.gz"))


def test_a_workbook_with_a_title_and_several_sheets():
    with pd.ExcelWriter("trials.xlsx") as book:
        pd.DataFrame({"notes": ["mouse 12"]}).to_excel(book, sheet_name="Notes")
        frame().to_excel(book, sheet_name="Day 1", startrow=2, startcol=1)
        book.sheets["Day 1"]["A1"] = "Firing rates"
    assert_clean(read_trials("trials.xlsx"))
    with pd.ExcelWriter("trials.xlsx", mode="a") as book:
        frame()[:6].to_excel(book, sheet_name="Day 2")
    with pytest.raises(DendrosimError, match="which sheet to use, of: Day 1, Day 2"):
        read_trials("trials.xlsx")
    assert len(read_trials("trials.xlsx", variable="day 2")[0]) == 6


def test_cells_of_a_workbook(monkeypatch):
    book = openpyxl.Workbook()
    for row in (["a", "label"], [1e-7, datetime.date(2026, 3, 1)], ["2.5", True]):
        book.active.append(row)
    book.save("trials.xlsx")
    x, labels = read_trials("trials.xlsx")
    assert (x.tolist(), labels.tolist()) == ([[1e-7], [2.5]], ["2026-03-01", "True"])
    book.active.append(["#DIV/0!", "go"])
    book.save("trials.xlsx")
    with pytest.raises(DendrosimError, match=r"line 4 .*#DIV/0!"):
        read_trials("trials.xlsx")
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DendrosimError, match=r"pip install openpyxl"):
        read_trials("trials.xlsx")
