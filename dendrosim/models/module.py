"""One network as an ordinary torch module."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from dendrosim.models.interface import FlatNetwork
from dendrosim.support.errors import DendrosimError


def inverse_softplus(weight: Tensor) -> Tensor:
    return weight + (-(-weight).expm1()).log()


class CompiledNetwork(nn.Module, ABC):
    """Maps input rates (sample, channel) to logits (sample, cell)."""

    takes_more_channels = False
    """A network that was wired by hand does not know how many inputs it has."""

    @abstractmethod
    def flat(self) -> FlatNetwork:
        """The network with the values that the parameters have now."""

    def checked_rates(self, x: Tensor, n_channels: int, like: Tensor) -> Tensor:
        return checked_rates(x, n_channels, like, self.takes_more_channels)


def checked_rates(x: Tensor, n_channels: int, like: Tensor, takes_more: bool = False) -> Tensor:
    x = torch.as_tensor(x, dtype=like.dtype, device=like.device)
    if x.dim() != 2 or x.shape[1] < n_channels or (x.shape[1] > n_channels and not takes_more):
        raise DendrosimError(
            f"The input must have the shape (sample, {n_channels}), and has {tuple(x.shape)}."
        )
    return x[:, :n_channels]


def only_part(module: object, kind: Any) -> Any:
    parts = module.modules() if isinstance(module, nn.Module) else []
    if len(found := [part for part in parts if isinstance(part, kind)]) != 1:
        raise DendrosimError(
            f"update_from takes what compile() returned, or a module with one such part. This "
            f"{type(module).__name__} has {len(found)}."
        )
    return found[0]


def trained_state(module: object) -> FlatNetwork:
    """Of the one compiled network in a module."""
    found = only_part(module, CompiledNetwork)
    for name, parameter in found.named_parameters():
        if parameter.isnan().any() or parameter.isposinf().any():
            raise DendrosimError(f"The module's {name} is not finite: its training has diverged.")
    return found.flat()
