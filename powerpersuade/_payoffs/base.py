"""What the built-in payoffs share, and what every payoff must satisfy."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from .._inputs import as_array

Payoff = Callable[[Any], Any]


def check_payoff(payoff: Any, name: str = "payoff") -> Payoff:
    if not callable(payoff) or isinstance(payoff, type):
        raise TypeError(f"{name} must be a callable from means (k, d) to (k,), not {payoff!r}")
    return payoff


def no_gradient() -> ValueError:
    return ValueError(
        "payoff has no gradient to follow. If it is a step function, such as a threshold, "
        "describe the receiver's choice with FiniteActions(receiver, sender). A FiniteActions "
        "must be passed as it is, not inside another function or with another forward or a hook: "
        "scale or shift its sender instead. "
        "If the payoff is written in NumPy, pass it to solve, or write it in torch for the module"
    )


def hold(module: nn.Module, name: str, given: Any, shape: tuple[int, ...]) -> None:
    """Keep a Parameter as it is, so that it trains, and anything else as a float64 buffer."""
    if isinstance(given, nn.Parameter):
        module.register_parameter(name, given)
    elif _is_tracked(given):
        module.register_buffer(name, given.reshape(shape))
    elif isinstance(given, list | tuple) and any(map(_is_tracked, given)):
        parts = [torch.as_tensor(item, dtype=torch.float64) for item in given]
        module.register_buffer(name, torch.stack(parts).reshape(shape))
    else:
        device = given.device if isinstance(given, Tensor) else None
        module.register_buffer(name, torch.tensor(as_array(given, name), device=device).view(shape))


def _is_tracked(value: Any) -> bool:
    return isinstance(value, Tensor) and value.requires_grad


def as_means(means: Any, dim: int, owner: str) -> Tensor:
    """A floating tensor of at least single precision whose last axis has length `dim`."""
    if not isinstance(means, Tensor):
        means = torch.from_numpy(as_array(means, "means"))
    if means.dtype not in (torch.float32, torch.float64):
        means = means.float() if means.is_floating_point() else means.double()
    if dim == 1 and means.ndim <= 1:
        return means[..., None]
    if means.shape[-1:] != (dim,):
        raise ValueError(
            f"means has shape {tuple(means.shape)} but {owner}: expected dimension {dim}"
        )
    return means
