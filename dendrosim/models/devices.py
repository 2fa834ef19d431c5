"""Torch's devices."""

import torch

from dendrosim.support.errors import DendrosimError


def require_device(device: str) -> None:
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0].partition(". ")[0]
        raise DendrosimError(
            f"torch cannot use the device {device!r}: {reason}. Try 'cpu'."
        ) from None
