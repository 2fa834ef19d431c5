"""One network of cable cells as a torch module."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from dendrosim.cells.varying import Factor, Vary
from dendrosim.kernels.adam import SMALLEST_WEIGHT
from dendrosim.models.cable.cable import Parameter, WiredCable
from dendrosim.models.cable.changes import with_values
from dendrosim.models.cable.instances import WEIGHTS, values_of
from dendrosim.models.cable.locations import location_coordinates, recorded_nodes
from dendrosim.models.cable.steady.samples import solved_batches
from dendrosim.models.cable.time.differentiable import differentiable_outputs, differentiable_run
from dendrosim.models.cable.torch_backend import TorchBackend
from dendrosim.models.cable.variants import CLAMP, varied
from dendrosim.models.devices import require_device
from dendrosim.models.interface import Place, RunSettings
from dendrosim.models.module import CompiledNetwork, inverse_softplus
from dendrosim.models.named_locations import as_places
from dendrosim.stimuli.spikes import Spikes
from dendrosim.stimuli.task import Split
from dendrosim.support import checks
from dendrosim.support.errors import DendrosimError


def _by_label(values: Iterable[Parameter]) -> dict[str, Parameter]:
    keys: dict[str, Parameter] = {}
    for key in values:
        if keys.setdefault(key.label, key) != key:
            raise DendrosimError(
                f"Two parameters would both be called {key.label}. Rename {key.name} or "
                f"{key.mechanism}."
            )
    return {label: key for label, key in keys.items() if key != WEIGHTS}


class _Factors(nn.ParameterDict):
    """Takes a name such as ``gbar_Nav1.6``, and keeps it with a comma: torch refuses the dot."""

    def __getitem__(self, key: str) -> Any:
        return super().__getitem__(key.replace(".", ","))

    def __setitem__(self, key: str, value: Any) -> None:
        super().__setitem__(key.replace(".", ","), value)

    def __contains__(self, key: str) -> bool:
        return super().__contains__(key.replace(".", ","))


class CompiledCable(CompiledNetwork):
    """What `Network.compile` gives for cable cells. Called on rates or spikes, it gives logits.

    At first only the weights have gradients, as in `train`. `learn` adds the biophysics.

    Attributes
    ----------
    theta
        The weights are ``softplus(theta)``, over (cell, valence, slot).
    log_gain
        Per cell: the logarithm of the readout gain.
    log_factor
        By name: each biophysical value is its compiled one times ``exp(log_factor)``. So it keeps
        its sign, one learning rate suits all, and weight decay pulls it back to its start.

    Examples
    --------
    >>> from dendrosim import Cell, IClamp, Network
    >>> cell = Cell("point", model="cable")
    >>> clamp = IClamp(cell.soma(0.5), amp=0.01)
    >>> module = Network(cell, n_cells=1).compile().learn("g_pas")
    >>> module.simulate().sum().backward()
    >>> bool(module.log_factor["g_pas"].grad.sum() < 0)  # More leak, less depolarization.
    True
    """

    def __init__(
        self, network: WiredCable, device: str | torch.device, dtype: torch.dtype | None
    ) -> None:
        super().__init__()
        require_device(str(device))
        self.start = network

        def parameter(values: Tensor, learned: bool = False) -> nn.Parameter:
            return nn.Parameter(values.to(device, dtype or torch.float32), requires_grad=learned)

        weight = torch.tensor(network.weight).clamp(min=SMALLEST_WEIGHT)
        self.theta = parameter(inverse_softplus(weight), learned=True)
        self.log_gain = parameter(torch.tensor(network.gain).log())
        self.log_factor = _Factors()
        for label, key in _by_label(values := values_of(network)).items():
            if key.kind in ("cable", "density"):  # Any other gets its factor from `learn`.
                self.log_factor[label] = parameter(torch.zeros(values[key].shape))

    def __getstate__(self) -> dict[str, Any]:
        return {name: each for name, each in super().__getstate__().items() if name != "_held"}

    def learn(self, *names: str, uniform: bool = False) -> Self:
        """Give gradients to ``"Ra"``, ``"cm"``, ``"g_pas"``, ``"e_pas"``, ``"gnabar_hh"``...

        `Ra` and `cm` then vary by section, and densities and ions (``"ek"``) by segment; if
        `uniform`, each cell has one factor for all of them. A parameter of a receptor or a point
        process, such as ``"gmax_nmda"``, has a factor for each distinct one, or one for all.
        Call it before you make the optimizer.
        """
        keys = _by_label(values := values_of(self.start))
        for name in [checks.choice("parameter", name, keys) for name in names]:
            if name not in self.log_factor:
                self.log_factor[name] = nn.Parameter(self.theta.new_zeros(values[keys[name]].shape))
            factor = self.log_factor[name].detach()
            if uniform:
                self.log_factor[name] = nn.Parameter(factor.mean(dim=1, keepdim=True))
            self.log_factor[name].requires_grad_()
        return self

    def _values(self) -> tuple[TorchBackend, dict[Parameter, Tensor]]:
        """With the present factors, and on the device to which the module may have been moved."""
        like = self.theta.device, self.theta.dtype
        if vars(self).get("_held", [None])[0] != like:
            with torch.inference_mode(False):
                backend = TorchBackend(self.start.cable.nodes.parent, *like)
            start = {k: backend.array(np.nan_to_num(x)) for k, x in values_of(self.start).items()}
            self._held = like, backend, start
        _, backend, start = self._held
        values = {
            key: each * self.log_factor[key.label].exp() if key.label in self.log_factor else each
            for key, each in start.items()
        }
        return backend, values | {WEIGHTS: self.weight}

    @property
    def weight(self) -> Tensor:
        return nn.functional.softplus(self.theta)

    def _rates(self, x: Any) -> Tensor:
        given: Any = x.x if isinstance(x, Split) else x
        rates = self.checked_rates(given, self.start.n_channels, like=self.theta)
        if not (rates >= 0).all():
            raise DendrosimError(
                "Input rates must be numbers of at least 0, as conductances cannot be negative. "
                "End the layers before the cells in a sigmoid or a softplus."
            )
        return rates

    def _varied(
        self, vary: Vary | None
    ) -> tuple[WiredCable, TorchBackend, dict[Parameter, Tensor]]:
        """The network, and `_values` with the varied ones. Those may have gradients too."""
        network, (backend, values) = varied(self._now(), vary), self._values()
        for variation, given in zip(network.cable.variations, (vary or {}).values(), strict=True):
            given = given.values if isinstance(given, Factor) else given
            own = (
                given.to(self.theta)
                if isinstance(given, Tensor)
                else backend.array(variation.values)
            )
            if own.requires_grad and variation.parameter.kind == CLAMP:
                raise DendrosimError(
                    f"{variation.label} cannot have a gradient, as a clamp's levels and times are "
                    "not differentiated. Detach it, or write the stimulus as a PointProcess."
                )
            values[variation.key] = own.reshape(1, -1)
        return network, backend, values

    def forward(self, x: Tensor | np.ndarray | Spikes | Split) -> Tensor:
        """Logits over (sample, cell): of rates at steady state, or of spikes through time."""
        network = self._now()
        if (spikes := self._spikes(x)) is None:
            given = network.as_read_out(), self._rates(x), *self._values()
            batches = solved_batches(*given, checks_stability=True)
            outputs = torch.cat([each.equations.output(each.v).T for each in batches])
        else:
            outputs = differentiable_outputs(network, *self._values(), network.classifying(spikes))
        return outputs * self.log_gain.exp()

    def _spikes(self, given: object) -> Spikes | None:
        spikes = given.spikes if isinstance(given, Split) else given
        if not isinstance(spikes, Spikes):
            return None
        if spikes.n_channels > self.start.n_channels and not self.takes_more_channels:
            raise DendrosimError(
                f"The spikes have {spikes.n_channels:,} inputs, and the network has "
                f"{self.start.n_channels:,}."
            )
        return spikes

    @property
    def locations(self) -> list[str]:
        """What ``record="all"`` stands for."""
        return location_coordinates(self.start, recorded_nodes(self.start))["location"][1].tolist()

    def _places(self, record: Any) -> list[Place]:
        names, nodes = self.start.names, self.start.cable.nodes
        if isinstance(record, str) and record == "all":
            return [
                (names[nodes.section[n]], float(nodes.x[n])) for n in recorded_nodes(self.start)
            ]
        return as_places(names[0] if record is None else record, names, self.start.layers.tolist())

    def simulate(
        self,
        x: Tensor | np.ndarray | Split | None = None,
        record: Any = "all",
        *,
        vary: Vary | None = None,
    ) -> Tensor:
        """The steady voltage over (sample, cell, location). `record` and `vary` are as for `run`.

        Without `x` the synapses are silent. A clamp with a list of amplitudes gives a sample each.
        """
        if isinstance(record, str) and record == "all":
            nodes = recorded_nodes(self.start).tolist()
        else:
            nodes = [self.start.node_of(place) for place in self._places(record)]
        rates = self._rates(np.zeros((1, self.start.n_channels)) if x is None else x)
        network, backend, values = self._varied(vary)
        batches = solved_batches(
            network, rates, backend, values, may_vary=True, checks_stability=True
        )
        parts = [each.v[nodes] for each in batches]
        return torch.cat(parts, dim=2).permute(2, 1, 0)

    def run(
        self,
        duration: float | None = None,
        *,
        dt: float | None = None,
        v_init: float | str | None = None,
        spikes: Spikes | Split | None = None,
        rates: Tensor | np.ndarray | Split | None = None,
        vary: Vary | None = None,
        record: Any = None,
        record_every: float | None = None,
        engine: str = "auto",
    ) -> Tensor:
        """The voltage over (trial, cell, location, time). `Network.run` documents the arguments.

        The values in `vary` may be tensors, and then each trial's gets its own gradient. In float64
        the default `engine` is torch's, which has second derivatives. ``"fused"`` is far faster.
        """
        trials = self._spikes(spikes)
        if spikes is not None and trials is None:
            raise DendrosimError(
                f"spikes must be Spikes or a split of spikes, not {type(spikes).__name__}."
            )
        settings = RunSettings(
            duration=duration,
            dt=dt,
            v_init=v_init,
            spikes=trials,
            rates=None if rates is None else self._rates(rates),
            record=self._places(record),
            record_every=record_every,
        )
        return differentiable_run(*self._varied(vary), settings, engine)

    def _now(self) -> WiredCable:
        """For what is checked, or searched for, on NumPy. That does not depend on the weights."""
        has_moved = any(factor.any() for factor in self.log_factor.values())
        return self.flat() if has_moved else self.start

    def flat(self) -> WiredCable:
        def numbers(values: Tensor) -> np.ndarray:
            return values.detach().cpu().double().numpy()

        start, factors = self.start, self.log_factor
        values = {
            key: each * np.exp(numbers(factors[key.label])) if key.label in factors else each
            for key, each in values_of(start).items()
        }
        values[WEIGHTS] = np.where(start.used, np.logaddexp(0, numbers(self.theta)), 0)
        return replace(with_values(start, values), gain=np.exp(numbers(self.log_gain)))
