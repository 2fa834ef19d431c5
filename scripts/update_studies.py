"""Write the tables of docs/studies.md and docs/study-tables.md from finished runs.

Usage: python scripts/update_studies.py results/inhibition results/timing ...
"""

import sys
from pathlib import Path

import numpy as np
import xarray as xr
from sklearn.discriminant_analysis import QuadraticDiscriminantAnalysis
from tables import claim_table, fill, over_seeds, table

from dendrosim import Synchrony, analysis, load_results
from dendrosim.analysis.space import POOL_SIZE, Evidence
from dendrosim.report.comparison_figures import NEAR, excess_among_neighbours
from dendrosim.stimuli.spikes import MAX_RATE, rates_while_read

OUTCOMES = {3: "moves to inhibition", 4: "is mostly lost"}
"""By the number of the claim, in the protocol `inhibition`, that has to hold."""
PERCEPTRONS = {"mlp1": "MLP of 1 layer", "mlp2": "MLP of 2 layers", "sparse_mlp": "sparse MLP"}


def in_tips(entropy: xr.DataArray, preference: str = "preferred") -> xr.DataArray:
    return analysis.by_preference(analysis.by_layer(entropy)).sel(
        layer="distal", preference=preference
    )


def pair(entropy: xr.DataArray) -> str:
    return " / ".join(f"{value:.2f}" for value in entropy.mean("seed").values)


def mean(values: xr.DataArray, digits: int = 2) -> str:
    return f"{float(values.mean()):z.{digits}f}".replace("-", "−")


def lead(accuracy: xr.DataArray, first: str, second: str) -> str:
    a, b = (accuracy.sel(condition=name, drop=True) for name in (first, second))
    return over_seeds(a - b)


def stored_verdicts(results: xr.DataTree) -> xr.Dataset:
    claims = results["claims"].to_dataset(inherit=False)
    return claims.drop_dims(["condition", "seed"], errors="ignore")


def verdict_table(results: xr.DataTree) -> str:
    claims = stored_verdicts(results)
    return claim_table(claims, claims.drop_dims("finding").to_dataframe(), "verdict", "depends_on")


def clusters(results: xr.DataTree, **options: str) -> xr.DataArray:
    """Over (condition, seed, pair), as the report's figures have it."""
    return excess_among_neighbours(results["spatial_clustering"].to_dataset(), **options)


def rules(results: xr.DataTree) -> dict[str, str]:
    """Branch credit has tables of its own, so that it can be run alone."""
    curves, accuracy = results["curves"], results["accuracy"]
    gained = curves["validation_accuracy"] - 0.25
    needed = (gained >= 0.9 * gained.sel(epoch=results["best_epoch"])).idxmax("epoch")
    weighted, counted = in_tips(results["clustering/h_norm"]), in_tips(results["placement/h_count"])
    header = ["Rule", "Credit", "Test accuracy", "Epochs to 90%", "Best epoch", "Turnover"]
    contrasts = [("guided", "unguided"), ("guided", "DeepST"), ("DeepST", "no rewiring")]
    tables = {}
    for prefix, credits in (("", ["exact", "local"]), ("branch ", ["branch"])):
        if not set(credits) <= set(results["credit"].values):
            continue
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
            for credit in credits
            for name in results["condition"].values[results["credit"] == credit].tolist()
        ]
        leads = [
            [
                f"{a} − {b}",
                *(lead(accuracy, f"{a}, credit={c}", f"{b}, credit={c}") for c in credits),
            ]
            for a, b in contrasts
        ]
        columns = [f"{credit.capitalize()} credit" for credit in credits]
        tables[f"{prefix}rules"] = table([*header, "Entropy by weight", "By count"], rows)
        tables[f"{prefix}leads"] = table(["Difference in accuracy", *columns], leads)
    return tables


def guidance(results: xr.DataTree) -> dict[str, str]:
    accuracy, controls = results["accuracy"], ("unguided", "DeepST")
    early = results["curves/validation_accuracy"].sel(epoch=100)
    rows = [
        [
            name,
            over_seeds(early.sel(condition=name)),
            over_seeds(accuracy.sel(condition=name)),
            *("" if name in controls else lead(accuracy, name, other) for other in controls),
        ]
        for name in results["condition"].values.tolist()
    ]
    header = ["Rule", "Validation, epoch 100", "Test accuracy", "Minus unguided", "Minus DeepST"]
    return {"guidance": table(header, rows)}


def operating_point(results: xr.DataTree, condition: str) -> list[str]:
    """Means over test samples, cells and seeds."""
    model = results["model"].to_dataset().sel(condition=condition)
    state = results["ei/mean"].sel(condition=condition).mean("label")
    exc, inh = (1e3 * state.sel(quantity=g).sum("section") for g in ("g_exc", "g_inh"))
    leak = 10 * (model["g_pas"] * model["node_area"]).sum("node")  # S/cm² × µm² is 10 nS.
    weight = model["synapse_weight"].isel(valence=0).sum("synapse")
    v = analysis.by_layer(state.sel(quantity="v"))
    return [
        *(mean(v.sel(layer=layer), 0) for layer in ("soma", "distal")),
        f"{mean(exc, 0)} / {mean(inh, 0)}",
        mean((exc + inh) / leak, 0),
        mean(1e3 * exc / weight, 0),
    ]


OPERATING_POINT = [
    "Soma (mV)",
    "Tips (mV)",
    "Open conductance (nS)",
    "Over the leak",
    "Excitation per weight (pS)",
]


def inhibition(results: xr.DataTree) -> dict[str, str]:
    weighted, counted = clusters(results), clusters(results, share="same_block_count")
    keys = zip(*(results[key].values for key in ("morphology", POOL_SIZE, "nmda")), strict=True)
    named = dict(zip(keys, results["condition"].values.tolist(), strict=True))
    cells, sizes = (list(dict.fromkeys(key[at] for key in named)) for at in (0, 1))
    claims = stored_verdicts(results).drop_dims("claim").to_dataframe()
    holding = claims.query("finding_decides == 1 and finding_verdict == 'reproduced'")

    def block(values: xr.DataArray, cell: str, size: int) -> str:
        return " → ".join(mean(values.sel(condition=named[cell, size, on])) for on in (True, False))

    def outcome(cell: str, size: int) -> str:
        own = holding[holding["finding_reading"] == f"{cell}, pools of {size}"]
        return (
            "; ".join(OUTCOMES[n] for n in own["finding_claim"] if n in OUTCOMES)
            or "neither is shown"
        )

    def across_inputs(cell: str, size: int, on: bool) -> xr.DataArray:
        at = {"condition": [named[cell, size, on]]}
        model, blocks = results["model"].to_dataset().sel(at), results["stimulus/block"].sel(at)
        found = analysis.spatial_clustering(
            model, blocks, edges=[0, NEAR], draws=100, across_inputs=True
        )
        return excess_among_neighbours(found).reset_coords(drop=True)

    others = clusters(results, preference="other")
    across = xr.concat([across_inputs(*key) for key in named], "condition")
    grid = [(cell, size) for cell in cells for size in sizes]
    main = [results["accuracy"], *weighted.transpose("pair", ...), others.sel(pair="exc")]
    finer = [
        *counted.transpose("pair", ...),
        *across.transpose("pair", ...),
        others.sel(pair="inh"),
    ]
    rows, details = (
        [[f"`{cell}`", size, *(block(v, cell, size) for v in columns)] for cell, size in grid]
        for columns in (main, finer)
    )
    rows = [[*row, outcome(*key)] for row, key in zip(rows, grid, strict=True)]
    points = [
        [f"`{cell}`", size, "intact" if on else "blocked", *operating_point(results, name)]
        for cell in cells
        for size in (sizes[0], sizes[-1])
        for on in (True, False)
        for name in [named[cell, size, on]]
    ]
    valences = ["Excitatory", "Inhibitory"]
    header = ["Accuracy", *valences, "Excitatory, other classes", "Clustering for the own class"]
    more = [f"{valence}, {how}" for how in ("by count", "across inputs") for valence in valences]
    return {
        "inhibition": table(["Cell", "Pool size", *header], rows),
        "inhibition details": table(
            ["Cell", "Pool size", *more, "Inhibitory, other classes"], details
        ),
        "inhibition operating point": table(
            ["Cell", "Pool size", "NMDA", *OPERATING_POINT], points
        ),
        "inhibition verdicts": verdict_table(results),
    }


def inhibition_controls(results: xr.DataTree) -> dict[str, str]:
    names, accuracy = results["condition"].values.tolist(), results["accuracy"]
    weighted, entropy = clusters(results), in_tips(results["clustering/h_norm"])
    cable = [
        [
            name.removeprefix("cable: "),
            over_seeds(accuracy.sel(condition=name), 2),
            *(over_seeds(weighted.sel(condition=name, pair=p), 2) for p in ("exc", "inh")),
            mean(clusters(results, preference="other").sel(condition=name, pair="exc")),
            mean(results["ei/mean"].sel(condition=name, quantity="v").isel(section=0), 0),
        ]
        for name in names
        if name.startswith("cable")
    ]
    papers = [
        [
            "single inputs" if name.endswith("=off") else "pools",
            name.removeprefix("dendrinet: ").partition(", inhibitory_pools")[0],
            over_seeds(accuracy.sel(condition=name), 2),
            pair(entropy.sel(condition=name)),
            pair(in_tips(results["clustering/h_norm"], "other").sel(condition=name)),
        ]
        for name in sorted(names, key=lambda name: not name.endswith("=off"))
        if name.startswith("dendrinet")
    ]
    return {
        "inhibition controls": table(
            [
                "Condition",
                "Test accuracy",
                "Excitatory",
                "Inhibitory",
                "Excitatory, other classes",
                "Soma (mV)",
            ],
            cable,
        ),
        "inhibition dendrinet": table(
            ["Inhibition", "Condition", "Test accuracy", "Entropy", "For other classes"], papers
        ),
        "operating point": table(
            OPERATING_POINT, [operating_point(results, "cable: single inputs")]
        ),
    }


def cluster_size(results: xr.DataTree) -> dict[str, str]:
    found, rows = results["spatial_clustering"].to_dataset(), []
    weighted, inside = clusters(results), clusters(results, null="same_block_section_null")
    for pools, valence, word in (("off", "inh", "inhibitory"), ("on", "exc", "excitatory")):
        for name in results["condition"].values.tolist():
            if not name.endswith(f"={pools}"):
                continue
            own = found.sel(at := {"condition": name, "pair": valence})
            scale, fine = (
                own[variable].where(own["preferred"] == 1)
                for variable in ("length_scale", "length_scale_in_sections")
            )
            lengths = results["model/length"].sel(condition=name).isel(section=slice(1, None))
            rows.append(
                [
                    word,
                    name.partition(",")[0],
                    mean(lengths, 0),
                    over_seeds(scale.mean(["cell", "label"]), 0, at_most=np.inf),
                    mean(weighted.sel(at)),
                    mean(inside.sel(at)),
                    f"{int(fine.count())} of {own.sizes['seed'] * own.sizes['cell']}",
                ]
            )
    header = ["Synapses", "Dendrites", "Mean section (µm)", "Length scale (µm)", "Clustering"]
    return {"cluster size": table([*header, "Within sections", "Cells with finer clusters"], rows)}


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
    return {"space": table(header, rows), "space verdicts": verdict_table(results)}


def blocks_in_use(results: xr.DataTree, condition: str) -> str:
    """Over cells and seeds: the range of the fewest blocks that hold 90% of the inhibition."""
    model = results["model"].to_dataset().sel(condition=condition).isel(valence=1)
    needed = []
    for seed, cell in np.ndindex(model.sizes["seed"], model.sizes["cell"]):
        own = model[["synapse_channel", "synapse_weight"]].isel(seed=seed, cell=cell)
        own = own.dropna("synapse")
        block = results["stimulus/block"].sel(condition=condition).isel(seed=seed, label=cell)
        of_synapse = block.values[own["synapse_channel"].values.astype(int)].astype(int)
        mass = np.sort(np.bincount(of_synapse, own["synapse_weight"].values))[::-1].cumsum()
        needed.append(1 + mass.searchsorted(0.9 * mass[-1]))
    return f"{min(needed)} to {max(needed)}"


def quadratic_on_counts(seed: int, jitter: float) -> float:
    """QDA's test accuracy on the counts in the part of a trial over which the cable is read."""
    task = Synchrony(seed, jitter)
    x, test = (rates_while_read(split.spikes, MAX_RATE) for split in (task.train, task.test))
    fitted = QuadraticDiscriminantAnalysis(reg_param=1e-3).fit(x.astype(float), task.train.y)
    return fitted.score(test.astype(float), task.test.y)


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
    seeds, redrawn = results["seed"].values.tolist(), results["redrawn_times/accuracy"]
    controls = [
        [
            jitter := name.rpartition("=")[2],
            over_seeds(accuracy.sel(condition=name), 2),
            over_seeds(redrawn.sel(condition=name), 2),
            f"{np.mean([quadratic_on_counts(seed, float(jitter)) for seed in seeds]):.2f}",
            blocks_in_use(results, name),
        ]
        for name in names
        if name.startswith("jitter: intact")
    ]
    untimed = "redrawn: default"
    learned = over_seeds(accuracy.sel(condition=untimed), 2)
    controls.append(
        ["2, trained on redrawn times", "", learned, "", blocks_in_use(results, untimed)]
    )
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
    usual = replay.sel(condition="replay: from rates")["accuracy_on_counts"]
    on_counts = (over_seeds(usual.sel(replay_rate=rate), 2) for rate in rates)
    replayed.insert(1, ["the same cells, on the counts at steady state", "", *on_counts])
    columns = ["Test accuracy", "With times redrawn", "QDA on the counts", "Inhibitory blocks"]
    header = ["Condition", "Jitter (ms)", "Test accuracy", "Entropy by weight", "By count"]
    return {
        "timing": table(header, rows),
        "timing control": table(["Jitter (ms)", *columns], controls),
        "replay": table(["Condition", "At steady state", *(f"{r:g} Hz" for r in rates)], replayed),
    }


def layer_table(results: xr.DataTree, prefix: str) -> str:
    names = [n for n in results["condition"].values.tolist() if n.startswith(prefix)]
    by_gain: dict[str, list[str]] = {}
    for name in names:
        shape = name.removeprefix(prefix).partition(", readout_gain")[0]
        by_gain.setdefault(shape, []).append(over_seeds(results["accuracy"].sel(condition=name)))
    rows = [[shape, *found] for shape, found in by_gain.items()]
    baselines = results["baselines"].to_dataset().sel(condition=names)
    for name, words in PERCEPTRONS.items():
        own = baselines.sel(baseline=name)
        widest = own.isel(condition=int(own["n_weights"].values.argmax()))
        size = f"{words}, {int(widest['n_weights']):,} weights"
        rows.append([size, over_seeds(widest["accuracy"]), ""])
    return table(["Cells", "Readout gain 1", "Readout gain 10"], rows)


def circuits(results: xr.DataTree) -> dict[str, str]:
    weighted, tuning = clusters(results), results["tuning"].to_dataset().isel(population=0)

    def row(name: str) -> list[str]:
        at = {"condition": [name]}
        model = results["model"].to_dataset().sel(at)
        blocks = results["stimulus/block"].sel(at).dropna("channel", how="all")
        found = analysis.spatial_clustering(
            model, blocks, edges=[0, NEAR], draws=100, across_inputs=True
        )
        tuned = [tuning[key].sel(at) for key in ("tuning_count", "tuning_count_null")]
        return [
            over_seeds(results["accuracy"].sel(condition=name), 2),
            " / ".join(map(mean, tuned)) * bool(tuned[0].count()),
            *(over_seeds(weighted.sel(condition=name, pair=p), 2) for p in ("exc", "inh")),
            mean(excess_among_neighbours(found).sel(pair="inh")),
        ]

    sources = {
        "learning interneurons": "interneurons: learning, n_cells=",
        "frozen interneurons": "interneurons: frozen, n_cells=",
        "pools": "pools: count=",
    }
    main = [[n, kind, *row(f"{name}{n}")] for n in (5, 20, 80) for kind, name in sources.items()]
    controls = [
        [changed.removeprefix("controls: "), "frozen" if frozen == "on" else "learning", *row(name)]
        for name in results["condition"].values.tolist()
        if name.startswith("controls")
        for changed, _, frozen in [name.rpartition(", frozen=")]
    ]
    header = ["Test accuracy", "Tuning / chance", "Excitatory", "Inhibitory", "Across sources"]
    return {
        "interneurons": table(["Number", "Inhibition from", *header], main),
        "interneuron controls": table(["Changed", "Interneurons", *header], controls),
        "layers": layer_table(results, "layers: "),
    }


def layers_on_digits(results: xr.DataTree) -> dict[str, str]:
    return {"layers on digits": layer_table(results, "")}


STUDIES = {
    each.__name__: each
    for each in (
        *(inhibition, inhibition_controls, cluster_size, space, rules, guidance, timing),
        *(circuits, layers_on_digits),
    )
}

if __name__ == "__main__":
    for folder in map(Path, sys.argv[1:]):
        results = load_results(folder)
        tables = STUDIES[results.attrs["name"]](results)
        fill(["studies.md", "study-tables.md"], tables, folder)
