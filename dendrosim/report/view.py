"""One experiment's part of the results, and what its figures share."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from dendrosim.figures.style import is_explanation, legend_entries, plain_text

MOST_CONDITIONS = 8
"""Figures with a panel per condition show this many."""

_SWITCHES = {"shunting": "shunting", "poirazi": "Poirazi", "deepst": "DeepST"}


class Drawn(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure
    explorer: dict[str, Any] | None = None
    """Shown on the page in place of the figure, which is still saved."""


@dataclass(frozen=True)
class View:
    results: xr.DataTree
    index: int
    _groups: dict[str, xr.Dataset] = field(default_factory=dict)

    def _about(self, name: str) -> Any:
        return self.results.children["experiments"].dataset[name].values[self.index]

    @property
    def name(self) -> str:
        return str(self._about("experiment"))

    @property
    def description(self) -> str:
        return str(self._about("description"))

    @property
    def swept(self) -> list[str]:
        return str(self._about("swept")).splitlines()

    @property
    def measures(self) -> list[str]:
        return str(self._about("measures")).splitlines()

    @cached_property
    def _positions(self) -> np.ndarray:
        order = self._about("condition_order")
        return np.argsort(order)[np.count_nonzero(order < 0) :]

    @cached_property
    def labels(self) -> list[str]:
        """Short names of the conditions. A sweep of switches is named by what is off."""
        labels = self._about("condition_label")[self._positions].tolist()
        keys = [key.rpartition(".")[2] for key in self.swept]
        if (
            keys
            and set(keys) <= set(_SWITCHES)
            and all(self.results[k].dtype == bool for k in self.swept)
        ):
            return [self.switches_off(position, keys) for position in self._positions]
        if keys in (["morphology"], ["conditions", "morphology"]):
            return [label.replace("morphology=", "", 1) for label in labels]
        return labels

    def switches_off(self, position: int, keys: list[str]) -> str:
        off = [_SWITCHES[key] for key in keys if not self.results.dataset[key].values[position]]
        if len(keys) == 1:
            return f"{_SWITCHES[keys[0]]} {'off' if off else 'on'}"
        return {0: "all on", len(keys): "all off"}.get(len(off), f"{' and '.join(off)} off")

    @property
    def switch_labels(self) -> list[str]:
        return [self.switches_off(position, list(_SWITCHES)) for position in self._positions]

    def has(self, group: str, measure: str) -> bool:
        return measure in self.measures and group in self.results.children

    def group(self, name: str) -> xr.Dataset:
        """A group of the results, for this experiment's conditions."""
        if name not in self._groups:
            data = self.results[name].to_dataset().isel(condition=self._positions)
            labels = ("condition", self.labels, {"long_name": "condition"})
            self._groups[name] = data.assign_coords(condition=labels)
        return self._groups[name]

    def shown(self, name: str) -> xr.Dataset:
        """As `group`, for the conditions that get a panel each."""
        return self.group(name).isel(condition=slice(MOST_CONDITIONS))

    def with_values(
        self, values: xr.DataArray, most: int = MOST_CONDITIONS
    ) -> tuple[xr.DataArray, str]:
        """The first conditions that have any of these values, and a sentence on the rest."""
        others = [dim for dim in values.dims if dim != "condition"]
        found = np.flatnonzero(values.notnull().any(others).values)
        note = f" The first {most} of {len(found)} conditions are shown." * (len(found) > most)
        return values.isel(condition=found[:most]).transpose("condition", ...), note

    @property
    def has_first_condition(self) -> bool:
        """That of the whole run, whose stimulus is the stored example."""
        return 0 in self._positions

    @property
    def omitted(self) -> str:
        total = len(self.labels)
        return (
            f" The first {MOST_CONDITIONS} of {total} conditions are shown."
            if total > MOST_CONDITIONS
            else ""
        )

    @cached_property
    def class_counts(self) -> set[int]:
        model = self.group("model")
        if "gain" not in model:
            return set()
        return set(model["gain"].count("cell").values.ravel().tolist()) - {0}

    @property
    def chance(self) -> float | None:
        return 1 / min(self.class_counts) if len(self.class_counts) == 1 else None

    @property
    def against_chance(self) -> dict[str, Any]:
        """Keywords for a plot of accuracies."""
        return {"reference": self.chance, "reference_label": "chance", "bounds": (0, 1)}

    @cached_property
    def is_spatial(self) -> np.ndarray:
        """Per condition: whether its synapses have positions."""
        model = self.group("model")
        return (
            model["spatial"].values == 1 if "spatial" in model else np.zeros(len(self.labels), bool)
        )

    def first_trained(self, among: np.ndarray | bool = True) -> dict[str, int] | None:
        """The position of the first model with a result, among the conditions in a mask."""
        is_ok = (self.group("/")["status"].values == "ok") & np.reshape(among, (-1, 1))
        found = np.argwhere(is_ok).tolist()
        return dict(zip(("condition", "seed"), found[0], strict=True)) if found else None

    def which(self, at: dict[str, int]) -> str:
        """Words for the model at that position."""
        condition = f" of “{self.labels[at['condition']]}”" * (len(self.labels) > 1)
        return f"seed {self.results.dataset['seed'].values[at['seed']]}{condition}"

    def measured(self, group: str, dimension: str) -> xr.Dataset | None:
        """The lesions or baselines that this experiment asked for."""
        if group not in self.results.children:
            return None
        data = self.group(group)
        names = [name for name in dict.fromkeys(self.measures) if name in data[dimension].values]
        return data.sel({dimension: names}) if names else None


def interval(mean: float, low: float, high: float, digits: int = 3) -> str:
    if math.isnan(mean):
        return "no result"
    text = f"{mean:.{digits}f}"
    text += "" if math.isnan(low) else f" ({low:.{digits}f} to {high:.{digits}f})"
    return text.replace("-", "−")


def rows_of(table: xr.Dataset, along: str) -> list[dict[Any, Any]]:
    """Of the variables over that dimension alone."""
    names = [name for name, values in table.variables.items() if values.dims == (along,)]
    columns = [table[name].values.tolist() for name in names]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def new_figure(width: float, height: float) -> Figure:
    """Made without pyplot, so that no window opens and no notebook shows it."""
    return Figure(figsize=(width, height), layout="constrained")


def one_legend(figure: Figure, n_columns: int = 6) -> None:
    """Replace the panels' legends by one below the figure."""
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        entries |= {name: handle for handle, name in legend_entries(ax)}
        if legend := ax.get_legend():
            legend.remove()
    if entries:
        entries = dict(sorted(entries.items(), key=lambda entry: is_explanation(entry[1])))
        below: Any = "outside lower center"
        figure.legend(
            entries.values(),
            list(entries),
            loc=below,
            ncols=min(n_columns, len(entries)),
        )


def panel_title(condition: xr.DataArray) -> str:
    """Empty for a run without a sweep."""
    name = str(condition.item())
    return (
        ""
        if name == "default"
        else plain_text(name).replace(", ", ",\n" if len(name) > 22 else ", ")
    )
