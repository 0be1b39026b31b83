"""The bound: if P is convex and P ≥ Φ, no policy earns more than E[P], by Jensen's inequality.

P is a maximum of planes. It starts from the tangents at a policy's means, and is raised by the
largest excess of Φ over it that a numerical search can find.
"""

from typing import NamedTuple

import numpy as np

from .._geometry.measure import Measure
from .._inputs import Array
from .._numbers import NEGLIGIBLE
from .._planes import raised
from .._problem.landscape import Iterate
from .peaks import PeakFinder, Peaks

BESIDE = np.array([0, 1e-4, 1e-2])  # shares of the domain, at which to look round a mean
PASSES = 3
OVERSHOT = 4  # once more tangents have widened the gap so many times, no more are tried
WORTHWHILE = 0.1  # of the best: a peak that promises less waits for a later round


class Bound(NamedTuple):
    value: float
    planes: Array  # of P; raised above Φ only if the bound comes from `certify`
    peaks: Peaks


class Certifier:
    def __init__(self, finder: PeakFinder, measure: Measure) -> None:
        self.finder = finder
        self.measure = measure

    def estimate(self, iterate: Iterate) -> Bound:
        """A provisional bound, which may be too low."""
        planes = iterate.tangents
        expected, hints = self._survey(planes, iterate.means)
        peaks = self.finder.glance(planes, hints)
        return Bound(expected + float(peaks.excess.max()), planes, peaks)

    def certify(self, planes: Array, means: Array) -> Bound:
        """Raise all planes by the largest excess."""
        expected, hints = self._survey(planes, means)
        peaks, excess = self.finder.search(planes, hints)
        return Bound(expected + excess, raised(planes, excess), peaks)

    def best(self, planes: Array, means: Array, enough: float) -> Bound:
        """The lowest certified bound from these planes, or the first that is down to `enough`."""
        bound = self.certify(planes, means)
        room = int(np.clip(100 / self.measure.cost(16), 0, 512))
        for _ in range(PASSES):
            if bound.value <= enough:
                break
            tightened, promised = self._tighten(planes, means, room, enough)
            bound = min(bound, tightened, key=lambda bound: bound.value)
            if tightened.value - promised < (promised - enough) / 2:
                break  # else the probes had missed peaks, which the next pass knows of
        return bound

    def _tighten(
        self, planes: Array, means: Array, room: int, enough: float
    ) -> tuple[Bound, float]:
        """Add up to `room` tangents where they help most, then raise each plane by its excess.

        Also returns the bound that the probes promised.
        """
        best = planes
        lowest = np.inf
        for _ in range(14):
            split = self.measure.split(planes)
            hints = self._hints(split.vertices, means)
            peaks = self.finder.glance(planes, hints).best_of_each_plane()
            value = self._expected(_each_raised(planes, peaks))
            if value < lowest:
                best = planes
                lowest = value
            if value - enough > OVERSHOT * (lowest - enough):
                break
            points = _worthiest(peaks, split.moments[:, -1], room)
            if not len(points):
                break
            tangents = self.finder.objective.tangents(points)[1]
            planes = np.vstack([planes, np.unique(tangents.round(12), axis=0)])
            room -= len(points)
        for _ in range(2):
            peaks, _ = self.finder.search(best, self._survey(best, means)[1])
            best = _each_raised(best, peaks.best_of_each_plane())
        return self.certify(best, means), lowest

    def _expected(self, planes: Array) -> float:
        return self.measure.split(planes).potential(planes)

    def _survey(self, planes: Array, means: Array) -> tuple[float, Array]:
        split = self.measure.split(planes)
        return split.potential(planes), self._hints(split.vertices, means)

    def _hints(self, vertices: Array | None, means: Array) -> Array:
        """Where an excess is likely: at corners of P, and beside a mean that sits on a kink."""
        nearby = surroundings(means, self.finder.domain.reach, BESIDE)
        hints = nearby.reshape(-1, means.shape[1])
        if vertices is None:
            return hints
        return np.concatenate([hints, vertices])


def surroundings(means: Array, reach: Array, shares: Array) -> Array:
    """Points inside the domain round each mean, along each axis: (n, points, d)."""
    arms = np.concatenate([np.diag(reach), -np.diag(reach)])
    points = means[:, None, None] + shares[:, None, None] * (arms - means[:, None, None])
    return points.reshape(len(means), -1, means.shape[1])


def _worthiest(peaks: Peaks, masses: Array, most: int) -> Array:
    """The points of up to `most` peaks, ranked by their excess times the mass of their cell."""
    worth = np.maximum(peaks.excess, 0) * (masses[peaks.owners] + NEGLIGIBLE)
    worthwhile = np.count_nonzero(worth > WORTHWHILE * worth.max())
    return peaks.points[np.argsort(-worth)[: min(most, worthwhile)]]


def _each_raised(planes: Array, peaks: Peaks) -> Array:
    amounts = np.zeros(len(planes))
    amounts[peaks.owners] = np.maximum(peaks.excess, 0)
    return raised(planes, amounts)
