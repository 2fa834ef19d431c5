"""Verdicts on whether the paper's findings hold in cable cells, from the protocol `space`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.analysis.verdicts import Claim, Reading, Test, judge

NEAR = (0, 30)
FAR = (60, 160)
"""Ranges of path distance in µm."""
POOL_SIZE = "stimulus.inhibitory_pools.size"


@dataclass(frozen=True)
class Evidence:
    """Values per seed on one morphology. A KeyError means that the run lacks them."""

    results: xr.DataTree
    morphology: str
    without_nmda: str = "stronger AMPA"
    gentle_swap: str = "swap_within_block"
    share: str = "same_block"
    pool_size: int | None = None

    def values(self, path: str, condition: str = "intact") -> xr.DataArray:
        names = [name.split(", ")[0] for name in self.results.dataset["condition"].values.tolist()]
        found = (np.array(names) == condition) & (self.results["morphology"] == self.morphology)
        if self.pool_size:
            found = found & (self.results[POOL_SIZE] == self.pool_size)
        if found.sum() != 1:
            raise KeyError(condition)
        return self.results[path].isel(condition=int(found.values.argmax()), drop=True)  # type: ignore[return-value]

    def gain_over(self, condition: str) -> xr.DataArray:
        return self.values("accuracy") - self.values("accuracy", condition)

    def lesioned(self, name: str) -> xr.DataArray:
        return self.values("lesions/accuracy").sel(lesion=name, drop=True).mean("repeat")

    def excess(
        self, pair: str, condition: str = "intact", at: Sequence[int] = NEAR, preferred: bool = True
    ) -> xr.DataArray:
        """The share of pairs from one block, less that among shuffled synapses."""
        share, null, count = (
            self.values(f"spatial_clustering/{name}", condition).sel(pair=pair, drop=True)
            for name in (self.share, f"{self.share}_null", "n_pairs")
        )
        excess = (share - null).where(share["preferred"] == preferred)
        within = (count["pair_distance"] > at[0]) & (count["pair_distance"] < at[1])
        return excess.weighted(count.fillna(0) * within).mean(["cell", "label", "pair_distance"])

    def length_scale(self, condition: str) -> xr.DataArray:
        scale = self.values("spatial_clustering/length_scale", condition).sel(pair="inh", drop=True)
        return xr.apply_ufunc(np.log, scale.where(scale["preferred"] == 1)).mean(["cell", "label"])

    def reach(self, condition: str) -> xr.DataArray:
        return self.excess("inh", condition, FAR) / self.excess("inh", condition)

    def ei_shift(self) -> xr.DataArray:
        r = self.values("ei/correlation")
        r, over = r.where(r["layer"] == "distal"), ["cell", "section", "label"]
        return r.where(r["preferred"] == 0).mean(over) - r.where(r["preferred"] == 1).mean(over)


Variant = tuple[str, str, dict[str, Any]]
"""A further reading: its name, what it chooses otherwise, and the keywords of its `Reading`."""


def _claims(cells: list[str]) -> dict[str, list[Claim[Evidence]]]:
    numbers = iter(range(1, 100))

    def claim(statement: str, test: Test[Evidence], *variants: Variant) -> Claim[Evidence]:
        readings: list[Reading[Evidence]] = []
        for cell in cells:
            own = ("the cell",) if cell != cells[0] else ()
            readings.append(Reading(cell, own, {"morphology": cell}))
            for name, choice, more in variants:
                options = {"morphology": cell} | more.get("options", {})
                tests = more.get("tests", ())
                readings.append(Reading(f"{cell}, {name}", (*own, choice), options, tests))
        return Claim(next(numbers), statement, [test], readings)

    def swap(valence: str, word: str) -> Claim[Evidence]:
        return claim(
            f"Breaking {word} clusters costs more than a change of inputs that keeps them.",
            Test(
                "accuracy with the clusters kept, minus with them broken",
                lambda e: (
                    e.lesioned(f"{e.gentle_swap} {valence} 0.5")
                    - e.lesioned(f"swap_across_blocks {valence} 0.5")
                ),
            ),
            ("relabelled", "the control", {"options": {"gentle_swap": "relabel_blocks"}}),
        )

    share = "share of pairs within 30 µm from one block"
    counted: Variant = (
        "by counts",
        "weights or counts",
        {"options": {"share": "same_block_count"}},
    )
    reach = Test[Evidence](
        "clustering at 60 to 160 µm over that within 30 µm, at Ra 35 minus at Ra 600",
        lambda e: e.reach("Ra 35") - e.reach("Ra 600"),
    )
    return {
        "Accuracy": [
            claim(
                "A cable cell tells classes apart by their covariance.",
                Test(
                    "accuracy minus that of LDA",
                    lambda e: (
                        e.values("accuracy")
                        - e.values("baselines/accuracy").sel(baseline="lda", drop=True)
                    ),
                ),
            ),
            claim(
                "It learns better with NMDA receptors.",
                Test("accuracy minus that without NMDA", lambda e: e.gain_over(e.without_nmda)),
                ("AMPA as it is", "AMPA's strength", {"options": {"without_nmda": "no NMDA"}}),
            ),
            claim(
                "It learns better with rewiring.",
                Test("accuracy minus that without rewiring", lambda e: e.gain_over("no rewiring")),
            ),
        ],
        "Clustering": [
            claim(
                "Inhibitory synapses cluster in space.",
                Test(f"{share}, above the null", lambda e: e.excess("inh")),
                counted,
            ),
            claim(
                "Excitatory synapses cluster in space.",
                Test(f"{share}, above the null", lambda e: e.excess("exc")),
                counted,
            ),
            claim(
                "Inhibitory clusters follow the blocks of the cell's own class.",
                Test(
                    f"{share}: of its class, minus of the others",
                    lambda e: e.excess("inh") - e.excess("inh", preferred=False),
                ),
                counted,
            ),
            claim(
                "Rewiring clusters inhibition more than learning weights alone does.",
                Test(
                    f"{share}: with rewiring, minus without",
                    lambda e: e.excess("inh") - e.excess("inh", "no rewiring"),
                ),
                counted,
            ),
            claim(
                "Inhibitory clusters are narrower at a higher axial resistivity.",
                Test(
                    "log of the length scale at Ra 35 over that at Ra 600",
                    lambda e: e.length_scale("Ra 35") - e.length_scale("Ra 600"),
                ),
                ("without a fit", "the measure of width", {"tests": [reach]}),
            ),
            claim(
                "In the tips, excitation and inhibition correlate less for the cell's own class.",
                Test("E/I correlation for other classes, minus for its own", Evidence.ei_shift),
            ),
        ],
        "Lesions": [
            swap("inh", "inhibitory"),
            swap("exc", "excitatory"),
            claim(
                "A synapse's position within its section matters.",
                Test(
                    "accuracy lost by shuffling positions",
                    lambda e: e.values("accuracy") - e.lesioned("shuffle_position both"),
                ),
            ),
            claim(
                "A cell that learned with NMDA needs it.",
                Test(
                    "accuracy lost by blocking NMDA",
                    lambda e: e.values("accuracy") - e.lesioned("block nmda"),
                ),
            ),
        ],
    }


def space_claims(results: xr.DataTree) -> xr.Dataset:
    """By the standard of `claims`. Each morphology is one reading."""
    cells = list(dict.fromkeys(results.dataset["morphology"].values.tolist()))
    return judge(_claims(cells), partial(Evidence, results))
