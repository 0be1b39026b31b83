"""From sites and weights to masses and means in one autograd node.

The small steps round a kernel cost more than it does: in calls on a CPU, and in launches on a GPU.
Their backward is written out here. Second derivatives fall back on the plain torch `formula`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._kernels.sparse import SparseKernel, is_traced
from .loss import least_mass


class Setting(NamedTuple):
    kernel: SparseKernel
    eps: Tensor
    centre: Tensor
    box: tuple[Tensor, Tensor]
    formula: Callable[[Tensor, Tensor], tuple[Tensor, ...]]


def can_fuse(sites: Tensor, weights: Tensor) -> bool:
    """Whether these are plain tensors of one full dtype, with no tangents attached."""
    return (
        not torch.compiler.is_compiling()
        and not torch._C._are_functorch_transforms_active()
        and sites.dtype == weights.dtype
        and sites.dtype in (torch.float32, torch.float64)
        and torch.autograd.forward_ad._current_level < 0
    )


class FusedCells(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, sites: Tensor, weights: Tensor, setting: Setting
    ) -> tuple[Tensor, Tensor]:
        ctx.save_for_backward(sites, weights)
        centred = sites - setting.centre
        offsets = weights[:, None] - centred.square().sum(1, keepdim=True)
        logits = torch.cat([2 * centred, offsets], 1).div_(setting.eps)
        ctx.kernel_pass = setting.kernel.run(logits)
        first, masses = ctx.kernel_pass.moments.split([centred.shape[1], 1], 1)
        # An empty cell gets 0.
        divisor = torch.threshold(masses, least_mass(sites.dtype), torch.inf)
        ctx.state = setting, centred, logits, first, divisor
        means = torch.addcdiv(setting.centre, first, divisor).to(sites.dtype).clamp_(*setting.box)
        return masses[:, 0].to(sites.dtype, copy=True), means

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        setting, centred, logits, first, divisor = ctx.state
        kernel_pass = ctx.kernel_pass
        ctx.kernel_pass = None  # a user who keeps the loss must not keep the pass
        if any(map(is_traced, cotangents)):
            return *torch.func.vjp(setting.formula, *ctx.saved_tensors)[1](cotangents), None
        of_masses, of_means = cotangents
        slopes = of_means / divisor
        levels = torch.addcdiv(
            of_masses[:, None], (slopes * first).sum(1, keepdim=True), divisor, value=-1
        )
        pulled = (kernel_pass or setting.kernel.run(logits)).product(torch.cat([slopes, levels], 1))
        of_slopes, of_weights = (pulled / setting.eps).split([centred.shape[1], 1], 1)
        of_sites = torch.addcmul(of_slopes, centred, of_weights, value=-1).mul_(2)
        return of_sites.to(of_masses.dtype), of_weights[:, 0].to(of_masses.dtype), None
