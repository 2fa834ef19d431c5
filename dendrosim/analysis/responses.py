"""What the sections do while the network sees each class."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import group_of, named, with_preference
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.labelled.arrays import described
from dendrosim.models.engine import QUANTITIES
from dendrosim.morphology.branches import LAYERS
from dendrosim.support import checks

Recording = xr.Dataset | xr.DataTree

PREFERENCES = ["preferred", "other"]

_EXPECTED = "a recording such as network.simulate(task.test)"


def as_recording(recording: Recording, *quantities: str) -> xr.Dataset:
    return group_of(recording, "recordings", [*quantities, "sample_label"], _EXPECTED)


def _membership(recording: xr.Dataset) -> xr.DataArray:
    """Over (sample, label): whether the sample is of that class."""
    of_sample = recording["sample_label"].reset_coords(drop=True)
    labels = [label for label in np.unique(of_sample).tolist() if label == label and label != ""]
    return of_sample == xr.DataArray(labels, coords={"label": labels})


def per_class(
    statistic: Callable[..., np.ndarray], recording: xr.Dataset, *values: xr.DataArray
) -> xr.DataArray:
    """Apply `statistic`, which reduces a leading sample axis, to the samples of each class."""
    member = _membership(recording)
    return with_preference(_reduced(statistic, member, *values), member.any("sample"))


def _reduced(
    statistic: Callable[..., np.ndarray], member: xr.DataArray, *values: xr.DataArray
) -> xr.DataArray:
    core = [d for d in values[0].dims if d not in (*member.dims, "condition", "seed")]

    def each_class(member: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        result = np.full((*arrays[0].shape[1:], len(member)), np.nan)
        for label in np.flatnonzero(member.any(axis=1)):
            with np.errstate(invalid="ignore", divide="ignore"):
                result[..., label] = statistic(*(a[member[label]].astype(float) for a in arrays))
        return result

    result = xr.apply_ufunc(
        each_class,
        member,
        *values,
        input_core_dims=[["label", "sample"], *[["sample", *core]] * len(values)],
        output_core_dims=[[*core, "label"]],
        output_dtypes=[float],
        vectorize=True,
    )
    return result.drop_vars("threshold", errors="ignore")


def _pearson(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    covariance = ((a - a.mean(axis=0)) * (b - b.mean(axis=0))).mean(axis=0)
    varies = (np.ptp(a, axis=0) > 0) & (np.ptp(b, axis=0) > 0)
    return np.where(varies, covariance / (a.std(axis=0) * b.std(axis=0)), np.nan).clip(-1, 1)


def ei_correlation(recording: Recording) -> xr.DataArray:
    """Pearson correlation of `g_exc` and `g_inh` within each class, over (cell, section, label).

    It is NaN where either conductance does not vary.
    """
    recording = as_recording(recording, "g_exc", "g_inh")
    return named(
        per_class(_pearson, recording, recording["g_exc"], recording["g_inh"]), "correlation"
    )


def activity(recording: Recording, threshold: float | None = None) -> xr.Dataset:
    """`mean`, `variance` and `above_threshold`, over (quantity, cell, section, label).

    The quantities are those recorded, of `g_exc`, `g_inh`, `v_inf` and `v_out`. The threshold is
    by default each section's Poirazi threshold, and 0.5 where it has none.
    """
    recording = as_recording(recording)
    values = recording[[name for name in QUANTITIES if name in recording]].to_dataarray("quantity")
    level = recording.get("threshold", Poirazi.threshold) if threshold is None else threshold

    def variance(samples: np.ndarray) -> np.ndarray:
        return samples.var(axis=0) * np.divide(len(samples), len(samples) - 1)

    member = _membership(recording)
    statistics = {
        "mean": _reduced(lambda samples: samples.mean(axis=0), member, values),
        "variance": _reduced(variance, member, values),
        "above_threshold": _reduced(
            lambda excess: np.heaviside(excess, 0).mean(axis=0), member, values - level
        ),
    }
    return described(with_preference(xr.Dataset(statistics), member.any("sample")))


def voltage_density(recording: Recording, bins: int = 100) -> xr.DataArray:
    """Histograms of `v_inf` and `v_out` from 0 to 1, over (voltage, layer, preference, bin).

    They are densities among all samples, so voltages outside that range take their share away.
    """
    recording = as_recording(recording, "v_inf", "v_out", "cell")
    edges = np.linspace(0, 1, checks.integer("bins", bins, at_least=1) + 1)

    def histograms(v: np.ndarray, member: np.ndarray, layer: np.ndarray) -> np.ndarray:
        member = member[:, member.any(axis=0)]
        preferred = member @ np.arange(member.shape[1]) == np.arange(len(v))[:, None]
        density = np.full((len(LAYERS), 2, bins), np.nan)
        for at in np.ndindex(density.shape[:2]):
            chosen = v[preferred != at[1]][:, layer == LAYERS[at[0]]]
            if total := np.isfinite(chosen).sum():
                density[at] = np.histogram(chosen, bins, (0, 1))[0] * bins / total
        return density

    density = xr.apply_ufunc(
        histograms,
        recording[["v_inf", "v_out"]].to_dataarray("voltage"),
        _membership(recording),
        recording["layer"].variable,
        input_core_dims=[["cell", "sample", "section"], ["sample", "label"], ["section"]],
        output_core_dims=[["stratum", "preference", "bin"]],
        output_dtypes=[np.float32],
        vectorize=True,
    ).rename(stratum="layer")
    centres = (edges[1:] + edges[:-1]) / 2
    density = density.assign_coords(layer=list(LAYERS), preference=PREFERENCES, bin=centres)
    return named(density.transpose(..., "voltage", "layer", "preference", "bin"), "density")
