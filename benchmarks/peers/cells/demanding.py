"""The Allen cell's shape, with tables, a kinetic scheme and an implicit calcium pool everywhere."""

from pathlib import Path
from typing import Any

from allen import reconstruction

FOLDER = Path(__file__).resolve().parents[3] / "tests" / "mechanisms" / "mod"
NAMES = ("tabled", "markov", "cal", "kca", "buffered")

MOD_FILES = [*(FOLDER / f"{name}.mod" for name in NAMES), FOLDER / "linoid.inc"]
V_INIT, CELSIUS, CURRENT, VARIED = -70.0, 10.0, 1.0, "gbar_markov"


def build(h: Any) -> tuple[Any, Any]:
    soma, kept = reconstruction(h)
    for section in soma.wholetree():
        for name in ("hh", *NAMES):
            section.insert(name)
        section.gnabar_hh, section.gbar_tabled, section.gbar_markov = 0, 0.12, 0.05
    return soma, kept
