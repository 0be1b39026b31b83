"""Follow the barrier's path on the measure that suits a prior, and make its end safe to use."""

from typing import NamedTuple

import numpy as np

from ..._ascent.barrier import minimise
from ..._geometry.measure import Measure
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..._problem.problem import Problem
from .dual import UNBOUNDED, Dual, Route, Stop, limit_of

# The level at which the path ends: on exact cells, on points, and on a few of them.
EXACT_LEVEL, POINTS_LEVEL, ROUGH_LEVEL = 1e-8, 5e-8, 1e-4
MANY_POINTS = 2**13  # with more, most of the way is made on few, and atoms count as a continuum
FEW_POINTS, SOME_POINTS = 2**12, 2**15
ESTIMATE_LOSS = 5e-5  # where the value is estimated, a smaller loss to the blur cannot be seen
ROUGH, FINE = 0.1, 1e-3  # `Route.roughness` on the way, and where only a margin makes it exact
BIAS_MARGIN, SCATTER_MARGIN = 0.3, 2.0  # of the mean and the deviation of a mean's shifts
MAX_MARGIN = 0.1  # a cell that needs more is too light to matter
MOST_MOVED = 0.01  # margins times masses: a partition that needs more is not near the softmax


class Path(NamedTuple):
    dual: Dual
    stops: list[Stop]
    limit: Array  # where it would end

    @property
    def end(self) -> Stop:
        return self.stops[-1]

    def among(self, kept: Array) -> "Path":
        """Its end, without the signals that are not `kept`. For free masses."""
        own = kept[self.dual.signals]
        end = self.end._replace(x=self.end.x[own], moments=self.end.moments[kept])
        return Path(self.dual.among(kept), [end], self.limit[own])


class Follower:
    """With hard cells on an `exact` measure, or else with soft ones on the prior's points."""

    def __init__(self, problem: Problem, exact: Measure | None, aim: float) -> None:
        self.space = problem.space
        self.clock = problem.clock
        self.exact = exact
        self.aim = aim

    @property
    def measure(self) -> Measure:
        return self.exact or self.space.whole

    @property
    def is_estimated(self) -> bool:
        """Whether the judge values a policy on other points than these."""
        return not (self.exact or self.space.atomic or self.space.is_line)

    @property
    def has_many_points(self) -> bool:
        return self.exact is None and self.space.whole.size > MANY_POINTS

    def outline(self, dual: Dual, floor: float = UNBOUNDED) -> Path:
        """The path; if the points are many, on some of them. It ends if it falls below `floor`."""
        if self.exact:
            return self._next(dual, None, self.exact, Route(EXACT_LEVEL, None, floor))
        if not self.has_many_points:
            return self._next(dual, None, self.measure, Route(POINTS_LEVEL, 0.0, floor))
        path = None
        for count in FEW_POINTS, min(SOME_POINTS, self.space.whole.size // 2):
            cloud = self.space.cloud(count)
            route = Route(ROUGH_LEVEL, cloud.blur, floor, max(self.aim, ESTIMATE_LOSS), ROUGH)
            path = self._next(dual, path, cloud, route)
            if path.end.potential < floor:
                break
        assert path
        return path

    def finished(self, outline: Path) -> Path:
        """On all the points."""
        if not self.has_many_points:
            return outline
        whole = self.space.whole
        route = Route(POINTS_LEVEL, whole.blur, UNBOUNDED, self.aim / 4)
        if self.is_estimated:
            route = route._replace(loss=max(self.aim, ESTIMATE_LOSS), roughness=FINE)
        if self.space.atomic:  # nothing is measured afresh, so nothing is too sharp
            route = route._replace(blur=NEGLIGIBLE)
        return self._next(outline.dual, outline, whole, route)

    def without_idle_signals(self, outline: Path, is_used: Array) -> Path:
        """An outline for the others alone."""
        fewer = outline.among(is_used)
        return fewer if self.has_many_points else self.outline(fewer.dual)

    def _next(self, dual: Dual, before: Path | None, measure: Measure, route: Route) -> Path:
        if before is None:
            stops = dual.follow(measure, self.clock, route)
            return Path(dual, stops, limit_of(stops))
        stops = dual.resume(before.end, measure, self.clock, route)
        if len(stops) > 1:
            return Path(dual, stops, limit_of(stops))
        return Path(dual, stops, np.maximum(stops[0].x + before.limit - before.end.x, 0))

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
        shifts = clearances - np.array(afresh)
        mean = shifts.mean(0)
        margins = mean + BIAS_MARGIN * np.abs(mean) + SCATTER_MARGIN * shifts.std(0) + NEGLIGIBLE
        if len(others) > 1 and (margins < clearances).all():
            return planes
        margins = np.clip(margins, -MAX_MARGIN, MAX_MARGIN)
        moved = np.where(clearances < MAX_MARGIN, np.abs(margins), 0)
        if eps != stop.eps and (moved * stop.moments[dual.signals, -1]).max() > MOST_MOVED:
            return None
        program = dual.program(margins)
        enough = FINE * stop.weight * self.is_estimated
        x, _ = minimise(
            program, stop.x, self.measure, stop.eps, stop.weight, self.clock, enough=enough
        )
        return program.planes(x)
