import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

TESTS = {
    "test_import.py": "import pytest\npytest.importorskip('no_such_simulator')\n",
    "test_marks.py": (
        "import pytest\n"
        "@pytest.mark.skipif(True, reason='needs chromium')\ndef test_page(): pass\n"
        "@pytest.mark.skipif(True, reason='needs the collected files')\ndef test_files(): pass\n"
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(("ci", "summary"), [("true", "1 skipped, 2 errors"), ("", "3 skipped")])
def test_a_skip_for_want_of_a_program_fails_in_ci_alone(ci, summary, request):
    assert request.config.pluginmanager.has_plugin("no_skips")
    for name, text in TESTS.items():
        Path(name).write_text(text)
    own = {"CI": ci, "PYTHONPATH": str(ROOT / "tests"), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
    command = [sys.executable, "-m", "pytest", "-p", "no_skips", "--continue-on-collection-errors"]
    done = subprocess.run(command, env=os.environ | own, capture_output=True, text=True)
    assert summary in done.stdout.splitlines()[-1]
    assert (done.returncode != 0) == bool(ci)
