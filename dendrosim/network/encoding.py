"""What a trained network remembers of its task: how samples become rates, and the classes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dendrosim.labelled.arrays import Arrays, along
from dendrosim.stimuli.rates import as_matrix
from dendrosim.stimuli.rescaling import Rescaler
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split, Task
from dendrosim.support.errors import abridge, warn

GROUP = "inputs"
"""Where results and saved networks keep it."""

_FAR = 3.0
_FAR_AFTER_RESCALING = 1.5
_FAINT = 0.05


@dataclass(frozen=True)
class Encoding:
    classes: np.ndarray
    rescaler: Rescaler
    poisson_rate: float | None = None
    """If the spikes were drawn from rates: the firing rate in Hz that an input of 1 got."""

    @classmethod
    def of(cls, task: Task) -> Self:
        return cls(task.classes, task.rescaler or Rescaler(None, task.train.x), task.poisson_rate)

    def samples(self, x: Any) -> Split:
        """A user's samples as the training samples were given to the network, without labels."""
        spikes = x if isinstance(x, Spikes) else None
        if spikes is not None and self.poisson_rate is not None:
            rates = spikes.rates(self.poisson_rate)
        else:
            raw = as_matrix(x) if spikes is None else spikes.rates()
            rates = self.rescaler(raw)
            if self.rescaler.method is None:
                self.point_out_strange(rates)
            elif (share := self._share_outside(raw)) > 0.5:
                warn(
                    f"{share:.0%} of the input lies outside the range of the training samples. "
                    "predict rescales by itself, so give it samples as they were measured."
                )
        return Split(rates, np.zeros(len(rates), np.int64), self.classes, spikes)

    def _share_outside(self, raw: np.ndarray) -> float:
        return float(np.mean((raw < self.rescaler.low) | (raw > self.rescaler.high)))

    def point_out_strange(self, rates: np.ndarray) -> None:
        """Warn of rates far from those of the training, as raw samples would be."""
        peak, method = float(rates.max()), self.rescaler.method
        if method is None:
            if peak > _FAR * (highest := self.rescaler.high.max()):
                warn(f"The input reaches {peak:.4g}, but that of the training only {highest:.4g}.")
        elif peak > _FAR_AFTER_RESCALING or (
            0 < peak < _FAINT and self.rescaler.high.max() < _FAR * _FAINT
        ):
            warn(
                f"The input reaches {peak:.4g}, but the network learned from samples that were "
                f"rescaled ({method}) to rates from 0 to 1. Use network.predict(x) for raw "
                "samples, or simulate network.rescaled(x)."
            )

    def point_out_other_classes(self, classes: np.ndarray) -> None:
        if [str(label) for label in classes] != [str(label) for label in self.classes]:
            warn(
                f"The network learned the classes {abridge(self.classes)}, but these samples have "
                f"{abridge(classes)}. They are matched in that order."
            )

    def arrays(self, most_ranks: int | None = None) -> Arrays:
        """`most_ranks` thins a rank rescaling to so many quantiles, and moves a rate by 1/that."""
        fitted = self.rescaler.arrays()
        arrays = {
            "class_name": along("cell", self.classes.astype(str)),
            "class_type": along("", self.classes.dtype.kind),
            "rescale": along("", self.rescaler.method or "none"),
            "input_low": along("channel", fitted["low"]),
            "input_high": along("channel", fitted["high"]),
        }
        if (ranks := fitted.get("sorted")) is not None:
            count = min(ranks.shape[1], most_ranks or ranks.shape[1])
            kept = np.linspace(0, ranks.shape[1] - 1, count).round().astype(int)
            arrays["input_ranks"] = along("channel rank", ranks[:, kept])
        if self.poisson_rate is not None:
            arrays["poisson_rate"] = along("", self.poisson_rate)
        return arrays

    @classmethod
    def from_arrays(cls, values: Mapping[str, np.ndarray], n_cells: int) -> Self | None:
        """Without any padding. A model whose measurement failed has none."""
        method: Any = str(values["rescale"])
        n_channels = int(np.isfinite(values["input_low"]).sum())
        if not method or not n_channels:
            return None
        fitted = {name: values[f"input_{name}"][:n_channels] for name in ("low", "high")}
        if method == "rank":
            ranks = values["input_ranks"][:n_channels]
            fitted["sorted"] = ranks[:, np.isfinite(ranks[0])]
        names, kind = values["class_name"][:n_cells].astype(str), str(values["class_type"])
        numeric = {"i": np.int64, "u": np.uint64, "f": np.float64}
        classes = names == "True" if kind == "b" else names.astype(numeric.get(kind, str))
        rate = float(values.get("poisson_rate", np.nan))
        rescaler = Rescaler.from_arrays(None if method == "none" else method, fitted)
        return cls(classes, rescaler, None if np.isnan(rate) else rate)
