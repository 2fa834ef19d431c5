import ast

from helpers import ROOT

import dendrosim

# A stage may import only those before it.
STAGES = [
    "support",
    "morphology",
    "cells",
    "flat",
    "stimuli",
    "engines",
    "results",
    "experiments",
    "analysis",
    "figures",
    "report",
    "protocol",
    "runner",
]
DOORS = {"cells/network.py"}  # Its methods wire, simulate and compile import later stages on use.


def imported_stages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.partition(".")[0] == "dendrosim":
            yield from node.module.split(".")[1:2] or [alias.name for alias in node.names]


def test_imports_point_against_the_data_flow():
    package = ROOT / "dendrosim"
    against = {
        path.relative_to(package).as_posix()
        for path in package.glob("*/**/*.py")
        if not set(imported_stages(path))
        <= set(STAGES[: 1 + STAGES.index(path.relative_to(package).parts[0])])
    }
    assert against == DOORS


def test_every_public_name_loads_and_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text()
    for module in (dendrosim, dendrosim.analysis, dendrosim.figures):
        for name in set(module.__all__) - {"__version__", "analysis", "figures"}:
            assert getattr(module, name).__doc__
            assert f"::: {module.__name__}.{name}\n" in reference
