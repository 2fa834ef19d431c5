"""A circuit of the paper's model as a competent user would write it in PyTorch: a peer for timing.

Dense masked weights and fused Adam. It neither rewires nor decays, which favours it a little.
"""

import numpy as np
import torch
from plain_torch import BATCH_SIZE, poirazi
from torch import Tensor, nn

from dendrosim import PCC
from dendrosim.models.circuit.flat import FlatCircuit
from dendrosim.models.engine import Engine
from dendrosim.morphology.branches import depths


class BinaryTrees(nn.Module):
    """One population. A valence without synapses costs nothing."""

    def __init__(self, circuit: FlatCircuit, name: str) -> None:
        super().__init__()
        network, self.sources, *_ = circuit.populations[name]
        depth = depths(np.array([each.parent for each in network.branches]))
        order = np.argsort(-depth, kind="stable")
        self.levels = np.bincount(depth)[::-1].tolist()
        dense = np.zeros((2, network.n_sections, network.n_cells, network.n_channels), np.float32)
        cell, valence, _ = np.nonzero(used := network.used)
        dense[valence, network.section[used], cell, network.channel[used]] = network.weight[used]
        n_channels, first_inh = self.sources.channels(circuit.sizes)
        own = dense[0, order, :, : first_inh or n_channels], dense[1, order, :, first_inh:]
        weights = [torch.tensor(each) for each in own if each.any()]
        self.masks = [(each > 0).float() for each in weights]
        self.thetas = nn.ParameterList(each.clamp(min=1e-6).expm1().log() for each in weights)
        coupling = torch.tensor(network.coupling.T[order[:-1], :, None], dtype=torch.float32)
        self.log_coupling = nn.Parameter(coupling.log())

    def forward(self, rates: dict[str, Tensor]) -> Tensor:
        """The rates, and the result, are over (cell, sample)."""
        g = [
            ((nn.functional.softplus(theta) * mask) @ rates[source]).split(self.levels)
            for theta, mask, (source,) in zip(self.thetas, self.masks, self.sources, strict=False)
        ]
        total = [exc + inh for exc, inh in zip(*g, strict=True)] if len(g) == 2 else g[0]
        out = poirazi(g[0][0] / (total[0] + 1))
        couplings = self.log_coupling.exp().split(self.levels[:-1]) if len(total) > 1 else ()
        for level, coupling in enumerate(couplings, start=1):
            axial = (coupling * out).unflatten(0, (-1, 2)).sum(1)
            resting = coupling.unflatten(0, (-1, 2)).sum(1) + 1
            out = poirazi((g[0][level] + axial) / (total[level] + resting))
        return out[0]


class PlainCircuit(nn.ModuleDict):
    def forward(self, x: Tensor) -> Tensor:
        rates = {"input": x.T}
        for name, population in self.items():
            rates[name] = population(rates)
        return rates[name].T


class PlainCircuitTrainer:
    def __init__(self, circuit: FlatCircuit, task: PCC, compiled: bool) -> None:
        self.model = PlainCircuit({n: BinaryTrees(circuit, n) for n in circuit.populations})
        self.train, self.validation = (
            (torch.tensor(each.x), torch.tensor(each.y)) for each in (task.train, task.validation)
        )
        ours = circuit.logits(task.validation, Engine("fused"))
        if not np.allclose(self.model(self.validation[0]).detach(), ours, atol=1e-3):
            raise SystemExit("The plain circuit and the fused engine disagree.")
        self.loss = torch.compile(self._loss, dynamic=False) if compiled else self._loss
        thetas = [theta for each in self.model.values() for theta in each.thetas]
        couplings = [each.log_coupling for each in self.model.values()]
        groups = [{"params": thetas}, {"params": couplings, "lr": 0.001}]
        self.optimizer = torch.optim.Adam(groups, lr=0.1, fused=True)

    def _loss(self, x: Tensor, y: Tensor) -> Tensor:
        return nn.functional.cross_entropy(self.model(x), y)

    def advance(self, n_epochs: int) -> None:
        x, y = self.train
        for _ in range(n_epochs):
            for rows in torch.randperm(len(y)).split(BATCH_SIZE):
                self.optimizer.zero_grad()
                self.loss(x.index_select(0, rows), y[rows]).backward()
                nn.utils.clip_grad_value_(self.model.parameters(), 5)
                self.optimizer.step()
            with torch.no_grad():
                self.loss(*self.validation)
