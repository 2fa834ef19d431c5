"""The code in the README, the manual and the tutorials runs, and generated pages are current."""

import json
import re
import runpy
import shlex
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import nbclient
import nbformat
import numpy as np
import pytest
import yaml
from helpers import ROOT
from typer.testing import CliRunner

from dendrosim import __version__
from dendrosim.cli import app
from dendrosim.support import limits
from dendrosim.support.shipped import shipped

BLOCK = re.compile(r"(?ms)^(<!-- not run[^\n]*\n)?```(\w+)\n(.*?)^```")
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
BRIEFLY = ["--set", "seeds=1", "--set", "training.max_epochs=2"]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::dendrosim.DendrosimWarning")  # That of a drift too.
@pytest.mark.parametrize("page", [p for p in PAGES if "```" in p.read_text()], ids=lambda p: p.name)
def test_the_code_of_a_page_runs_in_order(page):
    namespace = {"__name__": "__main__"}
    for not_run, language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            compiled = compile(code, page.name, "exec")
            if not not_run:
                exec(compiled, namespace)
        elif language == "yaml":
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code)
        elif language == "sh" and not not_run:
            for program, *words in (shlex.split(line, comments=True) for line in code.splitlines()):
                if program == "dendrosim":
                    trains = words[0] == "run" and "steps" not in words[1]
                    result = CliRunner().invoke(
                        app, words + BRIEFLY * trains, catch_exceptions=False
                    )
                    assert result.exit_code == 0, result.output
    if page.name == "recipes.md":
        assert_that_the_recipes_show_what_they_say(SimpleNamespace(**namespace))


def assert_that_the_recipes_show_what_they_say(found):
    counts = found.steps.spike_count.values.ravel()
    assert counts[0] == 0 and (np.diff(counts[2:]) > 0).all()
    area = (found.nmda.v + 70).sum("time").values.ravel() / found.nmda.weight.values
    assert area[2] > 1.2 * area[1]  # Without NMDA, the sum would be sublinear.
    peak = found.bap.v.max("time").values.ravel()
    assert peak[0] > 0 and -30 < peak.min() < peak[0] - 20
    assert found.clamped.i_seclamp.min("time").values.ravel()[-1] < -5  # Sodium's.
    depressing, _, inhibitory = (found.three.v.isel(trial=n, location=0) + 70 for n in range(3))
    assert depressing.sel(time=slice(200, None)).max() < depressing.max() / 2 > 0 > inhibitory[-1]
    assert np.corrcoef(found.sk, found.variants.spike_count.values.ravel())[0, 1] < -0.5
    assert (found.fitted.soma.g_pas, found.fitted.cm) == pytest.approx((1.6e-4, 1.3), rel=0.01)
    assert found.with_ih > 0.7 and found.on_digits > 0.9
    assert found.features["spike_count"] == counts[-1]
    distance = np.linalg.norm(found.middles - [40, 100, 30], axis=1)
    currents = found.run.i_membrane[0].values
    np.testing.assert_allclose(found.lfp[0], 1 / (4 * np.pi * 0.3 * distance) @ currents, atol=1e-9)
    assert abs(currents.sum(axis=0)).max() < 1e-3 * abs(currents).max()


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("tutorials/*.ipynb")), ids=lambda p: p.stem)
def test_a_tutorial_runs_and_ships_with_its_figures(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)  # It would keep figures out of the notebook.
    shipped_notebook = nbformat.read(path, as_version=4)
    executed = nbclient.execute(nbformat.read(path, as_version=4), cwd=".", timeout=600)
    figures = [nbformat.writes(each).count('"image/png":') for each in (shipped_notebook, executed)]
    assert figures[0] == figures[1] > 0
    assert "does not rest at" not in nbformat.writes(executed)
    assert path.stat().st_size < 400_000


@pytest.mark.slow
def test_generated_pages_are_current():
    for name, text in runpy.run_path(ROOT / "scripts" / "make_reference.py")["pages"]().items():
        assert (ROOT / "docs" / name).read_text() == text, "run: make docs"


@pytest.mark.slow
def test_the_json_schema_accepts_the_shipped_protocols_and_no_unknown_key():
    schema = json.loads((ROOT / "docs" / "protocol.schema.json").read_text())
    for path in shipped("protocols").values():
        jsonschema.validate(yaml.safe_load(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"cell": {"poirazzi": "on"}}, schema)


def test_stated_limits_and_the_citation_match_the_code():
    page = (ROOT / "docs" / "limits.md").read_text()
    for name, value in vars(limits).items():
        if name.isupper():
            assert (f"{value // 2**20} MiB" if name.endswith("BYTES") else f" {value:,}") in page
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == __version__


def test_every_benchmark_and_script_is_cited_by_a_page_or_used_by_one_that_is():
    files = [*ROOT.glob("benchmarks/*.py"), *ROOT.glob("scripts/*.*")]
    pages = "".join(path.read_text() for path in [*PAGES, ROOT / "Makefile", ROOT / ".ci" / "run"])
    cited = "".join(path.read_text() for path in files if path.name in pages)
    used = re.findall(r"^(?:from|import) (\w+)", cited, re.MULTILINE)
    assert [path.name for path in files if path.name not in pages and path.stem not in used] == []
