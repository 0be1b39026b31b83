"""Solve for a payoff with a gradient: partitions, then randomised policies if a gap is left."""

from collections.abc import Generator, Iterator
from functools import cached_property

import numpy as np

from ..._ascent.polish import NEAR, CloudPolisher, ExactPolisher, Polisher
from ..._bounds.certificate import Bound, Certifier
from ..._bounds.peaks import PeakFinder
from ..._geometry.cloud import CloudMeasure
from ..._inputs import Array
from ..._judge.evidence import Probed
from ..._problem.clock import Clock
from ..._problem.landscape import Iterate, Landscape, better
from ..._problem.problem import Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.diagram import Diagram
from ..._solution.price import Price
from ..base import Ending, Offer, Step, Steps
from ..convex import told_as
from ..finishing import strips
from .search import HASTY, Search
from .soft_start import soft_start

SEARCH_POINTS = 2**14
FIRST_SITES = 12
POINT_NOISE = 0.05  # times d / m: the error of a value on m points that stand for a continuum
SOFT_EFFORT = 0.25  # of the work that the search among partitions may take
MOST_SOFT_SIGNALS = 48  # so many cells stand for a continuum, which randomising does not help


def search_diagrams(problem: Problem) -> Steps:
    problem.objective.require_gradient()
    return (yield from _Phases(problem).run())


class _Phases:
    """The search among partitions, and what follows it on more points or with a softmax."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.space = problem.space
        self.aim = problem.reachable_aim
        measure = self.space.exact or self.cloud
        self.landscape = Landscape(measure, problem.objective, problem.clock, problem.masses)
        self.finder = PeakFinder(problem.objective, problem.hints)
        polish: Polisher = ExactPolisher(self.landscape, self.aim)
        if self.space.exact is None:
            polish = self._on_points(self.cloud)
        self.search = self._search(polish, self._first_iterate())
        self.soft_bounds: list[Bound] = []

    @cached_property
    def cloud(self) -> CloudMeasure:
        """The points on which the search runs."""
        return self.space.cloud(SEARCH_POINTS)

    def run(self) -> Steps:
        search = self.search
        yield search.draft(search.best)
        starts = yield from self._starts()
        closed = yield from search.run(starts, self.problem.effort, self._peaks())
        final = None
        if self.space.exact is None and self.space.whole.size != self.cloud.size:
            final = self._on_points(self.space.whole).refine(search.best)
        elif not closed and self._may_gain_by_randomising():
            yield self._policy(search.best)  # drafts on points cannot be ranked against it
            final = yield from self._randomised()
        final = final or search.best
        yield self._policy(final)
        yield self._evidence(final, self.problem.effort)
        return Ending.DONE

    def _on_points(self, cloud: CloudMeasure) -> CloudPolisher:
        atomic = self.space.atomic and cloud.size == self.space.law.support.size
        aim = self.aim if atomic else max(self.aim, POINT_NOISE * cloud.dim / cloud.size)
        return CloudPolisher(
            self.landscape, cloud, aim, atomic=atomic, randomize=self.problem.randomize
        )

    def _search(self, polish: Polisher, start: Iterate) -> Search:
        certifier = Certifier(self.finder, self.space.exact or polish.landscape.measure)
        limit = self.problem.search_limit
        return Search(polish, certifier, start, limit, self.problem.rng, self._offers_if_stopped)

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

    def _starts(self) -> Generator[Step, None, list[Array]]:
        problem = self.problem
        aligned = self.search.polish.aligned
        if problem.start is not None:
            planes = problem.start.standard_planes(self.space)
            if not (problem.start.eps and self.space.exact):
                yield from self.search.offer(self.landscape.at(planes, problem.start.eps))
            return [aligned(planes)]
        if problem.search_limit == 1:
            return []
        count = problem.search_limit
        if problem.masses is None:
            count = min(count, FIRST_SITES)
        return [aligned(soft_start(self.landscape, count, problem.backend, problem.rng))]

    def _peaks(self) -> list[Array]:
        """Those that a cell can be pinned to."""
        problem = self.problem
        if problem.hints is None or self.space.exact is None or problem.masses is not None:
            return []
        return list(problem.hints)

    def _may_gain_by_randomising(self) -> bool:
        """Where the search was among exact partitions."""
        problem = self.problem
        partition = self.search.best
        if self.space.exact is None or not problem.randomize or problem.search_limit == 1:
            return False
        if len(partition) > MOST_SOFT_SIGNALS or self.search.nearly_closed:
            return False
        if len(partition) < problem.search_limit and problem.effort >= HASTY:
            return True
        # If every state is in the cell of its best tangent, none gains by mixing.
        best_tangents = self.space.exact.split(partition.tangents).potential(partition.tangents)
        return best_tangents >= partition.value + self.aim

    def _randomised(self) -> Generator[Step, None, Iterate | None]:
        """Search among softmax policies on quadrature points. Returns one that earns more."""
        partition = self.search.best
        polish = self._on_points(self.cloud)
        first = better(polish(partition.planes), polish.landscape.at(partition.planes))
        if first is None:
            return None
        search = self._search(polish, first)
        yield search.draft(first)
        yield from search.run([], SOFT_EFFORT * self.problem.effort, [])
        self.soft_bounds = search.bounds
        if not search.best.eps or search.best.value < partition.value - NEAR:
            yield from self.search.attempt(search.best.planes)
            self.search.certify_if_closed()
            return None
        soft = self._on_points(self.space.whole).refine(search.best)
        if soft and soft.eps and soft.value > partition.value + 2 * self.aim:
            return soft
        return None

    def _policy(self, iterate: Iterate) -> Policy:
        return told_as(self.problem, Diagram.of_planes(self.space, iterate.planes, iterate.eps))

    def _offers_if_stopped(self, iterate: Iterate) -> Iterator[Offer]:
        yield self._policy(iterate)
        yield self._evidence(iterate, effort=0.0)

    def _evidence(self, iterate: Iterate, effort: float) -> Probed:
        """The price that the search certified if that is low enough, else the lowest to be had."""
        bounds = []
        if self.search.certified and iterate is self.search.best:
            bounds.append(self.search.certified)
        if not bounds or bounds[0].value - iterate.value > self.aim:
            bounds += self._certify_afresh(iterate, effort)
        planes = min(bounds, key=lambda bound: bound.value).planes
        return Probed(self.problem.objective.price_of(Price(planes)))

    def _certify_afresh(self, iterate: Iterate, effort: float) -> list[Bound]:
        """From the planes that promised the lowest bound, and from the iterate's own tangents."""
        certifier = Certifier(self.finder, self.space.exact or self.space.whole)
        lowest = min([*self.search.bounds, *self.soft_bounds], key=lambda bound: bound.value).planes
        if effort < HASTY:
            return [certifier.certify(lowest, iterate.means)]
        options = [lowest]
        if lowest is not iterate.tangents and len(iterate) != self.problem.n_signals:
            options.insert(0, iterate.tangents)
        enough = iterate.value + self.aim
        return [certifier.best(planes, iterate.means, enough) for planes in options]
