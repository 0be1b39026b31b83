"""The truncated softmax on blocks of states, in plain torch."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .blocks import Blocks, blocks_of
from .sparse import Pass, SparseKernel
from .truncation import Candidates, padded

BLOCK_STATES = 256
BATCH_NUMBERS = 2**17  # in the largest array of a batch, so that it stays in the cache
KEPT_NUMBERS = 2**24  # past this, the backward computes batches again instead of keeping them

Job = tuple[Tensor, int, Callable[[], Pass]]  # sites (b, k), the numbers it keeps, and the work


class BlockedKernel(SparseKernel):
    """What "auto" uses for many sites on samples in few dimensions, if nothing was compiled."""

    @cached_property
    def blocks(self) -> Blocks:
        return blocks_of(self.support, BLOCK_STATES, self.device)

    def run(self, planes: Tensor) -> Pass:
        planes = padded(planes)
        candidates = self.blocks.boxes.candidates(planes, self.cut)
        jobs = direct_jobs(self.blocks, planes, candidates, candidates.counts > 1, self.cut)
        return BatchedPass(owned_moments(self.blocks, planes, candidates), jobs)


def owned_moments(blocks: Blocks, planes: Tensor, candidates: Candidates) -> Tensor:
    """The moments of the blocks that one site owns whole. They have no gradient."""
    owners = torch.where(candidates.counts == 1, candidates.winners, len(planes) - 1)
    return torch.zeros_like(planes).index_add_(0, owners, blocks.moments)


def batches(
    candidates: Candidates, chosen: Tensor, numbers: int
) -> Iterator[tuple[Tensor, Tensor]]:
    """Groups of the chosen blocks with about as many sites each: their numbers and their sites.

    `numbers` is the size of the largest array for one block and one site.
    """
    counts = (candidates.counts * chosen).cpu().numpy()
    order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    counts = counts[order]
    ids = torch.as_tensor(order, device=chosen.device)
    start = 0
    while start < len(order):
        width = int(counts[start])
        end = start + max(1, BATCH_NUMBERS // (width * numbers))
        yield ids[start:end], candidates.sites[ids[start:end], :width]
        start = end


def direct_jobs(
    blocks: Blocks, planes: Tensor, candidates: Candidates, chosen: Tensor, cut: float
) -> Iterator[Job]:
    for ids, sites in batches(candidates, chosen, blocks.size):
        work = partial(DirectBatch, blocks, ids, planes[sites], cut)
        yield sites, (sites.numel() + 2 * planes.shape[1] * len(ids)) * blocks.size, work


class BatchedPass:
    """Adds up batches, each of which gives moments for its own (block, site) pairs."""

    def __init__(self, owned: Tensor, jobs: Iterator[Job]) -> None:
        _keep_freed_memory()
        self.parts: list[tuple[Tensor, Any]] = []
        room = KEPT_NUMBERS
        for sites, numbers, work in jobs:
            batch = work()
            owned.index_add_(0, sites.flatten(), batch.moments.flatten(0, 1))
            room -= numbers
            if room > 0:
                self.parts.append((sites, batch))
            else:
                self.parts.append((sites, work))
        self.moments = owned[:-1]

    def product(self, cotangent: Tensor) -> Tensor:
        cotangent = torch.nn.functional.pad(cotangent, (0, 0, 0, 1))
        total = torch.zeros_like(cotangent)
        for sites, part in self.parts:
            batch = part() if callable(part) else part
            total.index_add_(0, sites.flatten(), batch.product(cotangent[sites]).flatten(0, 1))
        return total[:-1]


class DirectBatch:
    """An exponential for each state and candidate site. Right for any scores, however steep."""

    def __init__(self, blocks: Blocks, ids: Tensor, planes: Tensor, cut: float) -> None:
        self.states, self.masses = blocks.take(ids)  # (b, d + 1, size), (b, size)
        scores = torch.bmm(planes, self.states)  # (b, k, size)
        self.best = scores.amax(1, keepdim=True)
        self.assigned = exp_above(scores.sub_(self.best), -cut)
        self.totals = self.assigned.sum(1, keepdim=True)
        self.assigned /= self.totals

    @cached_property
    def weighted(self) -> Tensor:
        return (self.states * self.masses[:, None]).transpose(1, 2)  # (b, size, d + 1)

    @property
    def moments(self) -> Tensor:
        return torch.bmm(self.assigned, self.weighted)

    def product(self, cotangent: Tensor) -> Tensor:
        gains = torch.bmm(cotangent, self.states).mul_(self.assigned)
        gains.addcmul_(self.assigned, gains.sum(1, keepdim=True), value=-1)
        return torch.bmm(gains, self.weighted)


@cache
def _keep_freed_memory() -> None:
    """glibc gives freed memory back, and faulting it in again costs a third of a step.

    It holds on to twice the largest block that it has seen freed, so show it one, untouched.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def exp_above(exponents: Tensor, floor: float) -> Tensor:
    """exp in place, with 0 below `floor`. Underflow and denormals would be many times slower."""
    return torch.threshold_(exponents.clamp_(min=floor - 1).exp_(), float(np.exp(floor)), 0)
