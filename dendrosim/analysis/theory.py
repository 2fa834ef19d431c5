"""The closed forms of the paper's Appendix, for Gaussian input with equal blocks."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from dendrosim.analysis.inputs import Blocks, as_blocks
from dendrosim.analysis.responses import Recording, as_recording, per_class
from dendrosim.cells.mechanisms import Poirazi
from dendrosim.labelled.arrays import described
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError

_DEFAULT_POIRAZI = Poirazi()


def _labelled(values: xr.DataArray, name: str, long_name: str) -> xr.DataArray:
    return values.rename(name).drop_attrs(deep=False).assign_attrs(long_name=long_name, units="1")


def _check_correlations(r_within: float, r_between: float) -> None:
    checks.number("r_within", r_within, at_least=0, below=1)
    checks.number("r_between", r_between, at_least=0, at_most=r_within)


def _block_size(block: xr.DataArray) -> int:
    rows = block.transpose(..., "channel").values.reshape(-1, block.sizes["channel"])
    sizes = {size for row in rows for size in np.unique(row, return_counts=True)[1].tolist()}
    if len(sizes) > 1:
        raise DendrosimError(f"The closed forms need blocks of one size, not of {sorted(sizes)}.")
    return sizes.pop()


def _block_energy(values: xr.DataArray, block: xr.DataArray) -> xr.DataArray:
    """The sum over blocks of the squared sum of `values` in the block."""
    member = block == xr.DataArray(np.unique(block), dims="group")
    return (xr.dot(values, member.astype(float), dim="channel") ** 2).sum("group")


def _over_channels(values: ArrayLike, leading: str) -> xr.DataArray:
    if isinstance(values, xr.DataArray):
        return values
    array = np.asarray(values, float)
    return xr.DataArray(array, dims=(leading, "channel")[-array.ndim :])


def precision_matrix(blocks: Blocks, r_within: float = 0.9, r_between: float = 0.3) -> xr.DataArray:
    """The inverse of each class's correlation matrix, over (label, channel, other_channel)."""
    _check_correlations(r_within, r_between)
    block = as_blocks(blocks)
    n_channels, private, shared = block.sizes["channel"], 1 - r_within, r_within - r_between
    in_block = private + _block_size(block) * shared
    identity = xr.DataArray(np.eye(n_channels), dims=("channel", "other_channel"))
    same_block = block == block.rename(channel="other_channel")
    precision = (
        -shared / (private * in_block) * same_block
        + identity / private
        - r_between / (in_block * (in_block + r_between * n_channels))
    )
    return _labelled(precision, "precision", "inverse of the correlation matrix")


def qda_average_condition(z: ArrayLike, blocks: Blocks) -> xr.DataArray:
    """A class's block energy over the mean of the other classes', over (sample, label).

    QDA can assign the Gaussian sample `z` to a class only where this is above 1.
    """
    energy = _block_energy(_over_channels(z, "sample"), as_blocks(blocks))
    ratio = (energy.sizes["label"] - 1) * energy / (energy.sum("label") - energy)
    return _labelled(ratio, "average_condition", "block energy relative to the other classes")


def _variance_by_chance(
    squares: xr.DataArray | float,
    total: xr.DataArray | float,
    channels: int,
    size: int,
    r: tuple[float, float],
) -> xr.DataArray:
    """E[wᵀΣw] over random divisions into blocks, given Σw² and Σw."""
    mean_correlation = r[1] + (r[0] - r[1]) * (size - 1) / (channels - 1)
    return xr.DataArray(squares + (total**2 - squares) * mean_correlation)


def expected_snr(
    weights: ArrayLike, blocks: Blocks, r_within: float = 0.9, r_between: float = 0.3
) -> xr.DataArray:
    """The variance of a weighted sum in each class, over its mean in a class with random blocks.

    `weights` has one entry per input, and may have a leading dimension.
    """
    _check_correlations(r_within, r_between)
    block, weight = as_blocks(blocks), _over_channels(weights, "pattern")
    squares, total = (weight**2).sum("channel"), weight.sum("channel")
    in_class = (
        (1 - r_within) * squares
        + r_between * total**2
        + (r_within - r_between) * _block_energy(weight, block)
    )
    by_chance = _variance_by_chance(
        squares, total, block.sizes["channel"], _block_size(block), (r_within, r_between)
    )
    return _labelled(in_class / by_chance, "expected_snr", "expected signal-to-noise ratio")


def clustering_gap(
    channels: int = 200, block_size: int = 10, r_within: float = 0.9, r_between: float = 0.3
) -> xr.DataArray:
    """The expected SNR that is lost when one of `n_synapses` equal synapses leaves their block.

    Examples
    --------
    >>> bool((clustering_gap() > 0).all())
    True
    """
    _check_correlations(r_within, r_between)
    counts = np.arange(
        2, 1 + checks.integer("block_size", block_size, at_least=2, at_most=channels)
    )
    n = xr.DataArray(counts, coords={"n_synapses": counts})
    by_chance = _variance_by_chance(n, n, channels, block_size, (r_within, r_between))
    gap = 2 * (n - 1) * (r_within - r_between) / by_chance
    return _labelled(gap, "clustering_gap", "expected SNR, clustered minus split")


def ei_diversity(
    n_exc: int,
    n_inh: int,
    *,
    mean_exc: float | None = None,
    mean_inh: float | None = None,
    channels: int = 200,
    block_size: int = 10,
    r_within: float = 0.9,
    r_between: float = 0.3,
) -> xr.DataArray:
    """Expected SNR of a shunting tip whose excitation and inhibition each fill part of one block.

    `placement` says whether that is the same block or two different ones. Synapses have weight 1,
    and the mean conductances are by default those of inputs with mean 1/2.
    """
    checks.integer("n_exc", n_exc, at_least=1, at_most=block_size - 1)
    checks.integer("n_inh", n_inh, at_least=1, at_most=block_size - n_exc)
    checks.integer("channels", channels, at_least=2 * block_size)
    weights = np.zeros((2, channels))
    weights[:, :n_exc] = 1 + (n_inh / 2 if mean_inh is None else mean_inh)
    for placement, first in enumerate((n_exc, block_size)):
        weights[placement, first : first + n_inh] = -(n_exc / 2 if mean_exc is None else mean_exc)
    snr = expected_snr(weights, np.arange(channels) // block_size, r_within, r_between)
    snr = snr.squeeze("label", drop=True).rename(pattern="placement")
    return snr.assign_coords(placement=["same block", "different blocks"])


def _poirazi(v: np.ndarray, poirazi: Poirazi | None) -> tuple[np.ndarray, np.ndarray]:
    """The nonlinearity and its slope."""
    if poirazi is None:
        return v, np.ones_like(v)
    threshold = checks.number("Poirazi's threshold", poirazi.threshold)
    rise = np.tanh(poirazi.slope * (v - threshold).clip(min=0) / (1 - threshold))
    slope = np.where(v > threshold, poirazi.slope * (1 - rise**2), v > 0)
    return v.clip(0, threshold) + (1 - threshold) * rise, slope


def shunting_variance(recording: Recording, poirazi: Poirazi | None = None) -> xr.DataArray:
    """The delta-method variance of a shunting tip's output, over (cell, section, label).

    It uses the moments of `g_exc` and `g_inh` alone, so it holds for distal sections only. Without
    `poirazi` it is that of `v_inf`. It needs small fluctuations, and falls well short on trained
    tips. With `poirazi` it also fails where the voltage straddles the threshold, at which the slope
    jumps. `activity` measures the variance.
    """
    recording = as_recording(recording, "g_exc", "g_inh")

    def estimate(g_exc: np.ndarray, g_inh: np.ndarray) -> list[np.ndarray]:
        exc, inh = g_exc.mean(axis=0), g_inh.mean(axis=0)
        total = 1 + exc + inh
        linearized = ((1 + inh) * g_exc - exc * g_inh) / total**2
        return [_poirazi(exc / total, poirazi)[1] ** 2 * linearized.var(axis=0)]

    conductances = [recording["g_exc"], recording["g_inh"]]
    variance = per_class(estimate, ["variance"], recording, conductances)["variance"]
    return _labelled(variance, "shunting_variance", "delta-method variance of the output")


def transfer_function(poirazi: Poirazi = _DEFAULT_POIRAZI) -> xr.Dataset:
    """A tip's `v_inf` and `v_out` over (g_inh, g_exc), and the Poirazi `curve` over `v`."""
    g, v = np.linspace(0, 20, 161), np.linspace(0, 1, 201)
    v_inf = g / (1 + g + g[:, None])
    variables = {
        "v_inf": (("g_inh", "g_exc"), v_inf),
        "v_out": (("g_inh", "g_exc"), _poirazi(v_inf, poirazi)[0]),
        "curve": ("v", _poirazi(v, poirazi)[0]),
    }
    coordinates = {"g_exc": g, "g_inh": g, "v": v, "threshold": poirazi.threshold}
    return described(xr.Dataset(variables, coordinates))
