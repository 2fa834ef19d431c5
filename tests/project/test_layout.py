"""The layers of docs/architecture.md."""

import ast
import subprocess
import sys
from collections import defaultdict
from functools import cache

import numpy as np
import pytest
from helpers import ROOT
from scipy.sparse.csgraph import connected_components

PACKAGE = ROOT / "dendrosim"
# A part may import only those before it. Parts in one tuple know nothing of each other.
ORDER = [
    ("support",),
    ("labelled",),
    ("stimuli",),
    ("morphology",),
    ("formulas", "kernels"),
    ("mechanisms",),
    ("cells",),
    ("learning",),
    ("models",),
    ("models.dendrinet", "models.cable"),
    ("models.registry",),
    ("models.stored",),
    ("bridge",),
    ("network",),
    ("storage",),
    ("cell_methods",),
    ("experiments",),
    ("analysis",),
    ("figures",),
    ("report",),
    ("protocol",),
    ("runner",),
    ("cli",),
]
RANK = {part: rank for rank, parts in enumerate(ORDER) for part in parts}
DOORS = {
    ("cells", method, "cell_methods")
    for method in ("simulate", "run", "save", "to_neuron", "from_neuron")
}
# A section and what is placed on it name each other's types, though only one imports the other.
IN_ANNOTATIONS_ONLY = {
    "cells.section": {"cells.synapse"},
    "cells.location": {"cells.section"},
    "cells.cable_section": {"cells.clamp", "cells.point_process"},
}
FOREIGN = {"_replace", "_asdict", "_fields", "_cache"}  # Of named tuples, and of numba.


def part_of(module):
    first, second = [*module.split("."), ""][:2]
    return f"{first}.{second}" if f"{first}.{second}" in RANK else first


@cache
def sources():
    paths = [path for path in PACKAGE.rglob("*.py") if path.parent != PACKAGE or path.stem in RANK]
    return [
        (
            part_of(".".join(path.relative_to(PACKAGE).with_suffix("").parts)),
            path,
            ast.parse(path.read_text()),
        )
        for path in paths
    ]


def imports(node, function=""):
    """The modules of ours that are imported, each with the function that does it."""
    for child in ast.iter_child_nodes(node):
        if isinstance(child, ast.ImportFrom) and child.module.partition(".")[0] == "dendrosim":
            for alias in child.names:
                yield f"{child.module}.{alias.name}".removeprefix("dendrosim."), function
        elif isinstance(child, ast.Import):
            ours = [alias.name for alias in child.names if alias.name.startswith("dendrosim.")]
            yield from ((name.removeprefix("dendrosim."), function) for name in ours)
        yield from imports(child, child.name if isinstance(child, ast.FunctionDef) else function)


def edges():
    return {
        (part, function, part_of(module))
        for part, _, tree in sources()
        for module, function in imports(tree)
        if part_of(module) != part
    }


@pytest.mark.slow
def test_imports_point_down_but_for_the_doors_of_a_cell():
    assert {edge for edge in edges() if RANK[edge[2]] >= RANK[edge[0]]} == DOORS


def circles(imported):
    """The strongly connected components of more than one module."""
    modules = sorted(imported)
    graph = [[target in imported[module] for target in modules] for module in modules]
    components = defaultdict(list)
    labels = connected_components(np.array(graph), connection="strong")[1]
    for module, label in zip(modules, labels, strict=True):
        components[label].append(module)
    return [members for members in components.values() if len(members) > 1]


def test_a_circle_of_any_length_is_found():
    assert circles({"a": {"b"}, "b": {"c", "d"}, "c": {"a"}, "d": set()}) == [["a", "b", "c"]]


@pytest.mark.slow
def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and under TYPE_CHECKING count too."""
    imported = defaultdict(set)
    for part, path, tree in sources():
        module = ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")
        for name, function in imports(tree):
            if (part, function, part_of(name)) not in DOORS:
                is_module = PACKAGE.joinpath(*name.split(".")).with_suffix(".py").exists()
                imported[module] |= {name} if is_module else {name, name.rpartition(".")[0]}
    for module, named in IN_ANNOTATIONS_ONLY.items():
        imported[module] -= named
    assert not circles(imported)


@pytest.mark.slow
def test_nothing_above_the_models_imports_one_of_them_but_the_registry():
    models = ("models.dendrinet", "models.cable")
    assert {edge for edge in edges() if edge[2] in models} == {
        ("models.registry", "model_class", model) for model in models
    }


@pytest.mark.slow
def test_no_package_reads_the_private_names_of_another():
    defined, read = defaultdict(set), set()
    for part, path, tree in sources():
        package = part.partition(".")[0]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                defined[node.name].add(package)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                defined[node.id].add(package)
            elif isinstance(node, ast.Attribute):
                if getattr(node.value, "id", "") not in ("self", "cls"):
                    read.add((package, path.name, node.attr))
                elif isinstance(node.ctx, ast.Store):
                    defined[node.attr].add(package)
        read |= {(package, path.name, name.rpartition(".")[2]) for name, _ in imports(tree)}
    private = {
        each for each in read if each[2][0] == "_" != each[2][1:2] and each[2] not in FOREIGN
    }
    assert len(private) > 20
    assert not {each for each in private if defined[each[2]] and each[0] not in defined[each[2]]}


@pytest.mark.slow
def test_the_papers_model_loads_nothing_of_the_cables_engines():
    code = (
        "import sys; from dendrosim import *\n"
        "Network(Cell()).wire(200).simulate()\n"
        "print([name for name in sys.modules if name.startswith('dendrosim.models.cable')])"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == "[]"
