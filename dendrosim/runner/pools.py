"""Running work on this machine's threads or on a Dask cluster.

Threads suffice here, because the kernels release the GIL. They also need no ``__main__`` guard,
see a notebook's own mechanisms, and cannot outlive the run.
"""

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from dendrosim.protocol.recipes import Stimulus, task_for
from dendrosim.runner.work import Cancelled, Outcome, Work

_SECONDS_PER_TICK = 0.2


class Pool(Protocol):
    def n_workers(self) -> int: ...

    def submit(self, work: Work, stimulus: Stimulus) -> Any:
        """A future, with `add_done_callback`."""

    def outcome(self, work: Work, future: Any) -> Outcome: ...

    def under_way(self) -> float:
        """The models' worth of work that is done but not yet returned, as far as that is known."""


def completed(
    pool: Pool, works: Sequence[tuple[Work, Stimulus]], on_tick: Callable[[], None]
) -> Iterator[tuple[Work, Outcome]]:
    """Outcomes as they come. A few pieces wait per worker, so none idles and memory stays flat."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    waiting = list(reversed(works))
    running: dict[Any, Work] = {}
    while waiting or running:
        while waiting and len(running) < 4 * max(1, pool.n_workers()):
            work, stimulus = waiting.pop()
            future = pool.submit(work, stimulus)
            running[future] = work
            future.add_done_callback(done.put)
        try:
            future = done.get(timeout=_SECONDS_PER_TICK)
        except queue.Empty:
            on_tick()
            continue
        work = running.pop(future)
        yield work, pool.outcome(work, future)


class LocalPool:
    def __init__(self, n_threads: int) -> None:
        self.n_threads = n_threads
        self.executor = ThreadPoolExecutor(n_threads, thread_name_prefix="dendrosim")
        self.cancelled = threading.Event()
        self.shares: dict[int, float] = {}

    def n_workers(self) -> int:
        return self.n_threads

    def submit(self, work: Work, stimulus: Stimulus) -> Any:
        def on_progress(share: float) -> None:
            if self.cancelled.is_set():
                raise Cancelled
            self.shares[id(work)] = share * len(work.keys)

        return self.executor.submit(work.perform, stimulus, on_progress)

    def outcome(self, work: Work, future: Any) -> Outcome:
        self.shares.pop(id(work), None)
        return future.result()

    def under_way(self) -> float:
        return sum(list(self.shares.values()))


@contextmanager
def local_pool(n_threads: int, uses_torch: bool) -> Iterator[LocalPool]:
    """Each thread gets one core, so the libraries' own thread pools are held to one meanwhile."""
    pool = LocalPool(n_threads)
    with ExitStack() as undo:
        if uses_torch:
            import torch

            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(threadpool_limits(1, "blas"))
        undo.callback(task_for.cache_clear)
        undo.callback(pool.executor.shutdown, cancel_futures=True)
        undo.callback(pool.cancelled.set)
        yield pool
