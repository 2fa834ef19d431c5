import errno
import os
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import SMALL, assert_same_results, run_small, saved_models

from dendrosim import DendrosimError, DendrosimWarning, Mechanism, load_network, load_results, run
from dendrosim.runner import work


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
def test_only_what_is_missing_is_trained(trained_seeds):
    run_small()
    written = Path("out/results.nc").stat().st_mtime_ns
    run_small()
    assert Path("out/results.nc").stat().st_mtime_ns == written
    assert not Path("out/earlier").exists()
    more = {
        "seeds": 3,
        "analyses": ["stimulus"],
        "lesions": [{"kind": "silence", "sections": "distal"}],
    }
    extended = run_small(changes=more)
    assert sorted(trained_seeds) == [0, 1, 2]
    assert_same_results(extended, run_small("fresh", more))


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        {"training.weight_decay": 0.02},
        {"plasticity.deepst.noise": 0.5},
        {"cell.poirazi.slope": 5},
        {"cell.coupling": 2},
        {"cell.synapses_per_cell": 19},
        {"stimulus.r_within": 0.8},
    ],
    ids=str,
)
def test_changed_settings_neither_reuse_nor_lose_earlier_work(trained_seeds, change):
    first, models = run_small(), saved_models("out")
    second = run_small(changes=change)
    assert len(trained_seeds) == 4
    assert not np.array_equal(first["model/synapse_weight"], second["model/synapse_weight"])
    assert saved_models("out").items() > models.items()
    assert_same_results(load_results("out/earlier/1"), first)


@pytest.mark.slow
def test_fresh_trains_anew_and_loses_nothing(trained_seeds):
    first = run_small(changes={"seeds": 3, "baselines": ["lda"]})
    Path("out/models/mine.zip").write_text("mine")
    before = contents("out")
    run_small(changes={"baselines": ["lda"]}, fresh=True)
    assert sorted(trained_seeds[3:]) == [0, 1]
    assert Path("out/models/mine.zip").read_text() == "mine"
    for path, content in before.items():
        if path.name not in ("mine.zip", "dendrosim.json", ".dendrosim.lock"):
            assert Path("out/earlier/1", path.relative_to("out")).read_bytes() == content
    assert_same_results(run_small(changes={"seeds": 3, "baselines": ["lda"]}), first)
    assert trained_seeds[5:] == [2]  # The old third seed is not mixed with the new two.


@pytest.mark.slow
def test_the_key_follows_a_files_contents_and_not_its_name(trained_seeds):
    x = np.random.default_rng(0).random((40, 8))

    def run_on(name, x):
        np.savez(name, x=x, label=["a", "b"] * 20)
        run_small(changes={"seeds": 1, "stimulus": {"path": name}})
        return len(trained_seeds)

    assert [run_on("a.npz", x), run_on("b.npz", x), run_on("b.npz", x[::-1])] == [1, 1, 2]


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b"", lambda b: b[:-400] + b"oops" + b[-396:]]
)
def test_a_damaged_model_is_noticed_reported_and_redone(trained_seeds, damage):
    whole = run_small()
    (file,) = Path("out/models").glob("*seed1.zip")
    file.write_bytes(damage(file.read_bytes()))
    with pytest.warns(DendrosimWarning, match=f"{file.name} is damaged"):
        assert_same_results(run_small(), whole)
    assert trained_seeds[2:] == [1]


@pytest.mark.slow
def test_the_users_files_are_safe():
    own = {"notes.txt": "a", "figures/mine.png": "b", "models/mine.zip": "c"}
    for name, text in own.items():
        Path("out", name).parent.mkdir(parents=True, exist_ok=True)
        Path("out", name).write_text(text)
    run_small()
    Path("out/protocol.yaml").write_text("# edited")
    run_small()
    assert {name: Path("out", name).read_text() for name in own} == own
    assert Path("out/earlier/1/protocol.yaml").read_text() == "# edited"
    Path("protocol.yaml").write_text("seeds: 1")
    with pytest.raises(DendrosimError, match="may be your own"):
        run("protocol.yaml", out=".")


@pytest.mark.slow
def test_open_results_do_not_break_a_rerun():
    first = run_small()
    with xr.open_datatree("out/results.nc") as in_a_notebook:
        run_small(changes={"seeds": 3})
        assert_same_results(in_a_notebook, first)
        assert load_results("out").sizes["seed"] == 3


@pytest.mark.slow
@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
@pytest.mark.parametrize("writes_left", range(5))
def test_a_write_that_fails_at_any_point_leaves_earlier_results_whole(
    monkeypatch, code, writes_left
):
    run_small()
    before, write_bytes, countdown = contents("out"), Path.write_bytes, [writes_left]

    def failing(path, content):
        countdown[0] -= 1
        if countdown[0] < 0:
            write_bytes(path, content[:10])
            raise OSError(code, os.strerror(code))
        return write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", failing)
        with pytest.raises(DendrosimError, match=f"Cannot write .*{os.strerror(code)}"):
            run_small(changes={"seeds": 3})
    assert contents("out").items() >= before.items()
    assert not list(Path("out").rglob("*partial"))
    assert_same_results(run_small(changes={"seeds": 3}), run_small("fresh", {"seeds": 3}))


class Fragile(Mechanism):
    mode: float = 0

    def activate(self, v):
        if (self.mode == 1).any():
            raise RuntimeError("it <broke>")
        return v / (self.mode - 2)


@pytest.mark.slow
def test_failed_and_diverged_models_are_listed_and_end_nothing():
    sweep = {
        "cell.mechanisms": [[{"name": "fragile", "parameters": {"mode": m}}] for m in (1, 2, 3)]
    }
    with pytest.warns(DendrosimWarning, match="4 models gave no result") as caught:
        results = run(SMALL | {"sweep": sweep}, "out", progress=False)
    assert "seed 1: failed (RuntimeError: it <broke>)" in str(caught[0].message)
    assert results.status.values.tolist() == [["failed"] * 2, ["diverged"] * 2, ["ok"] * 2]
    assert results.accuracy.notnull().sum() == 2
    page = Path("out/report.html").read_text()
    assert "it &lt;broke&gt;" in page
    assert page.count("0 of 2") == 2
    with pytest.raises(DendrosimError, match="That model failed"):
        load_network(results, 0)


@pytest.mark.slow
def test_a_failed_analysis_keeps_its_model_and_is_tried_again(monkeypatch, trained_seeds):
    with monkeypatch.context() as patch:
        patch.setattr(work, "measure", lambda *_: 1 / 0)
        with pytest.warns(DendrosimWarning, match="ZeroDivisionError"):
            run_small(report=True)
    assert (run_small().status == "ok").all()
    assert len(trained_seeds) == 2
