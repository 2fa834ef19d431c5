"""Write the tables of docs/studies.md, and copy its figures, from finished runs.

Usage: python scripts/update_studies.py results/rules results/space results/timing
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from tables import claim_table, fill, over_seeds, table

from dendrosim import analysis, load_results
from dendrosim.analysis.space import Evidence


def in_tips(entropy: xr.DataArray) -> xr.DataArray:
    """For the preferred class."""
    return analysis.by_preference(analysis.by_layer(entropy)).sel(
        layer="distal", preference="preferred"
    )


def pair(entropy: xr.DataArray) -> str:
    return " / ".join(f"{value:.2f}" for value in entropy.mean("seed").values)


def rules(results: xr.DataTree) -> dict[str, str]:
    curves, accuracy = results["curves"], results["accuracy"]
    gained = curves["validation_accuracy"] - 0.25
    needed = (gained >= 0.9 * gained.sel(epoch=results["best_epoch"])).idxmax("epoch")
    weighted, counted = in_tips(results["clustering/h_norm"]), in_tips(results["placement/h_count"])
    rows = [
        [
            *name.split(", credit="),
            over_seeds(accuracy.sel(at := {"condition": name})),
            f"{needed.sel(at).median():.0f}",
            f"{results['best_epoch'].sel(at).median():.0f}",
            f"{curves['turnover'].sel(at).mean('epoch').mean():.0f}",
            pair(weighted.sel(at)),
            pair(counted.sel(at)),
        ]
        for name in sorted(results["condition"].values.tolist(), key=lambda n: "local" in n)
    ]
    header = ["Rule", "Credit", "Test accuracy", "Epochs to 90%", "Best epoch", "Turnover"]

    def lead(first: str, second: str, credit: str) -> str:
        a, b = (accuracy.sel(condition=f"{name}, credit={credit}") for name in (first, second))
        return over_seeds(a.reset_coords(drop=True) - b.reset_coords(drop=True))

    contrasts = [("guided", "unguided"), ("guided", "DeepST"), ("DeepST", "no rewiring")]
    leads = [[" − ".join(c), lead(*c, "exact"), lead(*c, "local")] for c in contrasts]
    return {
        "rules": table([*header, "Entropy by weight", "By count"], rows),
        "leads": table(["Difference in accuracy", "Exact credit", "Local credit"], leads),
    }


def space(results: xr.DataTree) -> dict[str, str]:
    cells = list(dict.fromkeys(results["morphology"].values.tolist()))
    rows = []
    for cell in cells:
        weighted, counted = (
            Evidence(results, cell, share=f"same_block{s}") for s in ("", "_count")
        )
        for name in dict.fromkeys(n.split(", ")[0] for n in results["condition"].values.tolist()):
            excesses = (f"{each.excess('inh', name).mean():z.2f}" for each in (weighted, counted))
            width = np.exp(weighted.length_scale(name).mean())
            accuracy = over_seeds(weighted.values("accuracy", name))
            rows.append([f"`{cell}`", name, accuracy, *excesses, f"{width:.0f}"])
    header = [
        "Cell",
        "Condition",
        "Test accuracy",
        "Clustering by weight",
        "By count",
        "Width (µm)",
    ]
    claims = (
        results["claims"]
        .to_dataset(inherit=False)
        .drop_dims(["condition", "seed"], errors="ignore")
    )
    every = claims.drop_dims("finding").to_dataframe()
    return {
        "space": table(header, rows),
        "space verdicts": claim_table(claims, every, "verdict", "depends_on"),
    }


def timing(results: xr.DataTree) -> dict[str, str]:
    accuracy, names = results["accuracy"], results["condition"].values.tolist()
    weighted, counted = in_tips(results["clustering/h_norm"]), in_tips(results["placement/h_count"])
    rows = [
        [
            *name.removeprefix("jitter: ").split(", jitter="),
            over_seeds(accuracy.sel(at := {"condition": name})),
            pair(weighted.sel(at)),
            pair(counted.sel(at)),
        ]
        for name in names
        if name.startswith("jitter")
    ]
    counts = {"condition": "rates: default"}
    perceptron = results["baselines/accuracy"].sel(counts | {"baseline": "mlp1"})
    rows.append(["the paper's model, on counts", 2, over_seeds(accuracy.sel(counts)), "", ""])
    rows.append(["a perceptron, on counts", 2, over_seeds(perceptron), "", ""])
    replay = results["replay"].to_dataset()
    rates = replay["replay_rate"].values.tolist()
    replayed = [
        [
            name.removeprefix("replay: "),
            over_seeds((own := replay.sel(condition=name))["accuracy_as_trained"], 2),
            *(over_seeds(own["accuracy"].sel(replay_rate=rate), 2) for rate in rates),
        ]
        for name in names
        if name.startswith("replay")
    ]
    header = ["Condition", "Jitter (ms)", "Test accuracy", "Entropy by weight", "By count"]
    return {
        "timing": table(header, rows),
        "replay": table(["Learned", "At steady state", *(f"{r:g} Hz" for r in rates)], replayed),
    }


if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        results = load_results(folder)
        tables = {"rules": rules, "space": space, "timing": timing}[results.attrs["name"]]
        fill("studies.md", tables(results), folder)
