"""The report: one self-contained page, and each of its figures as PNG and PDF."""

import base64
import io
import math
import re
import warnings
from typing import Any

import jinja2
import matplotlib
import matplotlib.style
import xarray as xr

from dendrosim import analysis
from dendrosim.figures.style import RC
from dendrosim.report import accuracy_figures, lesion_figures, section_figures, stimulus_figures
from dendrosim.report.view import Drawn, View
from dendrosim.storage.unfinished import unfinished

# Each yields the figures that an experiment's results support, which may be none.
FIGURES = (
    stimulus_figures.stimulus,
    stimulus_figures.nonlinearities,
    accuracy_figures.accuracy,
    accuracy_figures.scaling,
    accuracy_figures.readout_gain,
    accuracy_figures.learning,
    section_figures.connectivity,
    section_figures.clustering,
    section_figures.trained_cell,
    section_figures.activity,
    section_figures.voltages,
    lesion_figures.lesions,
    lesion_figures.matched_swap,
)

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


def interval(mean: float, low: float, high: float) -> str:
    if math.isnan(mean):
        return "no result"
    text = f"{mean:.3f}" if math.isnan(low) else f"{mean:.3f} ({low:.3f} to {high:.3f})"
    return text.replace("-", "−")


def rows_of(table: xr.Dataset, along: str) -> list[dict[Any, Any]]:
    columns = {name: table[name].values.tolist() for name in (along, *table.data_vars)}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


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


def _experiment(view: View, prefix: str, outputs: dict[str, bytes]) -> dict[str, Any]:
    figures = []
    for drawn in (drawn for draw in FIGURES for drawn in draw(view)):
        files, name = _files(drawn), prefix + drawn.name
        outputs |= {f"figures/{name}.{kind}": content for kind, content in files.items()}
        image, width = base64.b64encode(files["png"]).decode(), drawn.figure.get_figwidth()
        paper = _PAPER_FIGURES.get(name) if "claims" in view.results.children else None
        figures.append(
            drawn._asdict()
            | {
                "figure": None,
                "name": name,
                "image": image,
                "width": round(90 * width),
                "paper": paper,
            }
        )
    table = rows_of(analysis.mean_interval(accuracy_figures.accuracy_rows(view)), "model")
    return {
        "view": view,
        "figures": figures,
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
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dendrosim.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = environment.get_template("report.html").render(
        run=results.attrs,
        n_seeds=results.sizes["seed"],
        n_conditions=results.sizes["condition"],
        claims=rows_of(results["claims"].to_dataset(), "claim")
        if "claims" in results.children
        else [],
        unfinished=unfinished(results),
        experiments=experiments,
        interval=interval,
    )
    return outputs | {page_name: page.encode()}
