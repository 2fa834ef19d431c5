import csv
import io
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrosim import DendrosimError, DendrosimWarning, read_trials

X = np.array([[0.5, 1200.25, 3e-7], [0, 2, 0.125], [1.5, 7, 8], [0.25, 0.75, 1]])
LABELS = ["go, fast", "Ruhe ä", "None", "go, fast"]


def write(text, name="trials.csv"):
    Path(name).write_bytes(text if isinstance(text, bytes) else text.encode())
    return name


@pytest.mark.slow
@settings(max_examples=300)
@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(
        [[], [["Session 4, mouse 12"]], [["Exported", "2026"], []], [["# rates"]]]
    ),
    index=st.sampled_from([None, [""], ["Unnamed: 0"], []]),
    label_column=st.integers(0, 3),
    blank=st.sampled_from([None, [], [""] * 4]),
    trailing=st.sampled_from([[], ["", ""]]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    case=st.sampled_from([str.lower, str.upper]),
)
def test_a_table_reads_the_same_however_it_was_saved(
    separator,
    decimal,
    encoding,
    line_end,
    title,
    index,
    label_column,
    blank,
    trailing,
    quoting,
    case,
):
    rows = [["a", "b", "c"], *([f"{v:.10g}".replace(".", decimal) for v in row] for row in X)]
    for number, (row, label) in enumerate(zip(rows, [case("condition"), *LABELS], strict=True)):
        row.insert(label_column, label)
        if index is not None:
            row[:0] = [str(number)] if number else index
        row += trailing
    if blank is not None:
        rows = [rows[0], blank, *rows[1:3], blank, *rows[3:], blank]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(
        title + rows
    )
    x, labels = read_trials(write(text.getvalue().encode(encoding)), "condition")
    np.testing.assert_array_equal(x, X)
    assert labels.tolist() == LABELS


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("1.5,1234.5,2\n0.5,3,10\n", {"label": -1}),
        ("0,1,2\n1.5,1234.5,2\n0.5,3,10\n", {"label": 2}),
        ("a,b,c\n1.5,1234.5,2\n0.5,3,10\n", {"label": 2}),
        ("0,1,label\n1.5,1234.5,2\n0.5,3,10", {}),
        ("# a b label\n1.5 1234.5 2.0\n0.5   3 1e1\n", {}),
        ("a, b, class\n1.5, 1234.5, 2\n0.5, 3, 10\n", {}),
        ('a,b,y\n1.5,"1,234.5",2\n0.5,3,10\n', {}),
        ("sep=;\na;b;y\n1,5;1.234,5;2\n0,5;3;10\n", {}),
        ("a;b;y\n1,5;1\u202f234,5;2\n0,5;3;10\n", {}),
        ("mouse,a,b,y\nm1,1.5,1234.5,2\nm2,0.5,3,10\n", {"ignore": ["Mouse"]}),
    ],
)
def test_other_ordinary_tables(text, options):
    x, labels = read_trials(write(text), **options)
    assert (x.tolist(), labels.tolist()) == ([[1.5, 1234.5], [0.5, 3]], [2, 10])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,label\n1,2,x\n\n1,,y\n", r"line 4 \(data row 2\), column 'b': the value is missing"),
        ("a,b,label\n1,2,x\nNaN,2,y\n", "line 3 .* column 'a': the value is missing"),
        ("label,a,b\nx,1,2\nx,1,2\nx,1,2\ny,1", "line 5 .* column 'b': the value is missing"),
        ("a,b,label\n1,2,x\n1,2,x\n1,2,x\n1,2,\n", "line 5 .* the label is missing"),
        ("a,b,label\n1,2,1\n1,2,2\n1,2,NA\n", "line 4 .* the label is missing"),
        ("id,b,label\n1,2,x\nm2,2,x\n", "column 'id'.*'ignore'"),
        ("a,unit b,label\n", "no samples"),
        ("a,b,label\n1,2,x\n1,2,3,y\n1,2,x\n1,2,x\n1,2,x\n", "line 3: the row has 4 values"),
        ("a;b;label\n0.5;0,25;x\n", "column 'b'.*not a finite number"),
        ("a,b,group\n1,2,x\n", "say with 'label'"),
        ("a,class,label\n1,2,x\n", "several columns"),
        ("1,2,3\n4,5,6\n", "no header row"),
        ("a,b,label\n", "no samples"),
        ("\n\n", "is empty"),
    ],
)
def test_a_bad_table_is_named_with_its_place(text, message):
    with pytest.raises(DendrosimError, match=message):
        read_trials(write(text))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,label\n1,é\n".encode("cp1252"), "Windows-1252"),
        (b"a\tlabel\n1,234\tx\n", "ambiguous"),
        (b"a,b,label,notes\n1,2,x,checked\n3,4,x,\n5,6,x,\n", "left out .*'notes'"),
        (
            ("trial,a,label\n" + "".join(f"{n},0.5,x\n" for n in range(20))).encode(),
            "counts the rows",
        ),
    ],
)
def test_a_guess_is_announced(content, message):
    with pytest.warns(DendrosimWarning, match=message):
        read_trials(write(content))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dendrosim.DendrosimWarning")
@settings(max_examples=300)
@given(st.text('0123.,;\t\n "ye-#', max_size=60), st.sampled_from([None, "y", 0, -1]))
def test_any_text_gives_a_table_or_a_clear_error(text, label):
    try:
        x, labels = read_trials(write(text), label)
    except DendrosimError:
        return
    assert len(x) == len(labels) > 0
    assert np.isfinite(x).all()


def test_array_files():
    np.savez("trials.npz", rates=X, condition=LABELS)
    xr.Dataset({"rates": (("unit", "trial"), X.T)}, {"condition": ("trial", LABELS)}).to_netcdf(
        "trials.nc"
    )
    for name in ("trials.npz", "trials.nc"):
        x, labels = read_trials(name)
        assert (x.tolist(), labels.tolist()) == (X.tolist(), LABELS)
        with pytest.raises(DendrosimError, match="Did you mean 'condition'"):
            read_trials(name, "conditon")
        with pytest.raises(DendrosimError, match="damaged"):
            read_trials(write(Path(name).read_bytes()[:200], name))


class MakesAFileWhenUnpickled:
    def __reduce__(self):
        return open, ("unpickled", "w")


def test_a_data_file_is_never_unpickled():
    np.savez("trials.npz", x=X, label=np.array([MakesAFileWhenUnpickled()] * 4))
    with pytest.raises(DendrosimError, match="Python objects"):
        read_trials("trials.npz")
    assert not Path("unpickled").exists()
