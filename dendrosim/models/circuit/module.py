"""A circuit as a torch module."""

from typing import Any

import torch
from torch import Tensor, nn

from dendrosim.models.circuit.flat import FlatCircuit
from dendrosim.models.circuit.sources import INPUT
from dendrosim.models.module import checked_rates, only_part, trained_state
from dendrosim.stimuli.task import Split


class CompiledCircuit(nn.Module):
    """What `Circuit.compile` gives. Called on rates, it gives the last population's logits.

    ``module["inter"]`` is one population's own module. A frozen one has no gradients.
    """

    def __init__(
        self, circuit: FlatCircuit, device: str | torch.device, dtype: torch.dtype | None
    ) -> None:
        super().__init__()
        self.start = circuit
        self.populations = nn.ModuleList(each.compile(device, dtype) for each in circuit.networks)
        for name in (name for name, each in circuit.populations.items() if each.is_frozen):
            self[name].requires_grad_(False)

    def __getitem__(self, name: str) -> Any:
        return dict(zip(self.start.populations, self.populations, strict=True))[name]

    def forward(self, x: Any) -> Tensor:
        circuit = self.start
        if not circuit.hidden:
            return self.populations[0](x)
        circuit.refuse_spikes(x)
        given: Any = x.x if isinstance(x, Split) else x
        rates = {INPUT: checked_rates(given, circuit.sizes[INPUT], next(self.parameters()))}
        for name, own in circuit.populations.items():
            logits = self[name](torch.cat([rates[each] for each in own.sources.in_order], dim=1))
            threshold, width = own.sigmoid
            rates[name] = ((logits - threshold) / width).sigmoid() if width else logits.relu()
        return logits


def trained_circuit(module: object) -> FlatCircuit:
    """Of the one compiled circuit in a module."""
    found = only_part(module, CompiledCircuit)
    return found.start.with_networks({n: trained_state(found[n]) for n in found.start.populations})
