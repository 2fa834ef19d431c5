"""Files as tools really write them: nothing is lost or invented without a word."""

import csv
import warnings
from pathlib import Path

import morphio
import numpy as np
import pytest
from helpers import ROOT
from hypothesis import given, settings
from hypothesis import strategies as st

from dendrosim import DendrosimError, DendrosimWarning
from dendrosim.morphology.load import load_morphology
from dendrosim.morphology.swc import write_swc

INPUTS = ROOT.parent / "shared" / "inputs"
unwarned = pytest.mark.filterwarnings("ignore::dendrosim.DendrosimWarning")

SOMA = "1 1 0 0 0 6 -1\n"
FORKED = "2 3 6 0 0 1 {}\n3 3 66 0 0 1 2\n4 3 96 40 0 .5 3\n5 3 96 -40 0 .5 3\n"
STRAIGHT = "6 3 -6 0 0 1 {}\n7 3 -46 0 0 1 6\n"
CELL = SOMA + FORKED.format(1) + STRAIGHT.format(1)
WHOLE = (3, 200)


def read(text, suffix="swc", **options):
    Path(f"cell.{suffix}").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_morphology(f"cell.{suffix}", **options)


def size(branches):
    """Tips, and dendritic length."""
    tips = set(range(1, len(branches))) - {branch.parent for branch in branches}
    return len(tips), round(sum(branch.length for branch in branches[1:]), 3)


def area(soma):
    return np.pi * soma.length * soma.diameter


def warned(match):
    return pytest.warns(DendrosimWarning, match=match)


def with_column(text, column, change):
    rows = [line.split() for line in text.splitlines()]
    return "".join(" ".join([*r[:column], str(change(r)), *r[column + 1 :]]) + "\n" for r in rows)


def scaled(text, factor):
    for column in range(2, 6):
        text = with_column(text, column, lambda row, c=column: factor * float(row[c]))
    return text


@pytest.mark.parametrize("mark", ["-1", "0", "1", "-2", "NA", "nan", "None", "", "4294967295"])
def test_ways_to_mark_the_root(mark):
    assert size(read(CELL.replace("6 -1\n", f"6 {mark}\n"))) == WHOLE


@pytest.mark.parametrize(
    "text",
    [
        SOMA + FORKED.format(-1) + STRAIGHT.format(-1),
        SOMA + FORKED.format(1) + "6 3 -6 0 0 1 7\n7 3 -46 0 0 1 -1\n",
        SOMA + FORKED.format(1) + "8 1 0 0 0 6 -1\n" + STRAIGHT.format(8),
        SOMA + FORKED.format(1) + "8 1 0 0 0 6 1\n" + STRAIGHT.format(8),
        "1 1 0 6 0 0 10\n8 1 6 0 0 0 1\n9 1 0 -6 0 0 8\n10 1 -6 0 0 0 9\n"
        + FORKED.format(8)
        + STRAIGHT.format(-1),
    ],
    ids=["stems as roots", "traced inwards", "soma twice", "soma repeated", "closed outline"],
)
def test_stems_and_copies_of_the_soma_are_one_cell(text):
    branches = read(text)
    assert size(branches) == WHOLE
    assert area(branches[0]) == pytest.approx(4 * np.pi * 36)


def test_a_gap_that_is_bridged_is_reported():
    with warned("joined 2 separate trees .* 4 µm"):
        branches = read("1 1 0 0 0 2 -1\n" + FORKED.format(-1) + STRAIGHT.format(-1))
    assert size(branches) == WHOLE


def test_stems_without_a_soma_get_one():
    with warned("no soma. Its 2 stems .* 12 µm"):
        assert size(read(FORKED.format(-1) + STRAIGHT.format(-1))) == WHOLE


def test_lost_dendrite_is_stated_as_a_share_and_a_bare_soma_is_refused():
    far = "8 3 500 0 0 1 -1\n9 3 1100 0 0 1 8\n"
    with warned(r"75.0% of its dendrite is lost \(600 of 800 µm\)"):
        assert size(read(CELL + far)) == WHOLE
    with pytest.raises(DendrosimError, match=r"none of its 600 µm of dendrite .* 494 µm away"):
        read(SOMA + far)
    assert size(read(SOMA + far, types={1: "ignore"})) == (1, 600)
    assert size(read(CELL + far.replace(" 3 ", " 2 "))) == WHOLE


def test_a_second_cell_is_not_merged_into_the_first():
    with warned("20.0% of its dendrite is lost"):
        branches = read("8 1 0 14 0 6 -1\n9 3 0 20 0 1 8\n10 3 0 70 0 1 9\n" + CELL)
    assert size(branches) == WHOLE


@pytest.mark.parametrize(
    ("number", "message"), [(1, "root was read as the soma"), (2, "disregarded"), (7, "type 7")]
)
def test_one_type_for_every_point(number, message):
    with warned(message):
        assert size(read(with_column(CELL, 1, lambda _: number))) == WHOLE


@pytest.mark.parametrize("number", [0, 3, 4])
def test_one_dendritic_type_for_every_point(number):
    assert size(read(with_column(CELL, 1, lambda _: number))) == WHOLE


def test_dendrite_that_hides_in_the_soma_or_the_axon_is_reported():
    with warned("soma spans 306 µm"):
        read(CELL + "8 1 0 6 0 1 1\n9 1 0 306 0 1 8\n")
    with warned("bare soma.*types={2: 'dend'}"):
        read(with_column(CELL, 1, lambda row: min(int(row[1]), 2)))


AXON = "8 6 0 -6 0 .5 1\n9 6 0 -26 0 .5 8\n10 2 0 -126 0 .3 9\n11 9 0 -326 0 .2 10\n"


def test_custom_types_before_and_beyond_an_axon_are_axon():
    with warned("type 6, 9 as axon"):
        assert size(read(CELL + AXON)) == WHOLE
    with warned("type 6, 9 as axon"):
        assert read(CELL + AXON, axon=True)[-1][:3] == ("axon[0]", 0, 320)


def test_the_user_maps_types():
    assert size(read(CELL + AXON, types={6: "axon", "9": "ignore"}, axon=True)) == (4, 320)
    assert size(read(CELL + AXON, types={6: "apic", 9: "axon"})) == (4, 220)
    assert read(CELL.replace("1 1", "1 8", 1), types={8: "soma", 3: "apic"})[1].name == "apic[0]"
    with warned("type 7 as dendrite"):
        read(CELL + "8 7 0 6 0 1 1\n9 7 0 56 0 1 8\n")


@pytest.mark.parametrize(
    ("types", "message"),
    [
        ({7: "dendrite"}, "Did you mean 'dend'"),
        ({"axon": 7}, "keys of types"),
        ([7], "maps SWC type numbers"),
        ({1: "ignore", 3: "ignore"}, "every point"),
    ],
)
def test_bad_types_are_named(types, message):
    with pytest.raises(DendrosimError, match=message):
        read(CELL, types=types)


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("All positions and radii in nm", 1e-3),
        ("Units: nanometres", 1e-3),
        ("cell 12, unit = NM (whole brain)", 1e-3),
        ('Meta: {"name": "converted", "units": "8 nanometer"}', 8e-3),
        ("units: 8x8x8 nm voxels", 8e-3),
        ("Coordinates are in mm.", 1e3),
        ("units: 0.5 µm/pixel", 0.5),
    ],
)
def test_a_stated_unit_is_applied_and_announced(header, unit):
    with warned(f"read with scale={unit:g} "):
        assert size(read(f"# {header}\n{scaled(CELL, 1 / unit)}")) == WHOLE
    assert size(read(f"# {header}\n{CELL}", scale=1)) == WHOLE


@pytest.mark.parametrize(
    "header",
    [
        "Original units: nm, converted to micrometres",
        "units: nm, converted to um",
        "single unit 3 mm from bregma",
        "unit 5 microelectrode",
        "Units: microns\n# voxel size: 0.1 0.1 0.3",
        "SCALE 1.0 1.0 1.0",
        "unit" + " " * 100_000 + "x",
        "units: " + "1" * 150 + "!",
    ],
    ids=lambda header: header[:30],
)
def test_prose_is_no_unit(header):
    assert size(read(f"# {header}\n{CELL}")) == WHOLE


@pytest.mark.parametrize(
    "header",
    [
        "SCALE 1.1 1.1 4",
        "units: voxels",
        "units: [4 4 40] nm",
        "Voxel size: 8",
        "unit: nm\n#unit: mm",
    ],
)
def test_a_scale_that_is_not_applied_is_reported(header):
    with warned("was not applied"):
        assert size(read(f"# {header}\n{CELL}")) == WHOLE


@pytest.mark.parametrize(
    ("factor", "advice"), [(1000, "0.008"), (50, "voxels"), (0.001, "scale=1000")]
)
def test_a_header_does_not_switch_off_the_size_check(factor, advice):
    with warned(f"implausible.*{advice}"):
        read(f"# units: um\n{scaled(CELL, factor)}")


def contour(head='"CellBody" (CellBody)', radius=6, x=0, z=0):
    angles = np.arange(16) * np.pi / 8
    points = (f"({x + radius * np.cos(a):.3f} {radius * np.sin(a):.3f} {z} 0.1)" for a in angles)
    return f"({head}\n" + "\n".join(points) + ")\n"


TREES = """((Color RGB (0, 255, 64)) (Dendrite) (6 0 0 2) (66 0 0 2 S1) ; a comment (
  (Dot (Color Red) (Name "a ) marker") (50 50 0 1)) <(60 3 0 0.5)>
  ((96 40 0 1) Normal | (66 0 0 1.5) (96 -40 0 1.5) Incomplete))
((Color Red) (Apical) (-6 0 0 2) (-46 0 0 2) Normal)
"""
CLUTTER = """(ImageCoords Filename "C:\\é;(.jpg" Merge 65535)
("Somatosensory cortex" (Closed) (900 0 0 1) (0 900 0 1) (-900 0 0 1))
((Color Red) (Font "Arial" 12) (5 5 0 1) "a label")
(Cross (Color Red) (1 1 0 1) (80 80 0 1))
"""


@pytest.mark.parametrize(
    "soma",
    [
        contour(),
        contour('"Soma" (Closed)'),
        contour('"cell body 1"'),
        contour("(CellBody)"),
        contour() * 2,
        contour(z=2) + contour(z=-2) + contour(radius=7),
        '("CellBody" (CellBody) (0 0 0 12))',
    ],
    ids=["usual", "named", "numbered", "unnamed", "twice", "stack", "one point"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
def test_neurolucida_somas(soma, encoding):
    branches = read(f"; tracé\n{CLUTTER}{soma}{TREES}".encode(encoding), "asc")
    assert size(branches) == WHOLE
    assert [(b.name, b.diameter) for b in branches[2:]] == [
        ("dend[1]", 1),
        ("dend[2]", 1.5),
        ("apic[0]", 2),
    ]
    assert 150 < area(branches[0]) < 460


def test_neurolucida_trees_that_lack_a_type_a_soma_or_a_place():
    untyped = contour() + TREES.replace("(Apical)", "")
    with warned("1 tree of no type"):
        assert size(read(untyped, "asc")) == WHOLE
    assert size(read(untyped, "asc", types={0: "axon"})) == (2, 160)
    with warned("no soma"):
        assert size(read(TREES, "asc")) == WHOLE
    stray = "((Dendrite) (306 0 0 1) (356 0 0 1))"
    with warned("joined 1 tree .* 300 µm away"):
        read(contour() + TREES + stray, "asc")
    with warned("2 somas"), warned("20.0% of its dendrite is lost"):
        assert size(read(contour(x=300) + contour() + TREES + stray, "asc")) == WHOLE


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (contour() + TREES.replace("(-46 0 0 2)", "(-46 x 0 2)"), "line 21"),
        (contour() + TREES[:-3], "line 21: .*cut off"),
        (contour() + TREES + ")", "closes nothing"),
        ('("Soma" (1 2))', r"line 1: \(1 2\) is not"),
        ("(" * 5000, "limit of 1,000"),
        ("1 2 3\n", "neither a soma nor a dendrite"),
    ],
    ids=range(6),
)
def test_a_broken_neurolucida_file_is_named_with_its_line(text, message):
    with pytest.raises(DendrosimError, match=message):
        read(text, "asc")


def test_h5_gives_the_cell_that_it_was_converted_from():
    expected = read(contour() + TREES, "asc")
    morphio.mut.Morphology("cell.asc").write("cell.h5")
    for found, wanted in zip(load_morphology("cell.h5"), expected, strict=True):
        assert found[:2] == wanted[:2]
        assert found[2:4] == pytest.approx(wanted[2:4], rel=0.01)
    assert size(load_morphology("cell.h5", scale=2, types={4: "ignore"})) == (2, 320)
    with pytest.raises(DendrosimError, match="not a readable H5"):
        read(Path("cell.h5").read_bytes()[:500], "h5")


def test_export_keeps_areas_and_diameters():
    branches = read(contour() + TREES, "asc")
    write_swc(branches, Path("copy.swc"))
    copies = load_morphology("copy.swc")
    assert list(map(area, copies)) == pytest.approx(list(map(area, branches)), rel=1e-4)


def check_is_a_tree(branches):
    assert [branch.parent < row for row, branch in enumerate(branches)] == [True] * len(branches)
    assert len({branch.name for branch in branches}) == len(branches)
    assert all(0 <= b.length < np.inf and 0 <= b.diameter < np.inf for b in branches)


@pytest.mark.slow
@settings(max_examples=150)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 1, 3, 3, 4]),
            st.tuples(*[st.sampled_from([0, 3, 8, 70])] * 2),
            st.sampled_from([0, 0.5, 6]),
            st.integers(0, 3),
        ),
        min_size=1,
        max_size=10,
    )
)
def test_any_forest_keeps_its_dendrite_or_says_so(points):
    parents = [max(row - back, -1) if back else -1 for row, (*_, back) in enumerate(points)]
    text = "".join(
        f"{row} {kind} {x} {y} 0 {radius} {parents[row]}\n"
        for row, (kind, (x, y), radius, _) in enumerate(points)
    )
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", DendrosimWarning)
        try:
            branches = read(text, scale=1)
        except DendrosimError as error:
            assert "joined to the soma" in str(error)
            return
    check_is_a_tree(branches)
    has_soma = any(kind == 1 for kind, *_ in points)
    traced = sum(
        np.hypot(*np.subtract(point[1], points[above][1]))
        for point, above in zip(points, parents, strict=True)
        if above >= 0 and 1 not in (point[0], points[above][0])
        if has_soma or parents[above] >= 0
    )
    assert said or size(branches)[1] >= traced - 1e-3


@pytest.mark.slow
@unwarned
@settings(max_examples=150)
@given(st.data())
def test_a_damaged_file_gives_a_tree_or_a_clear_error(data):
    text, suffix = data.draw(st.sampled_from([(CELL, "swc"), (contour() + TREES, "asc")]))
    start = data.draw(st.integers(0, len(text)))
    end = start + data.draw(st.integers(0, 30))
    junk = data.draw(st.text('()|<>";,#-.e019 \né', max_size=4))
    try:
        branches = read(text[:start] + junk + text[end:], suffix)
    except DendrosimError:
        return
    check_is_a_tree(branches)


@unwarned
@pytest.mark.skipif(not INPUTS.is_dir(), reason="needs the collected files")
def test_collected_files():
    rows = csv.DictReader((INPUTS / "expected.tsv").read_text().splitlines(), delimiter="\t")
    expected = {r["file"]: (int(r["tips"]), float(r["length_um"])) for r in rows if r["tips"]}
    assert len(expected) == 10
    assert {name: size(load_morphology(INPUTS / name)) for name in expected} == expected
