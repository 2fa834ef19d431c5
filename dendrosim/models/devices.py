"""Torch's devices, and its global switches."""

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import torch

from dendrosim.support.errors import DendrosimError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def with_autograd(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Lets a function differentiate although its caller is under no_grad or inference_mode."""

    @functools.wraps(function)
    def differentiating(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with torch.inference_mode(False), torch.enable_grad():
            return function(*arguments, **keywords)

    return differentiating


def require_device(device: str) -> None:
    try:
        torch.zeros(1, device=device)
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0].partition(". ")[0]
        raise DendrosimError(
            f"torch cannot use the device {device!r}: {reason}. Try 'cpu'."
        ) from None
