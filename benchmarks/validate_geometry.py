"""Reconstructions against NEURON: segments for the same points, and Import3d's own reading.

    python benchmarks/validate_geometry.py FILE... [--figure docs/figures/validation-geometry.png]

Each file is read with its axon, and given the default leak, Ra and rule for nseg on both sides.
"""

import argparse
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

RA, G_PAS, LONGEST_SEGMENT = 150, 1e-4, 20
FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "validation-geometry.png"


def neurons_input_resistance(h, soma) -> float:
    h.finitialize(-70)
    impedance = h.Impedance()
    impedance.loc(0.5, sec=soma)
    impedance.compute(0)
    return impedance.input(0.5, sec=soma)


def report_import3d(path: str) -> None:
    """Runs in a process of its own, since Import3d keeps global state and may crash."""
    from neuron import h

    h.load_file("stdlib.hoc")
    h.load_file("import3d.hoc")
    reader = h.Import3d_Neurolucida3() if path.lower().endswith(".asc") else h.Import3d_SWC_read()
    reader.quiet = 1
    reader.input(path)
    h.Import3d_GUI(reader, False).instantiate(None)
    sections = list(h.allsec())
    for section in sections:
        section.nseg = min(int(np.ceil(section.L / LONGEST_SEGMENT)) // 2 * 2 + 1, 32_767)
        section.Ra = RA
        section.insert("pas")
        section.g_pas = G_PAS
    somata = [section for section in sections if section.name().startswith("soma")]
    soma = (somata or sections)[0]
    found = {
        "area": sum(seg.area() for section in soma.wholetree() for seg in section),
        "resistance": neurons_input_resistance(h, soma),
    }
    for section in somata:
        section.Ra = 1e-6
    print("\n" + json.dumps(found | {"isopotential": neurons_input_resistance(h, soma)}))


def import3d(path: Path) -> dict[str, float]:
    command = [sys.executable, __file__, "--import3d", str(path)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        return dict.fromkeys(("area", "resistance", "isopotential"), np.nan)
    return json.loads(done.stdout.splitlines()[-1])


def same_points(cell) -> tuple[float, float]:
    """The largest relative errors of any segment's area and axial resistance."""
    for section in cell.sections[1:]:
        if len(section.points) > 1:
            # NEURON keeps points in float32: near the origin and on this grid it loses nothing.
            moved = section.points - [*section.points[0, :3], 0]
            section.points = np.round(moved * 2**12) / 2**12
    live = cell.to_neuron()
    pairs = [pair for name in live.sections for pair in zip(cell[name], live[name], strict=True)]
    errors = [(a.area() / b.area() - 1, a.ri() / b.ri() - 1) for a, b in pairs]
    return tuple(np.abs(errors).max(axis=0))


def draw(names: list[str], ours: np.ndarray, theirs: list[dict[str, float]], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(figsize=(7, 1.4 + 0.3 * len(names)), layout="constrained")
    ax.axvspan(-2, 2, color="0.9", label="within 2%")
    for key, label, style in [
        ("resistance", "as Import3d builds it", {"marker": "o"}),
        ("isopotential", "with its soma isopotential", {"marker": "x", "color": "C1"}),
    ]:
        difference = 100 * (ours / [each[key] for each in theirs] - 1)
        ax.plot(difference, names, linestyle="", label=label, **style)
    for row, each in enumerate(theirs):
        if np.isnan(each["resistance"]):
            ax.text(-2.4, row, "unusable in NEURON", ha="right", va="center", color="0.4")
    ax.set_xscale("symlog", linthresh=2)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set_xlabel("input resistance, difference from NEURON (%)")
    ax.invert_yaxis()
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=130)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="+", type=Path, help=".swc or .asc")
    parser.add_argument("--figure", type=Path, default=FIGURE)
    parser.add_argument("--import3d", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.import3d:
        return report_import3d(str(options.files[0]))

    from common import machine, print_table

    from dendrosim import Cell, DendrosimWarning, analysis

    warnings.simplefilter("ignore", DendrosimWarning)
    rows, ours, theirs = [], [], []
    for path in options.files:
        cell = Cell(path, model="cable", axon=True, Ra=RA, max_segment_length=LONGEST_SEGMENT)
        resistance = analysis.input_resistance(cell).sel(location="soma(0.5)").item()
        neuron = import3d(path)
        ours.append(resistance)
        theirs.append(neuron)
        row = [
            path.name,
            f"{cell.area():,.0f} / {neuron['area']:,.0f}",
            f"{resistance:.5g} / {neuron['resistance']:.5g}",
            *(f"{resistance / neuron[key] - 1:+.2%}" for key in ("resistance", "isopotential")),
            "{:.0e} / {:.0e}".format(*same_points(cell)),
        ]
        rows.append([re.sub(r"[+-]?nan%?", "fails", text) for text in row])
    print(machine())
    sides = "dendrosim / NEURON"
    header = ["File", f"Area (µm²), {sides}", f"Input resistance (MΩ), {sides}", "Difference"]
    print_table([*header, "With NEURON's soma isopotential", "Same points: area / ri"], rows)
    draw([path.name for path in options.files], np.array(ours), theirs, options.figure)


if __name__ == "__main__":
    main()
