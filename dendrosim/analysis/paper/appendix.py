"""The Appendix's closed forms, against linear algebra on each seed's blocks and trained cells."""

from collections.abc import Callable
from functools import cache

import numpy as np
import xarray as xr

from dendrosim.analysis import theory
from dendrosim.analysis.paper.evidence import Evidence, preferred, stacked
from dendrosim.analysis.paper.readings import CELLS, ENTROPIES
from dendrosim.analysis.responses import PREFERENCES
from dendrosim.analysis.verdicts import Claim, Reading, Test, about_zero
from dendrosim.stimuli.pcc import PCC

_R_WITHIN, _R_BETWEEN = 0.9, 0.3
_MOST_SEEDS = 40
_SAMPLES = 100
_EXACT = about_zero(1e-9)


@cache
def _blocks(seed: int) -> xr.DataArray:
    return PCC(seed, samples=100).block


def _covariances(seed: int) -> np.ndarray:
    """Over (label, channel, channel)."""
    block = _blocks(seed).values
    matrices = np.where(block[:, :, None] == block[:, None, :], _R_WITHIN, _R_BETWEEN)
    return matrices + (1 - _R_WITHIN) * np.eye(block.shape[1])


def _per_seed(check: Callable[[int], float]) -> Callable[[Evidence], xr.DataArray]:
    return lambda e: xr.DataArray(
        [check(seed) for seed in e.run.results.dataset["seed"].values[:_MOST_SEEDS].tolist()],
        dims="seed",
    )


def _precision_error(seed: int) -> float:
    (precision,) = theory.precision_matrix(_blocks(seed)[:1]).transpose("label", ...).values
    return float(np.abs(precision @ _covariances(seed)[0] - np.eye(len(precision))).max())


def _decisions_against_the_condition(seed: int) -> float:
    """On white noise, which belongs to no class and so lies close to the decision boundaries."""
    z = np.random.default_rng(seed).standard_normal((_SAMPLES, _blocks(seed).sizes["channel"]))
    decided = (z.T * np.linalg.solve(_covariances(seed), z.T)).sum(axis=1).argmin(axis=0)
    condition = theory.qda_average_condition(z, _blocks(seed)).transpose("sample", "label").values
    return float(np.mean(condition[np.arange(_SAMPLES), decided] <= 1))


def _snr(seed: int, weights: list[float], blocks: list[int]) -> float:
    """Variance in the first class over that in the seed's others, for synapses in these blocks."""
    free = {block: iter(np.flatnonzero(_blocks(seed).values[0] == block)) for block in set(blocks)}
    channels = [next(free[block]) for block in blocks]
    variances = _covariances(seed)[:, channels][:, :, channels] @ weights @ weights
    return float(variances[0] / variances[1:].mean())


def _gain_of_clustering(seed: int) -> float:
    return _snr(seed, [1] * 5, [0] * 5) - _snr(seed, [1] * 5, [0] * 4 + [1])


def _gain_of_diversity(seed: int) -> float:
    # Five synapses of weight 1 have a mean conductance of 2.5. These are the voltage's slopes.
    slopes = [1 + 2.5] * 5 + [-2.5] * 5
    return _snr(seed, slopes, [0] * 5 + [1] * 5) - _snr(seed, slopes, [0] * 10)


def _delta_error_when_small(seed: int) -> float:
    g_exc, g_inh = 8 + 0.4 * np.random.default_rng(seed).standard_normal((2, 10 * _SAMPLES))
    samples = {"g_exc": g_exc, "g_inh": g_inh, "sample_label": np.zeros(len(g_exc), int)}
    recording = xr.Dataset({name: ("sample", values) for name, values in samples.items()})
    return theory.shunting_variance(recording).item() / (g_exc / (1 + g_exc + g_inh)).var() - 1


def _delta_error_on_tips(e: Evidence) -> xr.DataArray:
    (exc, inh), (var_exc, var_inh, var_v) = (
        [e.values(f"ei/{statistic}").sel(quantity=name, drop=True) for name in names]
        for statistic, names in (
            ("mean", ("g_exc", "g_inh")),
            ("variance", ("g_exc", "g_inh", "v_inf")),
        )
    )
    covariance = e.values("ei/correlation") * (var_exc * var_inh) ** 0.5
    estimate = (1 + inh) ** 2 * var_exc + exc**2 * var_inh - 2 * exc * (1 + inh) * covariance
    error = (estimate / (1 + exc + inh) ** 4 / var_v - 1).where(exc["layer"] == "distal")
    return stacked(
        {
            name: error.where(exc["preferred"] == flag).mean(["cell", "section", "label"])
            for name, flag in zip(PREFERENCES, (1, 0), strict=True)
        }
    )


_DELTA = "estimate / variance of the voltage − 1"

CLAIMS: list[Claim[Evidence]] = [
    Claim(
        53,
        "The precision matrix has the stated closed form.",
        [Test("largest error of its product with Σ", _per_seed(_precision_error), _EXACT)],
    ),
    Claim(
        54,
        "QDA chooses a class only where the average condition holds.",
        [
            Test(
                "share of decisions against it", _per_seed(_decisions_against_the_condition), _EXACT
            )
        ],
    ),
    Claim(
        55,
        "Synapses in one block have a higher signal-to-noise ratio than split ones.",
        [Test("SNR of 5 synapses, together − one apart", _per_seed(_gain_of_clustering))],
    ),
    Claim(
        56,
        "That ratio is higher when excitation and inhibition take different blocks.",
        [Test("SNR of 5 + 5 synapses, two blocks − one", _per_seed(_gain_of_diversity))],
    ),
    Claim(
        57,
        "Trained tips do keep them in different blocks, as that predicts.",
        [
            Test(
                "1 − E/I block overlap, preferred",
                lambda e: 1 - preferred(e.by_layer("placement/block_overlap")).sel(layer="distal"),
            )
        ],
        ENTROPIES,
    ),
    Claim(
        58,
        "The delta method approximates the variance of a shunting tip.",
        [Test(_DELTA, _delta_error_on_tips, about_zero())],
        [
            *CELLS,
            Reading(
                "conductances that vary by 5%",
                ("the size of the fluctuations",),
                tests=[Test(_DELTA, _per_seed(_delta_error_when_small), about_zero())],
            ),
        ],
    ),
]
