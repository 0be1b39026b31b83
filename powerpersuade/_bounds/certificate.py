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
        self.finder, self.measure = finder, measure

    def estimate(self, policy: Iterate) -> Bound:
        """A provisional bound, which may be too low."""
        planes = policy.tangents
        expected, hints = self._survey(planes, policy.means)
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
            found, promised = self._tighten(planes, means, room, enough)
            bound = min(bound, found, key=lambda bound: bound.value)
            if found.value - promised < (promised - enough) / 2:
                break  # else the probes had missed peaks, which the next pass knows of
        return bound

    def _tighten(
        self, planes: Array, means: Array, room: int, enough: float
    ) -> tuple[Bound, float]:
        """Add up to `room` tangents where they help most, then raise each plane by its excess.

        Also returns the bound that the probes promised.
        """
        best, lowest = planes, np.inf
        for _ in range(14):
            split = self.measure.split(planes)
            peaks = self.finder.glance(
                planes, self._hints(split.vertices, means)
            ).best_of_each_plane()
            value = self._expected(_each_raised(planes, peaks))
            if value < lowest:
                best, lowest = planes, value
            if value - enough > OVERSHOT * (lowest - enough):
                break
            worth = np.maximum(peaks.excess, 0) * (split.moments[peaks.owners, -1] + NEGLIGIBLE)
            chosen = np.argsort(-worth)[
                : min(room, np.count_nonzero(worth > WORTHWHILE * worth.max()))
            ]
            if not len(chosen):
                break
            extra = np.unique(
                self.finder.objective.tangents(peaks.points[chosen])[1].round(12), axis=0
            )
            planes, room = np.vstack([planes, extra]), room - len(chosen)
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
        return np.concatenate(
            [nearby.reshape(-1, means.shape[1]), means[:0] if vertices is None else vertices]
        )


def surroundings(means: Array, reach: Array, shares: Array) -> Array:
    """Points inside the domain round each mean, along each axis: (n, points, d)."""
    arms = np.concatenate([np.diag(reach), -np.diag(reach)])
    points = means[:, None, None] + shares[:, None, None] * (arms - means[:, None, None])
    return points.reshape(len(means), -1, means.shape[1])


def _each_raised(planes: Array, peaks: Peaks) -> Array:
    amounts = np.zeros(len(planes))
    amounts[peaks.owners] = np.maximum(peaks.excess, 0)
    return raised(planes, amounts)
