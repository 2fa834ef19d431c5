"""A cell that a script builds in NEURON from its own .mod files. cells/allen.py is an example."""

import hashlib
import importlib
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

TUNED_FLAGS = "-O3 -march=native -ffast-math -DNRNGPU=1"
"""With these GCC uses vectors, also for exp. The last keeps NEURON from checking each exp."""


def script_at(path: str) -> ModuleType:
    sys.path.insert(0, str(Path(path).resolve().parent))
    return importlib.import_module(Path(path).stem)


def load_mechanisms(files: list[Path], builds: Path, tuned: bool, core: bool) -> None:
    """Compile the files unchanged, once for each setting, and give them to NEURON."""
    import neuron

    contents = repr((sorted(path.read_bytes() for path in files), tuned, core))
    folder = builds / hashlib.sha256(contents.encode()).hexdigest()[:16]
    if not (folder / "done").exists():
        folder.mkdir(parents=True, exist_ok=True)
        for path in files:
            shutil.copy(path, folder)
        command = [Path(sys.executable).with_name("nrnivmodl"), *["-coreneuron"] * core]
        command += ["-incflags", TUNED_FLAGS] * tuned
        subprocess.run([*command, "."], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        (folder / "done").touch()
    for library in folder.glob("*/libcorenrnmech.*"):
        os.environ["CORENEURONLIB"] = str(library)
    neuron.load_mechanisms(str(folder))
