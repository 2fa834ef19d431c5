"""DeepST on tensors of fixed shape, so that the host never waits for the device."""

import torch
from torch import Tensor

from dendrosim.models.dendrinet.torch.batched import BatchedNetworks


def spare_last_synapses(networks: BatchedNetworks, weight: Tensor, doomed: Tensor) -> Tensor:
    """`doomed`, without the strongest synapse of any section that would lose them all."""

    def is_highest(values: Tensor) -> Tensor:
        """In its section. No 64-bit types here: Apple's MPS cannot reduce them."""
        highest = values.new_full((*values.shape[:-1], len(networks.parent)), -1)
        highest.scatter_reduce_(-1, networks.section, values, "amax")
        return values == highest.gather(-1, networks.section)

    # Survivors outrank the doomed, then strength and slot decide.
    standing = weight.float().where(doomed, torch.inf).where(networks.used, -1)
    slot = torch.arange(doomed.shape[-1], device=doomed.device, dtype=torch.int32)
    strongest = is_highest(standing) & networks.used
    return doomed & ~(strongest & is_highest(slot.where(strongest, -1)))


def regrow(networks: BatchedNetworks, pruned: Tensor, drawn: Tensor) -> None:
    """Move each pruned synapse to a uniformly random free site of its cell and valence.

    `drawn` holds a distinct random site for every slot, which is part of a random permutation of
    the sites. A pruned slot follows that permutation past the sites that survivors hold. So the
    new sites are distinct and uniform however full the cell is, with no retries.
    """
    n_slots, n_channels = pruned.shape[-1], networks.n_channels
    n_sites = len(networks.parent) * n_channels
    slot = torch.arange(n_slots, device=pruned.device).expand_as(pruned)
    site = networks.channel.add(networks.section, alpha=n_channels)
    holder = pruned.new_full((*pruned.shape[:-1], n_sites + 1), -1, dtype=torch.int32)
    holder.scatter_(-1, site.where(networks.used & ~pruned, n_sites), slot.int())
    in_the_way = holder.gather(-1, drawn)
    last = slot.where(in_the_way < 0, in_the_way)
    for _ in range((n_slots - 1).bit_length()):  # Each pass doubles the steps taken.
        last = last.gather(-1, last)
    site = drawn.gather(-1, last).where(pruned, site)
    torch.div(site, n_channels, rounding_mode="floor", out=networks.section)
    torch.sub(site, networks.section, alpha=n_channels, out=networks.channel)
