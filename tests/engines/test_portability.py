"""Compiling, in processes of their own."""

import os
import shutil
import subprocess
import sys

import pytest
from helpers import ROOT, small_network, small_task

from dendrosim import train

SCRIPT = """
from helpers import small_network, small_task
from dendrosim import train
from dendrosim.models.dendrinet.fused.epochs import train_epochs
history = train(small_network(), small_task(), max_epochs=3)
print(history.validation_loss[-1].item(), len(train_epochs.stats.cache_hits))
"""


def loss_and_cache_hits(package_folder=ROOT, **variables):
    path = os.pathsep.join([str(package_folder), str(ROOT / "tests")])
    environment = os.environ | {"PYTHONPATH": path} | variables
    output = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)
    return float(output.split()[0]), int(output.split()[1])


@pytest.fixture
def native_loss():
    return train(small_network(), small_task(), max_epochs=3).validation_loss[-1].item()


def test_a_generic_processor_gives_the_same_loss_and_compiles_once(tmp_path, native_loss):
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = loss_and_cache_hits(**generic), loss_and_cache_hits(**generic)
    assert first == (pytest.approx(native_loss, rel=1e-5), 0)
    assert second == (first[0], 1)


def test_an_install_with_nowhere_to_cache_still_runs(tmp_path, native_loss):
    for name in ("dendrosim", "morphologies"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the folder's place stops even root, whom permissions would not.
    for module in tmp_path.glob("dendrosim/**/__init__.py"):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    nowhere = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], str(tmp_path / "home"))
    assert loss_and_cache_hits(tmp_path, **nowhere) == (native_loss, 0)
