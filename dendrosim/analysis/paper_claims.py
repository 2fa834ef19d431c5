"""The paper's claims, each with a test: an effect per seed, and where it lies if the claim holds.

"About equal" means within 0.05, of accuracy or of normalized entropy.
"""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np
import xarray as xr

from dendrosim.analysis.summaries import by_layer, by_preference

POSITIVE = (0.0, inf)
ABOUT_ZERO = (-0.05, 0.05)
UNDER_MARGIN = (-inf, 0.05)

_PAPER_CELL = {
    "morphology": "binary_depth2",
    "shunting": True,
    "poirazi": True,
    "deepst": True,
    "readout": "fixed",
}
_SWITCHES = ("shunting", "poirazi", "deepst")
_SHUFFLES = ("shuffle_weights", "shuffle_connectivity", "shuffle_both")
_VALENCES = ("exc", "inh")


class Evidence:
    """Values per seed, of the paper's cell or of one that differs from it as the keywords say.

    A KeyError means that the results lack what is asked for.
    """

    def __init__(self, results: xr.DataTree) -> None:
        self.results = results

    def _of(self, path: str, **changes: object) -> xr.DataArray:
        wanted = _PAPER_CELL | changes
        matches = np.flatnonzero(np.all([self.results[k] == v for k, v in wanted.items()], axis=0))
        if len(matches) != 1:
            raise KeyError(wanted)
        return self.results[path].isel(condition=matches[0])  # type: ignore[return-value]

    def accuracy(self, **changes: object) -> xr.DataArray:
        return self._of("accuracy", **changes)

    def ablated(self, most: int) -> list[xr.DataArray]:
        """Accuracies with one to `most` of the three components off."""
        return [
            self.accuracy(**{name: not off for name, off in zip(_SWITCHES, offs, strict=True)})
            for offs in np.ndindex(2, 2, 2)
            if 0 < sum(offs) <= most
        ]

    def baseline(self, *names: str) -> xr.DataArray:
        """The best of these baselines."""
        return (
            self._of("baselines/accuracy").sel(baseline=list(names)).max("baseline", skipna=False)
        )

    def lesioned(self, kind: str, valence: str) -> xr.DataArray:
        return self._of("lesions/accuracy").sel(lesion=f"{kind} {valence}").mean("repeat")

    def chance(self) -> xr.DataArray:
        return 1 / self._of("model/gain").count("cell")

    def fan_in(self, layer: str, valence: str) -> xr.DataArray:
        values = by_layer(self._of("connectivity/fan_in")).mean("cell")
        return values.sel(layer=layer, valence=valence)

    def repetition(self, valence: str, **changes: object) -> xr.DataArray:
        counts = self._of("channels/synapses_per_channel", **changes).sel(
            layer="distal", valence=valence
        )
        return counts.where(counts > 0).mean(["cell", "channel"])

    def entropy(self, layer: str, valence: str, preference: str, **changes: object) -> xr.DataArray:
        values = by_preference(by_layer(self._of("clustering/h_norm", **changes)))
        return values.sel(layer=layer, valence=valence, preference=preference)

    def distal(self, name: str, preference: str) -> xr.DataArray:
        """An E/I statistic of the distal sections; of `v_inf`, where there is a choice."""
        values = by_preference(by_layer(self._of(f"ei/{name}"))).sel(
            layer="distal", preference=preference
        )
        return values.sel(quantity="v_inf") if "quantity" in values.dims else values


def _together(effects: list[xr.DataArray]) -> xr.DataArray:
    return xr.concat([effect.reset_coords(drop=True) for effect in effects], "part")


def _least(effects: list[xr.DataArray]) -> xr.DataArray:
    return _together(effects).min("part", skipna=False)


def _most(effects: list[xr.DataArray]) -> xr.DataArray:
    return _together(effects).max("part", skipna=False)


class Claim(NamedTuple):
    statement: str
    test: str
    holds: tuple[float, float]
    effect: Callable[[Evidence], xr.DataArray]


CLAIMS = {
    "Accuracy": [
        Claim(
            "A linear classifier scores about 35% (Fig. 2c).",
            "LDA accuracy − 0.35",
            ABOUT_ZERO,
            lambda e: e.baseline("lda") - 0.35,
        ),
        Claim(
            "A quadratic classifier solves the task (Fig. 2c).",
            "QDA accuracy",
            (0.99, inf),
            lambda e: e.baseline("qda"),
        ),
        Claim(
            "The 7-section cell beats MLPs with as many weights (Fig. 2c).",
            "its accuracy − the best of the three MLPs",
            POSITIVE,
            lambda e: e.accuracy() - e.baseline("mlp1", "mlp2", "sparse_mlp"),
        ),
        Claim(
            "A deep tree beats a flat one of the same size (Fig. 2d).",
            "accuracy at 7 sections, binary − flat",
            POSITIVE,
            lambda e: e.accuracy() - e.accuracy(morphology="flat_7"),
        ),
        Claim(
            "A flat tree does about as well as a dense MLP (Fig. 2d).",
            "accuracy of the flat 7-section tree − the better dense MLP",
            ABOUT_ZERO,
            lambda e: e.accuracy(morphology="flat_7") - e.baseline("mlp1", "mlp2"),
        ),
        Claim(
            "Removing shunting, Poirazi or DeepST costs accuracy (Fig. 2f).",
            "all on − the best single ablation",
            POSITIVE,
            lambda e: e.accuracy() - _most(e.ablated(1)),
        ),
        Claim(
            "Lacking any of them, the cell is no better than a linear classifier (Fig. 2f).",
            "the best of the seven ablations − LDA",
            UNDER_MARGIN,
            lambda e: _most(e.ablated(3)) - e.baseline("lda"),
        ),
    ],
    "Connectivity": [
        Claim(
            "Synapses of both valences move from the soma to the tips (Fig. 3a).",
            "fan-in, distal − soma, in the valence where that is smaller",
            POSITIVE,
            lambda e: _least([e.fan_in("distal", v) - e.fan_in("soma", v) for v in _VALENCES]),
        ),
        Claim(
            "Proximal sections hold more excitatory than inhibitory synapses (Fig. 3a).",
            "proximal fan-in, excitatory − inhibitory",
            POSITIVE,
            lambda e: e.fan_in("proximal", "exc") - e.fan_in("proximal", "inh"),
        ),
        Claim(
            "Rewiring makes the tips reuse channels (Fig. 3b).",
            "distal synapses per contacted channel, DeepST on − off, in the weaker valence",
            POSITIVE,
            lambda e: _least([e.repetition(v) - e.repetition(v, deepst=False) for v in _VALENCES]),
        ),
    ],
    "Clustering": [
        Claim(
            "Distal excitation clusters by the preferred class's blocks (Fig. 4a).",
            "1 − normalized entropy",
            POSITIVE,
            lambda e: 1 - e.entropy("distal", "exc", "preferred"),
        ),
        Claim(
            "So does distal inhibition (Fig. 4a).",
            "1 − normalized entropy",
            POSITIVE,
            lambda e: 1 - e.entropy("distal", "inh", "preferred"),
        ),
        Claim(
            "So does proximal excitation (Fig. 4a).",
            "1 − normalized entropy",
            POSITIVE,
            lambda e: 1 - e.entropy("proximal", "exc", "preferred"),
        ),
        Claim(
            "For the other classes, distal excitation is more spread out than chance (Fig. 4a).",
            "normalized entropy − 1",
            POSITIVE,
            lambda e: e.entropy("distal", "exc", "other") - 1,
        ),
        Claim(
            "Without DeepST, distal excitation does not cluster (Fig. 4b).",
            "1 − normalized entropy, preferred class",
            UNDER_MARGIN,
            lambda e: 1 - e.entropy("distal", "exc", "preferred", deepst=False),
        ),
        Claim(
            "Without Poirazi, distal excitation clusters for the other classes and spreads out "
            "for the preferred one (Fig. 4c).",
            "the smaller of 1 − other entropy and preferred entropy − 1",
            POSITIVE,
            lambda e: _least(
                [
                    1 - e.entropy("distal", "exc", "other", poirazi=False),
                    e.entropy("distal", "exc", "preferred", poirazi=False) - 1,
                ]
            ),
        ),
        Claim(
            "Without Poirazi, distal inhibition clusters more (Fig. 4c).",
            "preferred-class entropy, Poirazi on − off",
            POSITIVE,
            lambda e: (
                e.entropy("distal", "inh", "preferred")
                - e.entropy("distal", "inh", "preferred", poirazi=False)
            ),
        ),
    ],
    "E/I": [
        Claim(
            "Distal inhibition tracks excitation less closely for the preferred class (Fig. 5a).",
            "E/I correlation, other − preferred",
            POSITIVE,
            lambda e: e.distal("correlation", "other") - e.distal("correlation", "preferred"),
        ),
        Claim(
            "Distal voltage varies more for the preferred class (Fig. 6a).",
            "standard deviation of the voltage, preferred − other",
            POSITIVE,
            lambda e: (
                e.distal("variance", "preferred") ** 0.5 - e.distal("variance", "other") ** 0.5
            ),
        ),
        Claim(
            "For the other classes, distal voltage stays below threshold (Fig. 6a).",
            "share of samples above threshold",
            UNDER_MARGIN,
            lambda e: e.distal("above_threshold", "other"),
        ),
    ],
    "Shuffles": [
        Claim(
            "Every shuffle costs accuracy (Fig. 7).",
            "intact − the best of the nine shuffles",
            POSITIVE,
            lambda e: (
                e.accuracy()
                - _most([e.lesioned(kind, v) for kind in _SHUFFLES for v in (*_VALENCES, "both")])
            ),
        ),
        Claim(
            "Shuffling excitatory weights costs less than shuffling their sites (Fig. 7).",
            "accuracy, weights shuffled − connectivity shuffled",
            POSITIVE,
            lambda e: (
                e.lesioned("shuffle_weights", "exc") - e.lesioned("shuffle_connectivity", "exc")
            ),
        ),
        Claim(
            "Shuffling excitatory sites leaves about the accuracy of LDA (Fig. 7).",
            "accuracy after that shuffle − LDA",
            ABOUT_ZERO,
            lambda e: e.lesioned("shuffle_connectivity", "exc") - e.baseline("lda"),
        ),
        Claim(
            "Shuffling inhibition costs more than shuffling excitation (Fig. 7).",
            "accuracy, excitatory − inhibitory, for the shuffle where that is smallest",
            POSITIVE,
            lambda e: _least(
                [e.lesioned(kind, "exc") - e.lesioned(kind, "inh") for kind in _SHUFFLES]
            ),
        ),
        Claim(
            "Shuffling inhibitory sites leaves chance accuracy (Fig. 7).",
            "accuracy after that shuffle − chance",
            ABOUT_ZERO,
            lambda e: e.lesioned("shuffle_connectivity", "inh") - e.chance(),
        ),
    ],
}
