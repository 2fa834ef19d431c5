"""Whole commands: start-up, compiling, workers, seeds and the full ablation.

python benchmarks/whole_runs.py [start_up] [workers] [ablation]
"""

import json
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from common import cost_of, machine

import dendrosim

COMMAND = [sys.executable, "-m", "dendrosim"]

# The command line, with a clock on each worker's training.
TIMED_COMMAND = """
import atexit, json, pathlib, sys, time
from dendrosim import cli
from dendrosim.models import engine as choice

record, spans, fit = pathlib.Path(sys.argv.pop(1)), [], choice.fit

def timed(*arguments):
    start = time.perf_counter()
    fits = fit(*arguments)
    spans.append((start, time.perf_counter()))
    return fits

choice.fit = timed
atexit.register(lambda: record.write_text(json.dumps(spans)))
cli.main()
"""


def start_up(scratch: Path) -> None:
    seconds = statistics.median(cost_of([*COMMAND, "--help"]).seconds for _ in range(7))
    print(f"dendrosim --help: {seconds:.2f} s")
    environment = os.environ | {"NUMBA_CACHE_DIR": str(scratch / "cache")}
    first, second = (
        cost_of([*COMMAND, "run", "quickstart", "--out", scratch / out], environment).seconds
        for out in ("first", "second")
    )
    print(f"quickstart: {first:.1f} s with compiling, and {second:.1f} s later")


def workers(scratch: Path) -> None:
    def seconds(n_seeds: int, n_workers: int) -> float:
        start = time.perf_counter()
        out = tempfile.mkdtemp(dir=scratch)
        dendrosim.run({"seeds": n_seeds}, out, workers=n_workers, report=False, progress=False)
        return time.perf_counter() - start

    seconds(2, 2)
    for n_seeds in (16, 40):
        ratios = sorted(seconds(n_seeds, 1) / seconds(n_seeds, 2) for _ in range(5))
        print(f"two workers against one, {n_seeds} seeds:", *(f"{ratio:.2f}x" for ratio in ratios))


def ablation(scratch: Path) -> None:
    for n_seeds in (4, 40):
        arguments = [
            "run",
            "ablation",
            "--set",
            f"seeds={n_seeds}",
            "--workers",
            2,
            "--out",
            scratch / str(n_seeds),
        ]
        cost = cost_of([sys.executable, "-c", TIMED_COMMAND, scratch / "seconds", *arguments])
        starts, ends = zip(*json.loads((scratch / "seconds").read_text()), strict=True)
        training, parallel = (sum(ends) - sum(starts)) / 2, max(ends) - min(starts)
        results = dendrosim.load_results(scratch / str(n_seeds)).nbytes / 1e6
        print(
            f"ablation, {n_seeds} seeds: {cost.seconds:.0f} s, "
            f"of which {1 - training / cost.seconds:.0%} "
            f"is not training, and {1 - parallel / cost.seconds:.0%} "
            f"comes before the first model or after the last; "
            f"peak {cost.peak_megabytes:.0f} MB, with {results:.0f} MB of results"
        )


if __name__ == "__main__":
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        for measure in (start_up, workers, ablation):
            if measure.__name__ in sys.argv[1:] or not sys.argv[1:]:
                measure(Path(folder))
