"""Solve for a payoff with a gradient: partitions, then randomised policies if a gap is left."""

from functools import cached_property

import numpy as np

from .._geometry.cloud import CloudMeasure
from .._inputs import Array
from .._planes import voronoi_planes
from .._solution import status
from .certificate import Bound, Certifier, chords
from .clock import Clock
from .objective import Objective
from .peaks import PeakFinder
from .policy import Landscape, Policy, better
from .polish import CloudPolisher, ExactPolisher, Polisher
from .request import Outcome, Request
from .search import Search
from .soft_start import soft_start

SEARCH_POINTS = 2**14
FIRST_SITES = 12


class GeneralSolver:
    """`outcome` gives the best policy so far, whether or not `run` came to its end."""

    def __init__(self, objective: Objective, request: Request) -> None:
        objective.require_gradient()
        self.objective, self.space, self.request = objective, objective.space, request
        self.tolerance = max(request.tolerance, 100 * objective.noise)
        self.land = Landscape(
            self.space.exact or self.cloud, objective, request.clock, request.masses
        )
        self.finder = PeakFinder(objective)
        exact = ExactPolisher(self.land, self.tolerance)
        self.polish = exact if self.space.exact else self._on_points(self.cloud)
        self.search = self._search(self.polish, self._silence())
        self.chosen: Policy | None = None  # from a later phase; it overrides the search's
        self.bounds: list[Bound] = []

    @cached_property
    def cloud(self) -> CloudMeasure:
        """The points on which the search runs."""
        return self.space.cloud(SEARCH_POINTS)

    def _on_points(self, cloud: CloudMeasure) -> CloudPolisher:
        atomic = self.space.atomic and cloud.size == self.space.law.support.size
        tolerance = self.tolerance if atomic else max(self.tolerance, 0.05 * cloud.dim / cloud.size)
        return CloudPolisher(
            self.land, cloud, tolerance, atomic=atomic, randomize=self.request.randomize
        )

    def _search(self, polish: Polisher, start: Policy) -> Search:
        request = self.request
        certifier = Certifier(self.finder, self.space.exact or polish.land.measure)
        return Search(polish, certifier, start, request.limit, request.rng, self._report)

    def _report(self, policy: Policy, bound: float) -> None:
        value, bound = (self.objective.value_of(number) for number in (policy.value, bound))
        self.request.report(value, bound, len(policy))

    def _silence(self) -> Policy:
        """A policy to fall back on: no information, or strips of the given masses."""
        masses, dim = self.request.masses, self.space.dim
        land = Landscape(self.land.measure, self.objective, Clock(), masses)
        if masses is None:
            policy = land.policy(np.zeros((1, dim + 1)))
        else:
            sites = np.outer(np.linspace(-1, 1, len(masses)), np.sqrt(np.arange(1, dim + 1) / dim))
            policy = land.policy(voronoi_planes(sites), 0.0 if self.space.exact else 1.0)
        if policy is None:
            raise ValueError("masses could not be met to 1e-8; the smallest may be too small")
        return policy

    def run(self) -> str:
        reason = self.search.run(self._starts())
        if self.space.exact is None:
            if self.space.whole.size != self.cloud.size:
                self.chosen = self._on_points(self.space.whole).refine(self.search.best)
        elif reason != status.CLOSED and self.request.randomize and self.request.limit > 1:
            return self._try_randomising() or reason
        return reason

    def _starts(self) -> list[Array]:
        request, space = self.request, self.space
        starts = []
        if request.start is not None:
            planes, eps = request.start
            if not (eps and space.exact):
                self.search.offer(self.land.policy(planes, eps))
            starts.append(self.polish.aligned(planes))
        elif request.limit > 1:
            count = request.limit if request.masses is not None else min(request.limit, FIRST_SITES)
            starts.append(
                self.polish.aligned(soft_start(self.land, count, request.backend, request.rng))
            )
        if space.atomic and request.masses is None and space.law.support.size <= SEARCH_POINTS:
            atoms = np.unique(space.frame.inward(space.law.extremes()), axis=0)
            if len(atoms) <= request.limit:  # full revelation, and its price if Φ is convex
                self.search.offer(self.land.policy(voronoi_planes(atoms)))
                if space.dim <= 4:
                    self.search.offer_price(chords(atoms, self.objective.values(atoms)))
        return starts

    def _try_randomising(self) -> str | None:
        """Search among softmax policies on quadrature points, and keep one that earns more."""
        partition = self.search.best
        if len(partition) > 48 or self.search.nearly_closed:
            return None
        polish = self._on_points(self.cloud)
        first = better(polish(partition.planes), polish.land.policy(partition.planes))
        if first is None:
            return None
        search = self._search(polish, first)
        search.run([], effort=0.25)
        self.bounds += [search.lowest, *([search.bound] if search.bound else [])]
        if not search.best.eps or search.best.value < partition.value - 1e-3:
            self.search.attempt(search.best.planes)
            return status.CLOSED if self.search.closed() else None
        soft = self._on_points(self.space.whole).refine(search.best)
        if soft and soft.eps and soft.value > partition.value + 2 * self.tolerance:
            self.chosen = soft
            return status.LIMIT if len(soft) >= self.request.limit else status.STALLED
        return None

    def outcome(self, hurry: bool) -> Outcome:
        search, policy = self.search, self.chosen or self.search.best
        certifier = Certifier(self.finder, self.space.exact or self.space.whole)
        bounds = [search.bound] if search.bound and not self.chosen else []
        if not bounds or bounds[0].value - policy.value > self.tolerance:
            known = [search.lowest, *([search.bound] if search.bound else []), *self.bounds]
            lowest = min(known, key=lambda bound: bound.value).planes
            options = [policy.tangents] if lowest is policy.tangents else [policy.tangents, lowest]
            enough = np.inf if hurry else policy.value + self.tolerance
            bounds += [certifier.best(planes, policy.means, enough) for planes in options]
        price = min(bounds, key=lambda bound: bound.value).planes
        return Outcome(policy.planes, policy.eps, price, self.tolerance)
