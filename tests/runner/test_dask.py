"""Real schedulers and worker processes, on loopback only."""

import importlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import dask
import distributed
import numpy as np
import pytest
from helpers import (
    INTERNEURONS,
    LONG,
    assert_same_results,
    run_small,
    saved_models,
    start_long_run,
    wait_until,
)

from dendrosim import (
    DendrosimError,
    DendrosimWarning,
    IonChannel,
    Mechanism,
    Rewiring,
    load_results,
    run,
)
from dendrosim.runner import cluster as dask_runs
from dendrosim.runner.progress import Progress

ON_LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "threads_per_worker": 1,
    "memory_limit": None,
}
ENDLESS = {"seeds": 1, "training": {"max_epochs": 10**6, "patience": 10**6}}


@pytest.fixture(scope="module")
def _client(tmp_path_factory):
    # By default Dask lets a task see four workers die, each of which takes seconds to replace.
    settings = {
        "distributed.scheduler.allowed-failures": 0,
        "distributed.deploy.lost-worker-timeout": "1h",  # Or a slow replacement is given up.
        "temporary-directory": str(tmp_path_factory.mktemp("dask")),
    }
    with (
        dask.config.set(settings),
        distributed.LocalCluster(n_workers=1, **ON_LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client(_client):
    _client.wait_for_workers(1, timeout=120)
    return _client


def n_training(client):
    return sum(client.run(lambda dask_worker: len(dask_worker.state.executing)).values())


@pytest.mark.slow
def test_a_model_that_kills_its_worker_fails_alone(client):
    home = os.getpid()

    class Deadly(Mechanism):
        def activate(self, v):
            if os.getpid() != home:
                os._exit(1)
            return v

    changes = {"seeds": 1, "sweep": {"cell.mechanisms": [[{"name": Deadly.name}], []]}}
    with pytest.warns(DendrosimWarning, match="1 model gave no result(.|\n)*died"):
        results = run_small(changes=changes | {"baselines": ["lda"]}, client=client)
    assert results.status.values.tolist() == [["failed"], ["ok"]]
    assert results["baselines"].accuracy.notnull().all()


@pytest.mark.slow
def test_results_equal_the_local_runs_when_a_worker_is_killed(client):
    process = start_long_run("remote", "--scheduler", client.scheduler.address)
    (worker,) = client.run(os.getpid).values()
    os.kill(worker, signal.SIGKILL)
    assert len(saved_models("remote")) < LONG["seeds"]
    _, stderr = process.communicate(timeout=180)
    assert process.returncode == 0, stderr
    assert_same_results(load_results("remote"), run(LONG, "local", report=False, progress=False))


@pytest.mark.slow
def test_results_equal_the_local_runs_with_own_files_and_mechanisms(client):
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
    remote = run_small("remote", changes, client=client)
    assert client.status == "running"
    # torch's last bits depend on which seeds share a batch, and so on the number of workers.
    assert_same_results(remote, run_small("local", changes, workers=1))


@pytest.mark.slow
def test_circuits_equal_the_local_runs(client):
    changes = {"circuit": INTERNEURONS, "analyses": ["tuning", "clustering"]}
    assert_same_results(run_small("remote", changes, client=client), run_small("local", changes))


@pytest.mark.slow
def test_cables_with_own_channels_and_rules_equal_the_local_runs(client):
    class Rectifier(IonChannel):
        g: float = 1e-4

        def current(self, v):
            return self.g * (v + 90) / (1 + np.exp((v + 60) / 10))

    class Weakest(Rewiring):
        interval = 1

        def prune(self, synapses):
            return np.argsort(synapses.weight, kind="stable")[:1]

    timed = {"stimulus.poisson.duration": 20, "cell.mechanisms": [{"name": "rectifier"}]}
    changes = {
        "seeds": 1,
        "cell.model": "cable",
        "plasticity.rule": "Weakest",
        "training.max_epochs": 2,
        "conditions": {"rates": {}, "spikes": timed},
    }
    remote = run_small("remote", changes, client=client)
    assert (remote["curves"].turnover == 2 * 4 * 2).all()  # Steps, cells and valences.
    assert_same_results(remote, run_small("local", changes, workers=4))


@pytest.mark.slow
def test_a_worker_with_an_older_version_of_a_mechanism_is_refused(client, tmp_path, monkeypatch):
    source = "import dendrosim\nclass Gained(dendrosim.Mechanism):\n activate = lambda _, v: {} * v"
    changes = {"seeds": 1, "cell.mechanisms": [{"name": "gained"}]}
    monkeypatch.syspath_prepend(tmp_path)
    client.run(lambda: sys.path.append(str(tmp_path)))
    Path("own_gain.py").write_text(source.format(2))
    module = importlib.import_module("own_gain")
    assert run_small(changes=changes, client=client).status == "ok"
    before = saved_models("out")
    Path("own_gain.py").write_text(source.format(0.5))
    importlib.reload(module)
    with pytest.raises(DendrosimError, match="worker has another version of Gained"):
        run_small(changes=changes, client=client)
    assert saved_models("out") == before
    client.run(lambda: importlib.reload(sys.modules["own_gain"]) and None)
    assert_same_results(run_small("out", changes, client=client), run_small("local", changes))


@pytest.mark.slow
def test_after_ctrl_c_the_worker_stops_training(client, monkeypatch):
    def interrupt(*_):
        if n_training(client):
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "update", interrupt)
    with pytest.raises(KeyboardInterrupt):
        run(LONG | ENDLESS | {"stimulus": {}}, "out", client=client)
    deadline = time.monotonic() + 60  # The model would take many minutes.
    while n_training(client):
        assert time.monotonic() < deadline
        time.sleep(0.05)


@pytest.mark.slow
def test_a_scheduler_that_goes_down_or_is_down_gives_a_clear_error(monkeypatch, capfd):
    run_small(changes={"seeds": 1})
    before, file = saved_models("out"), Path("scheduler.json")
    options = f"--host 127.0.0.1 --port 0 --dashboard-address 127.0.0.1:0 --scheduler-file {file}"
    words = [sys.executable, "-m", "dask", "scheduler", "--no-dashboard", *options.split()]
    with subprocess.Popen(words, stderr=subprocess.DEVNULL) as scheduler:
        try:
            wait_until(lambda: file.exists() and file.read_text().endswith("}"), scheduler)
            address = json.loads(file.read_text())["address"]
            monkeypatch.setattr(Progress, "update", lambda *_: scheduler.kill())
            with pytest.raises(DendrosimError, match="Lost the Dask scheduler"):
                run_small(scheduler=address)
        finally:
            scheduler.kill()
    monkeypatch.setattr(dask_runs, "_SECONDS_TO_CONNECT", 0.2)
    with pytest.raises(DendrosimError, match=f"No Dask scheduler answers at {address}"):
        run_small(scheduler=address, fresh=True)
    assert saved_models("out") == before
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.slow
def test_local_runs_need_no_dask_and_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "dendrosim.runner.cluster", raising=False)
    assert (run_small().status == "ok").all()
    with pytest.raises(DendrosimError, match="pip install distributed"):
        run_small(client=object())
