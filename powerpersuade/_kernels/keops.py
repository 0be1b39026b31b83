"""The block-sparse KeOps back end.

Each (block, candidate site) pair is one column of a LazyTensor, and `ranges` joins it to the states
of its block alone. Planes are given relative to the block's centre and winner, which keeps float32
accurate at small ε. Two reductions serve both the forward and the backward.
"""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from .blocked import owned_moments
from .blocks import Blocks, blocks_of
from .keops_runtime import calling
from .sparse import Pass, SparseKernel
from .truncation import padded

BLOCK_STATES = 256


class KeopsKernel(SparseKernel):
    @cached_property
    def blocks(self) -> Blocks:
        return blocks_of(self.support, BLOCK_STATES, self.device)

    @cached_property
    def local(self) -> tuple[Tensor, Tensor]:
        """States (y − centre, 1), (blocks, size, d + 1), and masses, (blocks, size)."""
        centres = self.blocks.boxes.centres
        with torch.inference_mode(False):
            states, masses = self.blocks.take(torch.arange(len(centres), device=self.device))
            states[:, :-1] -= centres[:, :-1, None]
            return states.transpose(1, 2).to(self.dtype).contiguous(), masses.to(self.dtype)

    def run(self, planes: Tensor) -> Pass:
        return _KeopsPass(self, padded(planes))


class _KeopsPass:
    def __init__(self, kernel: KeopsKernel, planes: Tensor) -> None:
        blocks = kernel.blocks
        found = blocks.boxes.candidates(planes, kernel.cut)
        self.moments = owned_moments(blocks, planes, found)[:-1]
        # Every other block gets a range, so that no state is left out.
        ids = (found.counts > 1).nonzero()[:, 0]
        sites = found.sites[ids]
        self.block, slot = (sites < len(planes) - 1).nonzero().unbind(1)  # (pairs,)
        self.sites = sites[self.block, slot]
        if not len(ids):
            return
        self.winners = found.winners[ids][self.block]
        self.centres = blocks.boxes.centres[ids][self.block]
        self.states, self.masses = (part[ids].flatten(0, 1) for part in kernel.local)
        self.ranges = _ranges(found.counts[ids], blocks.size)
        self.planes = self._localise(planes)
        ones = torch.zeros_like(self.planes)
        ones[:, -1] = 1
        self.best, totals, _ = self._over_sites(ones).unbind(1)
        self.scaled = self.masses / totals
        pairs = self._over_states(ones, torch.zeros_like(totals))
        # The two reductions round the scores apart, so give each block its exact mass back.
        held = pairs.new_zeros(len(ids)).index_add_(0, self.block, pairs[:, -1])
        exact = blocks.moments[ids, -1]
        pairs *= torch.where(held > 0, exact / held, held)[self.block, None]
        self.moments.index_add_(0, self.sites, pairs)

    def product(self, cotangent: Tensor) -> Tensor:
        total = torch.zeros_like(cotangent)
        if not len(self.sites):
            return total
        gains = self._localise(cotangent)
        _, totals, weighted = self._over_sites(gains).unbind(1)
        return total.index_add_(0, self.sites, self._over_states(gains, weighted / totals))

    def _localise(self, planes: Tensor) -> Tensor:
        relative = planes[self.sites] - planes[self.winners]  # (pairs, d + 1)
        relative[:, -1] = (relative * self.centres).sum(1)
        return relative.to(self.states.dtype)

    def _over_sites(self, gains: Tensor) -> Tensor:
        """For each state: the best score b, Σ_i e^(s_i − b), and Σ_i e^(s_i − b) T_i."""
        from pykeops.torch import Vi, Vj

        states = Vi(self.states)
        weights = states[self.states.shape[1] - 1].concat(states | Vj(gains))  # (1, T)
        scores = states | Vj(self.planes)
        return self._reduce(scores, "Max_SumShiftExpWeight", weights, axis=1)

    def _over_states(self, gains: Tensor, mean: Tensor) -> Tensor:
        """For each pair: Σ_y ν χ (T − mean) (y, 1), in float64."""
        from pykeops.torch import Vi, Vj

        states = Vi(self.states)
        known = Vi(torch.stack([self.best, self.scaled, mean], dim=1))
        shares = ((states | Vj(self.planes)) - known[0]).exp() * known[1]
        terms = shares * ((states | Vj(gains)) - known[2]) * states
        local = self._reduce(terms, "Sum", None, axis=0).double()
        local[:, :-1].addcmul_(local[:, -1:], self.centres[:, :-1])
        return local

    def _reduce(self, formula: Any, reduction: str, other: Any, axis: int) -> Tensor:
        states = self.states
        key = (reduction, states.shape[1], states.dtype, states.device)
        what = f"a kernel for {states.shape[1] - 1}-D {states.dtype} states"
        with calling(key, what), torch.device("cpu"):  # KeOps keeps notes on the default device
            return formula.reduction(
                reduction,
                other,
                axis=axis,
                ranges=self.ranges,
                backend="GPU_1D" if states.is_cuda else "CPU",  # never let KeOps move the data
                enable_chunks=False,  # that mode is known to give wrong gradients
            )


def _ranges(counts: Tensor, size: int) -> tuple[Tensor, ...]:
    """KeOps' description of a block-diagonal mask: block b's states against its own pairs."""
    slices = torch.arange(1, len(counts) + 1, device=counts.device)
    ends = counts.cumsum(0)
    states = torch.stack([(slices - 1) * size, slices * size], dim=1)
    pairs = torch.stack([ends - counts, ends], dim=1)
    return tuple(part.int() for part in (states, slices, pairs, pairs, slices, states))
