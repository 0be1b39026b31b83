"""Refine a diagram of few cells, bound what is left, and offer the result as a shape."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from ..._bounds.certificate import Certifier
from ..._bounds.peaks import PeakFinder
from ..._inputs import Array
from ..._problem.landscape import Landscape
from ..._problem.problem import NEARLY_ALL, Problem
from ..._solution.policies.base import Policy
from ..._solution.policies.diagram import Diagram
from ..._solution.policies.revealing import RevealingDiagram
from ..._solution.policies.stand_in import StandIn
from ..base import Draft, Offer, Progress, Step
from ..finishing import evidence_of
from .bends import Bends
from .grounds import Ground
from .refinement import BLUR, Budget, Refinement

MOVED_CELLS = 32  # the search's limit, where its result can be refined
FIRST_EPS = 1e-5, 0.01  # the range of that of soft cells on points, in standard units
# For each dimension, finite cells and planes leave a gap of up to so many times the loss. A wider
# one shows a kink, a need to randomise, or cells of the wrong layout.
EXPLAINED = 6
UNSEEN = 0.2  # of what a few cells lose: a search among them cannot tell layouts that close apart
NEAR_AIM = 4  # nor can it tell them apart at so many times the aim
GAP_AIMED_AT = 2.5  # times the loss, where the cells have run out
WORK = 3e3  # rough milliseconds after which no round begins, unless `n_signals` asks for more
LEAST_EFFORT = 0.25  # on that work, since one of many searches still needs fine cells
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

    def __init__(
        self, problem: Problem, finder: PeakFinder, ground_for: Callable[[Problem], Ground]
    ) -> None:
        self.problem = problem
        self.space = problem.space
        self.aim = problem.reachable_aim
        self.finder = finder
        self.ground_for = ground_for
        self.best: Bends | None = None
        self.bound = np.inf
        self._bound_shown = np.inf
        self._explained = 0.0  # the gap that the coarseness of the best cells accounts for
        self._coarse_loss = 0.0  # of the first round with more cells than the search can move

    @cached_property
    def ground(self) -> Ground:
        return self.ground_for(self.problem)

    @cached_property
    def landscape(self) -> Landscape:
        return Landscape(self.ground.measure, self.problem.objective, self.problem.clock)

    @cached_property
    def certifier(self) -> Certifier:
        return Certifier(self.finder, self.space.exact or self.ground.measure, self.problem.clock)

    @property
    def is_explained(self) -> bool:
        """Whether the gap is no wider than coarse cells make it, so that no search would help."""
        if self.best is None:
            return False
        unseen = UNSEEN * self._coarse_loss
        return self.bound - self.best.iterate.value <= max(
            self._explained, unseen, NEAR_AIM * self.aim
        )

    def bends_of(self, planes: Array, eps: float = 0.0) -> Bends | None:
        """Of these cells, made as hard or as soft as the ground needs."""
        iterate = self.landscape.at(planes, eps if self.ground.is_soft else 0.0)
        if iterate is None:
            return None
        bends = Bends.of(self.landscape, iterate)
        if self.ground.is_soft and not eps:
            return self.bends_of(planes, float(np.clip(BLUR * bends.loss, *FIRST_EPS)))
        return bends

    def would_gain(self, bends: Bends) -> bool:
        """Whether these cells stand for a continuum."""
        return bends.loss > FRUGAL.loss * self.aim

    def run(self, start: Bends, known_bound: float) -> Iterator[Step]:
        """`known_bound` is only shown."""
        self._bound_shown = min(known_bound, self.bound)
        refinement = Refinement(self.landscape, self.certifier, start, self._budget())
        refinement.settle()
        yield from self._refine(refinement, FRUGAL)
        if len(refinement.iterate) <= FEW_CELLS or refinement.is_stuck or self.problem.is_hasty:
            yield from self._offers(refinement, FRUGAL)
            if not (self.is_explained and refinement.can_go_on(AMPLE.loss * self.aim)):
                return
        yield from self._refine(refinement, AMPLE)
        yield from self._offers(refinement, AMPLE)

    def _budget(self) -> Budget:
        problem = self.problem
        if problem.n_signals:
            return Budget(problem.n_signals, problem.n_signals, np.inf)
        deadline = problem.clock.work + WORK * max(problem.effort, LEAST_EFFORT)
        return Budget(problem.most_cells, NEARLY_ALL * problem.most_cells, deadline)

    def _refine(self, refinement: Refinement, goal: Goal) -> Iterator[Step]:
        for bends in refinement.rounds(goal.loss * self.aim):
            value, cells = bends.iterate.value, len(bends.iterate)
            if cells > MOVED_CELLS and not self._coarse_loss:
                self._coarse_loss = bends.loss
            yield self._draft(bends)
            bound = max(self._bound_shown, value)
            yield Progress.of_standard(self.problem.objective, value, bound, cells)

    def _draft(self, bends: Bends) -> Draft:
        return Draft(bends.iterate.value, partial(self._offers_if_stopped, bends))

    def _offers(self, refinement: Refinement, goal: Goal) -> Iterator[Step]:
        if self.ground.keeps_softmax:
            refinement.cool()
        if self.problem.n_signals and not refinement.room:
            refinement.polish()
        else:
            refinement.prune(self.aim)
        bends, iterate = refinement.bends, refinement.iterate
        if self.best and iterate.value <= self.best.iterate.value:
            return
        self.best = bends
        self._explained = EXPLAINED * self.space.dim * refinement.loss
        yield self._draft(bends)
        room = min(SPARE_PLANES + 2 * len(iterate), MOST_PLANES)
        gap = self._gap_to_aim_at(bends, refinement.loss, goal)
        bound = self.certifier.best(iterate.planes, iterate.means, iterate.value, gap, room)
        self.bound = min(self.bound, bound.value)
        yield evidence_of(self.problem, bound)
        yield from self._policies(bends)

    def _gap_to_aim_at(self, bends: Bends, loss: float, goal: Goal) -> float:
        gap = goal.gap * self.aim
        if loss > goal.loss * self.aim:
            gap = max(self.aim, GAP_AIMED_AT * loss)
        if not self.problem.reveal:
            return gap
        revealed = (bends.convex_directions == self.space.dim) * bends.losses @ bends.iterate.masses
        return max(gap - revealed, goal.gap * self.aim + revealed)  # that much will be won back

    def _offers_if_stopped(self, bends: Bends) -> Iterator[Offer]:
        yield from self._policies(bends)
        yield evidence_of(
            self.problem, self.certifier.quick(bends.iterate.planes, bends.iterate.means)
        )

    def _policies(self, bends: Bends) -> Iterator[Policy]:
        """The plainest first."""
        iterate = bends.iterate
        for eps in [0.0, iterate.eps] if self.ground.keeps_softmax else [0.0]:
            diagram = Diagram.of_planes(self.space, iterate.planes, eps, iterate.split.moments)
            pooling = StandIn(diagram, bends.convex_directions)
            reveals = pooling.directions == self.space.dim
            if self.problem.reveal and reveals.any() and not reveals.all():
                yield self._revealing(pooling, iterate.planes, reveals)
            yield pooling

    def _revealing(self, pooling: StandIn, planes: Array, reveals: Array) -> Policy:
        """Of the cells that reveal, only those are needed that fence in the others."""
        policy = StandIn(RevealingDiagram.of_cells(pooling.diagram, reveals), pooling.directions)
        if self.space.solid is None:
            return policy
        inner = self.space.solid.cells(planes)[0].inner()
        is_needed = ~reveals
        is_needed[inner.cells[~reveals[inner.neighbours]]] = True
        is_needed[inner.neighbours[~reveals[inner.cells]]] = True
        return policy.select(np.flatnonzero(is_needed))
