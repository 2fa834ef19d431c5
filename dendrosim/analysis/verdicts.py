"""Verdicts on the paper's claims, computed from a run's results."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from dendrosim.analysis.paper_claims import CLAIMS, Evidence
from dendrosim.analysis.summaries import mean_interval
from dendrosim.labelled.arrays import along, to_dataset


def verdict(low: float, high: float, holds: tuple[float, float]) -> str:
    if holds[0] < low and high < holds[1]:
        return "reproduced"
    return "not reproduced" if high < holds[0] or low > holds[1] else "inconclusive"


def _rule(holds: tuple[float, float]) -> str:
    if math.isinf(holds[1]):
        return f"above {holds[0]:g}"
    return f"below {holds[1]:g}" if math.isinf(holds[0]) else f"within ±{holds[1]:g}"


def claims(results: xr.DataTree) -> xr.Dataset:
    """The paper's claims, with each one's `effect`, interval (`low`, `high`) and `verdict`.

    A claim is reproduced if the 95% interval over seeds lies wholly where its `rule` says, and
    not reproduced if it lies wholly elsewhere. Otherwise it is inconclusive, as it is when the
    results lack a condition or an analysis that it needs.
    """
    rows: list[dict[Hashable, object]] = []
    for topic, of_topic in CLAIMS.items():
        for claim in of_topic:
            try:
                effect = claim.effect(Evidence(results))
            except KeyError:
                effect = xr.DataArray([np.nan], dims="seed")
            found = {name: value.item() for name, value in mean_interval(effect).items()}
            rows.append(
                {
                    "claim": len(rows) + 1,
                    "topic": topic,
                    "statement": claim.statement,
                    "test": claim.test,
                    "rule": _rule(claim.holds),
                    "effect": found["mean"],
                    **{name: found[name] for name in ("low", "high", "n")},
                    "verdict": verdict(found["low"], found["high"], claim.holds),
                }
            )
    return to_dataset({str(name): along("claim", [row[name] for row in rows]) for name in rows[0]})
