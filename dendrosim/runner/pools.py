"""Running work on this machine's threads or on a Dask cluster.

Threads suffice here, because the kernels release the GIL. They also need no ``__main__`` guard,
see a notebook's own mechanisms, and cannot outlive the process.
"""

import queue
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from dendrosim.protocol.stimuli import Stimulus, task_for
from dendrosim.runner.work import Cancelled, Outcome, Work
from dendrosim.support.errors import DendrosimError

_SECONDS_PER_TICK = 0.2
_SECONDS_TO_STOP = 1


class Pool(Protocol):
    def n_workers(self) -> int: ...

    def n_cores(self) -> int:
        """More than there are workers, if fewer models fit in memory."""

    def submit(self, work: Work, stimulus: Stimulus) -> Any:
        """A future, with `add_done_callback`."""

    def outcome(self, work: Work, future: Any) -> Outcome: ...

    def under_way(self) -> float:
        """The models' worth of work that is done but not yet returned, as far as that is known."""


def completed(
    pool: Pool, works: Sequence[tuple[Work, Stimulus]], on_tick: Callable[[], None]
) -> Iterator[tuple[Work, Outcome]]:
    """Outcomes as they come.

    Work that was lost with its worker is tried again at the end, a model at a time, so that only
    a model that kills its worker by itself fails.
    """
    suspects: list[tuple[Work, Stimulus]] = []
    for work, stimulus, outcome in _as_they_end(pool, works, on_tick):
        if outcome.lost:
            suspects += [(single, stimulus) for single in work.one_by_one()]
        else:
            yield work, outcome
    for suspect in suspects:
        for work, _, outcome in _as_they_end(pool, [suspect], on_tick):
            yield work, outcome


def _as_they_end(
    pool: Pool, works: Sequence[tuple[Work, Stimulus]], on_tick: Callable[[], None]
) -> Iterator[tuple[Work, Stimulus, Outcome]]:
    """A few pieces wait per worker, so that none idles and memory stays flat."""
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    waiting = list(reversed(works))
    running: dict[Any, tuple[Work, Stimulus]] = {}
    while waiting or running:
        while waiting and len(running) < 4 * max(1, pool.n_workers()):
            work, stimulus = waiting.pop()
            future = pool.submit(work, stimulus)
            running[future] = work, stimulus
            future.add_done_callback(done.put)
        try:
            future = done.get(timeout=_SECONDS_PER_TICK)
        except queue.Empty:
            on_tick()
            continue
        work, stimulus = running.pop(future)
        yield work, stimulus, pool.outcome(work, future)


class LocalPool:
    def __init__(self, n_threads: int, n_cores: int) -> None:
        self.n_threads, self._n_cores = n_threads, n_cores
        self.executor = ThreadPoolExecutor(n_threads, thread_name_prefix="dendrosim")
        self.cancelled = threading.Event()
        self.shares: dict[int, float] = {}
        self.futures: set[Future[Outcome]] = set()

    def n_workers(self) -> int:
        return self.n_threads

    def n_cores(self) -> int:
        return self._n_cores

    def submit(self, work: Work, stimulus: Stimulus) -> Any:
        def on_progress(share: float) -> None:
            if self.cancelled.is_set():
                raise Cancelled
            self.shares[id(work)] = share * len(work.keys)

        try:
            future = self.executor.submit(work.perform, stimulus, on_progress)
        except RuntimeError as error:  # As under ulimit -v, which counts each thread's stack.
            raise DendrosimError(f"Cannot start a worker ({error}). Use fewer workers.") from None
        self.futures.add(future)
        return future

    def outcome(self, work: Work, future: Any) -> Outcome:
        self.shares.pop(id(work), None)
        self.futures.discard(future)
        return future.result()

    def under_way(self) -> float:
        return sum(list(self.shares.values()))

    def stop(self) -> None:
        """A thread that is compiling cannot be interrupted. It is left to end afterwards."""
        self.cancelled.set()
        self.executor.shutdown(wait=False, cancel_futures=True)
        wait([future for future in self.futures if future.running()], _SECONDS_TO_STOP)


@contextmanager
def local_pool(n_threads: int, n_cores: int, uses_torch: bool) -> Iterator[LocalPool]:
    """Each thread gets one core, so the libraries' own thread pools are held to one meanwhile."""
    pool = LocalPool(n_threads, n_cores)
    with ExitStack() as undo:
        if uses_torch:
            import torch

            undo.callback(torch.set_num_threads, torch.get_num_threads())
            torch.set_num_threads(1)
        undo.enter_context(threadpool_limits(1, "blas"))
        undo.callback(task_for.cache_clear)
        undo.callback(pool.stop)
        yield pool
