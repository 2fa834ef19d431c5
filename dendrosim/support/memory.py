"""How much memory this process may use."""

import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")


def usable_memory() -> int:
    """Bytes: the least of the machine's memory, a container's or job's share, and `ulimit`."""
    import psutil

    return min([psutil.virtual_memory().total, *_cgroup_limits(), *_ulimits()])


def _cgroup_limits() -> Iterator[int]:
    """Of this process's group and of each above it. SLURM limits the job, not the task in it."""
    groups = {"": "/", "memory": "/"}  # By controller. Version 2 of cgroups names none.
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            groups |= dict.fromkeys(controllers.split(","), path)
    for controller, file in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = PurePosixPath(groups[controller].lstrip("/"))
        for level in (group, *group.parents):
            with suppress(OSError, ValueError):  # No such level is mounted, or it says "max".
                yield int((_CGROUP_ROOT / controller / level / file).read_text())


def _ulimits() -> Iterator[int]:
    """These count addresses, of which libraries and threads reserve many that they never fill."""
    if sys.platform == "win32":
        return
    import resource

    import psutil

    for kind, counted in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            use = psutil.Process().memory_info()
            unfilled = max(0, getattr(use, counted, 0) - use.rss)
            yield max(0, limit - unfilled)
