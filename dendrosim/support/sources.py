"""The source files that a module of dendrosim depends on.

Patterns find the imports, because parsing the files would slow every start.
"""

import hashlib
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[2]
_NEXT_STATEMENT = re.compile(r"\n(?=[^\s)#])")
_NOT_RUN_ON_IMPORT = ("def ", "async def ", "class ", "if TYPE_CHECKING")
_IMPORT = re.compile(r"^ *(?:from (dendrosim[\w.]*|\.[\w.]*) )?import (\([^)]*\)|.*)", re.MULTILINE)


def source_digest(module: Path) -> str:
    """Changes with the module's source, and with that of all that it imports from dendrosim."""
    checksums = sorted(_read(path)[0] for path in sources_of(module))
    return hashlib.sha256(b"".join(checksums)).hexdigest()[:8]


def sources_of(module: Path) -> set[Path]:
    """The module, what it imports from dendrosim as it loads, what those import, and so on."""
    found, waiting = {module}, [module]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    return found


@cache
def _read(module: Path) -> tuple[bytes, set[Path]]:
    """The checksum of a source, and the sources that it imports itself."""
    source = b""
    with suppress(OSError):  # A kernel typed at a prompt has no file.
        source = module.read_bytes()
    named = _named_in(source.decode(errors="replace"), module)
    files = (file for path in named for file in (path.with_suffix(".py"), path / "__init__.py"))
    return hashlib.sha256(source).digest(), {file for file in files if file.is_file()}


def _named_in(source: str, module: Path) -> Iterator[Path]:
    """Paths, without a suffix, of all that an import statement could mean."""
    for statement in _NEXT_STATEMENT.split(source):
        if statement.startswith(_NOT_RUN_ON_IMPORT):
            continue
        for origin, listed in _IMPORT.findall(statement):
            names = re.findall(r"[\w.]+", listed)
            if not origin:
                yield from (
                    _ROOT / n.replace(".", "/") for n in names if n.startswith("dendrosim.")
                )
                continue
            n_dots = len(origin) - len(origin.lstrip("."))
            path = (module.parents[n_dots - 1] if n_dots else _ROOT).joinpath(*origin.split("."))
            yield path
            if path.is_dir():
                yield from (path / name for name in names if name.isidentifier())
