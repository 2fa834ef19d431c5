"""Compiling, in processes of their own."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from helpers import ROOT, small_network, small_task

from dendrosim import train
from dendrosim.support import sources

SCRIPT = """
from helpers import small_network, small_task
from dendrosim import train
from dendrosim.models.dendrinet.fused.epochs import bind
history = train(small_network(), small_task(), max_epochs=3)
print(history.validation_loss[-1].item(), len(bind.stats.cache_hits))
"""


def loss_and_cache_hits(package_folder=ROOT, **variables):
    path = os.pathsep.join([str(package_folder), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": path} | variables
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    return float(output.split()[0]), int(output.split()[1])


@pytest.fixture
def native_loss():
    return train(small_network(), small_task(), max_epochs=3).validation_loss[-1].item()


@pytest.mark.slow
def test_a_generic_processor_gives_the_same_loss_and_compiles_once(tmp_path, native_loss):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = loss_and_cache_hits(**generic), loss_and_cache_hits(**generic)
    assert first == (pytest.approx(native_loss, rel=1e-5), 0)
    assert second == (first[0], 1)


@pytest.mark.slow
def test_an_install_with_nowhere_to_cache_still_runs(tmp_path, native_loss):
    for name in ("dendrosim", "morphologies"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the folder's place stops even root, whom permissions would not.
    for module in tmp_path.glob("dendrosim/**/__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    assert loss_and_cache_hits(tmp_path, **nowhere) == (native_loss, 0)


SMALL_KERNEL = """
from dendrosim.kernels.jit import entry_point, inline, kernel
double = inline(lambda x: 2 * x)
add_one = kernel(lambda x: x + 1)
@entry_point
def small(x):
    return add_one(double(x))
"""


def answer_and_cache_hits():
    """Of a small kernel, loaded anew as another process would load it."""
    file = Path("small_kernel.py").resolve()
    if not file.exists():
        file.write_text(SMALL_KERNEL)
    spec = importlib.util.spec_from_file_location("small_kernel", file)
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, spec.name, module)
        patch.setattr(numba.config, "CACHE_DIR", str(file.with_name("cache")))
        spec.loader.exec_module(module)
        return module.small(20), len(module.small.stats.cache_hits)


@pytest.mark.parametrize(
    ("suffix", "damage"),
    [
        ("nbi", lambda b: b""),
        ("nbi", lambda b: b[: len(b) // 2]),
        ("nbc", lambda b: b[: len(b) // 2]),
        ("nbc", lambda b: b[:1000] + b"oops" + b[1004:]),  # Within the machine code.
    ],
)
def test_a_damaged_cache_file_is_a_miss_and_is_replaced(suffix, damage):
    assert answer_and_cache_hits() == (41, 0)
    (file,) = Path("cache").rglob(f"*.{suffix}")
    file.write_bytes(damage(file.read_bytes()))
    assert [answer_and_cache_hits() for _ in range(2)] == [(41, 0), (41, 1)]


def test_kernels_compile_and_cache_without_numbas_private_names(monkeypatch):
    njit = numba.njit

    def with_public_options_only(error_model, nogil=False):
        return njit(error_model=error_model, nogil=nogil)

    monkeypatch.setattr(numba, "njit", with_public_options_only)
    monkeypatch.setattr(numba.core.cpu, "CPUTargetOptions", object)
    monkeypatch.delattr(numba.core, "serialize")
    assert [answer_and_cache_hits() for _ in range(2)] == [(41, 0), (41, 1)]


@pytest.mark.parametrize(
    ("statement", "matters"),
    [
        ("from dendrosim.a.constants import EPSILON", True),
        ("from dendrosim.a import (\n    other,  # Why.\n    constants as c,\n)", True),
        ("import dendrosim.a.constants", True),
        ("from . import constants", True),
        ("from ..a.constants import EPSILON", True),
        ("try:\n    from dendrosim.a import constants\nexcept ImportError:\n    pass", True),
        ("from dendrosim.a import other", False),
        ("if TYPE_CHECKING:\n    from dendrosim.a import constants", False),
        ("def door(\n    x,\n) -> None:\n\n    from dendrosim.a import constants", False),
    ],
)
def test_the_cache_key_follows_imports_at_any_depth(tmp_path, monkeypatch, statement, matters):
    monkeypatch.setattr(sources, "_ROOT", tmp_path)
    package = tmp_path / "dendrosim" / "a"
    package.mkdir(parents=True)
    (package / "kernel.py").write_text("from dendrosim.a.callee import f")
    (package / "callee.py").write_text(f"from dendrosim.a import kernel\n{statement}")
    digests = set()
    for value in (1e-8, 1e-7):
        (package / "constants.py").write_text(f"EPSILON = {value}")
        sources._read.cache_clear()
        digests.add(sources.source_digest(package / "kernel.py"))
    assert len(digests) == 1 + matters


@pytest.mark.slow
def test_the_cache_key_of_the_papers_model_covers_what_python_loads_and_no_cable_file():
    name = "dendrosim.models.dendrinet.fused.epochs"
    script = (
        f"import sys, dendrosim; before = set(sys.modules); import {name}\n"
        "for name in set(sys.modules) - before:\n"
        "    if name.startswith('dendrosim'): print(sys.modules[name].__file__)"
    )
    output = subprocess.check_output([sys.executable, "-c", script], text=True)
    loaded = {path for path in map(Path, output.splitlines()) if path.name != "__init__.py"}
    covered = sources.sources_of(Path(importlib.util.find_spec(name).origin))
    assert len(loaded) > 10
    assert loaded <= covered
    assert not [path for path in covered if path.is_relative_to(ROOT / "dendrosim/models/cable")]
