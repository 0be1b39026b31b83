"""A prior on a line: solve on intervals, and cut them where the multipliers change the advice.

Each round about halves the interval that holds an optimal cut, and so quarters the gap.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._geometry.line import intervals
from ...._inputs import Array
from ...._judge.several import Obstacle
from ...._linear import Unsolved
from ...._numbers import EMPTY
from ...._payoffs.game import RowWeights
from ...._problem.game import standard_planes
from ...._problem.several import SeveralProblem
from ...._solution.policies.diagram import Diagram
from ...base import Draft, Offer, Progress, Step
from .advice import Advice
from .cells import Cells, Reply
from .program import Disobeyed

FIRST_CELLS = 32  # cost little more to solve for than one, and spare five rounds
FIRST_SHARE = 0.125  # of the cells that a large game can afford: the rest is left for cuts
DRAWS_A_CELL = 32  # place the first cuts at about equal masses
MOST_ROUNDS = 60  # more halvings than float64 has digits
SAME_SLOPE = 1e-6  # of the slopes' range: what the multipliers' last digits leave of a tie
AIM = 1e-10  # of the stakes, whatever the tolerance: the last digits cost a few small rounds


def solve_on_intervals(problem: SeveralProblem) -> Iterator[Step]:
    search = _Search(problem)
    yield Draft(np.inf, search.offers)
    with suppress(Unsolved):
        yield from search.run()
    yield from search.offers()


class _Cut(NamedTuple):
    """Advice that is obeyed, and the ends of its intervals."""

    advice: Advice
    cuts: Array


class _Search:
    def __init__(self, problem: SeveralProblem) -> None:
        self.problem = problem
        self.cells = Cells(problem)
        self.best: _Cut | None = None
        self.lowest: Reply | None = None

    def run(self) -> Iterator[Step]:
        problem, cells = self.problem, self.cells
        count = max(1, min(FIRST_CELLS, int(FIRST_SHARE * problem.most_atoms)))
        draws = np.sort(problem.space.draw(count * DRAWS_A_CELL, problem.rng)[:, 0])
        cuts = np.unique(draws[DRAWS_A_CELL::DRAWS_A_CELL])
        multipliers = None
        for _ in range(MOST_ROUNDS):
            try:
                advice, multipliers = cells.best_in(_between(cells, cuts), multipliers)
                new = _cuts_of(cells, multipliers)
                self._note(_Cut(advice, cuts), cells.reply_to(multipliers))
            except Disobeyed as reason:
                yield Obstacle(reason.multipliers)
                unpaid = replace(problem, game=problem.game.unpaid())
                new = _cuts_of(Cells(unpaid), reason.multipliers)
            if self.best and self.lowest:
                value = cells.value(self.best.advice)
                yield Progress(value, self.lowest.bound, len(self.best.advice.profiles))
                enough = self.lowest.bound - AIM * cells.stakes(self.best.advice)
                if value >= enough:
                    self._remove_stripes(self.best, self.lowest.multipliers, enough)
                    return
            new = new[np.abs(new[:, None] - cuts).min(1, initial=np.inf) > EMPTY]
            if not len(new) or len(cuts) > problem.most_atoms:
                return
            cuts = np.union1d(cuts, new)

    def offers(self) -> Iterator[Offer]:
        """First without the cuts that part nothing. That may move an atom that lies on a cut."""
        if not (self.best and self.lowest):
            return
        advice, cuts = self.best
        (shares,) = advice.shares
        matter = np.diff(shares, axis=0).any(1)
        joined = self.cells.measured(_between(self.cells, cuts[matter]))
        plainer = Advice([joined], [shares[np.append(True, matter)]], advice.profiles)
        yield from self.cells.offers(plainer, self.lowest.multipliers)
        yield from self.cells.offers(advice, self.lowest.multipliers)

    def _note(self, finer: _Cut, reply: Reply) -> None:
        if self.cells.is_obeyed(finer.advice):
            self.best = finer
        if self.lowest is None or reply.bound < self.lowest.bound:
            self.lowest = reply

    def _remove_stripes(self, best: _Cut, multipliers: RowWeights, enough: float) -> None:
        """Profiles that tie over a stretch take turns in it. Even shares often earn as much."""
        cells = self.cells
        planes = cells.game.priced(multipliers)[best.advice.profiles]
        slopes = standard_planes(planes, cells.space.frame)[:, 0]
        bends = np.abs(np.diff(best.advice.shares[0] @ slopes))
        cuts = best.cuts[bends > SAME_SLOPE * np.ptp(slopes)]
        with suppress(Disobeyed):
            even, _ = cells.best_in(_between(cells, cuts), multipliers)
            if cells.value(even) >= enough and cells.is_obeyed(even):
                self.best = _Cut(even, cuts)


def _between(cells: Cells, cuts: Array) -> Diagram:
    """The slopes are evenly spaced, so that a thin interval keeps its digits."""
    slopes = np.arange(len(cuts) + 1.0)
    return cells.of_planes(np.column_stack([slopes, -np.append(0, cuts.cumsum())]))


def _cuts_of(cells: Cells, multipliers: RowWeights) -> Array:
    space = cells.space
    planes = standard_planes(cells.contending(multipliers)[1], space.frame)
    return intervals(planes, space.domain.low[0], space.domain.high[0])[1][1:-1]
