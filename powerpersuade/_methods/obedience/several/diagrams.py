"""A prior in any dimension: the best mix of Laguerre diagrams of profiles.

The bound E max_p (v_p + λ · gains) is convex in λ, and its diagram at any λ gives a tangent. A
linear program over the diagrams so far finds both the mix of them that is obeyed and earns most,
and the λ at which their tangents are lowest (Dantzig and Wolfe). That λ is kept in a box round the
best so far, so that the diagrams soon differ only by thin seams, and where planes tie.
"""

import itertools
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...._inputs import Array
from ...._judge.margins import MOST_ERROR
from ...._judge.several import Obstacle
from ...._linear import Unsolved
from ...._payoffs.game import RowWeights
from ...._problem.several import SeveralProblem, some_states
from ...base import Draft, Offer, Progress, Step
from .advice import Advice, Partition
from .cells import Cells, Reply
from .mixes import Mixes
from .program import Disobeyed

FIRST_POINTS, FIRST_CELLS = 256, 64  # for the first multipliers, and for the first obeyed advice
# Relative to a multiplier. The first points leave about this error, and the last leaves no digit.
FIRST_RADIUS, MOST_RADIUS = 0.02, 1e8
WIDENING, NARROWING = 2.0, 0.5
WELL_FORETOLD = 0.5  # of the fall that the tangents promised: after so much, the box is widened
SLIGHT_PROMISE = 1e-3  # of the gap: a box that promises less is not too wide
MENDING_ROUNDS = 8  # between mendings, since each solves a program over all cells of a mix
PATIENCE, LEAST_NARROWING = 300, 0.99  # a gap that narrows less in so many rounds is left
AIM_SHARE = 0.3  # of the tolerance
FINE_AIM = 1e-9  # of the stakes. It is pursued where cells are measured exactly, for `FINE_WORK`
FINE_WORK, MOST_WORK = 2e3, 1e5  # rough milliseconds
ROUND_WORK = 5.0  # two calls of HiGHS and their Python


def solve_by_diagrams(problem: SeveralProblem) -> Iterator[Step]:
    cells = Cells(problem)
    search = _Search(cells, cells.reply_to((yield from _first_multipliers(cells))))
    yield Draft(np.inf, search.offers)
    with suppress(Unsolved):
        yield from search.run()
    yield from search.offers()


def _first_multipliers(cells: Cells) -> Generator[Step, None, RowWeights]:
    problem = cells.problem
    nodes = some_states(problem.space, min(FIRST_POINTS, problem.most_atoms))
    try:
        return cells.solved(nodes.states, nodes.masses).multipliers
    except Disobeyed as reason:
        yield Obstacle(reason.multipliers)
        return reason.multipliers
    except Unsolved:
        return RowWeights.none()


class _Search:
    def __init__(self, cells: Cells, first: Reply) -> None:
        self.problem = cells.problem
        self.cells = cells
        self.centre = first  # with the lowest bound so far
        self.mixes = Mixes(self.problem, cells.value(first.advice))
        self.best: Advice | None = None
        self.radius = FIRST_RADIUS
        self.work = 0.0

    def run(self) -> Iterator[Step]:
        problem = self.problem
        self.mixes.add(self.centre.advice, self.centre.multipliers)
        sites = problem.space.draw(min(FIRST_CELLS, problem.most_atoms), problem.rng)
        voronoi = self.cells.measured(self.cells.around(np.unique(sites, axis=0)))
        self._add_obeyed([voronoi], np.ones(1))
        gaps = []
        for number in itertools.count(1):
            self._keep_if_best(self.mixes.best())
            if self.best:
                value = self.cells.value(self.best)
                yield Progress(value, self.centre.bound, len(self.best.profiles))
            gaps.append(self._gap())
            is_stalled = number > PATIENCE and gaps[-1] > LEAST_NARROWING * gaps[-PATIENCE]
            if is_stalled or self._has_done_enough():
                return
            nearly_obeyed = self._step()
            if number % MENDING_ROUNDS == 0:
                self._add_obeyed(nearly_obeyed.partitions, nearly_obeyed.chances)
            if self.centre.bound < problem.payoff_range[0]:
                yield Obstacle(self.centre.multipliers)
                return

    def offers(self) -> Iterator[Offer]:
        if self.best:
            yield from self.cells.offers(self.best, self.centre.multipliers)

    def _add_obeyed(self, partitions: Sequence[Partition], chances: Array) -> None:
        """One light cell that is disobeyed spoils a whole diagram, so advise its cells anew."""
        if sum(len(partition.cells) for partition in partitions) > self.problem.most_atoms:
            return
        with suppress(Disobeyed, Unsolved):
            advice, _ = self.cells.best_within(partitions, chances, self.centre.multipliers)
            self.mixes.add(advice, self.centre.multipliers)
            self._keep_if_best(advice)

    def _keep_if_best(self, advice: Advice) -> None:
        is_better = self.best is None or self.cells.value(advice) > self.cells.value(self.best)
        if is_better and self.cells.is_obeyed(advice):
            self.best = advice

    def _step(self) -> Advice:
        """Returns the mix at which the tangents were lowest."""
        lowest = self.mixes.lowest_near(self.centre.multipliers, self.radius)
        reply = self.cells.reply_to(lowest.multipliers)
        promised = self.centre.bound - lowest.height
        fall = self.centre.bound - reply.bound
        if lowest.is_held and fall >= WELL_FORETOLD * promised - self.mixes.rounding:
            self.radius *= WIDENING
        elif fall < -promised and promised > SLIGHT_PROMISE * self._gap():
            self.radius *= NARROWING
        before = self.centre.multipliers
        if fall > 0:
            self.centre = reply
        self.mixes.add(reply.advice, self.centre.multipliers)
        self.mixes.reshape_box(before, lowest.multipliers)
        self.work += ROUND_WORK + self.cells.cost(len(reply.advice.profiles)) + self.mixes.cost
        return lowest.mix

    def _gap(self) -> float:
        value = self.cells.value(self.best) if self.best else self.problem.payoff_range[0]
        return self.centre.bound - value

    def _has_done_enough(self) -> bool:
        if self.work > MOST_WORK or self.radius > MOST_RADIUS:
            return True
        if self.best is None:
            return False
        space = self.problem.space
        aim = AIM_SHARE * self.problem.tolerance
        if (space.atomic or space.exact) and self.work < FINE_WORK:
            aim = min(aim, FINE_AIM)
        stakes = self.cells.stakes(self.best)
        error = min(self.centre.error, AIM_SHARE * MOST_ERROR * stakes)
        return self._gap() <= max(aim * stakes, error, self.mixes.rounding)
