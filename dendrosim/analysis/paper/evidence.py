"""The values per seed that the claims are tested on. A KeyError means that a run lacks them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from dendrosim.analysis.responses import PREFERENCES
from dendrosim.morphology.branches import LAYERS

_PAPER_CELL = {"morphology": "binary_depth2", "shunting": True, "poirazi": True, "deepst": True}
_SWITCHES = {"shunting": "shunting", "poirazi": "Poirazi", "deepst": "DeepST"}


def stacked(parts: dict[str, xr.DataArray], dimension: str = "part") -> xr.DataArray:
    bare = [part.reset_coords(drop=True) for part in parts.values()]
    return xr.concat(bare, dimension).assign_coords({dimension: list(parts)})


def _layer_averages(values: xr.DataArray, median: bool) -> xr.DataArray:
    """`layer` takes the place of `cell` and `section`, and `preference` that of any `label`."""
    over = [name for name in ("cell", "section", "label") if name in values.dims]
    mask = values["layer"].variable == xr.Variable("layer", list(LAYERS))
    labels = {"layer": list(LAYERS)}
    if "label" in over:
        mask = mask & (values["preferred"].variable == xr.Variable("preference", [1, 0]))
        labels["preference"] = PREFERENCES
    chosen = values.variable.where(mask)
    count = chosen.count(over)
    average = (
        chosen.where(count > 0, 0).median(over) if median else chosen.sum(over) / count.clip(1)
    ).where(count > 0)
    kept = {name: values[name].values for name in values.dims if name not in over}
    return xr.DataArray(average, kept | labels)


class Run:
    """Finds conditions in a run's results, and keeps the averages that many claims share."""

    def __init__(self, results: xr.DataTree) -> None:
        self.results = results
        self._averages: dict[tuple[str, int, bool], xr.DataArray] = {}

    def _in_experiment(self, name: str) -> np.ndarray:
        experiments = self.results["experiments"].dataset
        orders = experiments["condition_order"].values[experiments["experiment"].values == name]
        return (orders >= 0).any(axis=0)

    def matching(self, **wanted: object) -> np.ndarray:
        return np.all([self.results[key].values == value for key, value in wanted.items()], axis=0)

    def condition(self, tuned: bool, **wanted: object) -> int:
        own = self._in_experiment("tuned_ablation")
        # Where tuning found the defaults best, one condition serves both.
        allowed = own if tuned else ~own | self._in_experiment("ablation")
        if "cell_model" in self.results.coords:  # Earlier results hold the paper's model alone.
            wanted["cell_model"] = "dendrinet"
        matches = np.flatnonzero(self.matching(**wanted) & allowed)
        if len(matches) != 1:
            raise KeyError(wanted)
        return int(matches[0])

    def values(self, path: str, condition: int) -> xr.DataArray:
        group, _, name = path.rpartition("/")
        values = self.results[group or "/"].dataset[name].isel(condition=condition)
        return values.drop_vars([name for name, each in values.coords.items() if not each.ndim])

    def by_layer(self, path: str, condition: int, median: bool) -> xr.DataArray:
        if (key := (path, condition, median)) not in self._averages:
            self._averages[key] = _layer_averages(self.values(path, condition), median)
        return self._averages[key]


@dataclass(frozen=True)
class Evidence:
    """Of the paper's cell under one reading, or of a cell that differs as keywords say."""

    run: Run
    readout: str = "fixed"
    tuned: bool = False
    median: bool = False
    sparse: str = "masked_mlp_raw"
    weight_shuffle: str = "shuffle_weights"

    def _condition(self, changes: dict[str, Any]) -> int:
        return self.run.condition(self.tuned, readout=self.readout, **_PAPER_CELL | changes)

    def values(self, path: str, **changes: Any) -> xr.DataArray:
        return self.run.values(path, self._condition(changes))

    def by_layer(self, path: str, **changes: Any) -> xr.DataArray:
        return self.run.by_layer(path, self._condition(changes), self.median)

    def accuracy(self, **changes: Any) -> xr.DataArray:
        return self.values("accuracy", **changes)

    def ablated(self, most: int) -> xr.DataArray:
        """Accuracies with one to `most` of the three components off."""
        parts = {}
        for offs in np.ndindex(2, 2, 2):
            off = [name for name, is_off in zip(_SWITCHES, offs, strict=True) if is_off]
            if 0 < len(off) <= most:
                name = f"{' and '.join(_SWITCHES[each] for each in off)} off"
                parts[name] = self.accuracy(**dict.fromkeys(off, False))
        return stacked(parts)

    def baseline(self, name: str, morphology: str = "binary_depth2") -> xr.DataArray:
        """A baseline depends on the data and on the cell's size, so any such condition serves."""
        for condition in np.flatnonzero(self.run.matching(morphology=morphology)).tolist():
            values = self.run.values("baselines/accuracy", condition).sel(baseline=name, drop=True)
            if values.notnull().any():
                return values
        raise KeyError(name)

    def lead_over_mlps(self, morphology: str, *sparse: str) -> xr.DataArray:
        """Over the two dense MLPs, and any sparse ones that are named."""
        mlps = stacked(
            {name: self.baseline(name, morphology) for name in ("mlp1", "mlp2", *sparse)}
        )
        return self.accuracy(morphology=morphology) - mlps

    def chance(self) -> xr.DataArray:
        return 1 / self.values("model/gain").count("cell")

    def lesioned(self, kind: str, valence: str, fraction: str = "") -> xr.DataArray:
        kind = self.weight_shuffle if kind == "shuffle_weights" else kind
        name = f"{kind} {valence} {fraction}".strip()
        accuracy = self.values("lesions/accuracy").sel(lesion=name, drop=True)
        return accuracy.sum("repeat", min_count=1) / accuracy.count("repeat")

    def fan_in(self, layer: str, **changes: Any) -> xr.DataArray:
        return self.by_layer("connectivity/fan_in", **changes).sel(layer=layer, drop=True)

    def entropy(self, layer: Any, valence: str, preference: Any, **changes: Any) -> xr.DataArray:
        values = self.by_layer("clustering/h_norm", **changes)
        return values.sel(layer=layer, valence=valence, preference=preference, drop=True)

    def activity(self, statistic: str, layer: Any, quantity: Any, **changes: Any) -> xr.DataArray:
        values = self.by_layer(f"ei/{statistic}", **changes)
        return values.sel(layer=layer, quantity=quantity, drop=True)

    def correlation(self, **changes: Any) -> xr.DataArray:
        """Of excitation and inhibition, in distal sections."""
        return self.by_layer("ei/correlation", **changes).sel(layer="distal", drop=True)


def preferred(values: xr.DataArray) -> xr.DataArray:
    return values.sel(preference="preferred", drop=True)


def other(values: xr.DataArray) -> xr.DataArray:
    return values.sel(preference="other", drop=True)


def shift(values: xr.DataArray) -> xr.DataArray:
    """The preferred class minus the others."""
    return preferred(values) - other(values)
