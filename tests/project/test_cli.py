import json
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import COMMAND, SMALL, command, run_small, saved_models

from dendrosim import __version__

HEAVY = {
    "numpy",
    "torch",
    "numba",
    "xarray",
    "matplotlib",
    "pydantic",
    "sklearn",
    "scipy",
    "networkx",
}


def test_help_and_import_load_nothing_heavy():
    result = subprocess.run(
        [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "dendrosim.cli" in imported
    assert not HEAVY & imported
    assert "quickstart" in result.stdout
    assert command("--version").stdout == f"dendrosim {__version__}\n"


@pytest.mark.slow
def test_a_first_session():
    assert "binary_depth2" in command("list").stdout
    assert command("init", "quickstart").returncode == 0
    assert "already here" in command("init", "quickstart").stderr
    assert "1,120 synapses" in command("check", "quickstart.yaml").stdout
    result = command(
        "run", "quickstart.yaml", "--set", "seeds=2", "--set", "training.max_epochs=50"
    )
    assert (result.returncode, result.stderr) == (0, "")
    for words in ("2/2 done", "left", "test accuracy", "Distal clustering", "report.html"):
        assert words in result.stdout
    assert "\x1b" not in result.stdout
    page = Path("results/quickstart/report.html")
    before = page.read_bytes()
    page.unlink()
    assert command("report", "results/quickstart").returncode == 0
    assert page.read_bytes() == before


@pytest.mark.slow
def test_a_terminal_gets_a_bar():
    Path("small.yaml").write_text(json.dumps(SMALL | {"analyses": []}))
    reading, writing = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    subprocess.run([*COMMAND, "run", "small.yaml"], stdout=writing, env=environment, check=True)
    assert "━".encode() in os.read(reading, 4000)


@pytest.mark.slow
def test_show_never_overwrites_another_picture():
    Path("binary_depth1.png").write_text("mine")
    output = command("show", "binary_depth1").stdout
    assert "3 sections, 2 tips, depth 1, 200.0 µm" in output
    assert "`- dend[1]" in output
    assert Path("binary_depth1.png").read_text() == "mine"
    assert Path("binary_depth1-2.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quikstart"], "Did you mean 'quickstart'"),
        (["run", "quickstart", "--set", "seeds"], "KEY=VALUE"),
        (["run", "quickstart", "--workers", "0"], "at least 1"),
        (["check", "quickstart", "--engine", "gpu"], "Unknown engine"),
        (["report", "."], "no such file"),
        (["show", "gone.swc"], "no such file"),
    ],
)
def test_a_mistake_gives_status_2_and_one_line(arguments, message):
    result = command(*arguments)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert message in result.stderr
    assert not list(Path().iterdir())


@pytest.mark.slow
def test_a_fresh_run_whose_output_is_lost_ends_well():
    Path("small.yaml").write_text(json.dumps(SMALL | {"analyses": []}))
    run_small(changes={"analyses": []})
    reading, writing = os.pipe()
    os.close(reading)
    with Path("/dev/full").open("w") as full:
        words = [*COMMAND, "run", "small.yaml", "--out", "out", "--fresh"]
        assert subprocess.run(words, stdout=full, stderr=writing).returncode == 0
        listing = subprocess.run([*COMMAND, "list"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert Path("out/report.html").exists()
    assert saved_models("out/earlier/1").keys() == saved_models("out").keys() != set()
    assert (listing.returncode, listing.stderr) == (
        2,
        "Error: [Errno 28] No space left on device\n",
    )


def test_running_out_of_memory_gives_status_2_and_one_line():
    script = "from dendrosim import cli; cli._plan = lambda *_: bytes(2**60); cli.main()"
    words = [sys.executable, "-c", script, "run", "quickstart"]
    result = subprocess.run(words, capture_output=True, text=True)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1)
    assert "Out of memory" in result.stderr


@pytest.mark.slow
def test_a_diverged_model_gives_status_1_and_is_counted():
    Path("small.yaml").write_text(
        json.dumps(SMALL | {"sweep": {"cell.coupling": ["auto", 3e38]}, "analyses": []})
    )
    result = command("run", "small.yaml")
    assert result.returncode == 1
    assert "from 0 of 2 seeds" in result.stdout
    assert "seed 1: diverged in epoch 1" in result.stderr
