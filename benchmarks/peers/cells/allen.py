"""A layer 4 spiny cell (Scnn1a) as the Allen Institute fitted it, from the files that bmtk carries.

Any other cell is a script like this one: five constants, and a function that builds it in NEURON.
"""

import json
from importlib.util import find_spec
from pathlib import Path
from typing import Any

FOLDER = Path(find_spec("bmtk").origin).parent / "utils" / "scripts" / "bionet"
FIT = json.loads((FOLDER / "biophysical_neuron_models" / "472363762_fit.json").read_text())
(PASSIVE,), (CONDITIONS,) = FIT["passive"], FIT["conditions"]

MOD_FILES = [
    FOLDER / "mechanisms" / "modfiles" / f"{name}.mod"
    for name in {gene["mechanism"] for gene in FIT["genome"]} - {""}
]
V_INIT, CELSIUS = CONDITIONS["v_init"], CONDITIONS["celsius"]
CURRENT = 0.45
"""Into the soma, in nA. It must make the cell fire."""
VARIED = "gbar_NaTs"
"""The density in which the variants differ."""


def reconstruction(h: Any) -> tuple[Any, Any]:
    """With the stub of an axon for which it was fitted."""
    for name in ("stdlib.hoc", "import3d.hoc", str(FOLDER / "templates" / "Biophys1.hoc")):
        h.load_file(name)
    cell = h.Biophys1(str(FOLDER / "morphologies" / "Scnn1a_473845048_m.swc"))
    for section in list(cell.axonal):
        h.delete_section(sec=section)
    stub = [h.Section(name=f"axon[{n}]") for n in range(2)]
    for section, parent in zip(stub, (cell.soma[0](0.5), stub[0](1)), strict=True):
        section.connect(parent).L, section.diam = 30, 1
    for section in cell.soma[0].wholetree():
        section.nseg, section.Ra = 1 + 2 * int(section.L / 40), PASSIVE["ra"]
    return cell.soma[0], (cell, stub)


def build(h: Any) -> tuple[Any, Any]:
    """The soma, and whatever must stay alive with it. It is called once for each copy."""
    soma, kept = reconstruction(h)
    for section in soma.wholetree():
        kind = section.name().rpartition(".")[2][:4]
        section.insert("pas").e_pas = PASSIVE["e_pas"]
        section.cm = next(each["cm"] for each in PASSIVE["cm"] if each["section"] == kind)
        for gene in (each for each in FIT["genome"] if each["section"] == kind):
            setattr(section.insert(gene["mechanism"] or "pas"), gene["name"], gene["value"])
    soma.ena, soma.ek = (CONDITIONS["erev"][0][name] for name in ("ena", "ek"))
    return soma, kept
