"""Set up a search among diagrams of a few cells, and make offers of what it finds."""

from collections.abc import Generator, Iterator
from functools import cached_property

import numpy as np

from ..._ascent.polish import CloudPolisher, ExactPolisher, Polisher
from ..._bounds.certificate import Bound, Certifier
from ..._bounds.peaks import PeakFinder
from ..._geometry.cloud import CloudMeasure
from ..._inputs import Array
from ..._judge.evidence import Probed
from ..._problem.clock import Clock
from ..._problem.landscape import Iterate, Landscape
from ..._problem.problem import Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.diagram import Diagram
from ..base import Offer, Step
from ..convex import told_as
from ..finishing import evidence_of, strips
from .search import Search
from .soft_start import soft_start

SEARCH_POINTS = 2**14
FIRST_SITES = 12
MOST_CLIMBED = 256  # sites of a start
POINT_NOISE = 0.05  # times d / m: the error of a value on m points that stand for a continuum


class FewCells:
    """`search` is among partitions where the prior has exact cells, and else on `cloud`."""

    def __init__(self, problem: Problem, limit: int) -> None:
        self.problem = problem
        self.space = problem.space
        self.aim = problem.reachable_aim
        self.limit = limit
        measure = self.space.exact or self.cloud
        self.landscape = Landscape(measure, problem.objective, problem.clock, problem.masses)
        self.finder = PeakFinder(problem.objective, problem.hints)
        polish: Polisher = ExactPolisher(self.landscape, self.aim)
        if self.space.exact is None:
            polish = self.on_points(self.cloud)
        self.search = self.new_search(polish, self._first_iterate())
        self.other_bounds: list[Bound] = []  # provisional ones, from other searches

    @cached_property
    def cloud(self) -> CloudMeasure:
        return self.space.cloud(SEARCH_POINTS)

    def on_points(self, cloud: CloudMeasure) -> CloudPolisher:
        atomic = self.space.atomic and cloud.size == self.space.law.support.size
        aim = self.aim if atomic else max(self.aim, POINT_NOISE * cloud.dim / cloud.size)
        return CloudPolisher(
            self.landscape, cloud, aim, atomic=atomic, randomize=self.problem.randomize
        )

    def new_search(self, polish: Polisher, start: Iterate) -> Search:
        measure = self.space.exact or polish.landscape.measure
        certifier = Certifier(self.finder, measure, self.problem.clock)
        rng = self.problem.rng
        return Search(polish, certifier, start, self.limit, rng, self._offers_if_stopped)

    def _first_iterate(self) -> Iterate:
        """No information, or strips of the given masses. It is needed even if no time is left."""
        masses = self.problem.masses
        landscape = Landscape(self.landscape.measure, self.problem.objective, Clock(), masses)
        if masses is None:
            iterate = landscape.at(np.zeros((1, self.space.dim + 1)))
        else:
            eps = 0.0 if self.space.exact else 1.0
            iterate = landscape.at(strips(len(masses), self.space.dim), eps)
        if iterate is None:
            raise ValueError("masses could not be met to 1e-8; the smallest may be too small")
        return iterate

    def begin(self) -> Iterator[Step]:
        """Climb from the user's start or a fresh one, and from each known peak."""
        starts = yield from self._starts()
        yield from self.search.begin(starts, self._peaks())

    def _starts(self) -> Generator[Step, None, list[Array]]:
        start = self.problem.start
        if start is None:
            return [] if self.limit == 1 else [self.fresh_start()]
        planes = start.standard_planes(self.space)
        if len(planes) > MOST_CLIMBED:
            planes = self._thinned(planes)
        if not (start.eps and self.space.exact):
            yield from self.search.offer(self.landscape.at(planes, start.eps))
        return [self.search.polish.aligned(planes)]

    def _thinned(self, planes: Array) -> Array:
        """At even steps in mass, which keeps every heavy cell."""
        below = self.landscape.measure.split(planes).moments[:, -1].cumsum()
        count = min(self.limit, MOST_CLIMBED)
        return planes[np.unique(np.searchsorted(below, (np.arange(count) + 0.5) / count))]

    def fresh_start(self) -> Array:
        problem = self.problem
        count = min(self.limit, FIRST_SITES) if problem.masses is None else self.limit
        planes = soft_start(self.landscape, count, problem.backend, problem.rng)
        return self.search.polish.aligned(planes)

    def _peaks(self) -> list[Array]:
        """Those that a cell can be pinned to."""
        problem = self.problem
        if problem.hints is None or self.space.exact is None or problem.masses is not None:
            return []
        return list(problem.hints)

    def on_all_points(self, iterate: Iterate) -> Iterate | None:
        """An iterate of `cloud`, carried on with as many points as can be afforded."""
        if self.space.whole.size == self.cloud.size:
            return iterate
        return self.on_points(self.space.whole).refine(iterate)

    def offers(self, iterate: Iterate) -> Iterator[Offer]:
        yield self.policy(iterate)
        yield self._evidence(iterate, is_hasty=self.problem.is_hasty)

    def _offers_if_stopped(self, iterate: Iterate) -> Iterator[Offer]:
        yield self.policy(iterate)
        yield self._evidence(iterate, is_hasty=True)

    def policy(self, iterate: Iterate) -> Policy:
        return told_as(self.problem, Diagram.of_planes(self.space, iterate.planes, iterate.eps))

    def _evidence(self, iterate: Iterate, *, is_hasty: bool) -> Probed:
        """The price that the search certified if that is low enough, else the lowest to be had."""
        bounds = []
        if self.search.certified and iterate is self.search.best:
            bounds.append(self.search.certified)
        if not bounds or bounds[0].value - iterate.value > self.aim:
            bounds += self._certify_afresh(iterate, is_hasty)
        return evidence_of(self.problem, min(bounds, key=lambda bound: bound.value))

    def _certify_afresh(self, iterate: Iterate, is_hasty: bool) -> list[Bound]:
        """From the planes that promised the lowest bound, and from the iterate's own tangents."""
        certifier = Certifier(self.finder, self.space.exact or self.space.whole, self.problem.clock)
        provisional = [*self.search.bounds, *self.other_bounds]
        lowest = min(provisional, key=lambda bound: bound.value).planes
        if is_hasty:
            return [certifier.certify(lowest, iterate.means)]
        options = [lowest]
        if lowest is not iterate.tangents and len(iterate) != self.problem.n_signals:
            options.insert(0, iterate.tangents)
        return [self.search.lowest_bound(certifier, planes, iterate) for planes in options]
