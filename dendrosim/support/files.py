"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from dendrosim.support import limits
from dendrosim.support.errors import DendrosimError, suggest, warn

PathLike = str | os.PathLike[str]

PARTIAL_SUFFIX = ".dendrosim-partial"

_BYTE_ORDER_MARKS = (  # UTF-32 first: its little-endian mark begins with that of UTF-16.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def existing_file(path: PathLike, max_bytes: int | None = None) -> Path:
    path = Path(path).expanduser()
    try:
        if path.is_dir():
            raise DendrosimError(f"{path} is a folder, not a file.")
        size = path.stat().st_size
        path.open("rb").close()
    except FileNotFoundError:
        neighbours = [file.name for file in path.parent.glob(f"*{path.suffix}")]
        raise DendrosimError(f"{path}: no such file. {suggest(path.name, neighbours)}") from None
    except OSError as error:
        raise DendrosimError(f"{path}: cannot be read: {error.strerror}.") from None
    if max_bytes is not None:
        limits.require_within(size, max_bytes, f"{path}: size in bytes")
    return path


def read_text(path: Path, encoding: str | None = None, *, if_guessed: str | None = None) -> str:
    """The file's text with ``\\n`` line ends.

    Unmarked text that is not UTF-8 is read as Windows-1252; `if_guessed` is then the warning.
    """
    raw = path.read_bytes()
    marked = _marked_encoding(raw) or encoding
    try:
        text = raw.decode(marked or "utf-8")
    except LookupError:
        raise DendrosimError(f"Unknown encoding {encoding!r}. Try utf-8 or cp1252.") from None
    except UnicodeDecodeError as error:
        if marked:
            raise DendrosimError(
                f"{path}: byte {error.start:,} is not {marked} text. Save the file as UTF-8."
            ) from None
        text = raw.decode("cp1252", errors="replace")
        if if_guessed and "\0" not in text:
            warn(f"{path} is not UTF-8 and was read as Windows-1252. {if_guessed}")
    text = text.rstrip("\0\x1a")  # Padding, and the end-of-file mark of DOS tools.
    if "\0" in text:
        raise DendrosimError(f"{path} is not a text file.")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0:2000:2].count(0), raw[1:2000:2].count(0)
    if max(even, odd) > min(len(raw), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


@contextmanager
def writing_to(place: Path) -> Iterator[None]:
    """Report a full disk or a read-only folder as the user's error that it is."""
    try:
        yield
    except OSError as error:
        raise DendrosimError(
            f"Cannot write {place}: {error.strerror or error}. Free some space or choose a "
            "writable folder. What was saved before is whole."
        ) from None


@contextmanager
def staged(contents: Mapping[Path, bytes | memoryview]) -> Iterator[dict[Path, Path]]:
    """Write each content beside its path, to be renamed. What is not renamed is removed."""
    partials = {path: path.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}") for path in contents}
    try:
        for path, partial in partials.items():
            partial.write_bytes(contents[path])
        yield partials
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """A reader sees the old file or the new one, whole."""
    with writing_to(path), staged({path: content}) as partials:
        partials[path].replace(path)
