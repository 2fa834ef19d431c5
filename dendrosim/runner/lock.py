"""One run at a time in a folder, by a lock that no dead run can keep."""

import itertools
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import filelock

from dendrosim.support.console import say
from dendrosim.support.errors import DendrosimError
from dendrosim.support.files import writing_to

_LOCK_FILE = ".dendrosim.lock"
_LEASE_PREFIX = ".dendrosim.lease-"
_SECONDS_PER_BEAT = 1.0
_SILENT_BEATS = 30
"""After which a lease's holder counts as dead."""


@contextmanager
def locked(folder: Path) -> Iterator[Callable[[], None]]:
    """Yields a check, to be called before each write, that the folder is still this run's."""
    with ExitStack() as undo:
        with writing_to(folder):
            folder.mkdir(parents=True, exist_ok=True)
            check = undo.enter_context((_system_lock if _has_locks(folder) else _lease)(folder))
        yield check


def _in_use(folder: Path) -> DendrosimError:
    return DendrosimError(
        f"Another run is using {folder}. Wait for it, or choose another folder with --out."
    )


def _has_locks(folder: Path) -> bool:
    """Some Lustre and NFS mounts have none."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


@contextmanager
def _system_lock(folder: Path) -> Iterator[Callable[[], None]]:
    """The system frees it however the process ends."""
    lock = filelock.FileLock(folder / _LOCK_FILE, timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _in_use(folder) from None
    try:
        yield lambda: None
    finally:
        lock.release()


@contextmanager
def _lease(folder: Path) -> Iterator[Callable[[], None]]:
    """A file in which the run keeps counting. A count, because hosts' clocks may disagree."""
    own = folder / f"{_LEASE_PREFIX}{uuid.uuid4().hex}"
    own.write_text("0")
    ended = threading.Event()

    def count() -> None:
        for beat in itertools.count(1):
            if ended.wait(_SECONDS_PER_BEAT):
                return
            with suppress(OSError), own.open("r+") as file:  # Never brings back a lost lease.
                file.write(str(beat))

    def require_held() -> None:
        if _count_in(own) is None:
            raise DendrosimError(
                f"Another run took over {folder} while this one was suspended. Finished models "
                "are saved."
            )

    threading.Thread(target=count, name="dendrosim-lease", daemon=True).start()
    try:
        _outwait([file for file in folder.glob(f"{_LEASE_PREFIX}*") if file != own], folder)
        yield require_held
    finally:
        ended.set()
        with suppress(OSError):
            own.unlink()


def _count_in(lease: Path) -> bytes | None:
    try:
        return lease.read_bytes()
    except FileNotFoundError:
        return None


def _outwait(leases: list[Path], folder: Path) -> None:
    """Remove the leases of dead runs, or refuse if one still counts."""
    if not leases:
        return
    patience = _SILENT_BEATS * _SECONDS_PER_BEAT
    say(f"Waiting up to {patience:.0f} s to see if an earlier run still uses {folder}.", error=True)
    before = {lease: _count_in(lease) for lease in leases}
    for _ in range(_SILENT_BEATS):
        time.sleep(_SECONDS_PER_BEAT)
        remaining = {lease: now for lease in leases if (now := _count_in(lease)) is not None}
        if not remaining:
            return
        if not remaining.items() <= before.items():
            raise _in_use(folder)
    for lease in leases:
        lease.unlink(missing_ok=True)
