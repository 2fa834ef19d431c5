import json
import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest
from helpers import SMALL, SMALL_STIMULUS, run_small

from dendrosim import DendrosimWarning, run
from dendrosim.report import accuracy_figures, comparison_figures
from dendrosim.report.findings import findings
from dendrosim.report.view import View


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.cells, self.text = [], [], [], ""
        self.feed(Path(path).read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]
        self.cells += [json.loads(value) for name, value in attributes if name == "data-cell"]

    def handle_data(self, data):
        self.text += data


def drawn(folder):
    names = {path.stem for path in Path(folder).glob("figures/*.png")}
    assert names == {path.stem for path in Path(folder).glob("figures/*.pdf")}
    return names


@pytest.mark.slow
def test_users_text_stays_text():
    name, label = "<script>alert(1)</script>", "<img src=x> $\\bad$"
    np.savez("trials.npz", x=np.random.default_rng(0).random((40, 8)), label=[label, "_b"] * 20)
    protocol = SMALL | {"name": name, "description": name, "stimulus": {"path": "trials.npz"}}
    run(protocol | {"analyses": ["stimulus", "clustering"]}, progress=False)
    (folder,) = Path("results").iterdir()
    page = Page(folder / "report.html")
    assert page.tags.count("script") == 1
    assert page.text.count(name) >= 3
    assert all(link.startswith("data:image/png") for link in page.links)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In .* the two highest outputs")  # Those without shunting.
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"analyses": [], "seeds": 1, "training.max_epochs": 0}, set()),
        (
            {"analyses": ["ei"], "baselines": ["lda"]},
            {"learning", "accuracy", "activity", "voltages"},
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
            {"learning", "accuracy", "sweep", "fan_in", "synapses_per_channel"},
        ),
    ],
)
def test_a_run_gets_the_figures_that_its_results_support(changes, expected):
    run_small(changes=changes, report=True)
    assert drawn("out") == expected


@pytest.mark.slow
def test_figures_of_an_earlier_run_do_not_stay_beside_new_results():
    run_small(changes={"analyses": []}, report=True)
    run_small(changes={"analyses": [], "seeds": 1})
    assert (drawn("out"), drawn("out/earlier/1")) == (set(), {"learning"})
    assert not Path("out/report.html").exists()


def summary_of(folder):
    text = " ".join(Page(Path(folder, "report.html")).text.split())
    return text[text.index("Asked") : text.index("What the terms mean")], text


@pytest.mark.slow
def test_the_page_opens_with_what_was_asked_and_found_and_defines_its_terms():
    changes = {"sweep": {"cell.poirazi": [True, False]}, "analyses": [], "stimulus.classes": 5}
    results = run_small(changes=changes, report=True)
    summary, text = summary_of("out")
    means = results["accuracy"].mean("seed").values
    assert "tell 5 classes apart, and how does that depend on poirazi?" in summary
    assert re.search(f"ranged from {means.max():.3f} .* to {means.min():.3f} ", summary)
    assert "Guessing gives an accuracy of 0.2 among 5 classes" in summary
    assert "Poirazi nonlinearityA section's boost" in text and "NMDA" not in text


def test_chance_names_the_largest_class_where_classes_are_unequal():
    np.savez("trials.npz", x=np.random.default_rng(0).random((100, 8)), label=[0] * 80 + [1] * 20)
    changes = {"seeds": 1, "stimulus": {"path": "trials.npz"}, "analyses": []}
    run(SMALL | changes | {"training": {"max_epochs": 0}}, "out", progress=False)
    assert "0.5 among 2 classes. Always naming the largest class gives 0.8." in summary_of("out")[0]


def test_outputs_that_tie_are_among_the_findings():
    with pytest.warns(DendrosimWarning, match="two highest outputs"):
        results = run_small(changes={"analyses": [], "cell.shunting": False})
    assert "saturated or silent" in findings(View(results, 0))[1]


@pytest.mark.slow
def test_a_legend_has_every_condition_the_dashed_line_and_n():
    results = run_small(changes={"conditions": {"_x": None, "y": {"cell.poirazi": False}}})
    (learning,) = accuracy_figures.learning(View(results, 0))
    names = [text.get_text() for text in learning.figure.legends[0].get_texts()]
    assert names == ["_x", "y", "chance", "mean, 95% CI, n = 2 seeds"]


@pytest.mark.slow
def test_a_cable_gets_its_own_figures_and_the_true_places_of_its_synapses():
    changes = {
        "seeds": 1,
        "cell.model": "cable",
        "analyses": ["spatial_clustering", "ei"],
        "recordings": {"samples_per_class": 1},
        "replay": {"rates": [40, 400], "duration": 20, "samples_per_class": 2},
    }
    results = run_small(changes=changes, report=True)
    own = {"trained_cell", "spatial_clustering", "potentials", "cell_voltage", "replay"}
    assert drawn("out") == own | {"learning", "activity"}
    summary = summary_of("out")[0]
    assert f"{results['replay'].accuracy.sel(replay_rate=400).item():.2f} at 400 Hz" in summary
    assert "Of inhibitory pairs within 30 µm" in summary and "By count" in summary
    stored = results["model"].synapse_position.isel(cell=0).values.ravel()
    (cell,) = Page("out/report.html").cells
    assert sorted(cell["x"]) == pytest.approx(np.sort(stored), abs=6e-4)


@pytest.mark.slow
def test_a_task_of_spikes_gets_its_raster_its_traces_and_a_curve_along_the_sweep():
    changes = {
        "seeds": 1,
        "stimulus": SMALL_STIMULUS | {"kind": "synchrony", "samples": 40, "duration": 20},
        "cell.model": "cable",
        "training.max_epochs": 0,
        "sweep": {"stimulus.jitter": [1, 2, 4]},
        "analyses": ["stimulus"],
        "recordings": {"samples_per_class": 1},
    }
    results = run_small(changes=changes, report=True)
    assert drawn("out") == {"input_spikes", "accuracy", "sweep", "traces"}
    (sweep,) = comparison_figures.against_setting(View(results, 0))
    curve = sweep.figure.axes[0].containers[0][0].get_xydata()
    np.testing.assert_allclose(curve.T, [[1, 2, 4], results["accuracy"].values.ravel()])


def test_a_tuned_ablation_is_drawn_beside_the_plain_one():
    tuned = {"on": {"cell.coupling": 5}, "off": {"cell.coupling": 5, "cell.poirazi": False}}
    experiments = [
        {"name": "ablation", "sweep": {"cell.poirazi": [False, True]}},
        {"name": "tuned_ablation", "conditions": tuned},
    ]
    results = run_small(changes={"experiments": experiments, "analyses": []})
    (paired,) = accuracy_figures.accuracy(View(results, 1))
    (ax,) = paired.figure.axes
    assert [text.get_text() for text in ax.get_yticklabels()] == ["all on", "Poirazi off"]
    means = results["accuracy"].mean("seed").values
    shown = [bars[0].get_xdata().astype(float) for bars in ax.containers]
    np.testing.assert_allclose(shown, [means[[1, 0]], means[[2, 3]]])


@pytest.mark.slow
def test_conditions_are_compared_by_the_excess_among_neighbours():
    changes = {"seeds": 1, "cell.model": "cable", "training.max_epochs": 0}
    changes |= {"sweep": {"cell.synapses_per_section": [20, 30]}, "analyses": "spatial_clustering"}
    results = run_small(changes=changes)
    (compared,) = comparison_figures.clusters_by_condition(View(results, 0))
    near = results["spatial_clustering"].to_dataset().sel(pair="exc", pair_distance=slice(30))
    near = near.isel(seed=0, label=near.cell)
    excess = (near.same_block_count - near.same_block_count_null) * near.n_pairs
    expected = (excess.sum("pair_distance") / near.n_pairs.sum("pair_distance")).mean("cell")
    by_count = compared.figure.axes[1]
    np.testing.assert_allclose(by_count.containers[0][0].get_xdata().astype(float), expected)
