"""Attack the dual directly, for optima that tangents mislead about: kinks, jumps, randomising.

Each plane must lie above Φ at its own few points, which span a patch where Φ is concave. Minimising
E[P] under these constraints is convex, and needs no derivative of Φ. Each round adds the points
where P is still below Φ, to a patch or as new planes. The cells of the minimiser are a policy whose
means lie in the patches, so the bound and the value close in on each other.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from ..._ascent.barrier import LEAST_SLOPE, Program, minimise
from ..._bounds.certificate import Bound, Certifier, surroundings
from ..._bounds.peaks import Peaks, distinct_rows
from ..._geometry.cloud import CloudMeasure
from ..._inputs import Array
from ..._planes import lift, means_of, raised
from ..._problem.landscape import Iterate, Landscape, better

MAX_UNKNOWNS = 120
KEPT_POINTS = 120  # a patch
NEW_PATCHES = 6  # a round
UNUSED = 1e-6  # a patch with less mass owes it to the barrier
FIRST_LEVEL = 0.01, 0.1  # the barrier starts at three times the excess, within this range
POLICY_LEVEL = 1e-5
LAST_LEVEL = 1e-7
TURN = 30.0  # no slack of a useful plane is larger, in units of the payoff's spread
RINGS = 0.3 ** np.arange(1, 9)  # distances round a mean, at which a patch takes points
LESSER_PEAK = 0.05  # of the highest: a lower peak waits for a later round
CHORD = np.linspace(0, 1, 5)[:, None]  # where a chord is compared with Φ


class Patch(NamedTuple):
    plane: Array  # (d + 1,)
    mean: Array  # (d,)
    points: Array  # (p, d)


class Exchange:
    """`blur` is the narrowest boundary that the landscape's points resolve; 0 if they are atoms."""

    def __init__(
        self, landscape: Landscape, certifier: Certifier, iterate: Iterate, blur: float
    ) -> None:
        self.landscape = landscape
        self.certifier = certifier
        self.blur = blur
        self.objective = landscape.objective
        self.domain = landscape.objective.domain
        pairs = zip(iterate.tangents, iterate.means, strict=True)
        self.patches = [Patch(plane, mean, mean[None]) for plane, mean in pairs]

    def rounds(self) -> Iterator[tuple[Bound, Iterate | None]]:
        """Each round's certified bound and iterate, for as long as the caller wants them."""
        bound = self._certify()
        while True:
            self._add(bound.peaks)
            level = float(np.clip(3 * bound.peaks.excess.max(), *FIRST_LEVEL))
            self.patches, masses, iterate = self._solve(self.patches, level)
            bound = self._certify()
            # An unused plane still holds P up, but a policy is better off without it.
            used = [
                patch for patch, mass in zip(self.patches, masses, strict=True) if mass > UNUSED
            ]
            if len(used) < len(masses):
                iterate = better(self._solve(used, FIRST_LEVEL[0])[2], iterate, UNUSED)
            if self._room() < NEW_PATCHES:
                idle = np.flatnonzero(masses <= UNUSED)[:NEW_PATCHES]  # the oldest
                self.patches = [patch for k, patch in enumerate(self.patches) if k not in idle]
            yield bound, iterate

    def _room(self) -> int:
        return MAX_UNKNOWNS // (self.domain.dim + 1) - len(self.patches)

    def _certify(self) -> Bound:
        planes = np.array([patch.plane for patch in self.patches])
        return self.certifier.certify(planes, np.array([patch.mean for patch in self.patches]))

    def _concave(self, mean: Array, points: Array) -> Array:
        """Whether Φ lies above its chord from `mean` to each point."""
        along = mean + CHORD[..., None] * (points - mean)
        values = self.objective.values(along.reshape(-1, len(mean))).reshape(len(CHORD), -1)
        return (values - (1 - CHORD) * values[0] - CHORD * values[-1]).min(0) >= -LAST_LEVEL

    def _add(self, peaks: Peaks) -> None:
        peaks = _highest(peaks)
        for k, patch in enumerate(self.patches):
            nearby = surroundings(patch.mean[None], self.domain.reach, RINGS)[0]
            points = np.concatenate([patch.mean[None], patch.points, nearby])
            points = points[distinct_rows(points)]
            is_mean = (points == patch.mean).all(1)  # rounding in a huge payoff must not drop it
            is_kept = is_mean | self._concave(patch.mean, points)
            self.patches[k] = patch._replace(points=points[is_kept])
            peaks = self._absorb(k, peaks)
        planes = np.array([patch.plane for patch in self.patches])
        for _ in range(min(NEW_PATCHES, self._room())):
            if not len(peaks.points):
                break
            point = peaks.points[0]
            self.patches.append(Patch(planes[(planes @ lift(point)).argmax()], point, point[None]))
            peaks = self._absorb(len(self.patches) - 1, peaks)

    def _absorb(self, k: int, peaks: Peaks) -> Peaks:
        """Give patch k the peaks that suit it, and return the others."""
        patch = self.patches[k]
        if not len(peaks.points):
            return peaks
        suits = self._concave(patch.mean, peaks.points)
        points = np.concatenate([patch.points, peaks.points[suits][:24]])
        self.patches[k] = patch._replace(points=points)
        return peaks.select(np.flatnonzero(~suits))

    def _solve(
        self, patches: list[Patch], level: float
    ) -> tuple[list[Patch], Array, Iterate | None]:
        """The patches at the minimiser, their masses, and the best iterate on the way there."""
        planes = np.array([patch.plane for patch in patches])
        values = self.objective.values(np.concatenate([patch.points for patch in patches]))
        rows = block_diag(*(lift(patch.points) for patch in patches))
        program = Program(np.zeros_like(planes), np.eye(planes.size), rows, values, turns=TURN)
        starts = np.cumsum([0] + [len(patch.points) for patch in patches[:-1]])
        short = np.maximum.reduceat(values - np.einsum("ij,j", rows, planes.ravel()), starts)
        x, moments, best = self._follow_path(program, raised(planes, short + level).ravel(), level)
        slacks = np.split(np.einsum("ij,j", rows, x) - values, starts[1:])
        moved = list(map(self._moved, patches, program.planes(x), moments, slacks))
        return moved, moments[:, -1], best

    def _follow_path(
        self, program: Program, x: Array, level: float
    ) -> tuple[Array, Array, Iterate | None]:
        """Lower the barrier. Returns the last point, its moments, and the best iterate."""
        landscape = self.landscape
        best = None
        while level > LAST_LEVEL:
            eps = self._eps(program.planes(x), level)
            weight = level / len(program.floors)
            x, split = minimise(program, x, landscape.measure, eps, weight, landscape.clock)
            if level < POLICY_LEVEL:
                best = better(best, landscape.at(program.planes(x), eps))
            level /= 5
        return x, split.moments, best

    def _eps(self, planes: Array, level: float) -> float:
        """On points, W is smooth only if the cells are blurred."""
        if not isinstance(self.landscape.measure, CloudMeasure):
            return 0.0
        steepest = max(float(np.ptp(planes[:, :-1], axis=0).max()), LEAST_SLOPE)
        return max(level, self.blur * min(steepest, 10))

    def _moved(self, patch: Patch, plane: Array, moments: Array, slacks: Array) -> Patch:
        """The patch under its new plane, with the points that lie closest to it."""
        mean = patch.mean
        if moments[-1] > UNUSED:
            mean = self.domain.retract(means_of(moments[None]))[0]
        return Patch(plane, mean, patch.points[np.argsort(slacks)[:KEPT_POINTS]])


def _highest(peaks: Peaks) -> Peaks:
    """The distinct peaks that matter in this round, highest first."""
    peaks = peaks.select(np.argsort(-peaks.excess))
    return peaks.select(np.flatnonzero(peaks.excess > LESSER_PEAK * peaks.excess[0])).distinct()
