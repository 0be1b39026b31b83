"""Refine a diagram of few cells, bound what is left, and offer the result as a shape."""

from collections.abc import Generator, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._bounds.certificate import Certifier
from ..._bounds.peaks import PeakFinder
from ..._geometry.kernel_cloud import KernelMeasure
from ..._geometry.measure import Measure
from ..._geometry.pixels import PixelMeasure
from ..._inputs import Array
from ..._judge.evidence import Probed
from ..._priors.support import Cloud
from ..._problem.landscape import Landscape
from ..._problem.problem import Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.diagram import Diagram
from ..._solution.policies.revealing import RevealingDiagram
from ..._solution.policies.stand_in import StandIn
from ..._solution.price import Price
from ..base import Draft, Offer, Progress, Step
from .bends import Bends
from .refinement import Refinement

MOVED_CELLS = 32  # the search's limit, where its result can be refined
KERNEL_POINTS = 2**16
BINNED_POINTS = 2**20  # of a prior in two dimensions, for the histogram that stands in for it
LEAST_BINNED = 2**15  # fewer atoms make too rough a histogram
FIRST_EPS = 0.01  # of soft cells on points, in standard units
# A gap of up to so many times the loss is what finite cells and planes leave. A wider one shows a
# kink, or a diagram of the wrong layout. In more dimensions corners lie further from their means.
EXPLAINED_BY_DIMENSION = 4
UNSEEN = 0.2  # of what a few cells lose: a search among them cannot tell layouts that close apart
GAP_AIMED_AT = 2.5  # times the loss, where the cells have run out
WORK = {2: 3e3, 3: 6e3}  # rough milliseconds by dimension, unless `n_signals` asks for more cells
WORK_IN_MANY_DIMENSIONS = 1.2e4
LEAST_EFFORT = 0.25
LAST_SETTLING, LAST_TIMES = 1e-4, 5  # under `n_signals`: a finer tolerance, and more steps
SPARE_PLANES, MOST_PLANES = 1024, 8192  # that a price may add: these and two for each cell


class Goal(NamedTuple):
    """As shares of the aim."""

    loss: float  # of the cells, against a continuum
    gap: float


# Up to this many cells, fewer read better, so the gap is only just closed. More are read as a
# shape, and twice as many cost next to nothing.
FEW_CELLS = 100
FRUGAL, AMPLE = Goal(loss=0.6, gap=1.0), Goal(loss=0.18, gap=0.45)


class ManyCells:
    """Each `run` starts from another diagram. `best` and `bound` are the best of all runs."""

    def __init__(self, problem: Problem, finder: PeakFinder) -> None:
        self.problem = problem
        self.space = problem.space
        self.aim = problem.reachable_aim
        self.finder = finder
        self.best: Bends | None = None
        self.bound = np.inf
        self._coarse_loss = 0.0  # of the first round with more cells than the search can move

    @cached_property
    def landscape(self) -> Landscape:
        return Landscape(self._measure(), self.problem.objective, self.problem.clock)

    @cached_property
    def certifier(self) -> Certifier:
        return Certifier(self.finder, self.landscape.measure, self.problem.clock)

    def _measure(self) -> Measure:
        space = self.space
        if space.exact:
            return space.exact
        is_small = space.atomic and space.law.support.size < LEAST_BINNED
        may_bin = space.dim == 2 and not is_small
        if may_bin and (histogram := PixelMeasure.of_points(self._points(BINNED_POINTS))):
            return histogram
        return KernelMeasure(self._points(KERNEL_POINTS), self.problem.backend, space.device)

    def _points(self, count: int) -> Cloud:
        nodes = self.space.law.nodes(count)
        return Cloud(self.space.frame.inward(nodes.states), nodes.masses)

    @property
    def _is_soft(self) -> bool:
        return isinstance(self.landscape.measure, KernelMeasure)

    @property
    def _is_on_all_atoms(self) -> bool:
        return self._is_soft and self.space.atomic and self.space.law.support.size <= KERNEL_POINTS

    def bends_of(self, planes: Array, eps: float = 0.0) -> Bends | None:
        iterate = self.landscape.at(planes, (eps or FIRST_EPS) if self._is_soft else 0.0)
        return None if iterate is None else Bends.of(self.landscape, iterate)

    def would_gain(self, bends: Bends) -> bool:
        """Whether these cells stand for a continuum."""
        return bends.loss > FRUGAL.loss * self.aim

    @property
    def is_explained(self) -> bool:
        """Whether the gap is no wider than coarse cells make it, so that no search would help."""
        if self.best is None:
            return False
        explained = EXPLAINED_BY_DIMENSION * self.space.dim * self.best.loss
        unseen = UNSEEN * self._coarse_loss
        return self.bound - self.best.iterate.value <= max(explained, unseen, self.aim)

    def run(self, start: Bends, known_bound: float) -> Generator[Step, None, None]:
        """`known_bound` is only shown."""
        problem = self.problem
        refinement = Refinement(self.landscape, self.certifier, start, problem.most_cells)
        deadline = np.inf
        if not problem.n_signals:
            work = WORK.get(self.space.dim, WORK_IN_MANY_DIMENSIONS)
            deadline = problem.clock.work + work * max(problem.effort, LEAST_EFFORT)
        refinement.settle()
        yield from self._refine(refinement, FRUGAL, deadline, known_bound)
        if len(refinement.iterate) <= FEW_CELLS:
            yield from self._offers(refinement, FRUGAL)
            if not (self.is_explained and refinement.can_go_on(AMPLE.loss * self.aim, deadline)):
                return
        yield from self._refine(refinement, AMPLE, deadline, known_bound)
        yield from self._offers(refinement, AMPLE)

    def _refine(
        self, refinement: Refinement, goal: Goal, deadline: float, known_bound: float
    ) -> Iterator[Step]:
        for _ in refinement.rounds(goal.loss * self.aim, deadline):
            value = refinement.iterate.value
            if len(refinement.iterate) > MOVED_CELLS and not self._coarse_loss:
                self._coarse_loss = refinement.bends.loss
            yield Draft(value, partial(self._offers_if_stopped, refinement.bends))
            bound = max(min(known_bound, self.bound), value)
            yield Progress.of_standard(
                self.problem.objective, value, bound, len(refinement.iterate)
            )

    def _finish(self, refinement: Refinement) -> None:
        if self._is_on_all_atoms:
            refinement.cool()
        if self.problem.n_signals and not refinement.room:
            refinement.settle(LAST_SETTLING, LAST_TIMES)
        else:
            refinement.prune(self.aim)

    def _offers(self, refinement: Refinement, goal: Goal) -> Iterator[Step]:
        self._finish(refinement)
        bends = refinement.bends
        iterate = bends.iterate
        if self.best and iterate.value <= self.best.iterate.value:
            return
        self.best = bends
        yield Draft(iterate.value, partial(self._offers_if_stopped, bends))
        gap = goal.gap * self.aim
        if bends.loss > goal.loss * self.aim:
            gap = max(self.aim, GAP_AIMED_AT * bends.loss)
        if self.problem.reveal:  # the cells that reveal will lose nothing
            revealed = (bends.convex_directions == self.space.dim) * bends.losses @ iterate.masses
            gap = max(goal.gap * self.aim + revealed, gap - revealed)
        room = min(SPARE_PLANES + 2 * len(iterate), MOST_PLANES)
        bound = self.certifier.best(iterate.planes, iterate.means, iterate.value, gap, room)
        self.bound = min(self.bound, bound.value)
        yield Probed(self.problem.objective.price_of(Price(bound.planes)))
        yield from self._policies(bends)

    def _offers_if_stopped(self, bends: Bends) -> Iterator[Offer]:
        yield from self._policies(bends)
        bound = self.certifier.quick(bends.iterate.planes, bends.iterate.means)
        yield Probed(self.problem.objective.price_of(Price(bound.planes)))

    def _policies(self, bends: Bends) -> Iterator[Policy]:
        """The plainest first. Soft cells on points that stand for the prior are only a means."""
        iterate = bends.iterate
        softnesses = [0.0]
        if self._is_on_all_atoms and self.problem.randomize:
            softnesses.append(iterate.eps)
        for eps in softnesses:
            diagram = Diagram.of_planes(self.space, iterate.planes, eps, iterate.split.moments)
            pooling = StandIn(diagram, bends.convex_directions)
            reveals = pooling.told == self.space.dim
            if self.problem.reveal and reveals.any() and not reveals.all():
                yield self._revealing(pooling, iterate.planes, reveals)
            yield pooling

    def _revealing(self, pooling: StandIn, planes: Array, reveals: Array) -> Policy:
        """Of the cells that reveal, only those are needed that fence in the others."""
        policy = StandIn(RevealingDiagram.of_cells(pooling.diagram, reveals), pooling.told)
        if self.space.solid is None:
            return policy
        inner = self.space.solid.cells(planes)[0].inner()
        is_needed = ~reveals
        is_needed[inner.cells[~reveals[inner.neighbours]]] = True
        is_needed[inner.neighbours[~reveals[inner.cells]]] = True
        return policy.select(np.flatnonzero(is_needed))
