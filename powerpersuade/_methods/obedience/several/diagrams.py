"""A prior in two dimensions or more: the best mix of Laguerre diagrams of profiles.

The bound E max_p (v_p + λ · gains) is convex in λ, and its diagram at any λ gives a tangent. A
linear program over the diagrams so far finds both the mix of them that is obeyed and earns most,
and the λ at which their tangents are lowest (Dantzig and Wolfe). That λ is kept in a box round the
best so far, so that the diagrams soon differ only by thin seams, and where planes tie.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress

import numpy as np

from ...._judge.several import Obstacle
from ...._linear import Unsolved
from ...._payoffs.game import RowWeights
from ...._problem.several import SeveralProblem
from ...base import Draft, Offer, Progress, Step
from .cells import Advice, Cells, Reply
from .mixes import Mix, Mixes
from .program import Disobeyed

FIRST_POINTS, FIRST_CELLS = 256, 64  # for the first multipliers, and for the first obeyed advice
FIRST_RADIUS, LEAST_RADIUS, MOST_RADIUS = 0.05, 1e-9, 1e8  # in the units of `Mixes`
WIDENING, NARROWING = 2.0, 0.8
WELL_FORETOLD = 0.5  # of the fall that the tangents promised: after so much, the box is widened
AIM_SHARE = 0.3  # of the tolerance
FINE_AIM = 1e-9  # of the stakes. It is pursued where cells are measured exactly, for `FINE_WORK`
FINE_WORK, MOST_WORK = 2e3, 1e5  # rough milliseconds
ROUND_WORK = 5.0


def solve_by_diagrams(problem: SeveralProblem) -> Iterator[Step]:
    search = _Search(problem)
    with suppress(Unsolved):
        yield from search.run()
    yield from search.offers()


class _Search:
    def __init__(self, problem: SeveralProblem) -> None:
        self.problem = problem
        self.cells = Cells(problem)
        self.mixes = Mixes(problem)
        self.centre: Reply | None = None  # with the lowest bound so far
        self.best: Mix | None = None
        self.radius = FIRST_RADIUS
        self.work = 0.0

    def run(self) -> Iterator[Step]:
        self.centre = self.cells.reply_to((yield from self._first_multipliers()))
        self.mixes.add(self.centre.advice, self.centre.multipliers)
        yield Draft(np.inf, self.offers)
        for advice in self._first_advice():
            self.mixes.add(advice, self.centre.multipliers)
        while self.radius < MOST_RADIUS:
            self.best = self.mixes.best() or self.best
            if self.best:
                yield Progress(self.best.value, self.centre.bound, len(self.best.profiles))
            if self._has_done_enough():
                return
            self._step()
            if self.centre.bound < self.problem.payoff_range[0]:
                yield Obstacle(self.centre.multipliers)
                return

    def offers(self) -> Iterator[Offer]:
        if self.centre and self.best:
            yield from self.cells.offers(
                self.best.chances, self.best.parts, self.centre.multipliers
            )

    def _first_multipliers(self) -> Generator[Step, None, RowWeights]:
        problem = self.problem
        count = min(FIRST_POINTS, problem.most_atoms)
        nodes = problem.space.law.nodes(count, seed=1)
        try:
            return self.cells.solved(nodes.states, nodes.masses).multipliers
        except Disobeyed as reason:
            yield Obstacle(reason.multipliers)
            return reason.multipliers
        except Unsolved:
            return RowWeights.none()

    def _first_advice(self) -> Iterator[Advice]:
        assert self.centre
        problem = self.problem
        sites = problem.space.draw(min(FIRST_CELLS, problem.most_atoms), problem.rng)
        with suppress(Disobeyed, Unsolved):
            cells = self.cells.around(np.unique(sites, axis=0))
            yield self.cells.best_within(cells, self.centre.multipliers)[0]

    def _step(self) -> None:
        assert self.centre
        multipliers, foretold, is_held = self.mixes.lowest_near(
            self.centre.multipliers, self.radius
        )
        reply = self.cells.reply_to(multipliers)
        promised = self.centre.bound - foretold
        fall = self.centre.bound - reply.bound
        if fall > 0:
            self.centre = reply
        if is_held and fall >= WELL_FORETOLD * promised - self.mixes.rounding:
            self.radius *= WIDENING
        elif fall < -promised:
            self.radius = max(self.radius * NARROWING, LEAST_RADIUS)
        self.mixes.add(reply.advice, self.centre.multipliers)
        self.work += ROUND_WORK + self.cells.cost(len(reply.advice.profiles)) + self.mixes.cost

    def _has_done_enough(self) -> bool:
        assert self.centre
        if self.work > MOST_WORK or self.best is None:
            return self.work > MOST_WORK
        space = self.problem.space
        aim = AIM_SHARE * self.problem.tolerance
        if (space.atomic or space.exact) and self.work < FINE_WORK:
            aim = min(aim, FINE_AIM)
        stakes = self.cells.stakes(self.best.profiles, self.best.moments)
        return self.centre.bound - self.best.value <= max(aim * stakes, self.mixes.rounding)
