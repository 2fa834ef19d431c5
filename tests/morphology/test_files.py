import csv
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrosim import Cell, DendrosimError, DendrosimWarning, Network, train
from dendrosim.support import limits

REAL = ROOT.parent / "shared" / "morphologies"
needs_real_files = pytest.mark.skipif(not REAL.is_dir(), reason="needs the real reconstructions")

SOMA = [(1, 1, 0, 0, 0, 5, -1)]
NEURITES = [
    (2, 3, 0, 10, 0, 1, 1),
    (3, 3, 0, 20, 0, 1, 2),
    (4, 3, 0, 30, 0, 1, 3),
    (5, 3, 30, 70, 0, 0.5, 4),
    (6, 3, -3, 34, 0, 0.5, 4),
    (7, 4, 0, -10, 0, 2, 1),
    (8, 4, 0, -50, 0, 2, 7),
    (9, 2, 10, 0, 0, 0.5, 1),
    (10, 2, 110, 0, 0, 0.5, 9),
]
SHAPE = [
    ("dend", 5, "distal"),
    ("dend", 20, "proximal"),
    ("apic", 40, "distal"),
    ("dend", 50, "distal"),
]


def load(rows, header="", **options):
    text = (
        rows if isinstance(rows, str) else "".join(" ".join(map(str, row)) + "\n" for row in rows)
    )
    Path("cell.swc").write_text(header + text)
    return Cell("cell.swc", **options)


def shape(cell):
    return sorted(
        [(s.name[:4], round(s.L, 3), s.layer) for s in cell.sections[1:]], key=lambda s: s[1]
    )


def test_sections_are_unbranched_runs_named_as_in_neuron():
    cell = load(SOMA + NEURITES)
    assert [s.name for s in cell] == ["soma", "dend[0]", "dend[1]", "dend[2]", "apic[0]"]
    assert shape(cell) == SHAPE
    assert (cell.soma.diam, cell.apic[0].diam) == (10, 4)
    assert cell.dend[1].points.tolist() == [[0, 30, 0, 2], [30, 70, 0, 1]]
    assert load(SOMA + NEURITES, axon=True).axon[0].L == 100


@pytest.mark.parametrize(
    "soma",
    [
        [*SOMA, (11, 1, 0, -5, 0, 5, 1), (12, 1, 0, 5, 0, 5, 1)],
        [*SOMA, (11, 1, 1, 0, 0, 4, 1), (12, 1, 2, 1, 0, 3, 11), (13, 1, 2, -1, 0, 3, 11)],
        [
            (11, 1, 5, 5, 0, 0, -1),
            (12, 1, 0, 5, 0, 0, 11),
            (1, 1, 0, 0, 0, 0, 12),
            (13, 1, 5, 0, 0, 0, 1),
        ],
        [(1, 3, 0, 0, 0, 1, -1)],
    ],
    ids=["three-point", "forked", "outline", "none"],
)
def test_every_kind_of_soma_is_one_section(soma):
    assert shape(load(soma + NEURITES)) == SHAPE


def test_a_soma_in_mid_tree_becomes_the_root():
    parents = {8: -1, 7: 8, 1: 7}
    assert (
        shape(load([(*row[:6], parents.get(row[0], row[6])) for row in SOMA + NEURITES])) == SHAPE
    )


def test_fork_end_and_custom_labels_are_dendrite_and_split_nothing():
    types = {3: 0, 4: 5, 5: 6, 6: 12, 8: 6}
    assert shape(load(SOMA + [(r[0], types.get(r[0], r[1]), *r[2:]) for r in NEURITES])) == SHAPE


@pytest.mark.slow
@settings(max_examples=150)
@given(
    rows=st.permutations(SOMA + NEURITES),
    renumber=st.sampled_from([lambda i: i, lambda i: i - 1, lambda i: 7 * i + 100]),
    number=st.sampled_from(["{}", "{:.6f}", "{:e}"]),
    separator=st.sampled_from([" ", "\t", ",", ", ", ";", "   "]),
    extra=st.sampled_from([[], [0, 9]]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "latin-1", "utf-16"]),
    radius_factor=st.sampled_from([1, 0]),
)
def test_a_file_reads_the_same_however_it_was_saved(
    rows, renumber, number, separator, extra, line_end, encoding, radius_factor
):
    lines = ["# tracé by Müller", ""]
    for point, *middle, radius, parent in rows:
        row = [
            renumber(point),
            *middle,
            radius * radius_factor,
            renumber(parent) if parent > 0 else -1,
        ]
        lines.append(separator.join(map(number.format, row + extra)))
    Path("cell.SWC").write_bytes((line_end.join(lines) + line_end).encode(encoding))
    assert shape(Cell("cell.SWC")) == SHAPE


def test_nanometres():
    rows = [(*row[:2], *(1000 * v for v in row[2:6]), row[6]) for row in SOMA + NEURITES]
    with pytest.warns(DendrosimWarning, match="read with scale=0.001"):
        assert shape(load(rows, '# Meta: {"units": "1 nanometer"}\n')) == SHAPE
    assert shape(load(rows, scale=0.001)) == SHAPE
    with pytest.warns(DendrosimWarning, match="scale=0.001"):
        load(rows)


def test_several_roots_keep_the_somas_tree_or_else_the_largest():
    fragment = [(20 + i, 3, 500, i, 0, 1, 19 + i if i else -1) for i in range(30)]
    with pytest.warns(DendrosimWarning, match="soma's tree .* 30 points"):
        assert shape(load(fragment + SOMA + NEURITES)) == SHAPE
    with pytest.warns(DendrosimWarning, match="largest tree .* 3 points"):
        assert shape(load([*fragment[:3], (1, 3, 0, 0, 0, 1, -1), *NEURITES])) == SHAPE


@pytest.mark.slow
def test_a_chain_of_100000_points():
    cell = load(SOMA + [(i, 3, i / 100, 0, 0, 1, i - 1) for i in range(2, 100_001)])
    assert shape(cell) == [("dend", 999.98, "distal")]


@pytest.mark.parametrize(
    ("last_rows", "message"),
    [
        ("3 3 0 2 0 1 4\n4 3 0 3 0 1 3\n", "line 4: .*cycle"),
        ("3 3 0 2 0 1 3\n", "line 4: .*cycle"),
        ("3 3 0 2 0 1 9\n", "line 4: .*9, is missing"),
        ("2 3 0 2 0 1 1\n", "line 4: duplicate id 2, first used on line 3"),
        ("3 3 0 2", "line 4: .*cut off"),
        ("3 3 0 nan 0 1 2\n", "line 4: y must be a finite number"),
    ],
)
def test_a_broken_file_is_named_with_its_line(last_rows, message):
    with pytest.raises(DendrosimError, match=message):
        load("# header\n1 1 0 0 0 5 -1\n2 3 0 10 0 1 1\n" + last_rows)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::dendrosim.DendrosimWarning")
@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 7), st.integers(-1, 8)), min_size=1, max_size=8),
    st.booleans(),
)
def test_any_points_give_a_tree_or_a_clear_error(points, axon):
    try:
        cell = load(
            [(i + 1, kind, i, i * i, 0, 1, parent) for i, (kind, parent) in enumerate(points)],
            axon=axon,
        )
    except DendrosimError:
        return
    assert len(cell.soma.subtree()) == len(cell.sections) <= len(points)


@pytest.mark.parametrize("limit", ["POINTS", "SECTIONS"])
def test_limits(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(DendrosimError, match="limit of 3"):
        load(SOMA + NEURITES)


@pytest.mark.parametrize("name", ["binary_depth3", "flat_7", "synthetic_pyramidal"])
def test_export_reads_back(name):
    Cell(name).to_swc("copy.swc")
    assert [s.L for s in Cell("copy.swc").sections[1:]] == pytest.approx(
        [s.L for s in Cell(name).soma.subtree()[1:]], abs=0.01
    )


ASC = """("CellBody" (CellBody) (5 0 0 0) (0 5 0 0) (-5 0 0 0) (0 -5 0 0))
((Dendrite) (0 10 0 2) (0 20 0 2) (0 30 0 2) ((30 70 0 1) | (-3 34 0 1)))
((Apical) (0 -10 0 4) (0 -50 0 4))
((Axon) (10 0 0 1) (110 0 0 1))
"""


def test_neurolucida(monkeypatch):
    Path("cell.asc").write_text(ASC)
    Path("cut.asc").write_text(ASC[:100])
    assert shape(Cell("cell.asc")) == SHAPE
    with pytest.raises(DendrosimError, match="not a readable Neurolucida"):
        Cell("cut.asc")
    Path("empty.asc").write_text("\n")
    with pytest.raises(DendrosimError, match="is empty"):
        Cell("empty.asc")
    monkeypatch.setitem(sys.modules, "morphio", None)
    with pytest.raises(DendrosimError, match="pip install morphio"):
        Cell("cell.asc")


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("{name: a, parent: b}\n- {name: b, parent: a}", "cycle"),
        ("{name: a, parent: sona}", "line 3: .*Did you mean 'soma'"),
        ("{name: a}", "only the soma"),
        ("{name: a, parent: soma, diameter: 1}", "Did you mean 'diam'"),
    ],
)
def test_a_bad_yaml_morphology_is_named(entries, message):
    Path("cell.yaml").write_text(f"sections:\n- {{name: soma}}\n- {entries}\n")
    with pytest.raises(DendrosimError, match=message):
        Cell("cell.yaml")


@pytest.mark.slow
@needs_real_files
@pytest.mark.filterwarnings("ignore:.*several roots:dendrosim.DendrosimWarning")
def test_real_reconstructions_match_their_tips_and_length():
    rows = list(csv.DictReader((REAL / "expected.tsv").read_text().splitlines(), delimiter="\t"))
    assert len(rows) == 9
    for row in rows:
        cell = Cell(REAL / row["file"], scale=float(row["scale"]))
        assert len(cell.select("distal")) == int(row["tips"]), row["file"]
        length = np.sum([section.L for section in cell.sections[1:]])
        assert length == pytest.approx(float(row["length_um"]), rel=0.01), row["file"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "morphology",
    [
        "synthetic_pyramidal",
        *(
            pytest.param(REAL / n, marks=needs_real_files, id=n)
            for n in ("nmo_3pt.swc", "allen_1pt.swc")
        ),
    ],
)
def test_reconstructions_learn_pcc(morphology, task):
    assert train(Network(Cell(morphology), 4), task, max_epochs=300).accuracy >= 0.9
