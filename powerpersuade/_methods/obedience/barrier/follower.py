"""Choose the measures on which to follow the barrier's path, and make its end safe to use."""

import numpy as np

from ...._ascent.barrier import minimise
from ...._geometry.measure import Measure, Split
from ...._geometry.space import Space
from ...._inputs import Array
from ...._numbers import NEGLIGIBLE, TINY
from ...._planes import raised
from ...._problem.clock import Clock
from ...._problem.problem import Problem
from .dual import Dual
from .paths import Path, Route, Stop

EXACT_LEVEL, POINTS_LEVEL = 1e-8, 5e-8  # at which the path ends on exact cells, and on points
MANY_POINTS = 2**13  # with more, most of the way is made on few, and atoms count as a continuum
FEW_POINTS, SOME_POINTS = 2**12, 2**15
SAFE_LEVEL = 0.01  # a blur that `FEW_POINTS` resolve
ROUGH_GAP = 3e-4  # a narrower one can seldom be seen on some of the points
ROUGH, FINE = 0.1, 1e-3  # `Route.roughness` on the way, and where a margin is still to be added
BIAS_MARGIN, SCATTER_MARGIN = 0.3, 1.5  # of the mean and the deviation of a mean's shifts
MAX_MARGIN = 0.1  # a cell that needs more is too light to matter
MOST_MOVED = 0.01  # margins times masses: a partition that needs more is not near the softmax
HASTY_MARGIN = 0.03  # on `FEW_POINTS`, a heavy cell's mean is surer than that


def is_estimated(space: Space, exact: Measure | None) -> bool:
    """Whether the judge values on other points a policy that is found on this measure."""
    return not (exact or space.atomic or space.is_line)


class Follower:
    """With hard cells on an `exact` measure, or else with soft ones on the prior's points.

    On many points, the path ends when the dual is within `gap` of what the policy promises.
    """

    def __init__(self, problem: Problem, exact: Measure | None, gap: float) -> None:
        self.space = problem.space
        self.clock = problem.clock
        self.exact = exact
        self.gap = gap
        self.measure = exact or self.space.whole
        self.has_many_points = exact is None and self.space.whole.size > MANY_POINTS
        self.is_estimated = is_estimated(self.space, exact)

    def outline(self, dual: Dual, floor: float = -np.inf) -> Path:
        """The path; if the points are many, on some of them. It ends if it falls below `floor`."""
        if self.exact:
            return Route(self.exact, self.clock, EXACT_LEVEL, None, floor=floor).follow(dual)
        if not self.has_many_points:
            return Route(self.measure, self.clock, POINTS_LEVEL, 0.0, floor=floor).follow(dual)
        path = self._rough_route(FEW_POINTS, floor).follow(dual)
        if path.end.potential < floor:
            return path
        # The last stops fit those few points too closely to start from.
        blurred = [stop for stop in path.stops if stop.level > SAFE_LEVEL]
        route = self._rough_route(min(SOME_POINTS, self.space.whole.size // 2), floor)
        return route.resume(Path(dual, blurred))

    def _rough_route(self, count: int, floor: float) -> Route:
        cloud = self.space.cloud(count)
        gap = self.gap if self.is_estimated else ROUGH_GAP
        return Route(cloud, self.clock, POINTS_LEVEL, cloud.blur, gap, floor, ROUGH)

    def without_idle_signals(self, outline: Path, is_used: Array) -> Path:
        """An outline for the others alone."""
        fewer = outline.among(is_used)
        return fewer if self.has_many_points else self.outline(fewer.dual)

    def finished(self, outline: Path) -> Path:
        """On all the points."""
        if not self.has_many_points:
            return outline
        whole = self.space.whole
        route = Route(whole, self.clock, POINTS_LEVEL, whole.blur, self.gap)
        if self.is_estimated:
            route = route._replace(roughness=FINE)
        if self.space.atomic:  # nothing is measured afresh, so no boundary is too sharp
            route = route._replace(blur=NEGLIGIBLE)
        return route.resume(outline)

    def with_margins(self, dual: Dual, stop: Stop, eps: float) -> Array | None:
        """Planes whose means are inside by more than they move when measured afresh at this ε.

        None if no slight change will do.
        """
        planes = dual.plain.planes(stop.x)
        others = [other for other in self.space.appraisers(eps) if other is not self.measure]
        if not others or not len(dual.signals):
            return planes
        afresh = []
        for other in others:
            self.clock.check()
            afresh.append(dual.clearances(other.split(planes, eps).moments))
        clearances = dual.clearances(stop.moments)
        spreads = _spreads(dual, self.measure.split(planes, stop.eps))
        margins = _margins(dual, clearances - np.array(afresh), spreads)
        if len(others) > 1 and (margins < clearances).all():
            return planes
        margins = np.clip(margins, -MAX_MARGIN, MAX_MARGIN)
        moved = np.where(clearances < MAX_MARGIN, np.abs(margins), 0)
        if eps != stop.eps and (moved * stop.moments[dual.signals, -1]).max() > MOST_MOVED:
            return None
        program = dual.program(margins)
        x, _ = minimise(program, stop.x, self.measure, stop.eps, stop.weight, self.clock)
        return program.planes(x)

    def hasty_planes(self, outline: Path) -> tuple[Array, float]:
        """A softmax and its ε, with margins so wide that few points are enough to find it."""
        program = outline.dual.program(HASTY_MARGIN)
        eps = max(outline.end.eps, SAFE_LEVEL)
        few = self.space.cloud(FEW_POINTS)
        x, _ = minimise(program, outline.end.x, few, eps, eps**3, Clock(), enough=FINE * eps**3)
        return program.planes(x), eps


def _margins(dual: Dual, shifts: Array, spreads: Array) -> Array:
    """From how far each clearance falls on each other measure, (measures, multipliers)."""
    mean = shifts.mean(0)
    variances = np.square(shifts - mean).sum(0) / max(len(shifts) - 1, 1)
    # So few measures may agree by chance on one line, but hardly on all of a signal's lines.
    shares = np.bincount(dual.signals, variances) / (np.bincount(dual.signals, spreads) + TINY)
    scatter = np.sqrt(np.maximum(variances, shares[dual.signals] * spreads))
    return mean + BIAS_MARGIN * np.abs(mean) + SCATTER_MARGIN * scatter + NEGLIGIBLE


def _spreads(dual: Dual, split: Split) -> Array:
    """How far a cell's boundary lies from its mean across each line, squared and summed.

    The error of a mean comes from the points on that boundary, so its variance goes with this.
    """
    count, width = split.moments.shape
    boundaries = split.hessian.reshape(count, width, count, width)[dual.signals, :, dual.signals]
    normals = raised(dual.normals, -dual.clearances(split.moments))
    return np.einsum("ri,rij,rj->r", normals, boundaries, normals).clip(0)
