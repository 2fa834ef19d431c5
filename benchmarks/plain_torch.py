"""The paper's model as a competent user would write it in PyTorch: the peer for speed.py.

Dense masked weights, fused Adam, and no rewiring. A leading axis holds the models.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from dendrosim import PCC

N_CELLS, N_SECTIONS, N_CHANNELS, BATCH_SIZE = 4, 7, 200, 256


def poirazi(v: Tensor, slope: float = 4.0, threshold: float = 0.5) -> Tensor:
    above = threshold + (1 - threshold) * torch.tanh((v - threshold) * (slope / (1 - threshold)))
    return torch.where(v > threshold, above, v.relu())


class BinaryTrees(nn.Module):
    def __init__(self, n_models: int) -> None:
        super().__init__()
        generator = torch.Generator().manual_seed(0)
        shape = (n_models, 2 * N_SECTIONS * N_CELLS, N_CHANNELS)
        theta = 0.1 * torch.randn(shape, generator=generator)
        self.mask = nn.Buffer((theta > 0.128).float())  # The strongest tenth.
        self.theta = nn.Parameter(theta)
        self.log_coupling = nn.Parameter(torch.full((n_models, 6, N_CELLS, 1), 16.7).log())

    def forward(self, x: Tensor, y: Tensor) -> Tensor:
        """Each model's loss, for x over (model, sample, channel)."""
        weight = nn.functional.softplus(self.theta) * self.mask
        g = torch.bmm(weight, x.transpose(1, 2)).unflatten(1, (2, N_SECTIONS, N_CELLS))
        exc, inh = (each.split([4, 2, 1], dim=1) for each in g.unbind(1))
        out = poirazi(exc[0] / (exc[0] + inh[0] + 1))
        for level, coupling in enumerate(self.log_coupling.exp().split([4, 2], dim=1), start=1):
            axial = (coupling * out).unflatten(1, (-1, 2)).sum(2)
            resting = coupling.unflatten(1, (-1, 2)).sum(2) + 1
            out = poirazi((exc[level] + axial) / (exc[level] + inh[level] + resting))
        return nn.functional.cross_entropy(out[:, 0], y, reduction="none").mean(1)


class PlainTrainer:
    def __init__(self, tasks: Sequence[PCC], compiled: bool) -> None:
        self.n_models = len(tasks)
        self.x, self.y, self.validation_x, self.validation_y = (
            torch.from_numpy(np.stack([getattr(getattr(task, split), part) for task in tasks]))
            for split in ("train", "validation")
            for part in "xy"
        )
        self.model = BinaryTrees(len(tasks))
        self.loss = torch.compile(self.model, dynamic=False) if compiled else self.model
        groups = [{"params": self.model.theta}, {"params": self.model.log_coupling, "lr": 0.001}]
        self.optimizer = torch.optim.Adam(groups, lr=0.1, fused=True)
        self.generator = torch.Generator().manual_seed(0)

    def advance(self, n_epochs: int) -> None:
        """Weight decay is left out, which favours this peer a little."""
        n_samples = self.x.shape[1]
        first_rows = n_samples * torch.arange(self.n_models)[:, None]
        for _ in range(n_epochs):
            order = torch.randperm(n_samples, generator=self.generator)
            for rows in (first_rows + order).split(BATCH_SIZE, dim=1):
                x = self.x.flatten(0, 1).index_select(0, rows.flatten()).unflatten(0, rows.shape)
                self.optimizer.zero_grad()
                self.loss(x, self.y.take(rows)).sum().backward()
                nn.utils.clip_grad_value_(self.model.parameters(), 5)
                self.optimizer.step()
            with torch.no_grad():
                self.loss(self.validation_x, self.validation_y)
