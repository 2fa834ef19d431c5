"""The claims of Figures 3 and 4."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from dendrosim.analysis.paper.evidence import Evidence, shift, stacked
from dendrosim.analysis.paper.readings import CELLS, DEAD_CELL, ENTROPIES, Readings
from dendrosim.analysis.responses import PREFERENCES
from dendrosim.analysis.verdicts import Claim, Reading, Test, about_zero, absent, present
from dendrosim.morphology.branches import LAYERS

_ONE_SYNAPSE = 1.0
"""The margin for a fan-in: a twentieth of its mean."""


def _toward_tips(e: Evidence, **changes: Any) -> xr.DataArray:
    return e.fan_in("distal", **changes) - e.fan_in("soma", **changes)


def _contacts(e: Evidence, layer: str, **changes: Any) -> xr.DataArray:
    return e.values("channels/synapses_per_channel", **changes).sel(layer=layer, drop=True)


def _reuse(contacts: xr.DataArray, over: list[str]) -> xr.DataArray:
    """Synapses per contacted input."""
    return contacts.sum(over) / (contacts > 0).sum(over)


def _network_reuse(e: Evidence, layer: str, **changes: Any) -> xr.DataArray:
    return _reuse(_contacts(e, layer, **changes).sum("cell"), ["channel"])


def _cell_reuse(e: Evidence, layer: str, **changes: Any) -> xr.DataArray:
    return _reuse(_contacts(e, layer, **changes), ["cell", "channel"])


def _excess_reuse(e: Evidence, layer: str, **changes: Any) -> xr.DataArray:
    """Beyond that of sections with as many synapses each, on random inputs."""
    fan_in = e.values("connectivity/fan_in", **changes)
    fan_in = fan_in.where(fan_in["layer"] == layer, 0).reset_coords(drop=True)
    n_channels = e.values("model/n_channels", **changes)
    contacted = n_channels * (1 - (1 - fan_in / n_channels).prod(["cell", "section"]))
    return _network_reuse(e, layer, **changes) - fan_in.sum(["cell", "section"]) / contacted


def _more_reuse(
    number: int, statement: str, layer: str, valence: Any, switch: str
) -> Claim[Evidence]:
    def tests(counted: str, reuse: Callable[..., xr.DataArray]) -> list[Test[Evidence]]:
        def effect(e: Evidence) -> xr.DataArray:
            gain = reuse(e, layer) - reuse(e, layer, **{switch.lower(): False})
            return gain.sel(valence=valence)

        return [Test(f"synapses per contacted input {counted}, {switch} on − off", effect)]

    readings: Readings = [
        *CELLS,
        Reading(
            "counted per cell",
            ("counting per network or per cell",),
            tests=tests("in a cell", _cell_reuse),
        ),
        Reading(
            "against a count-matched null",
            ("allowing for the number of synapses",),
            tests=tests("beyond chance", _excess_reuse),
        ),
    ]
    return Claim(number, statement, tests("in the network", _network_reuse), readings)


def _moves_less(switch: str) -> Test[Evidence]:
    return Test(
        f"fan-in, distal − soma, {switch} on − off",
        lambda e: _toward_tips(e) - _toward_tips(e, **{switch.lower(): False}),
        present(_ONE_SYNAPSE),
    )


def _layers_without_deepst(e: Evidence) -> xr.DataArray:
    layers = {name: e.fan_in(name, deepst=False) for name in ("proximal", "soma")}
    return stacked(layers) - e.fan_in("distal", deepst=False)


CONNECTIVITY: list[Claim[Evidence]] = [
    Claim(
        8,
        "Synapses of both valences move from the soma to the tips (Fig. 3a).",
        [Test("fan-in, distal − soma", _toward_tips, present(_ONE_SYNAPSE))],
        CELLS,
    ),
    Claim(
        9,
        "Proximal sections hold more excitatory than inhibitory synapses (Fig. 3a).",
        [
            Test(
                "proximal fan-in, excitatory − inhibitory",
                lambda e: (n := e.fan_in("proximal")).sel(valence="exc") - n.sel(valence="inh"),
                present(_ONE_SYNAPSE),
            )
        ],
        CELLS,
    ),
    _more_reuse(
        10, "Rewiring makes the tips reuse inputs (Fig. 3b).", "distal", ["exc", "inh"], "DeepST"
    ),
    Claim(
        32,
        "Without DeepST, every layer keeps the same fan-in (Fig. 3a).",
        [Test("fan-in − that of the tips", _layers_without_deepst, about_zero(_ONE_SYNAPSE))],
        CELLS,
        untestable="it is true by construction: random wiring treats all layers alike",
    ),
    Claim(
        33,
        "Without shunting, fewer synapses move to the tips (Fig. 3a).",
        [_moves_less("shunting")],
        CELLS,
    ),
    Claim(
        34,
        "Without Poirazi, synapses move to the tips too, but fewer (Fig. 3a).",
        [
            Test(
                "fan-in, distal − soma",
                lambda e: _toward_tips(e, poirazi=False),
                present(_ONE_SYNAPSE),
            ),
            _moves_less("Poirazi"),
        ],
        CELLS,
    ),
    _more_reuse(
        35,
        "Poirazi makes proximal excitation reuse inputs (Fig. 3b).",
        "proximal",
        "exc",
        "Poirazi",
    ),
]


def _named(formula: str, *selected: object) -> str:
    """Lists are left out, since each of their entries is named as a part of the test."""
    return ", ".join([formula, *(each for each in selected if isinstance(each, str))])


def _clustered(layer: Any, valence: str, preference: Any, **changes: Any) -> Test[Evidence]:
    return Test(
        _named("1 − entropy", preference),
        lambda e: 1 - e.entropy(layer, valence, preference, **changes),
    )


def _dispersed(layer: Any, valence: str, preference: Any, **changes: Any) -> Test[Evidence]:
    return Test(
        _named("entropy − 1", preference),
        lambda e: e.entropy(layer, valence, preference, **changes) - 1,
    )


def _selectivity(layer: str, valence: str, **changes: Any) -> Callable[[Evidence], xr.DataArray]:
    return lambda e: -shift(e.entropy(layer, valence, PREFERENCES, **changes))


def _inhibition_without_shunting(e: Evidence) -> xr.DataArray:
    """The paper names no layer."""
    return e.entropy(list(LAYERS), "inh", PREFERENCES, shunting=False).mean("layer", skipna=False)


_SELECTIVITY = "entropy, other − preferred"
_ENTROPY_CLAIMS: dict[int, tuple[str, list[Test[Evidence]]]] = {
    11: (
        "Distal excitation clusters by the preferred class's blocks (Fig. 4a).",
        [_clustered("distal", "exc", "preferred")],
    ),
    12: (
        "Distal inhibition clusters by those blocks (Fig. 4a).",
        [_clustered("distal", "inh", "preferred")],
    ),
    13: (
        "Proximal excitation clusters by those blocks (Fig. 4a).",
        [_clustered("proximal", "exc", "preferred")],
    ),
    14: (
        "For the other classes, distal excitation is more spread out than chance (Fig. 4a).",
        [_dispersed("distal", "exc", "other")],
    ),
    15: (
        "Without DeepST, distal excitation does not cluster (Fig. 4b).",
        [
            Test(
                "1 − entropy, preferred",
                lambda e: 1 - e.entropy("distal", "exc", "preferred", deepst=False),
                absent(),
            )
        ],
    ),
    16: (
        "Without Poirazi, distal excitation clusters for the other classes and spreads out for "
        "the preferred one (Fig. 4c).",
        [
            _clustered("distal", "exc", "other", poirazi=False),
            _dispersed("distal", "exc", "preferred", poirazi=False),
        ],
    ),
    17: (
        "Without Poirazi, distal inhibition clusters more (Fig. 4c).",
        [
            Test(
                "entropy, preferred, Poirazi on − off",
                lambda e: (
                    e.entropy("distal", "inh", "preferred")
                    - e.entropy("distal", "inh", "preferred", poirazi=False)
                ),
            )
        ],
    ),
    36: (
        "Without DeepST, proximal excitation still clusters for the preferred class (Fig. 4b).",
        [
            _clustered("proximal", "exc", "preferred", deepst=False),
            Test(_SELECTIVITY, _selectivity("proximal", "exc", deepst=False)),
        ],
    ),
    37: (
        "Without DeepST, somatic excitation clusters for all classes alike (Fig. 4b).",
        [
            _clustered("soma", "exc", PREFERENCES, deepst=False),
            Test(_SELECTIVITY, _selectivity("soma", "exc", deepst=False), about_zero()),
        ],
    ),
    38: (
        "Without DeepST, distal inhibition clusters for the preferred class and spreads out for "
        "the others (Fig. 4b).",
        [
            _clustered("distal", "inh", "preferred", deepst=False),
            _dispersed("distal", "inh", "other", deepst=False),
        ],
    ),
    39: (
        "Without Poirazi, inhibition in every layer clusters for the preferred class and spreads "
        "out for the others (Fig. 4c).",
        [
            _clustered(list(LAYERS), "inh", "preferred", poirazi=False),
            _dispersed(list(LAYERS), "inh", "other", poirazi=False),
        ],
    ),
    40: (
        "Without shunting, distal and proximal excitation spread out for all classes (Fig. 4d).",
        [_dispersed(["distal", "proximal"], "exc", PREFERENCES, shunting=False)],
    ),
    41: (
        "Without shunting, somatic excitation clusters for the other classes (Fig. 4d).",
        [_clustered("soma", "exc", "other", shunting=False)],
    ),
    42: (
        "Without shunting, inhibition clusters for all classes alike (Fig. 4d).",
        [
            Test("1 − entropy, mean of the layers", lambda e: 1 - _inhibition_without_shunting(e)),
            Test(_SELECTIVITY, lambda e: -shift(_inhibition_without_shunting(e)), about_zero()),
        ],
    ),
}
CLUSTERING = [
    Claim(number, *claim, ENTROPIES, untestable=DEAD_CELL if number == 40 else "")
    for number, claim in _ENTROPY_CLAIMS.items()
]
