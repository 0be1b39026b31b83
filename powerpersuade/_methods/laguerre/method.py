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
from ..._planes import voronoi_planes
from ..._problem.clock import Clock
from ..._problem.landscape import Iterate, Landscape, better
from ..._problem.problem import HASTY, SEARCHED_SIGNALS, Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.diagram import Diagram
from ..._solution.price import Price
from ..base import Ending, Offer, Step, Steps
from ..convex import told_as
from ..finishing import strips
from .many_cells import MOVED_CELLS, ManyCells
from .search import Search
from .soft_start import soft_start

SEARCH_POINTS = 2**14
FIRST_SITES = 12
MOST_CLIMBED = 256  # sites of a start
POINT_NOISE = 0.05  # times d / m: the error of a value on m points that stand for a continuum
SOFT_EFFORT = 0.25  # of the work that the search among partitions may take
MIXING_GAIN = 10  # times the aim: less may come from fitting the points
MIXING_WON = 0.9  # of the gap: if randomising wins so much, no partition is looked for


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
        self.many = ManyCells(problem, self.finder)
        self._last_refined: Iterate | None = None

    @cached_property
    def cloud(self) -> CloudMeasure:
        """The points on which the search runs."""
        return self.space.cloud(SEARCH_POINTS)

    def run(self) -> Steps:
        search = self.search
        yield search.draft(search.best)
        has_refined = yield from self._refined_start()
        if has_refined and self.many.is_explained:
            return Ending.DONE
        starts = yield from self._starts()
        yield from search.begin(starts, self._peaks())
        yield from self._refined()
        if self._is_over or (yield from self._mixed_at_once()):
            return Ending.DONE
        yield from search.rounds(self.problem.effort)
        yield from self._refined()
        if self._is_over:
            return Ending.DONE
        yield from self._offer_few_cells()
        return Ending.DONE

    @property
    def _is_over(self) -> bool:
        """Under a limit of few signals, no gap tells how good the refined cells are."""
        return self.many.is_explained and not self._has_few_signals

    @property
    def _has_few_signals(self) -> bool:
        return 0 < (self.problem.n_signals or 0) <= SEARCHED_SIGNALS

    @property
    def _may_refine(self) -> bool:
        return self.problem.masses is None and self.space.dim > 1

    def _refined_start(self) -> Generator[Step, None, bool]:
        """A start with more cells than the search can move goes straight to being refined."""
        start = self.problem.start
        if start is None or not self._may_refine:
            return False
        if not self.search.limit < len(start) <= self.problem.most_cells:
            return False
        planes = start.standard_planes(self.space)
        aligned = self.search.polish.aligned(planes)
        stretch = np.ptp(aligned) / np.ptp(planes)
        if bends := self.many.bends_of(aligned, stretch * start.eps):
            yield from self.many.run(bends, self.search.lowest.value)
        return True

    def _refined(self) -> Iterator[Step]:
        """Refine the search's best, if that stands for a continuum and is new."""
        search = self.search
        best = search.best
        if search.is_closed or not self._may_refine or best is self._last_refined:
            return
        if self._has_few_signals and self._last_refined is not None:
            return
        self._last_refined = best
        bends = self.many.bends_of(best.planes, best.eps)
        if bends is None or len(best) >= self.problem.most_cells or not self.many.would_gain(bends):
            return
        yield from self.many.run(bends, best.value + search.gap)
        if self.many.best and len(self.many.best.iterate) <= search.limit:
            yield from search.attempt(self.many.best.iterate.planes)

    def _offer_few_cells(self) -> Iterator[Step]:
        search = self.search
        final = None
        if self.space.exact is None and self.space.whole.size != self.cloud.size:
            final = self._on_points(self.space.whole).refine(search.best)
        elif self._may_gain_by_randomising():
            yield self._policy(search.best)  # drafts on points cannot be ranked against it
            final = yield from self._randomised()
        final = final or search.best
        yield self._policy(final)
        yield self._evidence(final, self.problem.effort)

    def _on_points(self, cloud: CloudMeasure) -> CloudPolisher:
        atomic = self.space.atomic and cloud.size == self.space.law.support.size
        aim = self.aim if atomic else max(self.aim, POINT_NOISE * cloud.dim / cloud.size)
        return CloudPolisher(
            self.landscape, cloud, aim, atomic=atomic, randomize=self.problem.randomize
        )

    def _search(self, polish: Polisher, start: Iterate) -> Search:
        certifier = Certifier(
            self.finder, self.space.exact or polish.landscape.measure, self.problem.clock
        )
        limit = self.problem.search_limit
        if self._may_refine and not self._has_few_signals:
            limit = MOVED_CELLS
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
        if problem.start is not None and len(problem.start) <= MOST_CLIMBED:
            planes = problem.start.standard_planes(self.space)
            if not (problem.start.eps and self.space.exact):
                yield from self.search.offer(self.landscape.at(planes, problem.start.eps))
            return [aligned(planes)]
        if problem.search_limit == 1:
            return []
        return [self._soft_start()]

    def _soft_start(self) -> Array:
        problem = self.problem
        count = problem.search_limit
        if problem.masses is None:
            count = min(count, FIRST_SITES)
        planes = soft_start(self.landscape, count, problem.backend, problem.rng)
        return self.search.polish.aligned(planes)

    def _peaks(self) -> list[Array]:
        """Those that a cell can be pinned to."""
        problem = self.problem
        if problem.hints is None or self.space.exact is None or problem.masses is not None:
            return []
        return list(problem.hints)

    @property
    def _may_randomise(self) -> bool:
        """Where the search is among exact partitions."""
        search = self.search
        if self.space.exact is None or not self.problem.randomize or search.limit == 1:
            return False
        return len(search.best) <= MOVED_CELLS and not (search.is_closed or search.nearly_closed)

    def _has_misplaced_states(self) -> bool:
        """If every state is in the cell of its best tangent, none gains by mixing."""
        partition = self.search.best
        split = self.landscape.split(partition.tangents, 0.0)
        return split.potential(partition.tangents) >= partition.value + self.aim

    def _may_gain_by_randomising(self) -> bool:
        has_room = len(self.search.best) < self.search.limit and not self.problem.is_hasty
        return self._may_randomise and (has_room or self._has_misplaced_states())

    def _mixed_at_once(self) -> Generator[Step, None, bool]:
        """Planes that have fused short of their tangents would rather share their cells.

        Returns whether that has won nearly all of the gap.
        """
        if not (self._may_randomise and self._has_misplaced_states()):
            return False
        partition = self.search.best
        for planes in self._mixing_starts():
            soft = self._on_points(self.cloud).mixing(planes, partition.value)
            if soft is None or soft.value < partition.value + MIXING_GAIN * self.aim:
                continue
            bound = self.search.certifier.quick(soft.planes, soft.means)
            if soft.value - partition.value >= MIXING_WON * (bound.value - partition.value):
                yield from self._offer_mixed(soft, bound)
                return True
        return False

    def _mixing_starts(self) -> Iterator[Array]:
        polish = self.search.polish
        partition = self.search.best
        yield polish.aligned(voronoi_planes(partition.means))
        yield partition.tangents
        yield self._soft_start()

    def _offer_mixed(self, soft: Iterate, bound: Bound) -> Iterator[Step]:
        yield Probed(self.problem.objective.price_of(Price(bound.planes)))
        yield self._policy(soft)
        if not self.problem.is_hasty and (final := self._on_points(self.space.whole).refine(soft)):
            yield self._policy(final)
            yield self._evidence(final, self.problem.effort)

    def _randomised(self) -> Generator[Step, None, Iterate | None]:
        """Search among softmax policies on quadrature points. Returns one that earns more."""
        partition = self.search.best
        polish = self._on_points(self.cloud)
        first = better(polish(partition.planes), polish.landscape.at(partition.planes))
        if first is None:
            return None
        search = self._search(polish, first)
        yield search.draft(first)
        yield from search.rounds(SOFT_EFFORT * self.problem.effort)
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
        certifier = Certifier(self.finder, self.space.exact or self.space.whole, self.problem.clock)
        lowest = min([*self.search.bounds, *self.soft_bounds], key=lambda bound: bound.value).planes
        if effort < HASTY:
            return [certifier.certify(lowest, iterate.means)]
        options = [lowest]
        if lowest is not iterate.tangents and len(iterate) != self.problem.n_signals:
            options.insert(0, iterate.tangents)
        return [self.search.lowest_bound(certifier, planes, iterate) for planes in options]
