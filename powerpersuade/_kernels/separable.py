"""The back end for grids, where the softmax is a few matrix products.

On a tile, exp(score_i) = u_i(row) v_i(column). The normaliser is UᵀV and the moments are products
of U and V with ν / Z, so no exponential is taken for a (state, site) pair. The factors must stay in
float64's range: each tile subtracts the plane that wins at its centre, and a tile in which the
scores still rise too far is summed directly instead.
"""

import math
from collections.abc import Iterator
from functools import partial
from itertools import chain

import torch
from torch import Tensor

from .._priors.support import Grid
from .blocked import BatchedPass, Job, batches, direct_jobs, exp_above, owned_moments
from .blocks import Tiles
from .sparse import Pass, SparseKernel
from .truncation import Candidates, padded

# The smallest number in the products is about e^−(1.5 peak + cut) times a mass.
MAX_PEAK = 400.0


class SeparableKernel(SparseKernel):
    def __init__(self, support: Grid, device: torch.device, dtype: torch.dtype) -> None:
        super().__init__(support, device, dtype)
        self.grid = support
        self.shape = support.masses.shape
        self.spread = math.sqrt(support.variance().mean())
        self.spacing = sum(float(a[-1] - a[0]) / len(a) for a in support.axes) / support.dim
        self._tilings: dict[int, Tiles] = {}
        self._edges: dict[tuple[int, int], int] = {}

    def tiles(self, edge: int) -> Tiles:
        if edge not in self._tilings:
            if len(self._tilings) >= 3:  # annealing passes through every size
                del self._tilings[next(iter(self._tilings))]
            with torch.inference_mode(False):
                self._tilings[edge] = Tiles(self.grid, edge, self.device)
        return self._tilings[edge]

    def run(self, planes: Tensor) -> Pass:
        edge = self._edge(planes)
        if edge >= max(self.shape):
            whole = self._untiled(planes, self.tiles(edge))
            if whole is not None:
                return whole
            edge = max(1, edge // 4)
        tiles, planes = self.tiles(edge), padded(planes)
        found = tiles.boxes.candidates(planes, self.cut)
        shared, gentle = found.counts > 1, found.peaks <= MAX_PEAK
        jobs = chain(
            self._product_jobs(tiles, planes, found, shared & gentle),
            direct_jobs(tiles, planes, found, shared & ~gentle, self.cut),
        )
        return BatchedPass(owned_moments(tiles, planes, found), jobs)

    def _untiled(self, planes: Tensor, tile: Tiles) -> Pass | None:
        """The whole grid as one tile with every site, unless the scores rise too far."""
        winner = torch.mv(planes, tile.boxes.centres[0]).argmax(0, keepdim=True)
        relative = planes - planes.index_select(0, winner)
        factors = _Factors(relative[None], tile.rows, tile.columns)
        peak = float(factors.peaks.max())
        return _Untiled(factors, tile.masses, peak, self.cut) if peak <= MAX_PEAK else None

    def _product_jobs(
        self, tiles: Tiles, planes: Tensor, found: Candidates, chosen: Tensor
    ) -> Iterator[Job]:
        length = sum(tiles.masses.shape[1:])
        for ids, sites in batches(found, chosen, length + tiles.size // found.sites.shape[1]):
            relative = planes[sites] - planes[found.winners[ids], None]
            work = partial(self._product_batch, tiles, ids, relative)
            yield sites, 2 * (sites.numel() * length + len(ids) * tiles.size), work

    def _product_batch(self, tiles: Tiles, ids: Tensor, planes: Tensor) -> Pass:
        rows, columns, masses = (
            part.index_select(0, ids) for part in (tiles.rows, tiles.columns, tiles.masses)
        )
        return _ProductBatch(_Factors(planes, rows, columns), masses, MAX_PEAK, self.cut)

    def _edge(self, planes: Tensor) -> int:
        """The tile edge that a cost model prefers. Any edge gives the same result."""
        count = len(planes)
        # Sites spread like the states have slopes 2x/ε, which gives ε back.
        steepness = float(planes[:, :-1].var(0, correction=0).mean()) ** 0.5
        level = round(2 * math.log2(steepness)) if 0 < steepness < math.inf else -200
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
        half = math.hypot(*lengths) / 2
        whole = pixels == states
        shared = 1.0 if whole else min(1, dim * (max(lengths) + self.cut * eps / cell) / cell)
        if half * (half if whole else half + cell / 2) > MAX_PEAK * eps:
            if whole:
                return math.inf
            work = pixels * (12 + 5 * sites)
        else:
            work = pixels * (4 + 0.35 * sites) + 14 * sites * (pixels / lengths[-1] + lengths[-1])
        return states / pixels * (shared * (work + 3000) + 100 * sites) + (0 if whole else 5e5)


class _Factors:
    """The exponents of u, (b, k, R), and of v, (b, k, C), with their largest values."""

    def __init__(self, planes: Tensor, rows: Tensor, columns: Tensor) -> None:
        self.rows, self.columns = rows, columns
        self.left, self.right = torch.bmm(planes, rows), planes[..., -2:-1] * columns
        self.right_tops = self.right.amax(2, keepdim=True)
        self.peaks = self.left.amax(2, keepdim=True).add_(self.right_tops)

    def exponentials(self, peak: float, cut: float) -> tuple[Tensor, Tensor]:
        """Each factor takes half of its site's peak, which halves the range that it needs."""
        shift = self.right_tops.sub_(self.peaks, alpha=0.5)
        floor = -cut - peak / 2
        return exp_above(self.left.add_(shift), floor), exp_above(self.right.sub_(shift), floor)


class _ProductBatch:
    def __init__(self, factors: _Factors, masses: Tensor, peak: float, cut: float) -> None:
        self.rows, self.columns = factors.rows, factors.columns
        self.u, v = factors.exponentials(peak, cut)
        self.v = torch.cat([v, v * self.columns], dim=1)  # (b, 2k, C): v, then v y_d
        self.totals = torch.bmm(self.u.transpose(1, 2), v)  # (b, R, C), the normaliser Z
        self.scaled = masses / self.totals
        self.sums = self._row_sums(self.scaled)
        self.moments = self._close(self.sums)

    def _row_sums(self, field: Tensor) -> Tensor:
        """Σ field u_i v_i along each row, without and with a factor y_d: (b, 2, k, R)."""
        sums = torch.bmm(self.v, field.transpose(1, 2))
        return sums.unflatten(1, (2, -1)).mul_(self.u[:, None])

    def _close(self, sums: Tensor) -> Tensor:
        """Add the rows up into moments: (b, k, d + 1)."""
        both = torch.bmm(sums.flatten(1, 2), self.rows.transpose(1, 2))  # (b, 2k, d + 1)
        plain, last = both.chunk(2, dim=1)
        plain[..., -2] = last[..., -1]
        return plain

    def product(self, cotangent: Tensor) -> Tensor:
        count = self.u.shape[1]
        along, across = (
            torch.bmm(cotangent, self.rows),
            cotangent[..., -2:-1],
        )  # T = along + across y_d
        gains = torch.cat([self.u * along, self.u * across], dim=1)
        mean = torch.bmm(gains.transpose(1, 2), self.v).div_(self.totals)  # Σ_j χ_j T_j
        sums = self._row_sums(mean.mul_(self.scaled)).addcmul_(self.sums, along[:, None], value=-1)
        squares = torch.bmm(self.v[:, count:] * self.columns, self.scaled.transpose(1, 2))
        sums[:, 0].addcmul_(self.sums[:, 1], across, value=-1)
        sums[:, 1].addcmul_(squares, gains[:, count:], value=-1)
        return self._close(sums).neg_()


class _Untiled:
    def __init__(self, factors: _Factors, masses: Tensor, peak: float, cut: float) -> None:
        self.batch = _ProductBatch(factors, masses, peak, cut)
        self.moments = self.batch.moments[0]

    def product(self, cotangent: Tensor) -> Tensor:
        return self.batch.product(cotangent[None])[0]
