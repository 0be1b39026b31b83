"""Bound the mean of a convex function of one state from above, by the state's cdf.

Between two nodes the function is below its chord. The mean of those chords is their height at the
centre, plus each one's rise times the average over its cell of the chance to lie further out.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._priors.law import Law
from ..._priors.support import midpoints
from ..._problem.clock import Clock
from ..enclosure.refusals import NotProved
from .tails import TOO_HEAVY, USE_A_TABLE, Marginal, Tail

CDF_ERROR = 1e-12  # relative: what is assumed of each chance
AIM = 2e-9  # of the integral's size: what all cells together should leave in doubt
CORE_CELLS = 256  # at first, besides those of the rings and of the prior's table
MOST_CELLS, MOST_ROUNDS = 2**18, 48  # a jump of the cdf takes a round for each binary digit
LAST_RINGS = 8  # if these add to the integral, what lies beyond them may too
LAST_SHARE = 1e-12  # of the payoff's spread: the most that they may add
LEAST_SIZE = 1e-4  # of that spread: a smaller integral needs no more digits
CANCELLED = 1e-24  # a cdf whose last positive chance is higher has been rounded, as 1 − F is
COMPARED_CUTS, MOST_MISMATCH = 512, 1e-4  # between the cdf and the table of the density
MOST_SHIFT = 1e-6  # of the core: the table cannot place the mass at a pole more closely
UNRESOLVED = (
    "the distribution's cdf is rounded to 0 or 1 in a tail; truncate the prior, or use a "
    "scipy.stats distribution that has its own sf"
)

Function = Callable[[Array], Array]  # of y − centre


class Estimate(NamedTuple):
    value: float
    error: float


def mean_by_cdf(
    marginal: Marginal, function: Function, landmarks: Array, scale: float, clock: Clock
) -> float:
    """`landmarks` are where the function or the cdf may have a kink or a jump, less the centre."""
    spread = min(tail.radii[0] for tail in marginal.tails)
    below, level, above = function(np.array([-spread, 0.0, spread]))
    slope = (above - below) / (2 * spread)

    def bent_part(offsets: Array) -> Array:
        return function(offsets) - level - slope * offsets

    bent = _mean(marginal, bent_part, landmarks, scale, clock)
    drift = _drift(marginal, landmarks, spread, clock) if slope else Estimate(0.0, 0.0)
    return float(level + bent.value + bent.error + slope * drift.value + abs(slope) * drift.error)


def _drift(marginal: Marginal, landmarks: Array, spread: float, clock: Clock) -> Estimate:
    """E y − centre. The distribution's own formula gives more digits, if the cdf confirms it."""
    drift = _mean(marginal, lambda offsets: offsets, landmarks, spread, clock)
    stated = marginal.distribution.mean - marginal.tails[0].centre
    return Estimate(stated, 0.0) if abs(stated - drift.value) <= drift.error else drift


def _mean(
    marginal: Marginal, function: Function, landmarks: Array, scale: float, clock: Clock
) -> Estimate:
    """Of a convex function that is 0 at the centre; or rather, of its chords."""
    sides = [_one_side(tail, function, landmarks, scale, clock) for tail in marginal.tails]
    return Estimate(*np.sum(sides, axis=0))


def _one_side(
    tail: Tail, function: Function, landmarks: Array, scale: float, clock: Clock
) -> Estimate:
    def measured(distances: Array) -> Array:
        """Rows of the distances, the function's heights, and the chances."""
        clock.check()
        with np.errstate(over="ignore", invalid="ignore"):
            return np.stack([distances, function(tail.side * distances), tail.chances(distances)])

    distances = tail.side * landmarks
    core = np.linspace(0, tail.radii[0], CORE_CELLS)
    inside = distances[(distances > 0) & (distances < tail.length)]
    nodes = measured(np.unique(np.concatenate([core, tail.radii, inside])))
    if not np.isfinite(nodes).all():
        raise NotProved(TOO_HEAVY)
    cells = _Cells.between(nodes[:, :-1], nodes[:, 1:], measured)
    aim = AIM * min(np.abs(cells.parts()).sum() + LEAST_SIZE * scale, scale)
    for _ in range(MOST_ROUNDS):
        losses = cells.doubts() + cells.sags()
        if losses.sum() <= aim or len(losses) > MOST_CELLS:
            break
        cells = cells.halved(losses > aim / len(losses), measured)
    parts = cells.parts()
    unresolved = tail.floor * np.abs(cells.rises()).sum()
    if tail.is_cut:
        is_last = cells.starts[0] >= tail.radii[-1 - LAST_RINGS]
        if unresolved > scale and tail.floor > CANCELLED:
            raise NotProved(UNRESOLVED)
        if not np.abs(parts[is_last]).sum() + unresolved <= LAST_SHARE * scale:
            raise NotProved(TOO_HEAVY)
    return Estimate(
        parts.sum(), cells.doubts().sum() + CDF_ERROR * np.abs(parts).sum() + unresolved
    )


class _Cells(NamedTuple):
    """Each field has rows of distances, heights and chances, and a column for each cell."""

    starts: Array
    middles: Array
    ends: Array

    @classmethod
    def between(cls, starts: Array, ends: Array, measured: Function) -> "_Cells":
        return cls(starts, measured((starts[0] + ends[0]) / 2), ends)

    def rises(self) -> Array:
        return self.ends[1] - self.starts[1]

    def parts(self) -> Array:
        """Of the integral, by the midpoint rule."""
        return self.rises() * self.middles[2]

    def doubts(self) -> Array:
        """How far off the trapezoid rule is. Under a monotone density, the truth lies between."""
        return np.abs(self.rises() * ((self.starts[2] + self.ends[2]) / 2 - self.middles[2]))

    def sags(self) -> Array:
        """About what each chord adds to the function's own mean."""
        above = (self.starts[1] + self.ends[1]) / 2 - self.middles[1]
        return np.abs(above * (self.starts[2] - self.ends[2]))

    def halved(self, mask: Array, measured: Function) -> "_Cells":
        starts, middles, ends = (field[:, mask] for field in self)
        halves = self.between(np.hstack([starts, middles]), np.hstack([middles, ends]), measured)
        return _Cells(
            *(np.hstack([old[:, ~mask], new]) for old, new in zip(self, halves, strict=True))
        )


def require_agreement(marginal: Marginal, table: Law) -> None:
    """The value comes from the table of the density, so the bound must be for the same law."""
    if bars := table.bars():
        cuts, masses = bars.edges[0][1:-1], bars.masses
    else:
        atoms = table.support.cloud()
        order = np.argsort(atoms.states[:, 0])
        cuts, masses = midpoints(atoms.states[order, 0]), atoms.masses[order]
    below = masses.cumsum()[:-1]
    for tail, beyond in zip(marginal.tails, (below, 1 - below), strict=True):
        distances = tail.side * (cuts - tail.centre)
        rows = np.flatnonzero(distances > 0)[:: 1 + len(cuts) // COMPARED_CUTS]
        shift = MOST_SHIFT * tail.radii[0]
        most, least = (tail.chances(distances[rows] + way * shift) for way in (-1, 1))
        if (np.maximum(beyond[rows] - most, least - beyond[rows]) > MOST_MISMATCH).any():
            raise NotProved(f"the distribution's cdf disagrees with its density; {USE_A_TABLE}")
