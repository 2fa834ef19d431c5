"""Times one simulator at one setting, on one core, in a process of its own.

compare.py starts it with a file that holds the request, and finds the result in that file.
"""

import importlib
import os
import pickle
import sys
import time
from pathlib import Path
from typing import Any

ENOUGH_SECONDS = 2.0
ENOUGH_RUNS = 20


def measure(driver: str, setting: dict, problem: Any, reference: dict | None) -> dict[str, Any]:
    """The least CPU time of all threads. Without a reference, only the traces."""
    from problem import largest_spike_shift

    run = importlib.import_module(driver).prepare(problem, **setting)
    seconds: list[float] = []
    while sum(seconds) < ENOUGH_SECONDS and len(seconds) < ENOUGH_RUNS:
        start = time.process_time()
        answer = run()
        seconds.append(time.process_time() - start)
        if reference is None:
            return {"v": answer.v.tolist()}
    shift = largest_spike_shift(answer.v, reference)
    gradient = None if answer.gradient is None else answer.gradient.tolist()
    return {"seconds": min(seconds), "shift": shift, "gradient": gradient}


if __name__ == "__main__":
    if hasattr(os, "sched_setaffinity"):  # Before any library counts the cores.
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    exchange = Path(sys.argv[1])
    exchange.write_bytes(pickle.dumps(measure(*pickle.loads(exchange.read_bytes()))))
