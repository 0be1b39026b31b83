"""The back end for grids: cut them into tiles, and sum each tile in the cheapest way that is right.

A tile with one candidate site uses its stored moments. One whose scores stay within float64's range
uses matrix products. The rest are summed directly.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from itertools import chain

import torch
from torch import Tensor

from .._priors.support import Grid
from .blocked import BatchedPass, Job, batches, direct_jobs, owned_moments
from .blocks import Tiles
from .products import MAX_PEAK, TileBatch, WholeGrid
from .sparse import Pass, SparseKernel
from .truncation import Candidates, padded

FEW_SITES = 64  # up to this many, a whole grid goes through NumPy
SMALL_TILE = 512  # states


class SeparableKernel(SparseKernel):
    def __init__(self, support: Grid, device: torch.device, dtype: torch.dtype) -> None:
        super().__init__(support, device, dtype)
        self.grid, self.shape = support, support.masses.shape
        self.spread = math.sqrt(support.variance().mean())
        self.spacing = sum(float(a[-1] - a[0]) / len(a) for a in support.axes) / support.dim
        self._tilings: dict[int, Tiles] = {}
        self._edges: dict[tuple[int, int], int] = {}

    @cached_property
    def whole(self) -> WholeGrid:
        return WholeGrid(self._tiles(max(self.shape)))

    def _tiles(self, edge: int) -> Tiles:
        if edge not in self._tilings:
            if len(self._tilings) >= 3:  # annealing passes through every size
                del self._tilings[next(iter(self._tilings))]
            with torch.inference_mode(False):
                self._tilings[edge] = Tiles(self.grid, edge, self.device)
        return self._tilings[edge]

    def run(self, planes: Tensor) -> Pass:
        edge = self._edge(planes)
        if edge >= max(self.shape) and planes.is_cpu and len(planes) <= FEW_SITES:
            whole = self.whole.run(planes.numpy(), self.cut)
            if whole is not None:
                return whole
            edge = max(2, edge // 4)
        planes = padded(planes)
        while True:
            tiles = self._tiles(edge)
            found = tiles.boxes.candidates(planes, self.cut)
            shared, gentle = found.counts > 1, found.peaks <= MAX_PEAK
            # Uneven sites can fool the cost model; then smaller tiles beat summing directly.
            if (
                tiles.size <= SMALL_TILE
                or tiles.size * (found.counts * (shared & ~gentle)).sum() < 2**18
            ):
                break
            edge //= 2
        jobs = chain(
            self._product_jobs(tiles, planes, found, shared & gentle),
            direct_jobs(tiles, planes, found, shared & ~gentle, self.cut),
        )
        return BatchedPass(owned_moments(tiles, planes, found), jobs)

    def _product_jobs(
        self, tiles: Tiles, planes: Tensor, found: Candidates, chosen: Tensor
    ) -> Iterator[Job]:
        length = sum(tiles.masses.shape[1:])
        for ids, sites in batches(found, chosen, length + tiles.size // found.sites.shape[1]):
            relative = planes[sites] - planes[found.winners[ids], None]
            work = partial(TileBatch, tiles, ids, relative, self.cut)
            yield sites, 4 * sites.numel() * length + 2 * len(ids) * tiles.size, work

    def _edge(self, planes: Tensor) -> int:
        """The tile edge that a cost model prefers. Any edge gives the same result."""
        count = len(planes)
        # Sites spread like the states have slopes 2x/ε, which gives ε back.
        slopes = planes.cpu().numpy()[:, :-1]
        centred = (slopes - slopes.sum(0) / count).ravel()
        variance = float(centred @ centred) / len(centred)
        level = round(math.log2(variance)) if 0 < variance < math.inf else -200
        if (count, level) not in self._edges:
            eps = 2 * self.spread / 2 ** (level / 2) / (self.spacing or 1) ** 2
            edges = [2**k for k in range(2, max(2, (max(self.shape) - 1).bit_length()) + 1)]
            self._edges[count, level] = min(edges, key=partial(self._cost, count, eps))
        return self._edges[count, level]

    def _cost(self, count: int, eps: float, edge: int) -> float:
        """Rough nanoseconds for forward and backward, for even sites and ε in squared pixels."""
        dim, states = len(self.shape), self.grid.size
        lengths = [math.ceil(size / math.ceil(size / edge)) for size in self.shape]
        pixels = math.prod(lengths)
        cell = (states / count) ** (1 / dim)
        reach = math.sqrt(self.cut * eps + cell**2 / 4)
        sites = count * math.prod(
            min(1, (1.2 * length + 2 * reach) / size)
            for length, size in zip(lengths, self.shape, strict=True)
        )
        half, whole = math.hypot(*lengths) / 2, pixels == states
        shared = 1.0 if whole else min(1, dim * (max(lengths) + self.cut * eps / cell) / cell)
        if half * (half if whole else half + cell / 2) <= MAX_PEAK * eps:
            traffic = 4 if pixels <= 2**16 else 12  # out of the cache
            work = pixels * (traffic + 0.35 * sites) + 12 * sites * (
                pixels / lengths[-1] + lengths[-1]
            )
        else:
            work = math.inf if whole and edge > 4 else pixels * (12 + 5 * sites)
        return states / pixels * (shared * (work + 1000) + 50 * sites) + (0 if whole else 1e6)
