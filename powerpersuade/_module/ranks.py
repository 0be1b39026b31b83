"""Differentiable collectives for a prior that is sharded over processes.

Every rank holds the same parameters and computes the same loss. So the backward of a sum over
ranks is the identity, and the backward of handing a value to every rank is a sum over ranks.
"""

from typing import Any

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from .._inputs import Array


class Ranks:
    """A process group, and this rank's share of the prior's mass. `device` carries the messages."""

    def __init__(self, group: Any, mass: float, device: torch.device) -> None:
        if not (dist.is_available() and isinstance(group, dist.ProcessGroup)):
            raise TypeError(f"group must be a torch.distributed process group, not {group!r}")
        self.group = group
        # NCCL takes only CUDA tensors, even for a module that is yet to be moved there.
        if dist.get_backend(group) in ("nccl", "cuda:nccl") and device.type != "cuda":
            device = torch.device("cuda", torch.cuda.current_device())
        self.device = device
        self.share = 1.0
        self.share = mass / self.average(np.array([mass])).item()

    def average(self, values: Array) -> Array:
        """The mean over ranks, each weighted by its mass."""
        return self.total(torch.tensor(values, device=self.device)).cpu().numpy()

    def agree(self, values: Array) -> Array:
        """The first rank's values."""
        message = torch.tensor(values, device=self.device)
        dist.broadcast(message, dist.get_global_rank(self.group, 0), self.group)
        return message.cpu().numpy()

    def box(self, low: Array, high: Array) -> tuple[Array, Array]:
        message = torch.tensor(np.stack([-low, high]), device=self.device)
        dist.all_reduce(message, dist.ReduceOp.MAX, self.group)
        return -message[0].cpu().numpy(), message[1].cpu().numpy()

    def hand_out(self, value: Tensor) -> Tensor:
        return _HandOut.apply(value, self.group)

    def total(self, value: Tensor) -> Tensor:
        """From integrals over each shard to the integral over the whole prior."""
        return _Sum.apply(value * self.share, self.group)

    def __deepcopy__(self, memo: Any) -> "Ranks":
        return self

    def __reduce__(self) -> Any:
        raise TypeError("a module with a group cannot be pickled; save its state_dict() instead")


class _Sum(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Tensor, group: Any) -> Tensor:
        ctx.group = group
        total = value.clone(memory_format=torch.contiguous_format)
        dist.all_reduce(total, group=group)
        return total

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor, None]:
        return _HandOut.apply(cotangents[0], ctx.group), None


class _HandOut(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, value: Tensor, group: Any) -> Tensor:
        ctx.group = group
        return value.clone()

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor, None]:
        return _Sum.apply(cotangents[0], ctx.group), None
