"""A `Monopolist` in one C++ call, since its torch form takes as long as the compiled kernel."""

import ctypes
import math
from typing import Any

import torch
from torch import Tensor
from torch.nn.modules import module as modules

from .._kernels import compiled
from .._kernels.sparse import is_traced
from .._payoffs.monopolist import Monopolist, least_quality
from .fused import can_fuse

MOST_PRODUCTS = 4  # as in revenue.h


def native_revenues(payoff: Any, means: Tensor) -> Tensor | None:
    """None for whatever is unusual or wrong, which the payoff itself then serves or explains."""
    if type(payoff) is not Monopolist or not means.is_cpu or not can_fuse(means, means):
        return None
    if _is_watched(payoff) or not means.is_contiguous() or compiled.library() is None:
        return None
    market = _market(payoff)
    products = means.shape[1]
    has_bundles = payoff.bundle_surcharge is not None
    if market is None or len(market) != products + has_bundles or products > MOST_PRODUCTS:
        return None
    if has_bundles and products != 2:
        return None
    return _Revenues.apply(means, payoff, market)


def _is_watched(payoff: Monopolist) -> bool:
    """Whether calling it would do more than its class's `forward`."""
    return bool(
        "forward" in vars(payoff)
        or payoff._forward_hooks
        or payoff._forward_pre_hooks
        or payoff._backward_hooks
        or payoff._backward_pre_hooks
        or modules._global_forward_hooks
        or modules._global_forward_pre_hooks
        or modules._global_backward_hooks
        or modules._global_backward_pre_hooks
    )


def _market(payoff: Monopolist) -> list[float] | None:
    """The prices and Δ, unless they are being trained or are not finite."""
    numbers: list[float] = []
    for tensor in payoff.prices, payoff.bundle_surcharge:
        if tensor is None:
            continue
        if tensor.requires_grad or not tensor.is_cpu or tensor.ndim > 1:
            return None
        numbers += tensor.tolist() if tensor.ndim else [tensor.item()]
    return numbers if all(map(math.isfinite, numbers)) else None


class _Revenues(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, means: Tensor, payoff: Monopolist, market: list[float]) -> Tensor:
        count, products = means.shape
        values = means.new_empty(count)
        ctx.slopes = torch.empty_like(means)
        ctx.payoff = payoff
        ctx.save_for_backward(means)
        compiled.library().revenue(
            means.data_ptr(),
            count,
            products,
            means.dtype == torch.float64,
            (ctypes.c_double * len(market))(*market),
            len(market) > products,
            least_quality(means.dtype),
            values.data_ptr(),
            ctx.slopes.data_ptr(),
        )
        return values

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        (cotangent,) = cotangents
        if is_traced(cotangent):  # second derivatives come from the torch form
            return *torch.func.vjp(ctx.payoff, *ctx.saved_tensors)[1](cotangent), None, None
        return ctx.slopes * cotangent.unsqueeze(1), None, None
