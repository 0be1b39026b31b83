"""From sites and weights to masses and means in one autograd node, for the CPU.

With a dozen sites, the twenty small torch calls round the kernel cost as much as the kernel does.
This takes the same steps in NumPy. Second derivatives fall back on the plain torch `formula`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._inputs import Array, is_readable
from .._kernels.sparse import SparseKernel, is_traced
from .loss import least_mass


class Setting(NamedTuple):
    kernel: SparseKernel
    eps: float
    centre: Array
    box: tuple[Array, Array]
    formula: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]


def can_fuse(sites: Tensor, weights: Tensor) -> bool:
    """Whether these are plain CPU numbers of one NumPy dtype, with no tangents attached."""
    return (
        is_readable(sites)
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
        points = sites.detach().numpy()
        centred = points - setting.centre
        offsets = weights.detach().numpy() - np.vecdot(centred, centred)
        planes = np.concatenate([centred + centred, offsets[:, None]], 1)
        logits = torch.from_numpy(planes / setting.eps)
        done = setting.kernel.run(logits)
        moments = done.moments.numpy()
        masses = moments[:, -1:]
        least = least_mass(sites.dtype)
        inverse = (masses > least) / np.maximum(masses, least)
        means = moments[:, :-1] * inverse
        ctx.state, ctx.done = (setting, centred, logits, inverse, means), done
        placed = np.minimum(np.maximum(means + setting.centre, setting.box[0]), setting.box[1])
        kind = points.dtype
        return torch.from_numpy(masses[:, 0].astype(kind)), torch.from_numpy(placed.astype(kind))

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor | None, ...]:
        setting, centred, logits, inverse, means = ctx.state
        sites, weights = ctx.saved_tensors
        done, ctx.done = ctx.done, None  # a user who keeps the loss must not keep the pass
        if any(map(is_traced, cotangents)):
            return *torch.func.vjp(setting.formula, sites, weights)[1](cotangents), None
        of_masses, of_means = (part.numpy() for part in cotangents)
        slopes = of_means * inverse
        tangents = np.concatenate([slopes, (of_masses - np.vecdot(slopes, means))[:, None]], 1)
        pulled = (done or setting.kernel.run(logits)).product(torch.from_numpy(tangents))
        of_planes = pulled.numpy() / setting.eps
        of_sites = 2 * (of_planes[:, :-1] - centred * of_planes[:, -1:])
        kind = of_masses.dtype
        return (
            torch.from_numpy(of_sites.astype(kind)),
            torch.from_numpy(of_planes[:, -1].astype(kind)),
            None,
        )
