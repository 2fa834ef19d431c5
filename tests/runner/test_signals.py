"""Real processes, stopped in the middle of a run."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import pytest
from helpers import COMMAND, LONG, assert_same_results, saved_models, start_long_run, wait_until

from dendrosim import DendrosimError, run

pytestmark = pytest.mark.slow


def run_long(out):
    return run(LONG, out, report=False, progress=False)


def test_a_stopped_run_leaves_no_worker_and_resumes_to_the_same_bits():
    for number in (signal.SIGKILL, signal.SIGINT, signal.SIGTERM):
        process = start_long_run("out")
        process.suspend()
        try:
            with pytest.raises(DendrosimError, match="Another run is using out"):
                run_long("out")
        finally:
            process.send_signal(number)
            process.resume()
        _, stderr = process.communicate(timeout=60)
        with pytest.raises(ProcessLookupError):
            os.killpg(process.pid, 0)
        if number != signal.SIGKILL:
            assert (process.returncode, stderr[:8]) == (128 + number, "Stopped.")
    saved = saved_models("out")
    assert 0 < len(saved) < LONG["seeds"]
    assert_same_results(run_long("out"), run_long("whole"))
    assert saved_models("out").items() > saved.items()


def test_ctrl_c_does_not_wait_for_the_first_compile(tmp_path):
    Path("long.yaml").write_text(json.dumps(LONG))
    process = subprocess.Popen(
        [*COMMAND, "run", "long.yaml"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        stderr=subprocess.PIPE,
        text=True,
    )
    # Numba makes the folder just before it compiles the large kernel, which takes seconds.
    wait_until(lambda: any(tmp_path.glob("cache/fused_*")), process)
    time.sleep(0.5)
    process.send_signal(signal.SIGINT)
    _, stderr = process.communicate(timeout=120)
    assert (process.returncode, stderr[:8]) == (128 + signal.SIGINT, "Stopped.")
    assert not any(tmp_path.glob("cache/fused_*/*.nbc"))
