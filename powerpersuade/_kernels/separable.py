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
DIRECT_PAIRS = 2**18  # with so many (state, site) pairs to sum directly, smaller tiles are cheaper
FLAT_LEVEL = -200  # log₂ of the slopes' variance where they have none: as if ε were huge
CACHED_PIXELS = 2**16  # a larger tile is out of the cache
TILING_COST = 1e6  # nanoseconds to find candidates and batch tiles, which a whole grid is spared


class SeparableKernel(SparseKernel):
    def __init__(self, support: Grid, device: torch.device, dtype: torch.dtype) -> None:
        super().__init__(support, device, dtype)
        self.grid = support
        self.shape = support.masses.shape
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
            candidates = tiles.boxes.candidates(planes, self.cut)
            shared = candidates.counts > 1
            gentle = candidates.peaks <= MAX_PEAK
            if tiles.size <= SMALL_TILE:
                break
            # Uneven sites can fool the cost model; then smaller tiles beat summing directly.
            if tiles.size * (candidates.counts * (shared & ~gentle)).sum() < DIRECT_PAIRS:
                break
            edge //= 2
        jobs = chain(
            self._product_jobs(tiles, planes, candidates, shared & gentle),
            direct_jobs(tiles, planes, candidates, shared & ~gentle, self.cut),
        )
        return BatchedPass(owned_moments(tiles, planes, candidates), jobs)

    def _product_jobs(
        self, tiles: Tiles, planes: Tensor, candidates: Candidates, chosen: Tensor
    ) -> Iterator[Job]:
        length = sum(tiles.masses.shape[1:])
        for ids, sites in batches(
            candidates, chosen, length + tiles.size // candidates.sites.shape[1]
        ):
            relative = planes[sites] - planes[candidates.winners[ids], None]
            work = partial(TileBatch, tiles, ids, relative, self.cut)
            yield sites, 4 * sites.numel() * length + 2 * len(ids) * tiles.size, work

    def _edge(self, planes: Tensor) -> int:
        """The tile edge that a cost model prefers. Any edge gives the same result."""
        count = len(planes)
        # Sites spread like the states have slopes 2x/ε, which gives ε back.
        slopes = planes.cpu().numpy()[:, :-1]
        centred = (slopes - slopes.sum(0) / count).ravel()
        variance = float(centred @ centred) / len(centred)
        level = FLAT_LEVEL
        if 0 < variance < math.inf:
            level = round(math.log2(variance))
        if (count, level) not in self._edges:
            eps = 2 * self.spread / 2 ** (level / 2) / (self.spacing or 1) ** 2
            edges = [2**k for k in range(2, max(2, (max(self.shape) - 1).bit_length()) + 1)]
            self._edges[count, level] = min(edges, key=partial(self._cost, count, eps))
        return self._edges[count, level]

    def _cost(self, count: int, eps: float, edge: int) -> float:
        """Rough nanoseconds for forward and backward, for even sites and ε in squared pixels."""
        dim = len(self.shape)
        states = self.grid.size
        lengths = [math.ceil(size / math.ceil(size / edge)) for size in self.shape]
        pixels = math.prod(lengths)
        cell = (states / count) ** (1 / dim)
        reach = math.sqrt(self.cut * eps + cell**2 / 4)
        sites = count * math.prod(
            min(1, (1.2 * length + 2 * reach) / size)
            for length, size in zip(lengths, self.shape, strict=True)
        )
        half = math.hypot(*lengths) / 2
        if pixels == states:
            gentle = half * half <= MAX_PEAK * eps
            if not gentle and edge > 4:
                return math.inf
            return _tile_cost(lengths, sites, gentle) + 50 * sites
        gentle = half * (half + cell / 2) <= MAX_PEAK * eps
        shared = min(1, dim * (max(lengths) + self.cut * eps / cell) / cell)
        each = shared * _tile_cost(lengths, sites, gentle) + 50 * sites
        return states / pixels * each + TILING_COST


def _tile_cost(lengths: list[int], sites: float, gentle: bool) -> float:
    """Rough nanoseconds for a tile: by matrix products if its scores are gentle, else directly."""
    pixels = math.prod(lengths)
    if gentle:
        traffic = 4 if pixels <= CACHED_PIXELS else 12
        factors = pixels / lengths[-1] + lengths[-1]
        work = pixels * (traffic + 0.35 * sites) + 12 * sites * factors
    else:
        work = pixels * (12 + 5 * sites)
    return work + 1000
