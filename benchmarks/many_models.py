"""The runner's own cost for 3,200 short models, locally and on Dask.

python benchmarks/many_models.py
"""

import json
import sys
import tempfile
from pathlib import Path

import distributed
import psutil
from common import cost_of, machine, print_table

N_MODELS = 3200
# The paper's cell, for one epoch on few samples: nearly all of the time is overhead.
PROTOCOL = {
    "seeds": N_MODELS // 8,
    "stimulus": {"samples": 400},
    "training": {"max_epochs": 1},
    "sweep": {key: [True, False] for key in ("cell.shunting", "cell.poirazi", "plasticity.deepst")},
    "analyses": [],
}


def measure(name: str, scratch: Path, *options: object) -> list[object]:
    command = [
        sys.executable,
        "-m",
        "dendrosim",
        "run",
        scratch / "many.yaml",
        "--out",
        scratch / name,
        *options,
    ]
    whole, finished = cost_of(command), cost_of(command)
    for file in sorted((scratch / name / "models").iterdir())[:8]:
        file.unlink()
    (scratch / name / "results.nc").unlink()
    interrupted = cost_of(command)
    return [
        name,
        f"{whole.seconds:.0f} s",
        f"{1e3 * whole.seconds / N_MODELS:.1f} ms",
        f"{whole.peak_megabytes:.0f} MB",
        f"{finished.seconds:.1f} s",
        f"{interrupted.seconds:.1f} s",
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        (scratch / "many.yaml").write_text(json.dumps(PROTOCOL))
        rows = [measure("local", scratch, "--workers", 2)]
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
            rows.append(measure("Dask", scratch, "--scheduler", cluster.scheduler_address))
            worker = max(
                psutil.Process(each.pid).memory_info().rss for each in cluster.workers.values()
            )
    print(machine())
    print_table(
        [
            "Two workers",
            "Wall time",
            "Per model",
            "Peak memory",
            "Resume, none missing",
            "Resume, 8 missing",
        ],
        rows,
    )
    print(f"The larger Dask worker holds {worker / 1e6:.0f} MB at the end.")
