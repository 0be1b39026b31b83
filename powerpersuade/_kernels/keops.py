"""The block-sparse KeOps back end.

Each (block, candidate site) pair is one column of a LazyTensor, and `ranges` joins it to the states
of its block alone. Planes are given relative to the block's centre and winner, which keeps float32
accurate at small ε. Two reductions serve both the forward and the backward.

On a GPU a step costs launches and waits. So with few sites every pair is kept, and nothing waits.
"""

from functools import cached_property
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .._numbers import TINY
from .blocks import Blocks, blocks_of
from .keops_runtime import calling
from .sparse import Pass, SparseKernel
from .truncation import padded

BLOCK_STATES = 256
FEW_SITES = 32
FLAT_PAIRS = 2**22  # so many (block, site) pairs are tested at once, for a single wait
FLAT_PAIRS_ON_CPU = 2**16  # where nothing waits, coarse to fine pays sooner


class _Pairs(NamedTuple):
    blocks: Tensor  # (pairs,), rising
    sites: Tensor
    frames: Tensor  # (pairs, d + 1, d + 1): from a plane to the same about its block's centre
    ranges: tuple[Tensor, ...]
    ones: Tensor  # (pairs, d + 1): the plane that is 1 everywhere


class _Local(NamedTuple):
    """The blocks, each about its own centre."""

    states: Tensor  # (m, d + 1): (y − centre, 1)
    masses: Tensor  # (m,)
    frames: Tensor  # (blocks, d + 1, d + 1)
    numbers: Tensor  # (blocks,), from 1
    rows: Tensor  # (blocks, 2): where its states start and end


class KeopsKernel(SparseKernel):
    _every: _Pairs | None = None

    @cached_property
    def blocks(self) -> Blocks:
        return blocks_of(self.support, BLOCK_STATES, self.device)

    @cached_property
    def local(self) -> _Local:
        centres = self.blocks.boxes.centres
        with torch.inference_mode(False):
            numbers = torch.arange(len(centres) + 1, device=self.device)
            states, masses = self.blocks.take(numbers[:-1])
            states[:, :-1] -= centres[:, :-1, None]
            states = states.transpose(1, 2).flatten(0, 1).to(self.dtype).contiguous()
            identity = torch.eye(centres.shape[1], dtype=centres.dtype, device=self.device)
            frames = identity.repeat(len(centres), 1, 1)
            frames[:, :, -1] = centres
            rows = self.blocks.size * torch.stack([numbers[:-1], numbers[1:]], dim=1)
            return _Local(states, masses.flatten().to(self.dtype), frames, numbers[1:], rows)

    def run(self, planes: Tensor) -> Pass:
        if planes.is_cuda and len(planes) <= FEW_SITES:
            winners = (self.blocks.boxes.centres @ planes.T).argmax(1)
            return _KeopsPass(
                self, planes, self._every_pair(len(planes)), winners, torch.zeros_like(planes)
            )
        blocks, sites, counts, winners = self._candidates(planes)
        owned = self.blocks.moments * (counts == 0)[:, None]
        owned = torch.zeros_like(planes).index_add_(0, winners, owned)
        return _KeopsPass(self, planes, self._pairs(blocks, sites, counts), winners, owned)

    def _candidates(self, planes: Tensor) -> tuple[Tensor, ...]:
        """The pairs, and each block's count and winner. A block that one site owns has no pair."""
        boxes = self.blocks.boxes
        flat_pairs = FLAT_PAIRS if planes.is_cuda else FLAT_PAIRS_ON_CPU
        if len(planes) * len(boxes.centres) > flat_pairs:
            sites, counts, winners, _ = boxes.candidates(padded(planes), self.cut)
            shared = counts > 1
            blocks, slots = ((sites < len(planes)) & shared[:, None]).nonzero().unbind(1)
            return blocks, sites[blocks, slots], counts * shared, winners
        scores = boxes.centres @ planes.T
        best, winners = scores.max(1)
        tilts = (planes[:, :-1] - planes[winners, None, :-1]).abs_()
        highest = torch.baddbmm(scores[..., None], tilts, boxes.radii[..., None])[..., 0]
        kept = (highest < best[:, None] - self.cut).logical_not_()  # NaN keeps every site
        kept &= kept.sum(1, keepdim=True) > 1
        return *kept.nonzero().unbind(1), kept.sum(1), winners

    def _every_pair(self, count: int) -> _Pairs:
        total = len(self.blocks.moments)
        if self._every is None or len(self._every.sites) != count * total:
            with torch.inference_mode(False):
                places = torch.arange(count * total, device=self.device)
                self._every = self._pairs(
                    places // count, places % count, places.new_full((total,), count)
                )
        return self._every

    def _pairs(self, blocks: Tensor, sites: Tensor, counts: Tensor) -> _Pairs:
        """Every block gets a range, if only an empty one, so that KeOps leaves no state out."""
        states, _, frames, numbers, rows = self.local
        ends = counts.cumsum(0)
        columns = torch.stack([ends - counts, ends], dim=1)
        ones = states[:1].new_zeros(len(sites), states.shape[1])
        ones[:, -1].fill_(1)
        return _Pairs(
            blocks, sites, frames[blocks], (rows, numbers, columns, columns, numbers, rows), ones
        )


class _KeopsPass:
    def __init__(
        self,
        kernel: KeopsKernel,
        planes: Tensor,
        pairs: _Pairs,
        winners: Tensor,
        owned: Tensor,
    ) -> None:
        self.pairs = pairs
        self.states = kernel.local.states
        masses = kernel.local.masses
        self.moments = owned
        if not len(pairs.sites):
            return
        self.winners = winners[pairs.blocks]
        self.planes = self._localise(planes)
        # For each state: the best score, Z, then its mass.
        self.per_state = self._over_sites(pairs.ones)
        self.per_state[:, 2] = masses
        sums = self._over_states(pairs.ones, torch.zeros_like(masses[:, None]))
        # The two reductions round the scores apart, so give each block its exact mass back.
        exact = kernel.blocks.moments[:, -1]
        held = torch.full_like(exact, TINY).index_add_(0, pairs.blocks, sums[:, -1])
        self.moments.index_add_(0, pairs.sites, sums.mul_((exact / held)[pairs.blocks, None]))

    def product(self, cotangent: Tensor) -> Tensor:
        total = torch.zeros_like(cotangent)
        if not len(self.pairs.sites):
            return total
        gains = self._localise(cotangent)
        _, totals, weighted = self._over_sites(gains).split(1, 1)
        return total.index_add_(0, self.pairs.sites, self._over_states(gains, weighted / totals))

    def _localise(self, planes: Tensor) -> Tensor:
        relative = planes[self.pairs.sites] - planes[self.winners]  # (pairs, d + 1)
        return torch.bmm(relative[:, None], self.pairs.frames)[:, 0].to(self.states.dtype)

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
        per_state = Vi(self.per_state)
        shares = ((states | Vj(self.planes)) - per_state[0]).exp() * per_state[2] / per_state[1]
        terms = shares * ((states | Vj(gains)) - Vi(mean)) * states
        local = self._reduce(terms, "Sum", None, axis=0).double()
        # From the other side, a frame takes (y − centre, 1) back to (y, 1).
        return torch.bmm(self.pairs.frames, local[..., None])[..., 0]

    def _reduce(self, formula: Any, reduction: str, other: Any, axis: int) -> Tensor:
        states = self.states
        key = (reduction, states.shape[1], states.dtype, states.device)
        what = f"a kernel for {states.shape[1] - 1}-D {states.dtype} states"
        with calling(key, what), torch.device("cpu"):  # KeOps keeps notes on the default device
            return formula.reduction(
                reduction,
                other,
                axis=axis,
                ranges=self.pairs.ranges,
                backend="GPU_1D" if states.is_cuda else "CPU",  # never let KeOps move the data
                enable_chunks=False,  # that mode is known to give wrong gradients
            )
