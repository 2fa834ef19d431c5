"""What the benchmarks share."""

import platform
import subprocess
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import joblib
import psutil
from llvmlite.binding import get_host_cpu_name

from dendrosim import PCC, Cell, Network
from dendrosim.learning.fitting import Job
from dendrosim.network.convert import wired
from dendrosim.runner.work import library_versions


def machine() -> str:
    processor = f"{platform.machine()} {get_host_cpu_name()}"
    return f"{processor}, {joblib.cpu_count()} cores; {library_versions()}\n"


def print_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


def jobs(tasks: Sequence[PCC], cell: Cell | None = None) -> list[Job]:
    network = Network(cell or Cell(), n_cells=4)
    return [
        Job(wired(network, task.n_channels, seed), task.train, task.validation, seed)
        for seed, task in enumerate(tasks)
    ]


def without_channels(cell: Cell) -> Cell:
    cell = cell.copy()
    for name in {name for section in cell for name in section.mechanisms} - {"pas"}:
        cell.uninsert(name)
    return cell


def in_turns(work: dict[str, Callable[[], object]], rounds: int) -> dict[str, list[float]]:
    """Each one's CPU time in ms. They take turns, so that a busy moment does not fall on one."""
    times: dict[str, list[float]] = {name: [] for name in work}
    for _ in range(rounds):
        for name, call in work.items():
            start = time.process_time()
            call()
            times[name].append(1e3 * (time.process_time() - start))
    return times


class Cost(NamedTuple):
    seconds: float
    peak_megabytes: float


def cost_of(command: Sequence[object], environment: dict[str, str] | None = None) -> Cost:
    """Wall time and peak resident memory of a command, sampled 50 times a second."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [str(word) for word in command], stdout=subprocess.DEVNULL, env=environment
    )
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.02)
    if process.returncode:
        raise SystemExit(f"{command} ended with status {process.returncode}")
    return Cost(time.perf_counter() - start, peak / 1e6)
