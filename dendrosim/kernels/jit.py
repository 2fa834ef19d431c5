"""How kernels are compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

# Kernels allocate nothing, so reference counts (_nrt) would only slow their calls down.
_njit: Any = partial(numba.njit, _nrt=False, error_model="numpy", no_cfunc_wrapper=True)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return _njit(no_cpython_wrapper=True)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function into the kernels that call it."""
    return _njit(no_cpython_wrapper=True, forceinline=True)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    # Numba's cache watches the function's own file only, and would miss a change to a callee.
    function.__qualname__ += "_" + _source_digest(Path(function.__code__.co_filename).parent)
    compiled = _njit(nogil=True)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # Neither the package nor the user's cache folder is writable.
        return compiled
    compiled._cache.save_overload = _ignoring_disk_errors(compiled._cache.save_overload)
    return compiled


def _ignoring_disk_errors(save: Callable[..., None]) -> Callable[..., None]:
    def save_if_possible(*arguments: object) -> None:
        try:
            save(*arguments)
        except OSError:  # A full disk costs the next run its cache, not this run its work.
            return

    return save_if_possible


@cache
def _source_digest(folder: Path) -> str:
    sources = [
        path
        for each in (Path(__file__).parent, Path(__file__).parents[1] / "learning", folder)
        for path in sorted(each.glob("*.py"))
    ]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]
