"""The most compact partition of weighted points: restarts, swaps of one site, and transfers."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import torch
from scipy import sparse

from .._inputs import Array
from .._numbers import ROUNDING, TINY

STARTS, SWAPS = 40, 96  # fresh starts find the basin; swaps mend a misplaced site
AGREEING = 6  # starts that reach the same best, after which fewer runs are needed
FINALISTS = 4  # of the starts, each run to the very end
ROUGH = 1e-4  # of the cost: a run is ranked once a step gains less than this
FULL_PAIRS = 2**22  # with more (point, site) pairs, there are fewer runs in proportion
MAX_STEPS = 1000
CHUNK_PAIRS = SMALL_PRODUCT = 2**18


class Clustering(NamedTuple):
    cost: float  # the mean squared distance to the nearest site
    sites: Array


class KMeans:
    """Distances are taken about the median, so that an outlier does not blur the rest."""

    def __init__(self, points: Array, masses: Array, rng: np.random.Generator) -> None:
        self.origin = np.median(points, axis=0)
        self.points, self.masses, self.rng = points - self.origin, masses, rng
        self.columns = np.ascontiguousarray(self.points.T)  # products with these are quicker
        self.norms = np.einsum("md,md->m", self.points, self.points)
        self.lifted = np.column_stack([self.points, np.ones(len(masses))]) * masses[:, None]

    def improvements(
        self, count: int, start: Array | None = None, *, thorough: bool = True
    ) -> Iterator[Clustering]:
        """The best so far after each run, with at most `count` sites."""
        first = self.points[:0] if start is None else start[:count] - self.origin
        runs: list[Clustering] = []
        effort = min(
            1.0, (FULL_PAIRS if thorough else FULL_PAIRS / 64) / (count * len(self.masses))
        )
        for number in range(math.ceil(effort * STARTS)):
            runs.append(self._lloyd(self._seeded(first[: 0 if number else count], count), ROUGH))
            best = min(runs, key=lambda run: run.cost)
            yield best._replace(sites=best.sites + self.origin)
            if sum(run.cost <= best.cost * (1 + 2 * ROUGH) for run in runs) >= AGREEING:
                break
            if len(best.sites) < count or count == 1:  # each point has its own site, or all share
                return
        for run in list({run.cost: run for run in sorted(runs, key=_cost)}.values())[
            : math.ceil(effort * FINALISTS)
        ]:
            best = min(best, self._finished(run.sites), key=_cost)
            yield best._replace(sites=best.sites + self.origin)
        latest, swaps = 0, int(effort * SWAPS * len(runs) / STARTS)
        for number in range(swaps):
            if number - latest > swaps / 2:  # so many in a row have been in vain
                break
            kept = np.delete(best.sites, self.rng.integers(len(best.sites)), axis=0)
            run = self._lloyd(self._seeded(kept, count, tries=2), ROUGH)
            if run.cost < best.cost * (1 + 3 * ROUGH) and run.cost != best.cost:
                run = self._finished(run.sites)
                best, latest = (run, number) if run.cost < best.cost else (best, latest)
            yield best._replace(sites=best.sites + self.origin)

    def _squares(self, sites: Array, rows: Array | slice = slice(None)) -> Array:
        """Squared distances, (sites, points)."""
        columns = self.columns if isinstance(rows, slice) else self.points[rows].T
        if columns.size * len(sites) < SMALL_PRODUCT:  # NumPy keeps such a product on one thread
            squares = (-2 * sites) @ columns
        else:
            squares = (torch.from_numpy(-2 * sites) @ torch.from_numpy(columns)).numpy()
        squares += self.norms[rows]
        squares += np.vecdot(sites, sites)[:, None]
        return np.maximum(squares, 0, out=squares)

    def _nearest(self, sites: Array, rows: Array) -> tuple[Array, Array, Array]:
        """For each row: its nearest site, the squared distance to it, and that to the next."""
        if len(rows) * len(sites) > CHUNK_PAIRS and len(rows) > 1:
            halves = [self._nearest(sites, half) for half in np.array_split(rows, 2)]
            labels, first, second = map(np.concatenate, zip(*halves, strict=True))
            return labels, first, second
        squares = self._squares(sites, slice(None) if len(rows) == len(self.masses) else rows)
        first = squares.min(0)
        ranks = np.arange(len(sites), dtype=np.int16)[:, None]
        labels = ((squares == first) * ranks).max(0)  # far quicker than argmin down columns
        squares[labels, np.arange(len(rows))] = np.inf
        return labels, first, squares.min(0)

    def _seeded(self, sites: Array, count: int, tries: int = 4) -> Array:
        """Add sites by greedy k-means++, which finds a remote point however light it is."""
        everything = np.arange(len(self.masses))
        nearest = (
            self._nearest(sites, everything)[1]
            if len(sites)
            else np.full(len(everything), 1 / TINY)
        )
        while len(sites) < count:
            odds = np.cumsum(self.masses * np.where(nearest > ROUNDING * self.norms, nearest, 0))
            if not odds[-1]:
                break
            options = self.points[np.searchsorted(odds, odds[-1] * (1 - self.rng.random(tries)))]
            left = np.minimum(self._squares(options), nearest)
            chosen = np.einsum("tm,m->t", left, self.masses).argmin() if len(sites) else 0
            sites, nearest = np.vstack([sites, options[chosen]]), left[chosen]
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
        lead, cost = np.sqrt(second) - np.sqrt(first), np.einsum("m,m", self.masses, first)
        sums = self._sums(rows, labels, len(sites))
        for _ in range(MAX_STEPS):
            used = sums[:, -1:] > self.masses.min() / 2
            means = np.where(used, sums[:, :-1] / np.where(used, sums[:, -1:], 1), sites)
            moves, sites = np.square(means - sites).sum(1), means
            gain = sums[:, -1] @ moves
            cost -= gain
            if gain <= aim * cost:
                break
            lead -= (np.sqrt(moves) + np.sqrt(moves.max()))[labels]
            rows = np.flatnonzero(lead < 0)
            rows = everything if 2 * len(rows) > len(everything) else rows  # cheaper than picking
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
        best, everything = self._lloyd(sites, 0.0), np.arange(len(self.masses))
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
        mass, held = self.masses[row], sums[:, -1]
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
