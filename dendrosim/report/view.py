"""One experiment's part of the results, and what its figures share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from dendrosim.figures.style import plain_text

MOST_CONDITIONS = 8
"""Figures with a panel per condition show this many."""

_SWITCHES = {"shunting": "shunting", "poirazi": "Poirazi", "deepst": "DeepST"}


class Drawn(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


@dataclass(frozen=True)
class View:
    results: xr.DataTree
    index: int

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
        return [label.partition("=")[2] for label in labels] if keys == ["morphology"] else labels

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
        data = self.results[name].to_dataset().isel(condition=self._positions)
        return data.assign_coords(condition=("condition", self.labels, {"long_name": "condition"}))

    def shown(self, name: str) -> xr.Dataset:
        """As `group`, for the conditions that get a panel each."""
        return self.group(name).isel(condition=slice(MOST_CONDITIONS))

    @property
    def omitted(self) -> str:
        total = len(self.labels)
        return (
            f" The first {MOST_CONDITIONS} of {total} conditions are shown."
            if total > MOST_CONDITIONS
            else ""
        )

    @property
    def chance(self) -> float | None:
        model = self.group("model")
        n_classes = (
            set(model["gain"].count("cell").values.ravel()) - {0} if "gain" in model else set()
        )
        return 1 / n_classes.pop() if len(n_classes) == 1 else None

    def measured(self, group: str, dimension: str) -> xr.Dataset | None:
        """The lesions or baselines that this experiment asked for."""
        if group not in self.results.children:
            return None
        data = self.group(group)
        names = [name for name in dict.fromkeys(self.measures) if name in data[dimension].values]
        return data.sel({dimension: names}) if names else None


def new_figure(width: float, height: float) -> Figure:
    """Made without pyplot, so that no window opens and no notebook shows it."""
    return Figure(figsize=(width, height), layout="constrained")


def one_legend(figure: Figure, n_columns: int = 6) -> None:
    """Replace the panels' legends by one below the figure."""
    entries: dict[str, Artist] = {}
    for ax in figure.axes:
        handles, names = ax.get_legend_handles_labels()
        entries |= dict(zip(names, handles, strict=True))
        if legend := ax.get_legend():
            legend.remove()
    if entries:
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
