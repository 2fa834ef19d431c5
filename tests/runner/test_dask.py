"""A real scheduler and two worker processes, on loopback only."""

import json
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import distributed
import numpy as np
import pytest
from helpers import (
    LONG,
    assert_same_results,
    command,
    run_small,
    saved_models,
    start_long_run,
    wait_until,
)

from dendrosim import DendrosimError, Mechanism, load_results, run


@pytest.fixture
def cluster(tmp_path):
    processes = []

    def start(*arguments):
        # Each in a folder of its own, so that nothing can pass through the file system.
        folder = tmp_path / f"node{len(processes)}"
        folder.mkdir()
        options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
        words = [sys.executable, "-m", "dask", *arguments, *options]
        processes.append(
            subprocess.Popen(words, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )
        return processes[-1]

    try:
        file = tmp_path / "scheduler.json"
        scheduler = start("scheduler", "--port", "0", "--scheduler-file", str(file))
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
        address = json.loads(file.read_text())["address"]
        workers = [start("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=workers)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_results_equal_the_local_runs_with_own_files_and_mechanisms(cluster):
    class Doubled(Mechanism):  # Like one from a notebook: no worker can import it.
        factor: float = 2.0
        trainable = ("factor",)

        def activate(self, v):
            return self.factor * v

    np.savez("trials.npz", x=np.random.default_rng(0).random((60, 12)), label=["a", "b"] * 30)
    Path("cell.yaml").write_text("sections: [{name: soma}, {name: a, parent: soma}]")
    changes = {
        "stimulus": {"path": "trials.npz"},
        "cell.morphology": "cell.yaml",
        "sweep": {"cell.mechanisms": [[], [{"name": Doubled.name}]]},
        "baselines": ["lda", "mlp1"],
        "lesions": [{"kind": "swap_across_blocks"}],
    }
    with distributed.Client(cluster.address, set_as_default=False) as client:
        remote = run_small("remote", changes, client=client)
        assert client.status == "running"
    assert_same_results(remote, run_small("local", changes, workers=2))


def test_results_equal_the_local_runs_when_a_worker_is_killed(cluster):
    process = start_long_run("remote", "--scheduler", cluster.address)
    cluster.workers[0].kill()
    assert len(saved_models("remote")) < LONG["seeds"]
    _, stderr = process.communicate(timeout=180)
    assert process.returncode == 0, stderr
    assert_same_results(load_results("remote"), run(LONG, "local", report=False, progress=False))


def test_a_scheduler_that_goes_down_or_is_down_gives_a_clear_error(cluster):
    process = start_long_run("out", "--scheduler", cluster.address)
    cluster.scheduler.kill()
    _, stderr = process.communicate(timeout=90)
    assert process.returncode == 2
    assert "Lost the Dask scheduler" in stderr
    again = command("run", "long.yaml", "--out", "out", "--scheduler", cluster.address, timeout=60)
    assert again.returncode == 2
    assert again.stderr.startswith(f"Error: No Dask scheduler answers at {cluster.address}")
    assert "Traceback" not in stderr + again.stderr


def test_local_runs_need_no_dask_and_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "dendrosim.runner.cluster", raising=False)
    assert (run_small().status == "ok").all()
    with pytest.raises(DendrosimError, match="pip install distributed"):
        run_small(client=object())
