"""Solve a game with finitely many actions, to a policy that is really obeyed."""

from typing import NamedTuple, cast

import numpy as np

from ..._ascent.barrier import minimise
from ..._geometry.measure import Measure
from ..._inputs import Array
from ..._numbers import NEGLIGIBLE
from ..._payoffs.finite_actions import FiniteActions
from ..._problem.appraisal import appraise, rule_of
from ..._problem.game import Game, revealing_planes, standard_utilities
from ..._problem.problem import Outcome, Problem, Proposal
from ..._solution import status
from ..._solution.price import Price
from ..base import Method
from .dual import Dual, Stop, limit_of

UNUSED = 1e-5  # the barrier gives every action some mass; below this it may be the barrier's alone
MAX_TWINS = 8  # each try at dropping an action is a whole solve
AIM = 0.3  # of the tolerance, which leaves room for measuring the policy afresh
# The level at which the path ends: on exact cells, on points, on a few of them, and to rank.
EXACT_LEVEL, POINTS_LEVEL, ROUGH_LEVEL, RANKING_LEVEL = 1e-8, 5e-8, 1e-4, 1e-3
BLUR_LOSS = 1e-3  # what a softmax may fall short by, where its value is only estimated
BIAS_MARGIN, NOISE_MARGIN = 0.3, 2.5  # of the mean and of the deviation of the judges' shifts
MAX_MARGIN = 0.1  # a cell that needs more is too light to matter
MASS_ERROR = {"atoms": 1e-6, "exact": 1e-5, "estimated": 2e-3}  # what each measure can confirm
SIGNAL_COST = 0.1  # what a signal must earn to stay, as a share of the tolerance
FINE = 1e3  # for disobedience, or a missed mass, when sets of actions are ranked


class Candidate(NamedTuple):
    planes: Array
    eps: float
    value: float


class BarrierMethod(Method):
    """Values here are in units of the largest difference between the sender's utilities."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        objective = self.objective
        payoff = cast(FiniteActions, problem.payoff)
        receiver, sender = standard_utilities(payoff, objective.frame)
        self.game = Game.of(receiver, objective.domain, objective.probes, atomic=self.space.atomic)
        self.common = sender[self.game.actions].mean(0)
        self.unit = float(np.abs(sender[self.game.actions] - self.common).max() or objective.scale)
        self.sender = (sender - self.common) / self.unit
        self.tolerance = max(
            AIM * problem.tolerance, 100 * objective.noise * objective.scale / self.unit
        )
        self.price, self.bound = self.sender[self.game.actions], np.inf
        self.best = Candidate(np.zeros((1, self.space.dim + 1)), 0.0, -np.inf)
        if problem.masses is None:
            self._offer(self.best.planes, 0.0)
            self._offer(revealing_planes(receiver, self.sender), 0.0)
        else:
            self._offer(np.pad(np.log(problem.masses)[:, None], ((0, 0), (self.space.dim, 0))), 1.0)

    def run(self) -> str:
        used, problem = self._solve(self._dual(self.game.actions), bounding=True), self.problem
        if problem.masses is None and (len(used) <= problem.limit or self._closed()):
            if not (problem.randomize or self._closed()) and len(used) > 2:
                for action in used:  # randomising would serve two actions with one cell
                    self._solve(self._dual(used[used != action]))
            self._drop_twins(used)
            return status.STALLED  # unless the gap turns out to be closed
        self._choose_actions(used, problem.limit)
        return status.LIMIT

    def outcome(self, hurry: bool) -> Outcome:
        price = Price(self.space.frame.planes_outward(self.price * self.unit + self.common))
        proposal = Proposal(rule_of(self.space, self.best.planes, self.best.eps))
        return Outcome(proposal, price, 3 * self.tolerance * self.unit, checked=True)

    def _dual(self, actions: Array, masses: Array | None = None) -> Dual:
        return Dual(self.game, self.sender, actions, masses)

    def _closed(self) -> bool:
        return self.bound - self.best.value <= self.tolerance

    def _solve(self, dual: Dual, *, bounding: bool = False) -> Array:
        """Offer the dual's best partition, then its best softmax. Returns the actions in use."""
        used = dual.actions
        for measure in [self.space.exact, None] if self.space.exact else [None]:
            path = self._follow(dual, measure)
            if bounding:
                self._lower_bound(dual, path)
            ceiling = self.bound if bounding else dual.promise(path[-1])
            used = dual.actions[path[-1].moments[:, -1] > UNUSED]
            if dual.masses is None and len(used) < len(dual.actions):
                fewer = self._dual(used)
                self._harvest(fewer, self._follow(fewer, measure), measure)
            if self.best.value < ceiling - self.tolerance:
                self._harvest(dual, path, measure)
            self._report()
            if bounding and self._closed():
                break
        return used

    def _drop_twins(self, used: Array) -> None:
        """Where the sender values two actions alike, one signal may do for both."""
        measure = None if self.best.eps else self.space.exact
        for action in used if len(used) <= MAX_TWINS else []:
            rest, before = used[used != action], self.best
            if (self.sender[rest] == self.sender[action]).all(1).any():
                dual = self._dual(rest)
                self._harvest(dual, self._follow(dual, measure), measure)
                used = used if self.best is before else rest

    def _follow(self, dual: Dual, exact: Measure | None) -> list[Stop]:
        space, clock = self.space, self.problem.clock
        if exact:
            return dual.follow(exact, clock, EXACT_LEVEL, None)
        start = None
        if space.whole.size > 2**13:  # most of the way on few points
            rough = space.cloud(2**12)
            start = dual.follow(rough, clock, ROUGH_LEVEL, rough.blur)[-1]
        return dual.follow(
            space.whole, clock, POINTS_LEVEL, 0.0 if space.atomic else space.whole.blur, start
        )

    def _lower_bound(self, dual: Dual, path: list[Stop]) -> None:
        for x in (path[-1].x, limit_of(path)):
            planes = dual.plain.planes(x)
            value = (self.space.exact or self.space.whole).split(planes).potential(planes)
            if value < self.bound:
                self.price, self.bound = planes, value

    def _harvest(self, dual: Dual, path: list[Stop], exact: Measure | None) -> None:
        """Offer the end of the path, and go back along it while rounding spoils obedience."""
        for stop in path[:-7:-1]:
            earned = -np.inf
            for eps in {0.0, stop.eps}:
                planes = self._with_margins(dual, stop, exact or self.space.whole, eps)
                earned = max(earned, self._offer(planes, eps))
            allowance = BLUR_LOSS if stop.eps and not self.space.atomic else self.tolerance
            if max(earned, self.best.value) > dual.promise(stop) - allowance:
                return

    def _with_margins(self, dual: Dual, stop: Stop, measure: Measure, eps: float) -> Array:
        """Planes whose means are inside by more than they move when measured afresh at this ε."""
        planes = dual.plain.planes(stop.x)
        judges = [judge for judge in self.space.judges(eps) if judge is not measure]
        if not judges or not len(dual.signals):
            return planes
        judged = np.array([dual.clearances(judge.split(planes, eps).moments) for judge in judges])
        shifts = dual.clearances(stop.moments) - judged
        mean = shifts.mean(0)
        margins = mean + BIAS_MARGIN * np.abs(mean) + NOISE_MARGIN * shifts.std(0) + NEGLIGIBLE
        program = dual.program(np.clip(margins, -MAX_MARGIN, MAX_MARGIN))
        x, _ = minimise(program, stop.x, measure, stop.eps, stop.weight, self.problem.clock)
        return program.planes(x)

    def _offer(self, planes: Array, eps: float) -> float:
        """Keep the policy if it is allowed and really earns more. Returns what it earns."""
        problem, space = self.problem, self.space
        found = appraise(self.objective, Proposal(rule_of(space, planes, eps)))
        value = (found.value - self.common @ space.mean) / self.unit
        candidate = Candidate(planes[found.used], eps, value)
        allowed = len(found.masses) <= problem.limit and (problem.randomize or not eps)
        if problem.masses is not None and allowed:
            slack = MASS_ERROR["atoms" if space.atomic else "exact" if space.exact else "estimated"]
            allowed = bool(found.used.all() and np.abs(found.masses - problem.masses).max() < slack)
        if (
            self.best.value == -np.inf
            or allowed
            and self._worth(candidate) > self._worth(self.best)
        ):
            self.best = candidate
        return value

    def _worth(self, candidate: Candidate) -> float:
        doubt = 0.5 if self.space.atomic or self.space.exact else 100
        return candidate.value - self.tolerance * (
            SIGNAL_COST * len(candidate.planes) + doubt * bool(candidate.eps)
        )

    def _report(self) -> None:
        level = self.common @ self.space.mean
        value, bound = (
            float(number * self.unit + level) for number in (self.best.value, self.bound)
        )
        self.problem.report(value, bound, len(self.best.planes))

    def _choose_actions(self, used: Array, count: int) -> None:
        """Search over which action each of `count` signals recommends, changing one at a time."""
        masses, rng = self.problem.masses, self.problem.rng
        measure = self.space.cloud(2**11)
        scores: dict[tuple[int, ...], float] = {}

        def score(actions: tuple[int, ...]) -> float:
            key = actions if masses is not None else tuple(sorted(set(actions)))
            if key not in scores:
                dual = self._dual(np.array(key), masses)
                stop = dual.follow(measure, self.problem.clock, RANKING_LEVEL, 0.0)[-1]
                slacks = dual.clearances(stop.moments) * stop.moments[dual.signals, -1]
                missed = 0 if masses is None else np.abs(stop.moments[:, -1] - masses).sum()
                scores[key] = dual.promise(stop) + FINE * (np.minimum(slacks, 0).sum() - missed)
            return scores[key]

        for _ in range(4):
            current = tuple(rng.choice(used, count, replace=masses is not None).tolist())
            while len(scores) < 400:
                changes = [
                    (*current[:k], action, *current[k + 1 :])
                    for k in range(count)
                    for action in self.game.actions.tolist()
                ]
                following = max(changes, key=score)
                if score(following) <= score(current) + NEGLIGIBLE:
                    break
                current = following
        for key in sorted(scores, key=scores.__getitem__, reverse=True)[:3]:
            if scores[key] > self.best.value - 10 * RANKING_LEVEL:
                self._solve(self._dual(np.array(key), masses))
