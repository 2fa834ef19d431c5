"""What every reader and writer of netCDF files must mind about the HDF5 library beneath."""

import sys
import threading
from pathlib import Path

from dendrosim.support.errors import DendrosimError

HDF5_LOCK = threading.RLock()
"""Held from opening a file to closing it. HDF5 crashes if two threads are in it at once."""


def require_not_held(path: Path) -> None:
    """Call this when a file does not open: HDF5 gives one error for a locked and a damaged one."""
    if sys.platform == "win32":
        return
    import fcntl

    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        raise DendrosimError(
            f"{path} is open for writing in another program or notebook. Close it there, then "
            "try again."
        ) from None
    except OSError:  # This file system has no locks.
        return
