"""The bound: if P is convex and P ≥ Φ, no policy earns more than E[P], by Jensen's inequality.

P is a maximum of planes. It starts from a policy's own, gets more where Φ is far above them, and is
raised by the excess of Φ over it that a numerical search can find.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.measure import CellSplit, Measure, Split
from .._inputs import Array
from .._planes import envelope, lift, raised
from .._problem.clock import Clock
from .._problem.landscape import Iterate
from .._problem.objective import Objective
from .crests import crests
from .peaks import FEW_DIMENSIONS, PeakFinder, Peaks, joined

BESIDE = np.array([0, 1e-4, 1e-2])  # shares of the domain, at which to look round a mean
FEW_MEANS = 64  # round more, that takes too long; the crests and the climbs find their kinks
FEW_MORE_PLANES = 256  # the room of a price that starts from a few tangents
# Of adding planes, each with what the last thorough search has found. In many dimensions every
# search finds more, so there is only one.
PASSES = 3
ROUNDS = 14  # in one pass
MOST_MISSES = 2  # rounds in a row that cut less than the next share from what is left of the gap
LEAST_CUT = 0.1
WORTH_A_PLANE = 0.7  # of the gap: a peak with less excess waits for a later round
MOST_LEAD = 2.0  # times its peak's excess: a tangent that leads by more costs more than it saves
LARGE_SHARE = 0.1  # of the gap: if raising one plane costs more, all its peaks get a plane
AS_PROMISED = 1.5  # times the gap that a pass promised
SEARCHES = 3  # each raises the planes that are below its peaks; the last raises all
SLIGHT = 0.05  # of the gap: so small an excess is simply added to all planes


class Bound(NamedTuple):
    value: float
    planes: Array  # of P; raised above Φ only if the bound comes from `certify` or `best`
    peaks: Peaks


class Survey(NamedTuple):
    """How Φ stands to a maximum of planes."""

    peaks: Peaks
    corners: Array  # of its cells, or else probes that reach as far
    heights: Array  # of the highest plane there

    def tangents(self, objective: Objective, peaks: Peaks) -> tuple[Peaks, Array]:
        """Those of the peaks whose tangents are nowhere far above the planes, and the tangents."""
        if not len(peaks.points):
            return peaks, np.zeros((0, self.corners.shape[1] + 1))
        tangents = objective.tangents(peaks.points)[1]
        duals = np.column_stack([self.corners, -self.heights])
        leads = envelope(duals, tangents[:, :-1].copy())[0] + tangents[:, -1]
        rows = np.flatnonzero(leads < MOST_LEAD * peaks.excess)
        return peaks.select(rows), tangents[rows]


class Certifier:
    def __init__(self, finder: PeakFinder, measure: Measure, clock: Clock) -> None:
        self.finder = finder
        self.measure = measure
        self.clock = clock
        self.objective = finder.objective

    def estimate(self, iterate: Iterate) -> Bound:
        """A provisional bound from the tangents, which may be too low."""
        planes = iterate.tangents
        split = self.measure.split(planes)
        peaks = self._glance(planes, split, iterate.means)
        return Bound(split.potential(planes) + float(peaks.excess.max()), planes, peaks)

    def survey(self, planes: Array, split: Split, means: Array) -> Survey:
        """Of these planes, which have this split. It climbs nowhere, and may miss a peak."""
        solid = self.objective.space.solid
        if solid is None:
            probes = self.finder.points
            return Survey(self._glance(planes, split, means), probes, envelope(planes, probes)[0])
        if self.measure is solid and isinstance(split, CellSplit):
            surface = split.surface
        else:
            surface = solid.cells(planes)[0]
        probed = self.finder.glance(planes, self._beside(means))
        corners, owners = surface.distinct_corners()
        heights = np.vecdot(lift(corners), planes[owners])
        return Survey(joined(probed, crests(self.objective, planes, surface)), corners, heights)

    def _glance(self, planes: Array, split: Split, means: Array) -> Peaks:
        hints = self._beside(means)
        if split.vertices is not None:
            hints = np.concatenate([hints, split.vertices])
        return self.finder.glance(planes, hints)

    def certify(self, planes: Array, means: Array) -> Bound:
        """Raise all planes by the largest excess."""
        split = self.measure.split(planes)
        peaks, excess = self.finder.search(planes, self.survey(planes, split, means).peaks)
        return Bound(split.potential(planes) + excess, raised(planes, excess), peaks)

    def quick(self, planes: Array, means: Array) -> Bound:
        """Raise each plane by its own excess, and then all by what a search still finds."""
        survey = self.survey(planes, self.measure.split(planes), means)
        return self.certify(_each_raised(planes, survey.peaks.best_of_each_plane()), means)

    def best(self, planes: Array, means: Array, earned: float, aim: float, room: int) -> Bound:
        """The lowest bound with up to `room` more planes, or the first within `aim` of `earned`."""
        bounds = []
        for _ in range(PASSES if self.objective.space.dim <= FEW_DIMENSIONS else 1):
            covering, promised = self._covering(planes, means, earned, aim, room)
            bounds.append(self._searched(covering, means, earned, aim))
            if bounds[-1].value - earned <= max(aim, AS_PROMISED * (promised - earned)):
                break  # else the probes had missed peaks, which the next pass knows of
        return min(bounds, key=lambda bound: bound.value)

    def _covering(
        self, planes: Array, means: Array, earned: float, aim: float, room: int
    ) -> tuple[Array, float]:
        """With tangents at the highest peaks, and each plane raised by its own excess.

        Also returns the bound that they promise.
        """
        best, lowest = planes, np.inf
        misses = 0
        for _ in range(ROUNDS):
            self.clock.spend(3 * self.measure.cost(len(planes)))
            split = self.measure.split(planes)
            survey = self.survey(planes, split, means)
            lifted = _each_raised(planes, survey.peaks.best_of_each_plane())
            value = self.measure.split(lifted).potential(lifted)
            misses = misses + 1 if value - earned > (1 - LEAST_CUT) * (lowest - earned) else 0
            if value < lowest:
                best, lowest = lifted, value
            if lowest - earned <= (1 - SLIGHT) * aim or misses == MOST_MISSES:
                break
            peaks = _worth_a_plane(survey.peaks, split.moments[:, -1], value - earned)
            tangents = survey.tangents(self.objective, peaks)[1][:room]
            if not len(tangents):
                break
            planes = np.vstack([planes, tangents])
            room -= len(tangents)
        return best, lowest

    def _searched(self, planes: Array, means: Array, earned: float, aim: float) -> Bound:
        bounds = []
        for _ in range(SEARCHES):
            self.clock.check()
            bounds.append(self.certify(planes, means))
            gap = bounds[-1].value - earned
            tops = bounds[-1].peaks.best_of_each_plane()
            if gap <= aim or tops.excess[0] < SLIGHT * gap:
                break
            planes = _each_raised(planes, tops.select(np.flatnonzero(tops.excess > 0)))
        return min(bounds, key=lambda bound: bound.value)

    def _beside(self, means: Array) -> Array:
        """An excess is likely beside a mean that sits on a kink."""
        if len(means) > FEW_MEANS:
            return means
        return surroundings(means, self.finder.domain.reach, BESIDE).reshape(-1, means.shape[1])


def surroundings(means: Array, reach: Array, shares: Array) -> Array:
    """Points inside the domain round each mean, along each axis: (n, points, d)."""
    arms = np.concatenate([np.diag(reach), -np.diag(reach)])
    points = means[:, None, None] + shares[:, None, None] * (arms - means[:, None, None])
    return points.reshape(len(means), -1, means.shape[1])


def _worth_a_plane(peaks: Peaks, masses: Array, gap: float) -> Peaks:
    tops = peaks.best_of_each_plane()
    highest = tops.select(np.flatnonzero(tops.excess > WORTH_A_PLANE * gap))
    costliest = peaks.select(
        np.flatnonzero(peaks.excess * masses[peaks.owners] > LARGE_SHARE * gap)
    )
    costliest = costliest.select(np.argsort(-costliest.excess)[: len(masses)])
    return joined(highest, costliest).distinct()


def _each_raised(planes: Array, peaks: Peaks) -> Array:
    amounts = np.zeros(len(planes))
    amounts[peaks.owners] = peaks.excess
    return raised(planes, amounts)
