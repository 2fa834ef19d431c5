"""What the sections do while the network sees each class."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from dendrosim.analysis.inputs import group_of
from dendrosim.analysis.per_model import Argument, per_model, preference
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.morphology.branches import LAYERS
from dendrosim.support import checks

Recording = xr.Dataset | xr.DataTree

PREFERENCES = ["preferred", "other"]
QUANTITIES = ("g_exc", "g_inh", "v_inf", "v_out", "v")

_THRESHOLD_MV = -40.0
_RANGE_MV = (-90, 10)
_EXPECTED = "a recording such as network.simulate(task.test)"


def as_recording(recording: Recording, *quantities: str) -> xr.Dataset:
    return group_of(recording, "recordings", [*quantities, "sample_label"], _EXPECTED)


def _labels(recording: xr.Dataset) -> np.ndarray:
    """The classes, without what padding adds."""
    found = np.unique(recording["sample_label"].values).tolist()
    return np.array([label for label in found if label == label and label != ""])


def _of_one_sample(values: xr.DataArray) -> list[str]:
    return [str(name) for name in values.dims if name not in ("sample", "condition", "seed")]


def per_class(
    statistics: Callable[..., Sequence[np.ndarray]],
    names: Sequence[str],
    recording: xr.Dataset,
    values: Sequence[xr.DataArray],
    constants: Sequence[Argument] = (),
) -> xr.Dataset:
    """Apply `statistics`, which reduce a leading sample axis, to the samples of each class."""
    of_sample, labels, core = (
        recording["sample_label"],
        _labels(recording),
        _of_one_sample(values[0]),
    )

    def each_class(of_sample: np.ndarray, *arrays: np.ndarray) -> np.ndarray:
        result = np.full((len(names), *arrays[0].shape[1:], len(labels)), np.nan)
        for index, member in enumerate(of_sample == labels[:, None]):
            if member.any():
                samples = (each[member].astype(float) for each in arrays[: len(values)])
                with np.errstate(invalid="ignore", divide="ignore"):
                    result[..., index] = statistics(*samples, *arrays[len(values) :])
        return result

    coordinates = {"label": labels}
    if "cell" in core:
        present = (of_sample.variable == xr.Variable("label", labels)).any("sample")
        coordinates["preferred"] = preference(recording["cell"], present)  # type: ignore[assignment]
    arguments = [(of_sample, ["sample"]), *((each, ["sample", *core]) for each in values)]
    return per_model(each_class, [*arguments, *constants], names, [*core, "label"], coordinates)


def _pearson(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    covariance = ((a - a.mean(axis=0)) * (b - b.mean(axis=0))).mean(axis=0)
    varies = (np.ptp(a, axis=0) > 0) & (np.ptp(b, axis=0) > 0)
    return [np.where(varies, covariance / (a.std(axis=0) * b.std(axis=0)), np.nan).clip(-1, 1)]


def ei_correlation(recording: Recording) -> xr.DataArray:
    """Pearson correlation of `g_exc` and `g_inh` within each class, over (cell, section, label).

    It is NaN where either conductance does not vary.
    """
    recording = as_recording(recording, "g_exc", "g_inh")
    conductances = [recording["g_exc"], recording["g_inh"]]
    return per_class(_pearson, ["correlation"], recording, conductances)["correlation"]


def _side_by_side(recording: xr.Dataset, names: list[str], dimension: str) -> xr.DataArray:
    first = recording[names[0]]
    values = [recording.variables[name].transpose(*first.dims).values for name in names]
    coordinates = {**first.coords.variables, dimension: names}
    return xr.DataArray(np.stack(values), coordinates, (dimension, *first.dims))


def activity(recording: Recording, threshold: float | None = None) -> xr.Dataset:
    """`mean`, `variance` and `above_threshold`, over (quantity, cell, section, label).

    The quantities are those recorded, of `g_exc`, `g_inh`, `v_inf`, `v_out` and a cable's `v`. The
    threshold is by default each section's Poirazi threshold, and 0.5 where it has none. On a cable
    it is −40 mV, and holds for `v` alone.
    """
    recording = as_recording(recording)
    names = [name for name in QUANTITIES if name in recording]
    recording = as_recording(recording, *names or ["v"])
    values = _side_by_side(recording, names, "quantity")
    if "v" in names:
        limit = _THRESHOLD_MV if threshold is None else threshold
        level = xr.DataArray([limit if name == "v" else np.nan for name in names], dims="quantity")
    elif threshold is None and "threshold" in recording:
        level = recording["threshold"]
    else:
        level = xr.DataArray(Poirazi.threshold if threshold is None else threshold)
    core = _of_one_sample(values)
    lacking = [name for name in core if name not in level.dims]

    def statistics(samples: np.ndarray, level: np.ndarray) -> list[np.ndarray]:
        excess = samples - np.expand_dims(level, [core.index(name) for name in lacking])
        variance = samples.var(axis=0) * np.divide(len(samples), len(samples) - 1)
        return [samples.mean(axis=0), variance, np.heaviside(excess, 0).mean(axis=0)]

    constants = [(level, [name for name in core if name in level.dims])]
    outputs = ["mean", "variance", "above_threshold"]
    return per_class(statistics, outputs, recording, [values], constants)


def voltage_density(recording: Recording, bins: int = 100) -> xr.DataArray:
    """Histograms of `v_inf` and `v_out` from 0 to 1, over (voltage, layer, preference, bin).

    For a cable they are of `v` from −90 to 10 mV, over (layer, preference, potential). They are
    densities among all samples, so voltages outside the range take their share away.
    """
    in_mv = "v" in as_recording(recording)
    names, along, span = (
        (["v"], "potential", _RANGE_MV) if in_mv else (["v_inf", "v_out"], "bin", (0, 1))
    )
    recording = as_recording(recording, *names, "cell", "layer")
    edges = np.linspace(*span, checks.integer("bins", bins, at_least=1) + 1)
    labels, place = _labels(recording), "location" if "location" in recording.dims else "section"

    def histograms(of_sample: np.ndarray, layer: np.ndarray, *voltages: np.ndarray) -> np.ndarray:
        member = of_sample[:, None] == labels
        member = member[:, member.any(axis=0)]
        preferred = member @ np.arange(member.shape[1]) == np.arange(len(voltages[0]))[:, None]
        density = np.full((len(voltages), len(LAYERS), 2, bins), np.nan, np.float32)
        for voltage, is_other in np.ndindex(len(voltages), 2):
            samples = voltages[voltage][preferred != is_other]
            for index, name in enumerate(LAYERS):
                chosen = samples[:, layer == name]
                if total := np.isfinite(chosen).sum() * (span[1] - span[0]):
                    counts = np.histogram(chosen, bins, span)[0]
                    density[voltage, index, is_other] = counts * bins / total
        return density if in_mv else density[None]

    arguments = [(recording["sample_label"], ["sample"]), (recording["layer"], [place])]
    arguments += [(recording[name], ["cell", "sample", place]) for name in names]
    coordinates = ({} if in_mv else {"voltage": names}) | {
        "layer": list(LAYERS),
        "preference": PREFERENCES,
        along: (edges[1:] + edges[:-1]) / 2,
    }
    density = per_model(histograms, arguments, ["density"], list(coordinates), coordinates)[
        "density"
    ]
    return density.assign_attrs(units="1/mV") if in_mv else density
