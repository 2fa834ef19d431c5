"""Copy the claims and key figures of a finished `paper` run into the manual.

Usage: python scripts/update_reproduction.py results/paper
"""

import re
import shutil
import sys
from pathlib import Path

from dendrosim import load_results
from dendrosim.report.page import interval, rows_of

DOCS = Path(__file__).parent.parent / "docs"
FIGURES = [
    "ablation-accuracy",
    "ablation-clustering",
    "ablation-trained_cell",
    "scaling-scaling",
    "shuffle-lesions",
    "cluster_swap-matched_swap",
    "readout_gain-readout_gain",
]

folder = Path(sys.argv[1])
for name in FIGURES:
    shutil.copy(folder / "figures" / f"{name}.png", DOCS / "figures")
lines = [
    "| | Claim | Effect | Needs | Measured | Verdict |",
    "| --- | --- | --- | --- | --- | --- |",
]
for row in rows_of(load_results(folder)["claims"].to_dataset(), "claim"):
    verdict = row["verdict"] if row["verdict"] == "reproduced" else f"**{row['verdict']}**"
    cells = [
        row["claim"],
        row["statement"],
        row["test"],
        row["rule"],
        interval(row["effect"], row["low"], row["high"]),
        verdict,
    ]
    lines.append(f"| {' | '.join(map(str, cells))} |")
page = DOCS / "reproduction.md"
table = "\n".join(lines)
text = re.sub(
    r"(?s)(?<=<!-- claims -->).*(?=<!-- end of claims -->)",
    f"\n\n{table}\n\n",
    page.read_text("utf-8"),
)
page.write_text(text, "utf-8")
