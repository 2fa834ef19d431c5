"""How kernels are compiled and cached, and the random numbers they draw."""

import hashlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import uint64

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
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:8]


_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)


@inline
def random_bits(state: np.ndarray) -> int:
    """64 bits from the SplitMix64 generator."""
    state[0] += _GOLDEN
    bits = state[0]
    bits = (bits ^ (bits >> uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> uint64(27))) * _MIX_2
    return bits ^ (bits >> uint64(31))


@inline
def random_below(state: np.ndarray, bound: int) -> int:
    """A uniform integer in [0, bound). The bias, at most bound / 2³², is negligible here."""
    return ((random_bits(state) >> uint64(32)) * uint64(bound)) >> uint64(32)


@entry_point
def shuffle(items: np.ndarray, state: np.ndarray) -> None:
    """Fisher-Yates shuffle in place."""
    for last in range(len(items) - 1, 0, -1):
        other = random_below(state, last + 1)
        items[uint64(last)], items[other] = items[other], items[uint64(last)]


@entry_point
def draw_distinct(draws: np.ndarray, pool: np.ndarray, state: np.ndarray) -> None:
    """Fill each row of `draws` with distinct random items of `pool`, which is reordered."""
    for row in range(draws.shape[0]):
        for column in range(draws.shape[1]):
            other = uint64(column) + random_below(state, len(pool) - column)
            pool[column], pool[other] = pool[other], pool[column]
            draws[row, column] = pool[column]
