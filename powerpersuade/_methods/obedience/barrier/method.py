"""Solve a game with finitely many actions, to a policy that is really obeyed."""

from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...._geometry.measure import Measure
from ...._inputs import Array
from ...._judge import limits
from ...._judge.evidence import Multipliers
from ...._judge.margins import UNSEEN_MASS
from ...._judge.sensitivity import Sensitivity
from ...._numbers import TINY, ULP
from ...._payoffs.game import RowWeights
from ...._problem.appraisal import appraised
from ...._problem.game import standard_planes
from ...._problem.problem import NOISE_MARGIN, Problem
from ...._solution.policies.base import Policy
from ...._solution.policies.diagram import Diagram
from ...base import Draft, Ending, Progress, Step, Steps
from ...finishing import plain_policies
from .dual import Dual
from .follower import FEW_POINTS, MANY_POINTS, ROUGH, ROUGH_GAP, SAFE_LEVEL, Follower, is_estimated
from .paths import Path, Route, Stop
from .ranking import RANKING_LEVEL, ranked_actions
from .regions import FEW_DIMENSIONS, Regions
from .units import Units, highest

UNUSED = 1e-5  # the barrier gives every action some mass; below this it may be the barrier's alone
FAINTLY_SEEN = UNSEEN_MASS / 10  # the same on points, where the estimates are surer than usual
HUGE_SAMPLE = 2**18  # in few dimensions, the exact program is quick up to so many atoms
MAX_TWINS = 8  # each try at dropping an action is a whole solve
AIM = 0.3  # of the problem's, which leaves room for measuring the policy afresh
SAMPLE_AIM = 0.01  # the same on a large sample, where the next method would take far longer
MARGIN_LOSS = 5e-3  # what a policy may fall short by, where its value is only estimated
SIGNAL_COST = 0.1  # what a signal must earn to stay, as a share of the aim
# The same for randomising. Where a softmax is only estimated, its lead must be far above the noise.
RANDOMISING_COST, ESTIMATED_RANDOMISING_COST = 0.5, 100
STOPS_TRIED = 6  # from the end of the path
FINALISTS = 3  # of the ranked choices of actions
RANKING_ERROR = 10 * RANKING_LEVEL  # by which a ranked choice may earn more than it promises
SLIVER = 100  # roundings of a state: an action that ties on the boundary keeps a cell no thicker


class Candidate(NamedTuple):
    policy: Policy
    value: float


class Care(NamedTuple):
    """How closely to solve."""

    gap: float  # that the blur may leave
    unused: float  # a lighter signal is left out
    loss: float  # by which a policy may fall short of the bound, before all signals are tried


def is_game_on_many_points(problem: Problem) -> bool:
    """Then the program's groups of atoms become too many, and this is quicker."""
    space = problem.space
    if problem.game is None or not space.atomic or space.is_simplex:
        return False
    return space.atoms.size > (MANY_POINTS if space.dim > FEW_DIMENSIONS else HUGE_SAMPLE)


def is_other_game(problem: Problem) -> bool:
    return problem.game is not None and not is_game_on_many_points(problem)


def solve_by_barrier(problem: Problem) -> Steps:
    """If a huge fine or prize has set the units and a gap is left, it tries again in finer ones."""
    assert problem.game
    regions = Regions.of(problem, problem.game)
    units = Units.of_largest(problem, regions)
    coarse = _Barrier(problem, regions, units)
    ending = yield from coarse.run()
    for finer in units.finer(problem, regions, coarse.unseen_stakes()):
        ending = yield from _Barrier(problem, regions, finer).run()
    return ending


class _Barrier:
    """Values here are in the given `Units`."""

    def __init__(self, problem: Problem, regions: Regions, units: Units) -> None:
        assert problem.game
        self.problem = problem
        self.space = problem.space
        self.game = problem.game
        self.regions = regions
        self.sender, self.unit, self.level = units
        noise = ULP * abs(self.level) / self.unit + problem.objective.state_noise
        share = SAMPLE_AIM if is_game_on_many_points(problem) else AIM
        self.aim = max(share * problem.aim, NOISE_MARGIN * noise)
        if self.regions.is_shortlist:
            self._widen_regions()
        self.whole = self._dual(self.regions.actions)  # the dual that bounds every policy
        self.x = np.zeros(len(self.whole.signals))  # its best point so far
        self.bound = np.inf
        # For where values are estimated.
        self.care = Care(max(self.aim, ROUGH_GAP), UNSEEN_MASS, MARGIN_LOSS)
        self.best = Candidate(Diagram.silent(self.space), -np.inf)

    def run(self) -> Steps:
        problem = self.problem
        for policy in plain_policies(problem):
            yield from self._offer(policy)
        used = yield from self._solve(self.whole)
        yield self._multipliers(self.x)
        is_free = problem.masses is None and (len(used) <= problem.limit or self._is_closed())
        if is_free:
            yield from self._without_randomising(used)
            yield from self._drop_twins(used)
        else:
            yield from self._choose_actions(used)
        yield self.best.policy
        yield Multipliers.zero()  # if rounding has excluded an action wrongly, this is lower
        if is_free and self._may_gain_by_care():
            self.care = Care(self.aim, FAINTLY_SEEN, max(self.aim, FAINTLY_SEEN))
            yield from self._solve_on(None, self.whole)
            yield self._multipliers(self.x)
            yield self.best.policy
        return Ending.DONE if is_free else Ending.AT_LIMIT

    def unseen_stakes(self) -> float:
        """If the gap is too small to see in these units: what is at stake, in the user's."""
        gap = self.bound - self.best.value
        if gap > self._care(self.space.exact).loss:
            return np.inf
        appraisal = appraised(self.problem.objective, self.best.policy).appraisal
        deviation = appraisal.masses @ np.abs(appraisal.payoffs - appraisal.value)
        return max(self.unit * gap, float(deviation))

    def _may_gain_by_care(self) -> bool:
        """The first solution on points is only as close as such estimates usually are."""
        is_rough = self.bound - self.best.value > self.aim and not self.regions.is_shortlist
        return is_rough and is_estimated(self.space, None)

    def _widen_regions(self) -> None:
        """List the rivals that come near the means of a rough solution too."""
        few = self.space.cloud(FEW_POINTS)
        route = Route(few, self.problem.clock, SAFE_LEVEL, few.blur, roughness=ROUGH)
        moments = route.follow(self._dual(self.regions.actions)).end.moments
        self.regions = self.regions.widened(self.game, self.space.frame, moments)

    def _follower(self, exact: Measure | None) -> Follower:
        return Follower(self.problem, exact, self._care(exact).gap)

    def _care(self, exact: Measure | None) -> Care:
        if is_estimated(self.space, exact):
            return self.care
        return Care(self.aim / 4, UNUSED, self.aim)

    def _dual(self, actions: Array, masses: Array | None = None) -> Dual:
        return Dual(self.regions, self.sender, actions, masses)

    def _is_closed(self) -> bool:
        return self.bound - self.best.value <= self.aim

    def _solve(self, dual: Dual) -> Generator[Step, None, Array]:
        """Offer the dual's best partition, then its best softmax. Returns the actions in use."""
        if self.space.exact:
            used = yield from self._solve_on(self.space.exact, dual)
            if dual is self.whole and self._is_closed():
                return used
        return (yield from self._solve_on(None, dual))

    def _solve_on(self, exact: Measure | None, dual: Dual) -> Generator[Step, None, Array]:
        follower = self._follower(exact)
        outline = follower.outline(dual)
        self._lower_bound(outline)
        yield self._draft(partial(self._hasty_policies, follower, outline))
        is_used = outline.end.moments[:, -1] > self._care(exact).unused
        if dual.masses is None and not is_used.all():
            fewer = follower.finished(follower.without_idle_signals(outline, is_used))
            self._lower_bound(outline.filled_in(is_used, fewer))
            yield from self._harvest(fewer, follower)
        if not self._is_near(self.bound if dual is self.whole else outline.promise, follower):
            path = follower.finished(outline)
            self._lower_bound(path)
            yield from self._harvest(path, follower)
        yield self._progress()
        return dual.actions[is_used]

    def _is_near(self, ceiling: float, follower: Follower) -> bool:
        """Whether the best policy earns that, or all of it that margins leave."""
        return self.best.value >= ceiling - self._care(follower.exact).loss

    def _hasty_policies(self, follower: Follower, outline: Path) -> Iterator[Policy]:
        if follower.has_many_points:
            yield Diagram.of_planes(self.space, *follower.hasty_planes(outline))

    def _without_randomising(self, used: Array) -> Iterator[Step]:
        """Where it is not allowed, leave out each action in turn: it may have shared a cell."""
        if self.problem.randomize or self._is_closed() or len(used) <= 2:
            return
        for action in used:
            yield from self._solve(self._dual(used[used != action]))

    def _drop_twins(self, used: Array) -> Iterator[Step]:
        """Where the sender values two actions alike, one signal may do for both."""
        if len(used) > MAX_TWINS:
            return
        exact = None if self.best.policy.is_random else self.space.exact
        follower = self._follower(exact)
        if follower.has_many_points and not self.space.exact:  # each try would take seconds
            return
        for action in used.tolist():
            rest = used[used != action]
            if not (self.sender[rest] == self.sender[action]).all(1).any():
                continue
            before = self.best
            floor = before.value - MARGIN_LOSS
            outline = follower.outline(self._dual(rest), floor)
            if outline.end.potential >= floor:
                yield from self._harvest(follower.finished(outline), follower)
            if self.best is not before:
                used = rest

    def _choose_actions(self, used: Array) -> Iterator[Step]:
        ranked = ranked_actions(self.problem, self.regions, self.sender, used)
        for actions, score in ranked[:FINALISTS]:
            if score > self.best.value - RANKING_ERROR:
                yield from self._solve(self._dual(actions, self.problem.masses))

    def _lower_bound(self, path: Path) -> None:
        if path.dual is not self.whole:
            return
        measure = self.space.exact or self.space.whole
        for x in *path.guesses(), np.zeros_like(self.x):
            value = self.whole.value(x, measure)
            if value < self.bound:
                self.x, self.bound = x, value

    def _multipliers(self, x: Array) -> Multipliers:
        """In the user's units, and for the actions that are never taken too."""
        dual = self.whole
        actions = [dual.actions[dual.signals]]
        rivals = [dual.rivals]
        weights = [x / dual.steepness]
        for action, exclusion in self.regions.exclusions.items():
            actions.append(np.full(len(exclusion.rivals), action))
            rivals.append(exclusion.rivals)
            weights.append(exclusion.weights * self._sinking_factor(action))
        entries = self.unit * np.concatenate(weights)
        rows = np.column_stack([np.concatenate(actions), np.concatenate(rivals)])
        idle = self.regions.idle
        return Multipliers(
            RowWeights(np.vstack([rows, idle.rows]), np.append(entries, idle.weights))
        )

    def _sinking_factor(self, action: int) -> float:
        """What an action's exclusion must be multiplied by to put its plane below all others."""
        rivals, weights = self.regions.exclusions[action]
        loss = weights @ standard_planes(self.game.advantages(action)[rivals], self.space.frame)
        least_depth = SLIVER * self.problem.objective.state_noise * np.abs(loss[:-1]).max()
        depth = max(-highest(self.problem, loss[None])[0], least_depth)
        lead = highest(self.problem, self.sender[action] - self.sender[self.regions.actions]).max()
        return 2 * max(lead, 0.0) / depth if depth > 0 else 0.0

    def _harvest(self, path: Path, follower: Follower) -> Iterator[Step]:
        """Offer the end of the path, and go back along it while rounding spoils obedience."""
        dual = path.dual
        # Hard cells can stick where two planes fuse. The dual's value then stays above the promise.
        if path.end.eps or abs(path.end.potential - path.promise) <= self.aim:
            yield self._sensitivity(dual, path.end)
        for stop in path.stops[::-1][:STOPS_TRIED]:
            allowance = MARGIN_LOSS if stop.eps and not self.space.atomic else self.aim
            for eps in sorted({0.0, stop.eps}):
                planes = follower.with_margins(dual, stop, eps)
                if planes is None:
                    continue
                value = yield from self._offer(Diagram.of_planes(self.space, planes, eps))
                if follower.is_estimated and value > dual.promise(stop.moments) - allowance:
                    return
            if self.best.value > dual.promise(stop.moments) - allowance:
                return

    def _offer(self, diagram: Policy) -> Generator[Step, None, float]:
        """Keep the diagram if the judge would, and it is worth more. Returns what it earns."""
        entry = appraised(self.problem.objective, diagram)
        candidate = Candidate(entry.policy, (entry.value - self.level) / self.unit)
        if self._worth(candidate) > self._worth(self.best) and limits.are_kept(self.problem, entry):
            self.best = candidate
            yield self._draft()
        return candidate.value

    def _worth(self, candidate: Candidate) -> float:
        costs = SIGNAL_COST * len(candidate.policy)
        if candidate.policy.is_random:
            is_measured = self.space.atomic or self.space.exact
            costs += RANDOMISING_COST if is_measured else ESTIMATED_RANDOMISING_COST
        return candidate.value - self.aim * costs

    def _sensitivity(self, dual: Dual, stop: Stop) -> Sensitivity:
        """Signals that advise one action share its multipliers, by their masses."""
        masses = stop.moments[:, -1]
        shares = masses / np.bincount(dual.actions, masses + TINY)[dual.actions]
        weights = self.unit * stop.x[: len(dual.signals)] / dual.steepness * shares[dual.signals]
        allowed = np.isin(np.arange(len(self.sender)), dual.actions)
        value = dual.promise(stop.moments) * self.unit + self.level
        return Sensitivity(value, RowWeights(dual.rows(), weights), allowed)

    def _draft(self, more: Callable[[], Iterable[Policy]] = tuple) -> Draft:
        policy = self.best.policy
        x = self.x
        return Draft(self._worth(self.best), lambda: [policy, *more(), self._multipliers(x)])

    def _progress(self) -> Progress:
        value = float(self.best.value * self.unit + self.level)
        return Progress(value, float(self.bound * self.unit + self.level), len(self.best.policy))
