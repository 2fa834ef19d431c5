"""The morphologies and protocols that come with the package."""

import os
from pathlib import Path
from typing import Literal

from dendrosim.support.errors import DendrosimError, suggest
from dendrosim.support.files import PathLike, existing_file

Kind = Literal["morphologies", "protocols"]

_PACKAGE = Path(__file__).parent.parent


def shipped(kind: Kind) -> dict[str, Path]:
    """Files by name: inside the package in a wheel, beside it in a clone."""
    folder = _PACKAGE / "shipped" / kind
    if not folder.is_dir():
        folder = _PACKAGE.parent / kind
    return {
        path.stem: path for path in sorted(folder.iterdir()) if path.suffix in (".yaml", ".swc")
    }


def locate(kind: Kind, name: PathLike) -> Path:
    """The file that a shipped name or a path stands for."""
    if not isinstance(name, str | os.PathLike):
        raise DendrosimError(f"Expected a path or one of the shipped {kind}, not {name!r}.")
    known = shipped(kind)
    if isinstance(name, str) and name.lower() in known:
        return known[name.lower()]
    path = Path(name).expanduser()
    if isinstance(name, str) and not path.suffix and not path.is_file():
        raise DendrosimError(
            f"{name!r} is neither a file nor one of the shipped {kind}. {suggest(name, known)}"
        )
    return existing_file(path)


def description(path: Path) -> str:
    """A shipped file says what it is in its first comment line."""
    return path.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ")
