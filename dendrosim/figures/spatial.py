"""Clustering against the distance between synapses."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from dendrosim.analysis.inputs import group_of
from dendrosim.analysis.summaries import by_preference
from dendrosim.figures.over_seeds import plot_curves
from dendrosim.figures.style import GREY, add_legend, colours, plain_text
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError


def plot_spatial_clustering(
    result: xr.Dataset | xr.DataTree,
    quantity: str = "same_block",
    *,
    preference: str = "preferred",
    ax: Axes | None = None,
) -> Axes:
    """Draw a curve against path distance for each kind of pair, and its null as a dashed line.

    If most cells have a length scale, the legend gives its median and their number.

    Parameters
    ----------
    result
        Of `analysis.spatial_clustering`, for one condition. Cells are averaged. For a single cell
        and class, a band shows the central 95% of the shuffles.
    quantity
        ``"same_block"``, ``"input_correlation"``, or a protocol's ``"same_block_count"``.
    preference
        Whose blocks count: those of each cell's ``"preferred"`` class, or of the ``"other"`` ones.
        A result that is already of one `label` is drawn as it is.
    """
    checks.choice("quantity", quantity, ("same_block", "same_block_count", "input_correlation"))
    checks.choice("preference", preference, ("preferred", "other"))
    data = group_of(result, "spatial_clustering", ["same_block"], "spatial_clustering's result")
    if quantity not in data:
        raise DendrosimError(
            f"This result has no {quantity}. Correlations need a task or samples, and outside a "
            "protocol weighted=False gives same_block by counts."
        )
    data = data.squeeze(
        [d for d in data.dims if d in ("condition", "snapshot") and data.sizes[d] == 1]
    )
    data = data.expand_dims([dim for dim in ("cell", "pair") if dim not in data.dims])
    if "label" in data.dims:
        data = data.assign_coords(preferred=data["preferred"].broadcast_like(data["cell"]))
        chosen = data["preferred"] == (preference == "preferred")
    else:
        chosen = xr.ones_like(data["cell"], bool)
    data = data.isel(pair=data["n_pairs"].sum([d for d in data["n_pairs"].dims if d != "pair"]) > 0)

    def averaged(name: str) -> xr.DataArray:
        if "label" not in data.dims:
            return data[name].mean("cell", keep_attrs=True)
        return by_preference(data[name]).sel(preference=preference)

    bounds = (-1 if quantity == "input_correlation" else 0, 1)
    ax = plot_curves(averaged(quantity), "pair_distance", hue="pair", bounds=bounds, ax=ax)
    curves = dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    null = averaged(f"{quantity}_null").broadcast_like(data["pair_distance"])
    null = null.mean("seed") if "seed" in null.dims else null
    is_single = quantity == "same_block" and "seed" not in data.dims and chosen.sum() == 1
    for pair, colour in zip(data["pair"].values, colours(data["pair"].values), strict=True):
        at = data["pair_distance"]
        ax.plot(at, null.sel(pair=pair), color=colour, ls="--", lw=0.8, zorder=1)
        if is_single:
            low, high = (averaged(f"same_block_{end}").sel(pair=pair) for end in ("low", "high"))
            ax.fill_between(at, low, high, color=colour, alpha=0.15, lw=0)
        fitted = data["length_scale"].sel(pair=pair).where(chosen)
        n_tested = int(data["p_value"].sel(pair=pair).where(chosen).count())
        if quantity == "same_block":
            curves[plain_text(pair)].set_label(_name(pair, fitted.values, n_tested))
    shuffled = data[f"{quantity}_null"].attrs.get("null", "places shuffled")
    shuffled += ", with 95% band" * bool(is_single)
    ax.plot([], [], color=GREY, ls="--", lw=0.8, zorder=0, label=shuffled)
    ax.set_xlim(left=0)
    ax.set_xlabel("path distance (µm)")
    if quantity != "input_correlation":
        ax.set(ylim=(0, None), ylabel="share of pairs from one block")
    add_legend(ax)
    return ax


def _name(pair: str, fitted: np.ndarray, n_tested: int) -> str:
    # One cell in a hundred passes the test by chance, and would give a flat curve a length.
    if (found := fitted[np.isfinite(fitted)]).size <= n_tested / 2:
        return plain_text(pair)
    where = f" ({found.size} of {n_tested} cells)" if n_tested > 1 else ""
    return f"{plain_text(pair)}, λ = {np.median(found):.0f} µm{where}"
