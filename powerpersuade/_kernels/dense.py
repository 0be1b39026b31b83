"""The reference back end: every state against every site, a bounded chunk at a time."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from .._planes import exactly, lift, lift_tensor
from .._priors.support import Support

CHUNK_PAIRS = 2**20  # on a CPU, for its cache
CHUNK_BYTES = 2**27  # of one array on a GPU, where launches cost more than memory
# Logits whose shares, times a mass, stay normal.
SINGLE_FLOOR = -60.0
DOUBLE_FLOOR = -500.0


class DenseKernel:
    def __init__(self, states: Tensor, masses: Tensor) -> None:
        self.states = states  # (d + 1, m): each column is (y, 1)
        self.masses = masses  # (m,)

    @classmethod
    def of(cls, support: Support, device: torch.device, dtype: torch.dtype) -> "DenseKernel":
        cloud = support.cloud()
        return cls(
            torch.tensor(lift(cloud.states).T.copy(), device=device, dtype=dtype),
            torch.tensor(cloud.masses, device=device, dtype=dtype),
        )

    @classmethod
    def of_batch(cls, states: Tensor) -> "DenseKernel":
        return cls(lift_tensor(states).T, states.new_full(states.shape[:1], 1 / len(states)))

    def __call__(self, planes: Tensor) -> Tensor:
        states = exactly(self.states)
        masses = exactly(self.masses)
        planes = planes.to(states.dtype)
        kept_pairs = _chunk_pairs(states)
        if states.is_cuda:
            kept_pairs //= 4
        small = len(planes) * len(masses) <= kept_pairs
        if small or states.requires_grad or torch.compiler.is_compiling():
            return moments(planes, states, masses)
        return _Recomputed.apply(planes, states, masses)


def _chunk_pairs(states: Tensor) -> int:
    if states.is_cuda:
        return CHUNK_BYTES // states.element_size()
    return CHUNK_PAIRS


def moments(planes: Tensor, states: Tensor, masses: Tensor) -> Tensor:
    parts = (assigned @ weighted for _, assigned, weighted in _chunks(planes, states, masses))
    total = reduce(torch.add, list(parts))  # (n, d + 1)
    # The masses sum to 1, but a long float32 sum of equal terms drifts.
    return total / total[:, -1].sum().detach()


def product(planes: Tensor, cotangent: Tensor, states: Tensor, masses: Tensor) -> Tensor:
    total = torch.zeros_like(planes)
    for points, assigned, weighted in _chunks(planes, states, masses):
        gains = cotangent @ points  # (n, m)
        total = total + (assigned * (gains - (assigned * gains).sum(0))) @ weighted
    return total


def _chunks(planes: Tensor, states: Tensor, masses: Tensor) -> Iterator[tuple[Tensor, ...]]:
    size = max(64, _chunk_pairs(states) // len(planes))
    if torch.compiler.is_compiling():
        size *= 64  # the compiler unrolls this loop
    for points, weights in zip(states.split(size, 1), masses.split(size), strict=True):
        yield points, _softmax(planes @ points), (points * weights).T


def _softmax(scores: Tensor) -> Tensor:
    """Softmax over sites, (n, m), with shares that would be denormal set to 0: those are slow."""
    floor = SINGLE_FLOOR if scores.dtype == torch.float32 else DOUBLE_FLOOR
    return torch.threshold(scores - scores.detach().amax(0), floor, -torch.inf).softmax(0)


class _Recomputed(torch.autograd.Function):
    """`moments` that keeps no chunk for the backward pass, which computes each again."""

    generate_vmap_rule = True

    @staticmethod
    def forward(planes: Tensor, states: Tensor, masses: Tensor) -> Tensor:
        return moments(planes, states, masses)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)
        ctx.save_for_forward(*inputs)

    @staticmethod
    def backward(ctx: Any, *cotangents: Tensor) -> tuple[Tensor, None, None]:
        return _Recomputed.jvp(ctx, *cotangents), None, None

    @staticmethod
    def jvp(ctx: Any, *tangents: Tensor) -> Tensor:
        planes, states, masses = ctx.saved_tensors
        with torch.autocast("cuda" if planes.is_cuda else "cpu", enabled=False):
            return product(planes, tangents[0], states, masses)
