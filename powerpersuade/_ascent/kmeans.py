"""The most compact partition of weighted points: restarts, swaps of one site, and transfers."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from .._inputs import Array
from .._numbers import ROUNDING, TINY

STARTS = 40
SWAPS = 96
AGREEING = 6  # starts that reach the same best, after which fewer runs are needed
FINALISTS = 4  # of the starts, each run to the very end
ROUGH = 1e-4  # of the cost: a run is ranked once a step gains less than this
FULL_PAIRS = 2**22  # with more (point, site) pairs, there are fewer runs in proportion
QUICK_PAIRS = 2**16  # the same for a search that need not be thorough
FAR = 1e300  # the squared distance to the nearest site while there is none
MAX_STEPS = 1000
CHUNK_PAIRS = SMALL_PRODUCT = 2**18


class Clustering(NamedTuple):
    cost: float  # the mean squared distance to the nearest site
    sites: Array


class KMeans:
    """Distances are taken about the median, so that an outlier does not blur the rest."""

    def __init__(self, points: Array, masses: Array, rng: np.random.Generator) -> None:
        self.origin = np.median(points, axis=0)
        self.points = points - self.origin
        self.masses = masses
        self.rng = rng
        self.columns = np.ascontiguousarray(self.points.T)  # products with these are quicker
        self.norms = np.einsum("md,md->m", self.points, self.points)
        self.lifted = np.column_stack([self.points, np.ones(len(masses))]) * masses[:, None]

    def improvements(
        self, count: int, start: Array | None = None, *, thorough: bool = True
    ) -> Iterator[Clustering]:
        """The best so far after each run, with at most `count` sites."""
        given = self.points[:0]
        if start is not None:
            given = start[:count] - self.origin
        pairs = FULL_PAIRS if thorough else QUICK_PAIRS
        effort = min(1.0, pairs / (count * len(self.masses)))
        for best in self._search(count, given, effort):
            yield best._replace(sites=best.sites + self.origin)

    def _search(self, count: int, given: Array, effort: float) -> Iterator[Clustering]:
        """Rough runs from fresh starts, then the best of them to the end, then swaps."""
        runs: list[Clustering] = []
        for _ in range(math.ceil(effort * STARTS)):
            runs.append(self._lloyd(self._seeded(given, count), ROUGH))
            given = given[:0]  # only the first run starts from them
            best = min(runs, key=_cost)
            yield best
            if sum(run.cost <= best.cost * (1 + 2 * ROUGH) for run in runs) >= AGREEING:
                break
            if len(best.sites) < count or count == 1:  # each point has its own site, or all share
                return
        for run in _ranked(runs)[: math.ceil(effort * FINALISTS)]:
            best = min(best, self._finished(run.sites), key=_cost)
            yield best
        yield from self._swapped(best, count, int(effort * SWAPS * len(runs) / STARTS))

    def _swapped(self, best: Clustering, count: int, swaps: int) -> Iterator[Clustering]:
        """The best so far after each try at seeding one of its sites anew."""
        last_success = 0
        for number in range(swaps):
            if number - last_success > swaps / 2:
                break
            kept = np.delete(best.sites, self.rng.integers(len(best.sites)), axis=0)
            run = self._lloyd(self._seeded(kept, count, tries=2), ROUGH)
            if run.cost < best.cost * (1 + 3 * ROUGH) and run.cost != best.cost:
                run = self._finished(run.sites)
                if run.cost < best.cost:
                    best = run
                    last_success = number
            yield best

    def _squares(self, sites: Array, rows: Array | None = None) -> Array:
        """Squared distances to the points in `rows`, or to all: (sites, points)."""
        if rows is None or len(rows) == len(self.masses):
            columns = self.columns
            norms = self.norms
        else:
            columns = self.points[rows].T
            norms = self.norms[rows]
        if columns.size * len(sites) < SMALL_PRODUCT:  # NumPy keeps such a product on one thread
            squares = (-2 * sites) @ columns
        else:
            squares = (torch.from_numpy(-2 * sites) @ torch.from_numpy(columns)).numpy()
        squares += norms
        squares += np.vecdot(sites, sites)[:, None]
        return np.maximum(squares, 0, out=squares)

    def _nearest(self, sites: Array, rows: Array) -> tuple[Array, Array, Array]:
        """For each row: its nearest site, the squared distance to it, and that to the next."""
        if len(rows) * len(sites) > CHUNK_PAIRS and len(rows) > 1:
            halves = [self._nearest(sites, half) for half in np.array_split(rows, 2)]
            labels, first, second = map(np.concatenate, zip(*halves, strict=True))
            return labels, first, second
        squares = self._squares(sites, rows)
        first = squares.min(0)
        ranks = np.arange(len(sites), dtype=np.int16)[:, None]
        labels = ((squares == first) * ranks).max(0)  # far quicker than argmin down columns
        squares[labels, np.arange(len(rows))] = np.inf
        return labels, first, squares.min(0)

    def _seeded(self, sites: Array, count: int, tries: int = 4) -> Array:
        """Add sites by greedy k-means++, which finds a remote point however light it is."""
        if len(sites):
            nearest = self._nearest(sites, np.arange(len(self.masses)))[1]
        else:
            nearest = np.full(len(self.masses), FAR)
        while len(sites) < count:
            odds = np.cumsum(self.masses * np.where(nearest > ROUNDING * self.norms, nearest, 0))
            if not odds[-1]:
                break
            options = self.points[np.searchsorted(odds, odds[-1] * (1 - self.rng.random(tries)))]
            left = np.minimum(self._squares(options), nearest)
            chosen = 0  # the first site is left to chance
            if len(sites):
                chosen = np.einsum("tm,m->t", left, self.masses).argmin()
            sites = np.vstack([sites, options[chosen]])
            nearest = left[chosen]
        return sites

    def _sums(self, rows: Array, labels: Array, count: int) -> Array:
        if len(rows) * count < CHUNK_PAIRS // 32:
            return (labels == np.arange(count)[:, None]) @ self.lifted[rows]
        members = np.ones(len(rows)), labels, np.arange(len(rows) + 1)
        return sparse.csc_array(members, shape=(count, len(rows))) @ self.lifted[rows]

    def _lloyd(self, sites: Array, aim: float) -> Clustering:
        """Only points whose lead the sites' moves may have used up are looked at (Hamerly)."""
        rows = everything = np.arange(len(self.masses))
        labels, first, second = self._nearest(sites, rows)
        lead = np.sqrt(second) - np.sqrt(first)
        cost = np.einsum("m,m", self.masses, first)
        sums = self._sums(rows, labels, len(sites))
        for _ in range(MAX_STEPS):
            used = sums[:, -1:] > self.masses.min() / 2
            means = np.where(used, sums[:, :-1] / np.where(used, sums[:, -1:], 1), sites)
            moves = np.square(means - sites).sum(1)
            sites = means
            gain = sums[:, -1] @ moves
            cost -= gain
            if gain <= aim * cost:
                break
            lead -= (np.sqrt(moves) + np.sqrt(moves.max()))[labels]
            rows = np.flatnonzero(lead < 0)
            if 2 * len(rows) > len(everything):  # cheaper than picking
                rows = everything
            fresh, first, second = self._nearest(sites, rows)
            lead[rows] = np.sqrt(second) - np.sqrt(first)
            moved = fresh != labels[rows]
            if not moved.any():
                break
            rows, fresh = rows[moved], fresh[moved]
            sums += self._sums(rows, fresh, len(sites)) - self._sums(rows, labels[rows], len(sites))
            labels[rows] = fresh
        sums = self._sums(everything, labels, len(sites))  # afresh, without the drift
        means = sums[:, :-1] / np.maximum(sums[:, -1:], TINY)
        apart = self.points - means[labels]
        cost = np.einsum("m,m", self.masses, np.einsum("md,md->m", apart, apart))
        return Clustering(float(cost), means[sums[:, -1] > 0])

    def _finished(self, sites: Array) -> Clustering:
        """Hartigan's rule: also move a point when that gains once both means have followed it."""
        best = self._lloyd(sites, 0.0)
        everything = np.arange(len(self.masses))
        for _ in range(MAX_STEPS):
            labels, first, second = self._nearest(best.sites, everything)
            sums = self._sums(everything, labels, len(best.sites))
            reach = (1 + self.masses / sums[:, -1].min()) * sums[labels, -1]
            hopeful = second * (sums[labels, -1] - self.masses) < first * reach
            moved = [
                self._transfer(row, labels[row], sums) for row in np.flatnonzero(hopeful)[:256]
            ]
            if not any(moved):
                break
            trial = self._lloyd(sums[:, :-1] / sums[:, -1:], 0.0)
            if not trial.cost < best.cost:
                break
            best = trial
        return best

    def _transfer(self, row: int, source: int, sums: Array) -> bool:
        mass = self.masses[row]
        held = sums[:, -1]
        if held[source] - mass < self.masses.min() / 2:
            return False
        squares = np.square(sums[:, :-1] / held[:, None] - self.points[row]).sum(1)
        costs = squares * held / (held + mass)
        costs[source] = squares[source] * held[source] / (held[source] - mass)
        target = costs.argmin()
        sums[source] -= self.lifted[row]
        sums[target] += self.lifted[row]
        return bool(target != source)


def _cost(run: Clustering) -> float:
    return run.cost


def _ranked(runs: list[Clustering]) -> list[Clustering]:
    """One run of each cost, the lowest first."""
    return list({run.cost: run for run in sorted(runs, key=_cost)}.values())
