import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_STIMULUS, run_small

from dendrosim import run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def drawn(folder):
    names = {path.stem for path in Path(folder).glob("figures/*.png")}
    assert names == {path.stem for path in Path(folder).glob("figures/*.pdf")}
    return names


def test_users_text_stays_text():
    name, label = "<script>alert(1)</script>", "<img src=x> $\\bad$"
    np.savez("trials.npz", x=np.random.default_rng(0).random((40, 8)), label=[label, "_b"] * 20)
    protocol = SMALL | {"name": name, "description": name, "stimulus": {"path": "trials.npz"}}
    run(protocol | {"analyses": ["stimulus", "clustering"]}, progress=False)
    (folder,) = Path("results").iterdir()
    page = Page(folder / "report.html")
    assert "script" not in page.tags
    assert page.text.count(name) >= 3
    assert all(link.startswith("data:image/png") for link in page.links)


def test_the_paper_report_opens_with_the_claims_and_has_every_figure():
    changes = {"seeds": 2, "stimulus": SMALL_STIMULUS, "training.max_epochs": 2}
    results = run("paper", "out", overrides=changes, progress=False)
    page = Page("out/report.html")
    assert page.tags.index("table") < page.tags.index("img")
    assert all(statement in page.text for statement in results["claims"].statement.values)
    assert set(re.findall(r"paper's Fig\. (\d)", page.text)) == set("1234567")
    assert drawn("out") >= {
        "ablation-trained_cell",
        "cluster_swap-matched_swap",
        "readout_gain-readout_gain",
    }


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"analyses": [], "seeds": 1, "training.max_epochs": 0}, set()),
        (
            {"analyses": ["ei"], "cell.shunting": False, "baselines": ["lda"]},
            {"learning", "accuracy", "activity"},
        ),
        ({"analyses": [], "lesions": [{"kind": "swap_within_block"}]}, {"learning", "lesions"}),
        (
            {"analyses": ["clustering"], "cell.morphology": "point"},
            {"learning", "clustering", "trained_cell"},
        ),
        (
            {
                "analyses": ["connectivity"],
                "sweep": {
                    "stimulus.classes": [2, 3, 4],
                    "cell.morphology": ["point", "flat_7", "flat_15"],
                },
            },
            {"learning", "accuracy", "fan_in", "synapses_per_channel"},
        ),
    ],
)
def test_a_run_gets_the_figures_that_its_results_support(changes, expected):
    run_small(changes=changes, report=True)
    assert drawn("out") == expected


def test_figures_of_an_earlier_run_do_not_stay_beside_new_results():
    run_small(changes={"analyses": []}, report=True)
    run_small(changes={"analyses": [], "seeds": 1})
    assert (drawn("out"), drawn("out/earlier/1")) == (set(), {"learning"})
    assert not Path("out/report.html").exists()
