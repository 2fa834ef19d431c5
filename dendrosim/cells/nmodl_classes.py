"""Classes from .mod files, which are inserted and placed as any others are."""

import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from dendrosim.cells.point_process import PointProcess
from dendrosim.mechanisms.channel import IonChannel, IonPool
from dendrosim.mechanisms.description import Description
from dendrosim.mechanisms.nmodl.declarations import Declarations
from dendrosim.mechanisms.nmodl.parsing import source_of_file
from dendrosim.mechanisms.nmodl.translating import translated
from dendrosim.mechanisms.receptors import Receptor
from dendrosim.mechanisms.restored import made_class
from dendrosim.support.errors import DendrosimError, counted, suggest, warn
from dendrosim.support.files import PathLike

_BASES = {
    "density": IonChannel,
    "receptor": Receptor,
    "point": PointProcess,
    "electrode": PointProcess,
}
TAKEN_NAMES = {kind: {"name", *dir(base)} for kind, base in _BASES.items()}
"""That no parameter can have."""


def class_of(description: Description) -> Any:
    is_pool = description.kind == "density" and not description.currents
    return made_class(description, IonPool if is_pool else _BASES[description.kind])


class _Mechanisms(dict[str, Any]):
    """Asking for one that was refused raises the cause."""

    def __init__(self) -> None:
        self.refused: dict[str, str] = {}

    def __missing__(self, name: str) -> Any:
        if name in self.refused:
            raise DendrosimError(self.refused[name])
        raise KeyError(f"No file defines {name!r}. {suggest(name, self)}")


def read_nmodl(paths: PathLike | Iterable[PathLike], *, tables: bool = True) -> Mapping[str, Any]:
    """The mechanisms in .mod files, as classes by their names. It needs no NEURON and no compiler.

    A SUFFIX gives an `IonChannel` or an `IonPool`, and a POINT_PROCESS a `PointProcess`, or with
    NET_RECEIVE a `Receptor`. No code from a file is run.

    Parameters
    ----------
    paths
        A file, a folder, or a list of them. Among several files, one that cannot be read draws a
        warning, and its cause is in the result's ``refused``.
    tables
        Whether rates are interpolated as a TABLE says. That is NEURON's default.

    Examples
    --------
    >>> from pathlib import Path
    >>> from tempfile import mkdtemp
    >>> from dendrosim import Cell
    >>> _ = (path := Path(mkdtemp()) / "leak.mod").write_text('''
    ...     NEURON { SUFFIX kleak  USEION k READ ek WRITE ik  RANGE g }
    ...     PARAMETER { g = 1e-5 (S/cm2) }
    ...     BREAKPOINT { ik = g * (v - ek) }''')
    >>> mods = read_nmodl(path)
    >>> Cell(model="cable").soma.insert(mods["kleak"](g=2e-5)).g_kleak
    2e-05
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = list(
        dict.fromkeys(file for path in given for file in _files_in(Path(path).expanduser()))
    )
    found, declared = _Mechanisms(), dict[Path, Declarations]()
    for path in files:
        try:
            declared[path] = Declarations(source_of_file(path))
        except DendrosimError as error:
            found.refused[path.stem] = str(error)
    valences = [pair for file in declared.values() for pair in file.valences.items()]
    charges = {str(ion): charge for ion, charge in valences if charge is not None}
    origins: dict[str, Path] = {}
    for path, file in declared.items():
        try:
            kind = class_of(translated(file, charges, tables, TAKEN_NAMES).description)
        except DendrosimError as error:
            found.refused[file.name] = str(error)
            continue
        if found.setdefault(file.name, kind) is not kind:
            raise DendrosimError(f"{origins[file.name]} and {path} both define {file.name}.")
        origins[file.name] = path
    causes = "\n".join(found.refused.values())
    if not found:
        raise DendrosimError(causes or "paths is empty. Give a .mod file, or a folder of them.")
    if causes:
        warn(f"{counted(len(found.refused), 'file')} could not be read:\n{causes}")
    return found


def _files_in(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    # Archives from macOS have a hidden twin of each file.
    files = sorted(p for p in path.iterdir() if p.suffix.lower() == ".mod" and p.name[0] != ".")
    if not files:
        raise DendrosimError(f"{path} holds no .mod file. Its subfolders are not searched.")
    yield from files
