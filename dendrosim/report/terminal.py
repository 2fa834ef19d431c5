"""The short summary that ends a run in the terminal."""

import math

import xarray as xr

from dendrosim.report.accuracy_figures import accuracy_table
from dendrosim.report.claims import claims_of, tally
from dendrosim.report.comparison_figures import NEAR, among_neighbours
from dendrosim.report.section_figures import by_layer_and_preference
from dendrosim.report.simulation_figures import trial_table
from dendrosim.report.view import View, interval
from dendrosim.storage.unfinished import is_simulation
from dendrosim.support.errors import counted

_MOST_ROWS = 30


def _aligned(rows: list[tuple[str, str]]) -> list[str]:
    width = max(len(name) for name, _ in rows[:_MOST_ROWS])
    more = [f"  and {len(rows) - _MOST_ROWS:,} more, in results.nc"] * (len(rows) > _MOST_ROWS)
    return [f"  {name:{width}}  {value}" for name, value in rows[:_MOST_ROWS]] + more


def _accuracy(view: View) -> list[str]:
    n_seeds, rows = view.results.sizes["seed"], []
    for row in accuracy_table(view):
        missing = f", from {row['n']} of {n_seeds} seeds" * (row["n"] < n_seeds)
        rows.append((row["model"], interval(row["mean"], row["low"], row["high"]) + missing))
    over = f", mean (95% interval) over {counted(n_seeds, 'seed')}" * (n_seeds > 1)
    return [f"{view.name}: test accuracy{over}", *_aligned(rows)]


def _clustering(view: View) -> list[str]:
    h_norm = by_layer_and_preference(view.group("clustering")["h_norm"]).mean("seed")
    rows = []
    for label, values in zip(view.labels, h_norm.sel(layer="distal"), strict=True):
        parts = [
            f"{name} {preferred:.2f} / {other:.2f}"
            for name, (preferred, other) in zip(
                ("excitatory", "inhibitory"), values.values, strict=True
            )
            if not math.isnan(preferred)
        ]
        rows.append(
            ("distal sections" if label == "default" else label, ", ".join(parts) or "no result")
        )
    return [
        "Distal clustering: entropy for the preferred / other classes (1 is random)",
        *_aligned(rows),
    ]


def _in_space(view: View) -> list[str]:
    found, shuffled = (
        among_neighbours(view.group("spatial_clustering"), name).mean("seed")
        for name in ("same_block", "same_block_null")
    )
    rows = []
    for index, label in enumerate(view.labels):
        parts = [
            f"{name} {share:.2f} / {float(shuffled.sel(pair=pair)[index]):.2f}"
            for pair, name in (("exc", "excitatory"), ("inh", "inhibitory"))
            if not math.isnan(share := float(found.sel(pair=pair)[index]))
        ]
        rows.append(("by weight" if label == "default" else label, ", ".join(parts) or "no result"))
    return [
        f"Pairs within {NEAR:g} µm from one block: share / with places shuffled",
        *_aligned(rows),
    ]


def summary(results: xr.DataTree) -> str:
    lines = []
    for index in range(results["experiments"].sizes["experiment"]):
        view = View(results, index)
        if is_simulation(results):
            rows = [(row[0], f"{row[1]}, {row[3]} mV") for row in trial_table(view)[1]]
            lines += ["", f"{view.name}: spikes and highest voltage at the soma", *_aligned(rows)]
            continue
        lines += ["", *_accuracy(view)]
        if view.has("clustering", "clustering"):
            lines += ["", *_clustering(view)]
        if view.has("spatial_clustering", "spatial_clustering"):
            lines += ["", *_in_space(view)]
    if "claims" in results.children:
        lines += ["", f"Claims: {tally(claims_of(results))}."]
    return "\n".join(lines).replace("−", "-")
