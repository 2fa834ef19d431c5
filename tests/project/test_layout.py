import ast

from helpers import ROOT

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
