"""The files of mechanisms that a protocol names: NMODL is read, and Python is run."""

import sys
import traceback
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from types import ModuleType

from dendrosim.cells.mechanisms import Mechanism
from dendrosim.cells.nmodl_classes import read_nmodl
from dendrosim.mechanisms.base import Equations
from dendrosim.support.console import say
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import existing_file


def classes_in(files: Sequence[str]) -> dict[str, type]:
    """By name. Within this protocol, they go before any other class of that name."""
    scripts = [existing_file(each) for each in files if each.lower().endswith(".py")]
    others = [each for each in files if not each.lower().endswith(".py")]
    found: dict[str, type] = dict(read_nmodl(others)) if others else {}
    for path in scripts:
        for kind in _defined_by(path, path.read_bytes()):
            name = kind.name if issubclass(kind, Equations | Mechanism) else None
            if name and found.setdefault(name, kind) is not kind:
                raise DendrosimError(f"{path} defines {name}, as another file does.")
    return found


@cache
def _defined_by(path: Path, source: bytes) -> list[type]:
    """Run once for each content. The cache also keeps a file's rewiring rules alive."""
    say(f"Running the Python file {path}, which the protocol names.", error=True)
    module = ModuleType(path.stem)
    module.__file__, namesake = str(path), sys.modules.get(path.stem)
    sys.modules[path.stem] = module  # Dataclasses look for it while they are made.
    sys.path.insert(0, str(path.parent))
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else path
        raise DendrosimError(f"{place} failed with {type(error).__name__}: {error}") from None
    finally:
        # Classes of a module that cannot be imported travel to Dask's workers with their code.
        sys.path.remove(str(path.parent))
        del sys.modules[path.stem]
        if namesake is not None:
            sys.modules[path.stem] = namesake
    return [x for x in vars(module).values() if isinstance(x, type) and x.__module__ == path.stem]
