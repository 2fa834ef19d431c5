"""Compiling NMODL once, into a cache, and loading it into NEURON."""

import hashlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from dendrosim.support.errors import DendrosimError, missing_extra
from dendrosim.support.files import writing_to

NMDA_MECHANISM = "DendrosimNMDA"
NMDA_FILE = Path(__file__).with_name("dendrosim_nmda.mod")


def import_neuron() -> Any:
    try:
        import neuron
    except ImportError:
        raise missing_extra("The bridge to NEURON", "neuron", "neuron") from None
    return neuron


def load_nmda() -> None:
    """Make the point process ``h.DendrosimNMDA`` available."""
    if not hasattr(import_neuron().h, NMDA_MECHANISM):
        load(NMDA_FILE.stem, NMDA_FILE.read_text())


def load(name: str, nmodl: str) -> None:
    neuron = import_neuron()
    built_for = (nmodl, neuron.__version__, neuron.__file__, platform.machine())
    key = hashlib.sha256(repr(built_for).encode()).hexdigest()[:16]
    folder = _cache() / f"{name}-{key}"
    if not folder.exists():
        _compile(name, nmodl, folder)
    if not neuron.load_mechanisms(str(folder), warn_if_already_loaded=False):
        raise DendrosimError(f"NEURON could not load {name}. Delete {folder} and try again.")


def _cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dendrosim", "neuron")


def _compile(name: str, nmodl: str, folder: Path) -> None:
    """The folder appears whole or not at all, also when several processes compile at once."""
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])
    if (nrnivmodl := shutil.which("nrnivmodl", path=search_path)) is None:
        raise DendrosimError(f"{name} needs NEURON's compiler nrnivmodl, which is not on the PATH.")
    with writing_to(folder.parent):
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            (build := Path(scratch, "build")).mkdir()
            (build / f"{name}.mod").write_text(nmodl)
            done = subprocess.run([nrnivmodl], cwd=build, capture_output=True, text=True)
            if done.returncode:
                last_lines = "\n".join((done.stdout + done.stderr).splitlines()[-15:])
                raise DendrosimError(
                    f"NEURON could not compile {name}. It needs make and a C++ compiler. "
                    f"nrnivmodl said:\n{last_lines}"
                )
            try:
                build.rename(folder)
            except OSError:
                if not folder.exists():
                    raise
