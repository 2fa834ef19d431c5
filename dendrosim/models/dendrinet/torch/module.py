"""One network as an ordinary torch module."""

import torch
from torch import Tensor, nn

from dendrosim.models.dendrinet.arrays import FlatNetwork
from dendrosim.models.dendrinet.torch.batched import BatchedNetworks
from dendrosim.models.devices import require_device
from dendrosim.support.errors import DendrosimError


class CompiledNetwork(nn.Module):
    """Maps input rates (sample, channel) to logits (sample, cell)."""

    def __init__(
        self,
        network: FlatNetwork,
        device: str | torch.device,
        dtype: torch.dtype | None,
        n_channels: int | None,
    ) -> None:
        super().__init__()
        require_device(str(device))
        self.networks = BatchedNetworks([network], device, dtype or torch.float32)
        # A network that was wired by hand does not know how many channels its input has.
        self.takes_more_channels = n_channels is None

    def forward(self, x: Tensor) -> Tensor:
        needed, theta = self.networks.n_channels, self.networks.theta
        x = torch.as_tensor(x, dtype=theta.dtype, device=theta.device)
        if (
            x.dim() != 2
            or x.shape[1] < needed
            or (x.shape[1] > needed and not self.takes_more_channels)
        ):
            raise DendrosimError(
                f"The input must have the shape (sample, {needed}), and has {tuple(x.shape)}."
            )
        return self.networks(x[None, :, :needed])[0].T
