"""Find where the payoff rises highest above a price function."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch

from .._geometry.space import Space
from .._inputs import Array
from .._planes import envelope, product
from .._priors.support import mesh
from .._problem.objective import FINE_GRID, Objective, scatter

COARSE = {1: 1025, 2: 49, 3: 15}  # probes an axis
SEEDS = 48
SEEDED_PLANES = 64  # of more, only the largest and those with the highest excess get a climb
FIRST_RADIUS = 0.05  # of a climb, where there is no grid to set it
AFTER_RISE = 0.9
AFTER_MISS = 0.3
SETTLED = 1e-10  # a climb ends when its best values agree to this
RIDGE = 1e-10
LEAST_RIDGE = 1e-40
FEW_DIMENSIONS = 3  # in more, random steps rarely climb
CUTS, CUT_BATCH = 2**14, 2**8  # cells whose means are probed there: ten for each kind in 20-D
CUT_STATES = 2**10  # that those means are taken over
CUT_LEVELS = 0.1, 0.8  # the share of the states that a cut leaves out
MOST_CUT_DIMENSIONS = 64  # in more, so few cells would miss most pairs of coordinates


class Peaks(NamedTuple):
    points: Array  # (k, d)
    values: Array  # Φ there, (k,)
    excess: Array  # Φ − P
    owners: Array  # the plane of P that is highest there

    def select(self, rows: Array) -> "Peaks":
        return Peaks(*(field[rows] for field in self))

    def distinct(self) -> "Peaks":
        """In the same order."""
        return self.select(np.sort(distinct_rows(self.points)))

    def best_of_each_plane(self) -> "Peaks":
        """Sorted by falling excess."""
        tops = np.full(self.owners.max() + 1, -np.inf)
        np.maximum.at(tops, self.owners, self.excess)
        rows = np.flatnonzero(self.excess == tops[self.owners])
        rows = rows[np.unique(self.owners[rows], return_index=True)[1]]
        return self.select(rows[np.argsort(-self.excess[rows])])


def distinct_rows(points: Array) -> Array:
    """The first row of each group of points that agree to six decimals."""
    return np.unique(points.round(6), axis=0, return_index=True)[1]


def joined(*parts: Peaks) -> Peaks:
    return Peaks(*map(np.concatenate, zip(*parts, strict=True)))


def measured(planes: Array, points: Array, values: Array) -> Peaks:
    prices, owners = envelope(planes, points)
    return Peaks(points, values, values - prices, owners)


class PeakFinder:
    """Φ is probed once on a grid and on scattered means. Every peak found joins the probes."""

    def __init__(self, objective: Objective, hints: Array | None = None) -> None:
        self.objective = objective
        self.domain = objective.domain
        vertices = self.domain.vertices[:: 1 + len(self.domain.vertices) // 4096]
        probes = [self._grid(COARSE), objective.probes, vertices]
        if hints is not None:
            probes.append(hints)
        self.points = np.concatenate(probes)
        self.values = objective.values(self.points)

    def _grid(self, sizes: dict[int, int]) -> Array:
        domain = self.domain
        if domain.dim not in sizes:
            return np.zeros((1, domain.dim))
        return domain.retract(mesh(list(np.linspace(domain.low, domain.high, sizes[domain.dim]).T)))

    @cached_property
    def _fine(self) -> tuple[Array, Array]:
        points = self._grid(FINE_GRID)
        return points, self.objective.values(points)

    @cached_property
    def _scattered(self) -> tuple[Array, Array]:
        count = 2**12 if self.domain.dim <= FEW_DIMENSIONS else 2**16
        space = self.objective.space
        rng = np.random.default_rng(1)
        vertices = self.domain.vertices[:: 1 + len(self.domain.vertices) // 2**20]
        parts = [scatter(space, count, rng), vertices]
        if FEW_DIMENSIONS < space.dim <= MOST_CUT_DIMENSIONS and not space.is_simplex:
            parts.append(_means_of_cuts(space, rng))
        points = np.concatenate(parts)
        return points, self.objective.values(points)

    def at(self, planes: Array, points: Array) -> Peaks:
        points = self.domain.retract(points)
        return measured(planes, points, self.objective.values(points))

    def glance(self, planes: Array, hints: Array) -> Peaks:
        """The excess at the coarse probes and at `hints`. Quick, and may miss a peak."""
        return joined(measured(planes, self.points, self.values), self.at(planes, hints))

    def search(self, planes: Array, glanced: Peaks) -> tuple[Peaks, float]:
        """Climb from every promising probe. Also returns a safe guess at the largest excess."""
        seeds = []
        for seen in glanced, measured(planes, *self._scattered):
            seeds += [
                _seeds_by_plane(seen),
                seen.select(np.argsort(-seen.excess)[: SEEDS // 2]),
            ]
        radius = FIRST_RADIUS
        if self.domain.dim in FINE_GRID:
            fine = measured(planes, *self._fine)
            size = FINE_GRID[self.domain.dim]
            seeds.append(fine.select(_summits(fine.excess.reshape((size,) * self.domain.dim))))
            seeds.append(_seeds_by_plane(fine))
            radius = float(np.max(self.domain.high - self.domain.low)) / size
        start = joined(*seeds)
        start = start.select(np.unique(start.points, axis=0, return_index=True)[1])
        summits, unsettled = self._climb(planes, start, radius)
        self._remember(summits.select(np.argsort(-summits.excess)[: 4 * SEEDS]))
        safe_excess = summits.excess
        if self.domain.dim <= FEW_DIMENSIONS:
            safe_excess = safe_excess + unsettled
        return joined(summits, start), float(safe_excess.max())

    def _remember(self, peaks: Peaks) -> None:
        self.points = np.concatenate([self.points, peaks.points])
        self.values = np.concatenate([self.values, peaks.values])

    def _climb(self, planes: Array, start: Peaks, radius: float) -> tuple[Peaks, Array]:
        """An elitist evolution strategy from each seed, which needs no smoothness.

        The spread of its steps takes the shape of the best ones, so that it can follow a ridge.
        The second result is how much the best values still varied when each climb ended.
        """
        rng = np.random.default_rng(2)
        best = Peaks(*(field.copy() for field in start))
        count, dim = best.points.shape
        spreads = np.tile(radius**2 * np.eye(dim), (count, 1, 1))
        unsettled = np.zeros(count)
        live = np.arange(count)
        floor = max(SETTLED, 10 * self.objective.noise)
        for _ in range(120 if dim <= FEW_DIMENSIONS else 40):
            here = best.points[live]
            tries = self._proposals(planes, best.select(live), spreads[live], rng)  # (live, s, d)
            tried = self.at(planes, tries.reshape(-1, dim))
            order = np.argsort(-tried.excess.reshape(len(live), -1), axis=1)[:, : max(3, dim + 1)]
            elite = order + np.arange(len(live))[:, None] * tries.shape[1]  # rows of `tried`

            gains = tried.excess[elite[:, 0]] - best.excess[live]
            rose = gains > 0
            for kept, fresh in zip(best, tried, strict=True):
                kept[live[rose]] = fresh[elite[rose, 0]]

            steps = tried.points[elite] - here[:, None]
            shape = steps.transpose(0, 2, 1) @ steps / elite.shape[1]
            factors = np.where(rose, AFTER_RISE, AFTER_MISS)
            spreads[live] = (spreads[live] / 2 + shape) * factors[:, None, None]

            unsettled[live] = np.maximum(gains, best.excess[live] - tried.excess[elite[:, -1]])
            hopeful = best.excess[live] + 30 * unsettled[live] > min(best.excess.max(), 0)
            live = live[(unsettled[live] > floor) & hopeful]
            if not len(live):
                break
        return best, unsettled

    def _proposals(
        self, planes: Array, here: Peaks, spreads: Array, rng: np.random.Generator
    ) -> Array:
        count, dim = here.points.shape
        points = here.points[:, None]
        tries = []
        if self.domain.can_retract:
            ridge = RIDGE * np.trace(spreads, axis1=1, axis2=2)[:, None, None] + LEAST_RIDGE
            factors = np.linalg.cholesky(spreads + ridge * np.eye(dim))
            steps = rng.normal(size=(count, min(3 + 3 * dim, 16), dim)) @ factors.transpose(0, 2, 1)
            tries += [points + steps, points - steps]
        if dim > FEW_DIMENSIONS:  # steps towards a vertex go uphill, and stay in the hull
            uphill = (self.objective.tangents(here.points)[1] - planes[here.owners])[:, :-1]
            size = np.linalg.norm(uphill, axis=1, keepdims=True) / dim**0.5
            noise = size * rng.normal(size=uphill.shape)
            shares = (0.5 ** np.arange(10) * np.append(1, rng.uniform(0.5, 1, 9)))[:, None]
            for direction in (uphill, uphill + noise):
                tries.append(points + shares * (self.domain.farthest(direction)[:, None] - points))
        return np.concatenate(tries, axis=1)


def _means_of_cuts(space: Space, rng: np.random.Generator) -> Array:
    """The means of the states above or below random levels in two random coordinates.

    In many dimensions states lie far from the centre, and the means of a few signals near it.
    """
    points = space.draw(CUT_STATES, rng)
    columns = space.frame.outward(points).T
    ranks = columns.argsort(1).argsort(1) / CUT_STATES
    ranks = np.vstack([ranks, 1 - ranks]).astype(np.float32)
    means = []
    for _ in range(CUTS // CUT_BATCH):
        first, second = ranks[rng.integers(len(ranks), size=(2, CUT_BATCH))]
        levels = rng.uniform(*CUT_LEVELS, (2, CUT_BATCH, 1)).astype(np.float32)
        cells = (first > levels[0]) & (second > levels[1])
        cells = cells[cells.any(1)]
        means.append(product(1.0 * cells, points) / cells.sum(1, keepdims=True))
    return np.concatenate(means)


def _seeds_by_plane(seen: Peaks) -> Peaks:
    best = seen.best_of_each_plane()
    if seen.points.shape[1] > FEW_DIMENSIONS:  # there, nothing but a climb finds a plane's top
        return best
    largest = np.argsort(-np.bincount(seen.owners)[best.owners])[: SEEDED_PLANES // 2]
    return best.select(np.union1d(np.arange(min(SEEDED_PLANES, len(best.owners))), largest))


def _summits(excess: Array) -> Array:
    """The highest local maxima of a grid, and the sharpest: those may be flanks of narrow peaks."""
    field = torch.from_numpy(excess)
    top = torch.ones_like(field, dtype=torch.bool)
    bend = torch.zeros_like(field)
    for axis, size in enumerate(field.shape):
        rise = field.diff(dim=axis)
        top.narrow(axis, 0, size - 1).logical_and_(rise <= 0)
        top.narrow(axis, 1, size - 1).logical_and_(rise > 0)
        bend.narrow(axis, 0, size - 1).sub_(rise)
        bend.narrow(axis, 1, size - 1).add_(rise)
    rows = top.flatten().nonzero()[:, 0].numpy()
    heights = excess.ravel()
    sharpness = bend.flatten()
    # A bump on a slope makes no local maximum, but it stands out from its neighbours.
    sharp = sharpness.topk(SEEDS).indices.numpy()
    hopes = heights[rows] + 4 * sharpness.numpy()[rows]
    picks = [
        np.argsort(-key)[: 2 * SEEDS] for key in (heights[rows], hopes, sharpness.numpy()[rows])
    ]
    return np.unique(np.concatenate([sharp, *(rows[pick] for pick in picks)]))
