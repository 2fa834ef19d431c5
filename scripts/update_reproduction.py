"""Write the tables of docs/reproduction.md, and copy its figures, from a finished `paper` run.

Usage: python scripts/update_reproduction.py results/paper
"""

import itertools
import re
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from dendrosim import analysis, load_results
from dendrosim.analysis.paper import CLAIMS
from dendrosim.analysis.paper.evidence import Evidence, Run
from dendrosim.analysis.paper.readings import CELLS
from dendrosim.analysis.verdicts import DEPENDS, VERDICTS

ROOT = Path(__file__).parent.parent
PAGE = ROOT / "docs" / "reproduction.md"
CONTROLS = list(CLAIMS)[-1]
SWITCHES = {"shunting": "shunting", "poirazi": "Poirazi", "deepst": "DeepST"}


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def interval(mean: float, low: float, high: float) -> str:
    return f"{mean:z.3f} ({low:z.3f} to {high:z.3f})".replace("-", "−")


def over_seeds(values: xr.DataArray) -> str:
    found = analysis.mean_interval(values)
    return interval(*(float(found[name]) for name in ("mean", "low", "high")))


def measured(findings: pd.DataFrame, verdict: str) -> str:
    """Each reading's weakest test, in full if the readings disagree."""
    first = findings.iloc[0]
    if verdict == DEPENDS or findings["verdict"].nunique() > 1:
        formula = first["test"].partition(" (")[0]
        lines = [
            f"{row.reading}: {interval(row.effect, row.low, row.high)}, {row.verdict}"
            + f"; {row.test}".replace(f"; {formula} (", " (") * (row.test != first["test"])
            for row in findings.itertuples()
        ]
    else:
        rest = ", ".join(f"{effect:z.2f}" for effect in findings["effect"][1:]).replace("-", "−")
        lines = [interval(first["effect"], first["low"], first["high"])]
        lines += [f"other readings: {rest}"] * bool(rest)
    return "<br>".join(lines)


def claim_tables(claims: xr.Dataset) -> dict[str, str]:
    rows = claims.drop_dims("finding").to_dataframe()
    findings = claims.drop_dims("claim").to_dataframe()
    findings = findings.rename(columns=lambda name: name.removeprefix("finding_"))
    decisive = dict(list(findings[findings["decides"] == 1].groupby("claim")))

    def listed(chosen: pd.DataFrame, last: str = "") -> str:
        lines = [
            [
                row.Index,
                row.statement,
                f"{row.test}: {row.rule}",
                measured(decisive[row.Index], row.verdict),
                *[getattr(row, last or "verdict")] * bool(last),
            ]
            for row in chosen.itertuples()
        ]
        extra = [last.replace("_", " ").capitalize()] * bool(last)
        return table(["", "Claim", "Weakest test", "Measured", *extra], lines) if lines else "None."

    own = rows[rows["topic"] != CONTROLS]
    counts = [(own["verdict"] == verdict).sum() for verdict in VERDICTS]
    return {
        verdict: listed(own[own["verdict"] == verdict], "depends_on" * (verdict == DEPENDS))
        for verdict in VERDICTS
    } | {
        "controls": listed(rows[rows["topic"] == CONTROLS], "verdict"),
        "tally": table(["Statements", *VERDICTS, "Seeds"], [[len(own), *counts, rows["n"].max()]]),
    }


def accuracy_tables(results: xr.DataTree) -> dict[str, str]:
    readings = {each.name.capitalize(): Evidence(Run(results), **each.options) for each in CELLS}
    default, learned, _ = readings.values()
    ablation = []
    for states in itertools.product((True, False), repeat=3):
        switches = dict(zip(SWITCHES, states, strict=True))
        off = ", ".join(name for key, name in SWITCHES.items() if not switches[key]) or "nothing"
        tied = float(default.values("tied_share", **switches).mean())
        cells = [over_seeds(each.accuracy(**switches)) for each in readings.values()]
        ablation.append([off, cells[0] + f", {tied:.0%} tied" * (tied > 0.5), *cells[1:]])
    arms = {
        "Within the block": "swap_within_block",
        "Relabelled blocks": "relabel_blocks",
        "Across blocks": "swap_across_blocks",
    }
    swaps = [
        [name, *(over_seeds(default.lesioned(kind, valence, "1")) for kind in arms.values())]
        for name, valence in (("excitatory", "exc"), ("inhibitory", "inh"))
    ]
    sevens = {
        f"{shape} tree, {gain} gain": each.accuracy(morphology=morphology)
        for shape, morphology in (("binary", "binary_depth2"), ("flat", "flat_7"))
        for gain, each in (("fixed", default), ("learned", learned))
    } | {
        f"`{name}`": default.baseline(name)
        for name in ("lda", "mlp1", "mlp2", "masked_mlp_raw", "sparse_mlp_raw", "sparse_mlp")
    }
    return {
        "ablation": table(["Off", *readings], ablation),
        "swaps": table(["Synapses moved", *arms], swaps),
        "sizes": table(["Model", "Test accuracy"], [[n, over_seeds(v)] for n, v in sevens.items()]),
    }


def main(folder: Path) -> None:
    results, text = load_results(folder), PAGE.read_text("utf-8")
    for name, content in (
        claim_tables(analysis.claims(results)) | accuracy_tables(results)
    ).items():
        before, rest = text.split(opening := f"<!-- {name} -->")
        text = f"{before}{opening}\n\n{content}\n\n{rest[rest.index('<!-- end -->') :]}"
    PAGE.write_text(text, "utf-8")
    shown = text + (ROOT / "README.md").read_text("utf-8")
    for name in set(re.findall(r"figures/(\w+-\w+\.png)", shown)):
        if (folder / "figures" / name).exists():
            shutil.copy(folder / "figures" / name, ROOT / "docs" / "figures")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
