"""Threads that share short tasks within one call of a kernel, without returning to Python.

A leader posts a round of tasks, and works on them itself. Helpers take those that are left. The
leader never waits for a helper that has taken none, so helpers may start late, or never.
"""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from dendrosim.kernels.jit import inline
from dendrosim.kernels.vector import intrinsic

DISMISSED = -1
N_KINDS = 4
"""A round's ticket grows with each round. Its remainder by this says what is to be done."""
_TICKET, _N_DONE, _FIRST_TASK = range(3)
_WORDS_PER_LINE = 8


class Crew(NamedTuple):
    board: np.ndarray
    """A cache line each: the ticket, the tasks done, and per task the last ticket that took it."""
    rank: int
    """0 for the leader."""
    size: int


def new_crew(n_tasks: int, n_threads: int) -> Crew:
    board = np.zeros((_FIRST_TASK + n_tasks, _WORDS_PER_LINE), np.int64)
    return Crew(board, 0, min(n_tasks, n_threads))


@contextmanager
def with_helpers(crew: Crew, helpers: Sequence[Callable[[], None]]) -> Iterator[None]:
    """Each must return once `next_ticket` has given it DISMISSED."""
    crew.board[:] = 0
    threads = [threading.Thread(target=each) for each in helpers]
    try:
        for thread in threads:
            thread.start()
        yield
    finally:
        crew.board[_TICKET, 0] = DISMISSED
        for thread in filter(threading.Thread.is_alive, threads):
            thread.join()


def _atomic(operation: str) -> Any:
    """``f(board, line, value)``, which returns the old value."""

    def typed(_: Any, board: Any, line: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = context.make_array(board)(context, builder, values[0]).data
            word = builder.gep(data, [builder.mul(values[1], values[1].type(_WORDS_PER_LINE))])
            if operation == "load":
                return builder.load_atomic(word, "acquire", 8)
            return builder.atomic_rmw(operation, word, values[2], "acq_rel")

        return types.int64(board, types.int64, types.int64), generate

    typed.__name__ = typed.__qualname__ = f"atomic_{operation}"
    return intrinsic(typed)


_load, _add, _raise_to = map(_atomic, ("load", "add", "max"))


@intrinsic
def _give_way(_: Any) -> Any:
    """To a thread that has work, where there are more threads than cores."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if os.name == "posix":
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), generate


@inline
def post(crew: Crew, kind: int) -> int:
    """The leader starts a round, and gets its ticket."""
    ticket = (_load(crew.board, _TICKET, 0) // N_KINDS + 1) * N_KINDS + kind
    _raise_to(crew.board, _TICKET, ticket)
    return ticket


@inline
def next_ticket(crew: Crew, last: int) -> int:
    """A helper waits for a round."""
    while _load(crew.board, _TICKET, 0) == last:
        _give_way()
    return _load(crew.board, _TICKET, 0)


@inline
def take(crew: Crew, ticket: int, attempt: int) -> int:
    """A task, or −1 if another has it. Each starts with its own share, which is in its cache."""
    n_tasks = len(crew.board) - _FIRST_TASK
    task = (attempt + crew.rank * n_tasks // crew.size) % n_tasks
    return task if _raise_to(crew.board, _FIRST_TASK + task, ticket) < ticket else -1


@inline
def finish(crew: Crew) -> None:
    _add(crew.board, _N_DONE, 1)


@inline
def wait_for_round(crew: Crew, ticket: int) -> None:
    while _load(crew.board, _N_DONE, 0) < ticket // N_KINDS * (len(crew.board) - _FIRST_TASK):
        _give_way()
