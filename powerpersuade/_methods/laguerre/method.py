"""Solve for a payoff with a gradient: find a layout of a few cells, and refine it.

The search for layouts is slow, so it goes on only while a gap is left that finer cells would not
close.
"""

from collections.abc import Generator, Iterator

import numpy as np

from ..._ascent.polish import NEAR
from ..._problem.landscape import Iterate
from ..._problem.problem import SEARCHED_SIGNALS, Problem
from ..base import Ending, Step, Steps
from ..finishing import evidence_of
from . import grounds, randomising
from .few_cells import FewCells
from .many_cells import MOVED_CELLS, ManyCells


def search_diagrams(problem: Problem) -> Steps:
    problem.objective.require_gradient()
    yield from _Phases(problem).run()
    return Ending.DONE


class _Phases:
    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.may_refine = problem.masses is None and problem.space.dim > 1
        # Under such a limit no gap tells how good a layout is, so the search has the last word.
        self.has_few_signals = 0 < (problem.n_signals or 0) <= SEARCHED_SIGNALS
        limit = problem.search_limit
        if self.may_refine and not self.has_few_signals:
            limit = MOVED_CELLS
        self.few = FewCells(problem, limit)
        self.search = self.few.search
        self.many = ManyCells(problem, self.few.finder, grounds.for_partitions)
        self.many_soft = ManyCells(problem, self.few.finder, grounds.for_randomising)

    def run(self) -> Iterator[Step]:
        yield self.search.draft(self.search.best)
        yield from self._refine_start()
        if self._is_over:
            return
        yield from self.few.begin()
        first = self.search.best
        yield from self._refine(first)
        if self._is_over or (yield from self._randomise_at_once()):
            return
        yield from self.search.rounds(self.problem.effort)
        if self.search.best is not first and not self.has_few_signals:
            yield from self._refine(self.search.best)
        if not self._is_over:
            yield from self._offer_few_cells()

    @property
    def _is_over(self) -> bool:
        return (self.many.is_explained or self.many_soft.is_explained) and not self.has_few_signals

    def _refine_start(self) -> Iterator[Step]:
        """A start with more cells than the search can move goes straight to being refined."""
        start = self.problem.start
        if start is None or not self.may_refine:
            return
        if not self.few.limit < len(start) <= self.problem.most_cells:
            return
        planes = start.standard_planes(self.problem.space)
        aligned = self.search.polish.aligned(planes)
        stretch = np.ptp(aligned, axis=0).max() / (np.ptp(planes, axis=0).max() or 1)
        eps = stretch * start.eps
        many = self._many_for(eps)
        if bends := many.bends_of(aligned, eps):
            yield from many.run(bends, self.search.lowest.value)
        yield start  # on points, it may still be the best

    def _many_for(self, eps: float) -> ManyCells:
        if eps and self.problem.randomize and not self.many.ground.keeps_softmax:
            return self.many_soft
        return self.many

    def _refine(self, layout: Iterate) -> Iterator[Step]:
        """If it stands for a continuum."""
        if self.search.is_closed or not self.may_refine or len(layout) >= self.problem.most_cells:
            return
        many = self._many_for(layout.eps)
        bends = many.bends_of(layout.planes, layout.eps)
        if bends is None or not many.would_gain(bends):
            return
        yield from many.run(bends, self.search.best.value + self.search.gap)
        if many.best and len(many.best.iterate) <= self.few.limit and not self._is_over:
            yield from self.search.attempt(many.best.iterate.planes)

    def _randomise_at_once(self) -> Generator[Step, None, bool]:
        """Returns whether that has won most of the gap."""
        if not randomising.is_allowed(self.few):
            return False
        has_failed_to_refine = self.many.best is not None and not self.many.is_explained
        if not (has_failed_to_refine or randomising.has_misplaced_states(self.few)):
            return False
        found = randomising.at_once(self.few)
        if found is None:
            return False
        soft, bound = found
        yield evidence_of(self.problem, bound)
        yield self.few.policy(soft)
        yield from self._refine(soft)
        if self.many_soft.best:
            return self._is_over
        if not self.problem.is_hasty and (finer := self.few.on_all_points(soft)):
            yield from self.few.offers(finer)
        return bound.value - soft.value < NEAR and not self.has_few_signals

    def _offer_few_cells(self) -> Iterator[Step]:
        best = self.search.best
        if self.problem.space.exact:
            final = yield from randomising.by_search(self.few)
        elif self.many.best and self.many.best.iterate.value > best.value + NEAR:
            return
        else:
            final = self.few.on_all_points(best)
        yield from self.few.offers(final or self.search.best)
