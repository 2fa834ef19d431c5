"""Real processes, stopped in the middle of a run."""

import os
import signal

import pytest
from helpers import LONG, assert_same_results, command, saved_models, start_long_run

from dendrosim import run


def run_long(out):
    return run(LONG, out, report=False, progress=False)


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return run_long(tmp_path_factory.mktemp("whole"))


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL], ids=lambda n: n.name
)
def test_a_stopped_run_leaves_no_worker_and_resumes_to_the_same_bits(uninterrupted, number):
    for _ in range(2):
        process = start_long_run("out")
        process.send_signal(number)
        _, stderr = process.communicate(timeout=60)
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
        if number != signal.SIGKILL:
            assert (process.returncode, stderr[:8]) == (128 + number, "Stopped.")
    saved = saved_models("out")
    assert 0 < len(saved) < LONG["seeds"]
    assert_same_results(run_long("out"), uninterrupted)
    assert saved_models("out").items() > saved.items()


def test_a_second_run_on_a_folder_is_refused():
    first = start_long_run("out")
    try:
        first.suspend()
        second = command("run", "long.yaml", "--out", "out")
    finally:
        first.kill()
        first.communicate()
    assert second.returncode == 2
    assert "Another run is using out" in second.stderr
