"""Solve a game with finitely many actions, to a policy that is really obeyed."""

from typing import NamedTuple, cast

import numpy as np

from .._geometry.measure import Measure
from .._inputs import Array
from .._payoffs.finite_actions import FiniteActions
from .._solution import status
from .appraisal import appraise, rule_of
from .barrier import minimise
from .finite_dual import Dual, playable, revealing_planes, standard_utilities
from .objective import Objective
from .request import Outcome, Request

UNUSED = 1e-6  # the barrier gives every action some mass; below this it is the barrier's alone


class Stop(NamedTuple):
    """A point on the barrier's path."""

    x: Array
    eps: float
    weight: float
    moments: Array


class Candidate(NamedTuple):
    planes: Array
    eps: float
    value: float
    count: int


class FiniteSolver:
    def __init__(self, objective: Objective, request: Request) -> None:
        self.objective, self.space, self.request = objective, objective.space, request
        self.receiver, sender = standard_utilities(
            cast(FiniteActions, objective.caller.payoff), objective.frame
        )
        self.sender = (sender - objective.trend) / objective.scale
        self.size = max(1.0, float(np.abs(self.sender - self.sender.mean(0)).max()) / 10)
        self.actions, self.rivals = playable(self.receiver)
        self.tolerance = max(request.tolerance * self.size, 100 * objective.noise)
        self.price, self.bound = self.sender[self.actions], np.inf
        self.best = Candidate(np.zeros((1, self.space.dim + 1)), 0.0, -np.inf, 1)
        if request.masses is None:
            self._offer(self.best.planes, 0.0)
            self._offer(revealing_planes(self.receiver, self.sender), 0.0)
        else:
            self._offer(np.pad(np.log(request.masses)[:, None], ((0, 0), (self.space.dim, 0))), 1.0)

    def run(self) -> str:
        used = self._solve(self._dual(self.actions), bounding=True)
        request = self.request
        if request.masses is not None:
            self._choose_actions(used, len(request.masses))
        elif len(used) > request.limit and not self._closed():
            self._choose_actions(used, request.limit)
            return status.LIMIT
        return status.LIMIT if request.masses is not None else status.STALLED

    def outcome(self, hurry: bool) -> Outcome:
        return Outcome(self.best.planes, self.best.eps, self.price, self.tolerance)

    def _dual(self, actions: Array, masses: Array | None = None) -> Dual:
        return Dual.of(self.receiver, self.sender, self.rivals, actions, masses)

    def _closed(self) -> bool:
        return self.bound - self.best.value <= self.tolerance

    def _solve(self, dual: Dual, *, bounding: bool = False) -> Array:
        """Offer the dual's best partition and best randomised policy. Returns the actions in use."""
        exact, used = self.space.exact, dual.actions
        for measure in [exact, None] if exact else [None]:
            path = self._follow(dual, measure or self.space.whole, soft=measure is None)
            if bounding:
                self._lower_bound(dual, path)
            masses = path[-1].moments[:, -1]
            used = dual.actions[masses > UNUSED]
            if dual.masses is None and 0 < len(used) < len(masses):
                kept = self._dual(used)
                path = self._follow(kept, measure or self.space.whole, soft=measure is None)
            else:
                kept = dual
            reached = self._harvest(kept, path, measure or self.space.whole)
            if reached or self._closed():
                break
        return used

    def _follow(
        self, dual: Dual, measure: Measure, *, soft: bool, last: float = 3e-8
    ) -> list[Stop]:
        program, x, path = dual.program(), dual.start(), []
        levels = self.size * np.geomspace(0.3, last, 1 + round(np.log(0.3 / last) / np.log(5)))
        for level in levels:
            eps = level if soft else 0.0
            weight = 0.3 * level / (1 + len(dual.signals))
            if soft and not self.space.atomic:
                weight *= min(1, 30 * level)  # the blur costs only ε², so the barrier must too
            x, split, _ = minimise(
                program,
                _extrapolated(x, path, len(dual.signals)),
                measure,
                eps,
                weight,
                self.request.clock,
            )
            path.append(Stop(x, eps, weight, split.moments))
            lower = split.potential(program.planes(x)) - np.sum(program.reward * x)
            if lower < self.best.value - 1e3 * self.size or (
                soft and self._too_sharp(dual, path[-1])
            ):
                break
        return path

    def _too_sharp(self, dual: Dual, stop: Stop) -> bool:
        """Whether the blur of the steepest boundary is down to the spacing of the stand-in points."""
        if self.space.atomic:
            return False
        slopes = dual.program().planes(stop.x)[stop.moments[:, -1] > 1e-3, :-1]
        spacing = 3.5 / self.space.whole.size ** (1 if self.space.dim == 1 else 0.6)
        return (
            stop.eps < spacing * max(np.ptp(slopes, axis=0).max(), 0.05) / 2
            if len(slopes)
            else True
        )

    def _lower_bound(self, dual: Dual, path: list[Stop]) -> None:
        points = [stop.x for stop in path[-2:]]
        if len(points) == 2:  # λ is nearly affine in ε, which falls fivefold
            points.append(np.maximum(points[1] + (points[1] - points[0]) / 4, 0))
        for x in points:
            planes = dual.program().planes(x)
            value = (self.space.exact or self.space.whole).split(planes).potential(planes)
            if value < self.bound:
                self.price, self.bound = planes, value

    def _harvest(self, dual: Dual, path: list[Stop], measure: Measure) -> bool:
        """Offer the end of the path, going back if rounding spoils it. Says if it kept its promise."""
        for stop in path[:-5:-1]:
            promise = float((dual.gains * stop.moments).sum())
            planes = self._with_margins(dual, stop, measure)
            hard = self._offer(planes, 0.0) if stop.eps and self.space.atomic else -np.inf
            if stop.eps and not self.space.atomic:
                hard = self._offer(self._with_margins(dual, stop, measure, hard=True), 0.0)
            earned = max(hard, self._offer(planes, stop.eps))
            if earned > promise - (
                10 * self.tolerance if self.space.atomic or not stop.eps else 0.01
            ):
                planes = dual.program().planes(stop.x)
                return bool(
                    (planes * stop.moments).sum() - np.sum(dual.program().reward * stop.x) - promise
                    < self.tolerance
                )
        return False

    def _with_margins(
        self, dual: Dual, stop: Stop, measure: Measure, *, hard: bool = False
    ) -> Array:
        """Move the means inside by more than the error of the measure that they were fitted on."""
        planes, eps = dual.program().planes(stop.x), 0.0 if hard else stop.eps
        judged = [
            judge.split(planes, eps).moments
            for judge in self.space.judges(eps)
            if judge is not measure
        ]
        if not judged or not len(dual.signals):
            return planes
        shifts = dual.clearances(stop.moments) - np.array(
            [dual.clearances(moments) for moments in judged]
        )
        margins = np.minimum(1.2 * np.abs(shifts).max(0) + 2 * shifts.std(0), 0.1)
        program = dual.program(margins)
        x, _, _ = minimise(program, stop.x, measure, stop.eps, stop.weight, self.request.clock)
        return program.planes(x)

    def _offer(self, planes: Array, eps: float) -> float:
        """Keep the policy if it really earns more. Returns what it earns."""
        request = self.request
        found = appraise(self.objective, rule_of(self.space, planes, eps))
        value = (found.value - self.objective.value_of(0)) / self.objective.scale
        candidate = Candidate(planes[found.used], eps, value, len(found.masses))
        allowed = candidate.count <= request.limit and (
            request.randomize or not eps or self.best.value == -np.inf
        )
        if request.masses is not None:
            slack = 1e-6 if self.space.atomic or self.space.exact else 2e-3
            allowed &= found.used.all() and np.abs(found.masses - request.masses).max() < slack
        if allowed and self._worth(candidate) > self._worth(self.best):
            self.best = candidate
        if np.isfinite(self.bound):
            numbers = (self.objective.value_of(number) for number in (self.best.value, self.bound))
            request.report(*numbers, self.best.count)
        return value

    def _worth(self, candidate: Candidate) -> float:
        doubt = 0.5 if self.space.atomic or self.space.exact else 300
        return candidate.value - self.tolerance * (
            0.02 * candidate.count + doubt * bool(candidate.eps)
        )

    def _choose_actions(self, used: Array, count: int) -> None:
        """Search over which action each of `count` signals recommends, by changing one at a time."""
        masses, rng = self.request.masses, self.request.rng
        measure = self.space.cloud(2**11)
        scores: dict[tuple[int, ...], float] = {}

        def score(actions: tuple[int, ...]) -> float:
            key = actions if masses is not None else tuple(sorted(set(actions)))
            if key not in scores:
                dual = self._dual(np.array(key), masses)
                stop = self._follow(dual, measure, soft=True, last=1e-3)[-1]
                shortfall = np.minimum(
                    dual.clearances(stop.moments) * stop.moments[dual.signals, -1], 0
                )
                scores[key] = (dual.gains * stop.moments).sum() + 1e3 * self.size * shortfall.sum()
            return scores[key]

        for _ in range(4):
            current = tuple(rng.choice(used, count, replace=masses is not None).tolist())
            while len(scores) < 400:
                changes = [
                    (*current[:k], a, *current[k + 1 :])
                    for k in range(count)
                    for a in self.actions.tolist()
                ]
                following = max(changes, key=score)
                if score(following) <= score(current) + 1e-9:
                    break
                current = following
        for key in sorted(scores, key=scores.__getitem__, reverse=True)[:3]:
            self._solve(self._dual(np.array(key), masses))


def _extrapolated(x: Array, path: list[Stop], positive: int) -> Array:
    """The next point of a path that is nearly affine in a parameter that falls fivefold."""
    if len(path) < 3:
        return x
    guess = x + (x - path[-2].x) / 5
    guess[:positive] = np.maximum(guess[:positive], x[:positive] / 6)
    return guess
