"""One network as an ordinary torch module."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from dendrosim.models.interface import FlatNetwork
from dendrosim.support.errors import DendrosimError


def inverse_softplus(weight: Tensor) -> Tensor:
    return weight + (-(-weight).expm1()).log()


class CompiledNetwork(nn.Module, ABC):
    """Maps input rates (sample, channel) to logits (sample, cell)."""

    takes_more_channels = False
    """A network that was wired by hand does not know how many channels its input has."""

    @abstractmethod
    def flat(self) -> FlatNetwork:
        """The network with the values that the parameters have now."""

    def checked_rates(self, x: Tensor, n_channels: int, like: Tensor) -> Tensor:
        x = torch.as_tensor(x, dtype=like.dtype, device=like.device)
        if (
            x.dim() != 2
            or x.shape[1] < n_channels
            or (x.shape[1] > n_channels and not self.takes_more_channels)
        ):
            raise DendrosimError(
                f"The input must have the shape (sample, {n_channels}), and has {tuple(x.shape)}."
            )
        return x[:, :n_channels]


def trained_state(module: object) -> FlatNetwork:
    """Of the one compiled network in a module."""
    parts = module.modules() if isinstance(module, nn.Module) else []
    found = [part for part in parts if isinstance(part, CompiledNetwork)]
    if len(found) != 1:
        raise DendrosimError(
            f"update_from takes what compile() returned, or a module with one such part. This "
            f"{type(module).__name__} has {len(found)}."
        )
    for name, parameter in found[0].named_parameters():
        if parameter.isnan().any() or parameter.isposinf().any():
            raise DendrosimError(f"The module's {name} is not finite: its training has diverged.")
    return found[0].flat()
