"""The soma's area and the dendrites' points are those of NEURON's Import3d."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import ROOT

from dendrosim.morphology.load import load_morphology

h = pytest.importorskip("neuron").h
REAL = ROOT.parent / "shared" / "morphologies"


class Holder(SimpleNamespace):
    __hash__ = object.__hash__


def imported(path):
    h.load_file("stdlib.hoc")
    h.load_file("import3d.hoc")
    reader = h.Import3d_SWC_read() if path.suffix == ".swc" else h.Import3d_Neurolucida3()
    reader.quiet = 1
    reader.input(str(path))
    cell = Holder(dend=[], apic=[])
    h.Import3d_GUI(reader, 0).instantiate(cell)
    return cell


def points_of(section):
    getters = (section.x3d, section.y3d, section.z3d, section.diam3d)
    return np.array([[get(i) for get in getters] for i in range(section.n3d())])


def compare(path, *, dendrites=True):
    theirs, (soma, *ours) = imported(path), load_morphology(path, scale=1)
    area = sum(section(0.5).area() for section in theirs.soma)
    assert np.pi * soma.length * soma.diameter == pytest.approx(area, rel=1e-4)
    if dendrites:
        ours = sorted((b for b in ours if b.length), key=lambda b: b.name[:4] != "dend")
        for branch, section in zip(ours, [*theirs.dend, *theirs.apic], strict=True):
            np.testing.assert_allclose(branch.points, points_of(section), atol=1e-3)


def fork(parent):
    return f"10 3 20 0 0 1.5 {parent}\n11 3 70 0 0 1 10\n12 3 90 30 0 .5 11\n13 3 90 -9 0 .3 11\n"


POINT = "1 1 0 0 0 6 -1\n"
CHAIN = POINT + "2 1 4 1 0 8 1\n3 1 9 0 1 5 2\n4 1 12 0 0 2 3\n"
SWC = {
    "one point": POINT + fork(1),
    "three points": POINT + "2 1 0 -6 0 6 1\n3 1 0 6 0 6 1\n" + fork(1),
    "three unequal points": POINT + "2 1 0 -9 0 3 1\n3 1 0 7 0 4 1\n" + fork(1),
    "two points": POINT + "2 1 15 0 0 6 1\n" + fork(2),
    "chain, stem at its start": CHAIN + fork(1),
    "chain, stem in its middle": CHAIN + fork(2),
    "chain, stem at its end": CHAIN + fork(4),
    "stem of one point": POINT + "2 3 150 0 0 1 1\n",
    "trunk of one point": POINT + "2 3 150 0 0 1 1\n3 3 170 9 0 .5 2\n4 3 170 -9 0 .5 2\n",
}


@pytest.mark.parametrize("name", SWC)
def test_swc(name):
    Path("cell.swc").write_text(SWC[name])
    compare(Path("cell.swc"))


def contour(seed, z, tilt=0.0):
    """A lumpy oval, at any angle."""
    rng = np.random.default_rng(seed)
    angles = np.sort(rng.uniform(0, 2 * np.pi, 25))
    outline = (11 * np.cos(angles) + 7j * np.sin(angles)) * rng.uniform(0.7, 1.2, 25)
    outline *= np.exp(1j * rng.uniform(0, np.pi))
    rows = (f" ({p.real:.2f} {p.imag:.2f} {z + tilt * p.real:.2f} 0.1)\n" for p in outline)
    return f'("CellBody"\n (CellBody)\n{"".join(rows)})\n'


TREE = "((Dendrite)\n(3 0 0 3)\n(60 0 0 2)\n(\n(90 9 0 1)\n|\n(60 0 0 1.5)\n(90 -9 0 1)\n)\n)\n"


@pytest.mark.parametrize(
    "soma",
    [
        *(contour(seed, 0, seed / 10) for seed in range(4)),
        "".join(contour(z, z) for z in (0, 3, 7)),
    ],
    ids=["flat", "tilted", "tilted more", "steep", "stack"],
)
def test_neurolucida(soma):
    Path("cell.asc").write_text(soma + TREE)
    compare(Path("cell.asc"))


@pytest.mark.slow
@pytest.mark.skipif(not REAL.is_dir(), reason="needs the real reconstructions")
@pytest.mark.parametrize("name", ["allen_1pt.swc", "nmo_3pt.swc", "hay.asc", "bbp_spines.asc"])
def test_real_cells(name):
    compare(REAL / name)


@pytest.mark.slow
@pytest.mark.skipif(not REAL.is_dir(), reason="needs the real reconstructions")
@pytest.mark.parametrize("name", ["nmo_n120.swc", "ca1_poirazi.swc"])
def test_real_somas_that_neuron_splits(name):
    compare(REAL / name, dendrites=False)
