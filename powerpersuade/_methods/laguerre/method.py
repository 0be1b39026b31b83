"""Solve for a payoff with a gradient: partitions, then randomised policies if a gap is left."""

from functools import cached_property

import numpy as np

from ..._ascent.polish import NEAR, CloudPolisher, ExactPolisher, Polisher
from ..._bounds.certificate import Bound, Certifier
from ..._bounds.peaks import PeakFinder
from ..._geometry.cloud import CloudMeasure
from ..._inputs import Array
from ..._planes import voronoi_planes
from ..._problem.appraisal import appraise, rule_of
from ..._problem.clock import Clock
from ..._problem.landscape import Iterate, Landscape, better
from ..._problem.problem import SEARCHED_SIGNALS, Outcome, Problem, Proposal
from ..._solution import status
from ..._solution.price import Price
from ..._solution.rule import Rule
from ..base import Method
from .search import HASTY, Search
from .soft_start import soft_start

SEARCH_POINTS = 2**14
FIRST_SITES = 12
POINT_NOISE = 0.05  # times d / m: the error of a value on m points that stand for a continuum
SOFT_EFFORT = 0.25  # of the work that the search among partitions may take


class LaguerreSearch(Method):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.limit = problem.n_signals or SEARCHED_SIGNALS * (4 if problem.space.dim == 1 else 1)
        objective = self.objective
        objective.require_gradient()
        self.tolerance = max(problem.tolerance, 100 * objective.noise)
        self.landscape = Landscape(
            self.space.exact or self.cloud, objective, problem.clock, problem.masses
        )
        self.finder = PeakFinder(objective, problem.hints)
        exact = ExactPolisher(self.landscape, self.tolerance)
        self.polish = exact if self.space.exact else self._on_points(self.cloud)
        self.search = self._search(self.polish, self._silence())
        self.chosen: Iterate | None = None  # from a later phase; it overrides the search's
        self.bounds: list[Bound] = []

    @cached_property
    def cloud(self) -> CloudMeasure:
        """The points on which the search runs."""
        return self.space.cloud(SEARCH_POINTS)

    def _on_points(self, cloud: CloudMeasure) -> CloudPolisher:
        atomic = self.space.atomic and cloud.size == self.space.law.support.size
        tolerance = (
            self.tolerance if atomic else max(self.tolerance, POINT_NOISE * cloud.dim / cloud.size)
        )
        return CloudPolisher(
            self.landscape, cloud, tolerance, atomic=atomic, randomize=self.problem.randomize
        )

    def _search(self, polish: Polisher, start: Iterate) -> Search:
        problem = self.problem
        certifier = Certifier(self.finder, self.space.exact or polish.landscape.measure)
        return Search(polish, certifier, start, self.limit, problem.rng, self._report)

    def _report(self, policy: Iterate, bound: float) -> None:
        self.problem.report_standard(policy.value, bound, len(policy))

    def _silence(self) -> Iterate:
        """A policy to fall back on: no information, or strips of the given masses."""
        masses, dim = self.problem.masses, self.space.dim
        landscape = Landscape(self.landscape.measure, self.objective, Clock(), masses)
        if masses is None:
            policy = landscape.at(np.zeros((1, dim + 1)))
        else:
            sites = np.outer(np.linspace(-1, 1, len(masses)), np.sqrt(np.arange(1, dim + 1) / dim))
            policy = landscape.at(voronoi_planes(sites), 0.0 if self.space.exact else 1.0)
        if policy is None:
            raise ValueError("masses could not be met to 1e-8; the smallest may be too small")
        return policy

    def run(self) -> str:
        hints = self.problem.hints
        peaks = (
            hints if hints is not None and self.space.exact and self.problem.masses is None else ()
        )
        reason = self.search.run(self._starts(), self.problem.effort, peaks)
        if self.space.exact is None:
            if self.space.whole.size != self.cloud.size:
                self.chosen = self._on_points(self.space.whole).refine(self.search.best)
        elif reason != status.CLOSED and self.problem.randomize and self.limit > 1:
            return self._try_randomising() or reason
        return reason

    def _starts(self) -> list[Array]:
        problem, space = self.problem, self.space
        starts = []
        if problem.start is not None:
            planes, eps = problem.start
            if not (eps and space.exact):
                self.search.offer(self.landscape.at(planes, eps))
            starts.append(self.polish.aligned(planes))
        elif self.limit > 1:
            count = self.limit if problem.masses is not None else min(self.limit, FIRST_SITES)
            starts.append(
                self.polish.aligned(soft_start(self.landscape, count, problem.backend, problem.rng))
            )
        return starts

    def _try_randomising(self) -> str | None:
        """Search among softmax policies on quadrature points, and keep one that earns more."""
        partition = self.search.best
        if len(partition) > 48 or self.search.nearly_closed:
            return None
        if len(partition) >= self.limit or self.problem.effort < HASTY:
            own = self.landscape.measure.split(partition.tangents).potential(partition.tangents)
            if own < partition.value + self.tolerance:
                return (
                    None  # every state is in the cell of its best tangent, so none gains by mixing
                )
        polish = self._on_points(self.cloud)
        first = better(polish(partition.planes), polish.landscape.at(partition.planes))
        if first is None:
            return None
        search = self._search(polish, first)
        search.run([], effort=SOFT_EFFORT * self.problem.effort)
        self.bounds += [search.lowest, *([search.bound] if search.bound else [])]
        if not search.best.eps or search.best.value < partition.value - NEAR:
            self.search.attempt(search.best.planes)
            return status.CLOSED if self.search.closed() else None
        soft = self._on_points(self.space.whole).refine(search.best)
        if soft and soft.eps and soft.value > partition.value + 2 * self.tolerance:
            self.chosen = soft
            return status.LIMIT if len(soft) >= self.limit else status.STALLED
        return None

    def outcome(self, hurry: bool) -> Outcome:
        search, policy = self.search, self.chosen or self.search.best
        certifier = Certifier(self.finder, self.space.exact or self.space.whole)
        bounds = [search.bound] if search.bound and not self.chosen else []
        hurry |= self.problem.effort < HASTY
        if not bounds or bounds[0].value - policy.value > self.tolerance:
            known = [search.lowest, *([search.bound] if search.bound else []), *self.bounds]
            lowest = min(known, key=lambda bound: bound.value).planes
            options = [policy.tangents] if lowest is policy.tangents else [policy.tangents, lowest]
            options = (
                options[-1:]
                if hurry or (self.problem.n_signals and len(policy) >= self.limit)
                else options
            )
            enough = np.inf if hurry else policy.value + self.tolerance
            bounds += [certifier.best(planes, policy.means, enough) for planes in options]
        price = min(bounds, key=lambda bound: bound.value).planes
        proposal = Proposal(rule_of(self.space, policy.planes, policy.eps))
        return Outcome(proposal, self.objective.price_of(Price(price)), self.problem.closing_gap)

    @classmethod
    def bound_for(cls, problem: Problem, rule: Rule) -> Outcome:
        """From the tangents at the policy's means, with no search."""
        objective, space = problem.objective, problem.space
        found = appraise(objective, Proposal(rule))
        means = objective.domain.retract(space.frame.inward(found.means))
        values, planes = objective.tangents(means)
        certifier = Certifier(PeakFinder(objective), space.exact or space.whole)
        enough = float(found.masses @ values) + problem.tolerance
        price = Price(certifier.best(planes, means, enough).planes)
        return Outcome(None, objective.price_of(price), problem.closing_gap)
