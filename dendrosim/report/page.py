"""The report: one self-contained page, and each of its figures as PNG and PDF."""

import base64
import hashlib
import io
import re
import warnings
from importlib import resources
from typing import Any

import jinja2
import matplotlib
import matplotlib.style
import xarray as xr

from dendrosim.figures.style import RC
from dendrosim.report import (
    accuracy_figures,
    cell_figures,
    circuit_figures,
    comparison_figures,
    inhibition_figures,
    lesion_figures,
    section_figures,
    simulation_figures,
    stimulus_figures,
    voltage_figures,
)
from dendrosim.report.claims import by_topic, claims_of, tally
from dendrosim.report.findings import chance, findings, question
from dendrosim.report.terms import terms_in
from dendrosim.report.view import Drawn, View, interval, rows_of
from dendrosim.storage.unfinished import is_simulation, unfinished

__all__ = ["interval", "render", "rows_of"]

# Each yields the figures that an experiment's results support, which may be none.
FIGURES = (
    stimulus_figures.stimulus,
    stimulus_figures.input_spikes,
    stimulus_figures.nonlinearities,
    circuit_figures.circuit,
    inhibition_figures.nmda_block,
    accuracy_figures.accuracy,
    accuracy_figures.scaling,
    accuracy_figures.readout_gain,
    comparison_figures.against_setting,
    comparison_figures.replay,
    circuit_figures.tuning,
    cell_figures.trained_cell,
    cell_figures.spatial_clustering,
    comparison_figures.clusters_by_condition,
    accuracy_figures.learning,
    section_figures.connectivity,
    section_figures.clustering,
    section_figures.placement,
    section_figures.activity,
    section_figures.voltages,
    voltage_figures.potentials,
    voltage_figures.recordings,
    lesion_figures.lesions,
    lesion_figures.matched_swap,
)
_FEW = (accuracy_figures.accuracy, section_figures.clustering, lesion_figures.lesions)
"""For an experiment that is run only so that claims can be tested under other settings."""

_DOTS_PER_INCH = 130
_MOST_TABLE_ROWS = 500

_PAPER_FIGURES = {
    "ablation-stimulus": "Fig. 1a to c",
    "scaling-accuracy": "Fig. 1d and 2c",
    "scaling-scaling": "Fig. 2d",
    "ablation-nonlinearities": "Fig. 2e",
    "ablation-accuracy": "Fig. 2f",
    "ablation-fan_in": "Fig. 3a",
    "ablation-synapses_per_channel": "Fig. 3b",
    "ablation-clustering": "Fig. 4",
    "ablation-activity": "Fig. 5",
    "ablation-voltages": "Fig. 6",
    "shuffle-lesions": "Fig. 7",
}


def _files(drawn: Drawn) -> dict[str, bytes]:
    files = {}
    # The layout engine can push the title of a panel with a fixed aspect off the page.
    crop = "tight" if any(ax.get_aspect() != "auto" for ax in drawn.figure.axes) else None
    for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
        buffer = io.BytesIO()
        drawn.figure.savefig(
            buffer, format=kind, dpi=_DOTS_PER_INCH, metadata=metadata, bbox_inches=crop
        )
        drawn.figure.set_layout_engine("none")  # Laid out once is enough.
        files[kind] = buffer.getvalue()
    return files


def _caption(drawn: Drawn, n_seeds: int) -> str:
    """Without a word of dots or bars that the figure lacks."""
    lines = (line for ax in drawn.figure.axes for line in ax.lines)
    if n_seeds > 1 and any(line.get_marker() == "." for line in lines):
        return drawn.caption
    bands = "Lines and bands are the mean over seeds and its 95% interval."
    return drawn.caption.replace(accuracy_figures.POINTS, bands * (n_seeds > 1)).strip()


def _accuracy_table(view: View) -> tuple[list[str], list[list[Any]]]:
    n_seeds = view.results.sizes["seed"]
    return ["Model", "Test accuracy", "Seeds with a result"], [
        [row["model"], interval(row["mean"], row["low"], row["high"]), f"{row['n']} of {n_seeds}"]
        for row in accuracy_figures.accuracy_table(view)
    ]


def _experiment(view: View, prefix: str, outputs: dict[str, bytes]) -> dict[str, Any]:
    figures = []
    serves_claims = view.name == "readings" and "claims" in view.results.children
    simulates = is_simulation(view.results)
    drawings = simulation_figures.FIGURES if simulates else _FEW if serves_claims else FIGURES
    for drawn in (drawn for draw in drawings for drawn in draw(view)):
        files, name = _files(drawn), prefix + drawn.name
        outputs |= {f"figures/{name}.{kind}": content for kind, content in files.items()}
        image = "" if drawn.explorer else base64.b64encode(files["png"]).decode()
        width = drawn.figure.get_figwidth()
        paper = _PAPER_FIGURES.get(name) if "claims" in view.results.children else None
        figures.append(
            drawn._asdict()
            | {
                "figure": None,
                "caption": _caption(drawn, view.results.sizes["seed"]),
                "name": name,
                "image": image,
                "width": round(90 * width),
                "paper": paper,
            }
        )
    header, table = (simulation_figures.trial_table if simulates else _accuracy_table)(view)
    return {
        "view": view,
        "question": "How does the cell respond?" if simulates else question(view),
        "findings": (simulation_figures.findings if simulates else findings)(view),
        "figures": figures,
        "header": header,
        "table": table[:_MOST_TABLE_ROWS],
        "n_rows": len(table),
    }


def render(results: xr.DataTree, page_name: str) -> dict[str, bytes]:
    """The files of the report, by their paths inside a run's folder."""
    outputs: dict[str, bytes] = {}
    views = [View(results, index) for index in range(results["experiments"].sizes["experiment"])]
    stems = [re.sub(r"[^a-z0-9_]+", "_", view.name.lower())[:60] for view in views]
    if len(set(stems)) < len(stems):
        stems = [f"{index + 1}_{stem}" for index, stem in enumerate(stems)]
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # The page itself has the text.
        experiments = [
            _experiment(view, f"{stem}-" if len(views) > 1 else "", outputs)
            for view, stem in zip(views, stems, strict=True)
        ]
    return outputs | {page_name: _page(results, experiments).encode()}


def _page(results: xr.DataTree, experiments: list[dict[str, Any]]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dendrosim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    style, script = (
        resources.files("dendrosim.report").joinpath(name).read_text("utf-8")
        for name in ("report.css", "explorer.js")
    )
    claims = claims_of(results)
    words = [results.attrs["description"], *(row["statement"] for row in claims)]
    for each in experiments:
        words += [each["view"].description, each["question"], *each["findings"]]
        words += [row[0] for row in each["table"]]
        words += [f"{figure['title']} {figure['caption']}" for figure in each["figures"]]
    return environment.get_template("report.html").render(
        run=results.attrs,
        n_seeds=results.sizes["seed"],
        n_conditions=results.sizes["condition"],
        chance=not is_simulation(results) and chance([each["view"] for each in experiments]),
        terms=[] if is_simulation(results) else terms_in(" ".join([*words, "seed condition"])),
        claims=claims,
        topics=by_topic(claims),
        tally=tally(claims),
        unfinished=unfinished(results),
        experiments=experiments,
        interval=interval,
        style=style,
        script=script,
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
