"""max E Φ subject to E Ψ_j ≥ level_j, by Lagrange's multipliers.

Each λ ≥ 0 gives the bound V(Φ + λ · Ψ) − λ · level and a policy, by whichever method fits that
payoff. A small linear program mixes the policies so far, and its duals are the next λ.
"""

import copy
from typing import Any, NamedTuple

import numpy as np
import torch

from .. import _inputs as inputs
from .._ascent.linear import LinearProgram
from .._inputs import Array
from .._numbers import EMPTY, NEGLIGIBLE
from .._payoffs.base import Payoff, check_payoff
from .._payoffs.finite_actions import matched
from .._priors.prior import Prior
from .._problem.problem import Problem
from .._solution import status
from .contest import Contest
from .mixing import mixes
from .proving import prove
from .tradeoffs import EFFORT, Point, Tradeoffs, Trial

MAX_ROUNDS = 100
AIM = 0.02  # of the tolerance, for the part of the gap that is due to λ
SPARE = 4e-8  # a level that binds may be passed by this much, or less in small units and in games
LANDINGS = 4
JUMP = 0.05  # of a spread: policies at nearly one λ that are further apart must be mixed
SHORTFALL = 1e-8  # of a payoff's spread: a level that is missed by less is met


class Constraint(NamedTuple):
    payoff: Payoff
    level: float


class Unreachable(Exception):
    pass


def as_constraints(at_least: Any, prior: Prior) -> list[Constraint]:
    pairs = [] if at_least is None else list(at_least) if np.iterable(at_least) else [at_least]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError(
            f"at_least must be a list of pairs, [(payoff, level), ...], not {at_least!r}"
        )
    return [
        Constraint(
            matched(check_payoff(payoff, f"the payoff of at_least[{k}]"), prior.dim, prior.names),
            inputs.as_number(level, f"the level of at_least[{k}]"),
        )
        for k, (payoff, level) in enumerate(pairs)
    ]


def refusal(index: int, level: float, most: float, bound: float) -> ValueError:
    others = " while the earlier constraints hold" * (index > 0)
    if bound < level:
        return ValueError(
            f"at_least[{index}] asks for {level:.8g}, but the most that can be had{others} is "
            f"{most:.8g}; lower the level"
        )
    return ValueError(
        f"at_least[{index}] asks for {level:.8g}, but the most that was found{others} is "
        f"{most:.8g}, and no policy gives over {bound:.8g}; lower the level, or allow more with "
        "reveal=True or "
        "by leaving out n_signals, masses and randomize"
    )


def solve_constrained(
    problem: Problem, constraints: list[Constraint]
) -> tuple[Contest, dict[str, Any]]:
    """The result as a contest, and the fields of the solution that only this knows."""
    try:
        return _Lagrangian(problem, constraints).run()
    except Unreachable:
        pass
    for index, (payoff, level) in enumerate(constraints):  # find the first that is to blame
        alone = problem.with_payoff(payoff)
        best = solve_constrained(alone, constraints[:index])[0] if index else Contest(alone).run()
        if best.value < level or index == len(constraints) - 1:
            raise refusal(index, level, best.value, best.bound)
    raise AssertionError


class _Lagrangian:
    def __init__(self, problem: Problem, constraints: list[Constraint]) -> None:
        self.problem, self.count = problem, len(constraints)
        self.tradeoffs = Tradeoffs(problem, [constraint.payoff for constraint in constraints])
        self.trials, self.spreads = self.tradeoffs.trials, self.tradeoffs.spreads
        self.levels = np.array([constraint.level for constraint in constraints])
        self.leeway = SHORTFALL * np.minimum(self.spreads[1:], 1) / 2 + EMPTY * np.abs(self.levels)
        self.spare = (
            SPARE
            * np.minimum(16 * self.spreads[1:], 1)
            / (10 if self.tradeoffs.payoffs.games else 1)
        )
        self.spare += self.leeway
        self.tolerance = max(problem.closing_gap, problem.tolerance * self.spreads[0])
        self.reason = status.STALLED

    def run(self) -> tuple[Contest, dict[str, Any]]:
        self._try(np.eye(1 + self.count)[0])
        self._reach_levels()
        try:
            self._descend()
            best = min(self.trials, key=self._promise)
            if self.reason == status.STALLED and not best.contest.closed:
                self._try(
                    best.weights, 8 * EFFORT
                )  # for a closer bound, and perhaps a better policy
                self._descend()
            self._land()
        except KeyboardInterrupt:
            self.reason = status.INTERRUPTED
        return self._result()

    def _try(self, weights: Array, effort: float = EFFORT) -> Trial:
        size = self.tolerance * weights[0] or self.problem.tolerance * weights @ self.spreads
        trial = self.tradeoffs.solve(
            weights, size + self.problem.tolerance * AIM * weights @ self.spreads, effort
        )
        if trial.contest.stopped:
            self.reason = trial.contest.reason
        return trial

    def _slacks(self) -> Array:
        """(constraints, trials), in spreads."""
        return (np.array([t.point.earned[1:] for t in self.trials]) - self.levels).T / self.spreads[
            1:, None
        ]

    def _mix(self, gains: Array, rows: Array, floor: float) -> tuple[Array, Array]:
        """The best chances whose rows reach the floor, and the rows' multipliers."""
        program = LinearProgram()
        program.add_rows(
            np.append(1, np.full(self.count, floor)), np.append(1, np.full(self.count, np.inf))
        )
        program.add_columns(gains, rows)
        chances, duals = program.solve()
        return chances.clip(0), (-duals[1:]).clip(0)

    def _reach_levels(self) -> None:
        """Raise the least slack of the best mix until it is not negative."""
        for _ in range(MAX_ROUNDS):
            slacks = self._slacks()
            short = np.append(0, np.ones(self.count))[
                :, None
            ]  # a column that makes up any shortfall
            rows = np.hstack([np.vstack([np.ones(len(self.trials)), slacks]), short])
            chances, duals = self._mix(-np.eye(1, rows.shape[1], rows.shape[1] - 1)[0], rows, 0.0)
            self.floor = -chances[-1]
            if chances[-1] <= EMPTY:
                return
            self._try(np.append(0, duals / self.spreads[1:]))
            gained = duals @ self._slacks()[:, -1] + chances[-1]
            if gained < min(chances[-1] / 100, chances[-1] - EMPTY) or gained <= EMPTY:
                break
        if (-self.floor * self.spreads[1:] <= self.leeway).all():
            return
        if self.reason != status.STALLED:
            raise ValueError(
                f"the search ended ({self.reason}) before any policy met at_least; "
                "give it more time"
            )
        raise Unreachable

    def _master(self) -> tuple[Array, Array, float]:
        """The best mix, the weights that its duals suggest, and its value."""
        values = np.array([trial.point.earned[0] for trial in self.trials])
        rows = np.vstack([np.ones(len(values)), self._slacks()])
        chances, duals = self._mix((values - values[0]) / self.spreads[0], rows, self.floor)
        return (
            chances,
            np.append(1, duals * self.spreads[0] / self.spreads[1:]),
            float(chances @ values),
        )

    def _bound(self, trial: Trial) -> float:
        return trial.contest.bound - trial.weights[1:] @ self.levels if trial.weights[0] else np.inf

    def _promise(self, trial: Trial) -> float:
        """What the policies so far earn at its λ. The rest of its bound is the method's own gap."""
        earned = np.array([one.point.earned for one in self.trials]) - np.append(0, self.levels)
        return (earned @ trial.weights).max() if trial.weights[0] else np.inf

    def _descend(self) -> None:
        aim = NEGLIGIBLE * self.spreads[0] if self.tradeoffs.is_linear else AIM * self.tolerance
        for number in range(MAX_ROUNDS):
            chances, weights, value = self._master()
            finite = [trial for trial in self.trials if trial.weights[0]]
            self.problem.report(
                value, min(map(self._bound, finite)), len(self.trials[-1].point.found.masses)
            )
            gap = min(map(self._promise, finite)) - value
            doubt = min(map(self._bound, finite)) - value - gap  # no λ can narrow that part
            if (
                gap <= max(aim, min(doubt / 4, 8 * self.tolerance) * (not self.problem.n_signals))
                or self.reason != status.STALLED
            ):
                return
            used = [trial for trial, chance in zip(self.trials, chances, strict=True) if chance]
            if (
                number % 2
                and not self.tradeoffs.is_linear
                and all(trial.weights[0] for trial in used)
            ):
                secant = chances @ [trial.weights for trial in self.trials] * (weights > 0)
                weights = np.append(1, secant[1:]) if chances.max() < 1 - AIM**2 else weights
            self._try(weights)

    def _land(self) -> None:
        """Where nothing jumps, secant steps in λ find one policy that does what the mix does."""
        for _ in range(LANDINGS):
            chances, weights, _ = self._master()
            used = [trial for trial, chance in zip(self.trials, chances, strict=True) if chance]
            apart = np.ptp([trial.point.earned for trial in used], axis=0) / self.spreads
            if (
                self.reason != status.STALLED
                or apart.max() > JUMP
                or not all(trial.weights[0] for trial in used)
            ):
                return
            if (
                not self.trials[-1].contest.closed
                or self.problem.n_signals
                or self._choice()[0].proposal.rule.lottery is None
            ):
                return
            binding = np.append(False, weights[1:] > 0)
            effects = np.array([[1, *trial.point.earned[binding]] for trial in used]).T
            target = np.append(1, (self.levels + self.spare / 2)[binding[1:]])
            secant = np.linalg.lstsq(effects, target)[0] @ [trial.weights for trial in used]
            self._try(np.append(1, secant[1:].clip(0) * binding[1:]))

    def _choice(self) -> tuple[Point, Array]:
        """The plainest policy that meets the levels and is as good as the best mix."""
        problem, (chances, weights, value) = self.problem, self._master()
        used = np.flatnonzero(chances > EMPTY)
        used = used[np.argsort(-chances[used])]
        self.parts = [(chances[k], self.trials[k].contest) for k in used]
        slack = (
            NEGLIGIBLE * self.spreads[0] if self.tradeoffs.is_linear else 4 * AIM * self.tolerance
        )
        feasible = [trial.point for trial in self.trials if self._is_met(trial.point)]
        for trial in self.trials[::-1]:
            if (
                self._is_met(trial.point)
                and self._is_tight(trial.point, weights)
                and trial.point.earned[0] >= value - slack
            ):
                self.parts = [(1.0, trial.contest)]
                return trial.point, weights
        for point in mixes(
            self.tradeoffs,
            [self.trials[k].point for k in used],
            chances[used] / chances[used].sum(),
            weights,
        ):
            allowed = len(point.found.masses) <= problem.limit or not problem.n_signals
            allowed &= problem.randomize or not point.proposal.rule.is_random or len(used) == 1
            if problem.masses is not None:
                allowed &= len(point.found.masses) == len(problem.masses) and np.allclose(
                    point.found.masses, problem.masses
                )
            if allowed and self._is_met(point):
                feasible.append(point)
                if point.earned[0] >= value - slack and self._is_tight(point, weights):
                    return point, weights
        if not feasible:
            raise ValueError(
                "at_least is met by a mix of policies, but no single one was found that keeps to "
                "n_signals, masses and randomize; leave those out"
            )
        return max(feasible, key=lambda point: point.earned[0]), weights

    def _is_tight(self, point: Point, weights: Array) -> bool:
        return bool((point.earned[1:] - self.levels <= self.spare)[weights[1:] > 0].all())

    def _is_met(self, point: Point) -> bool:
        return bool((point.earned[1:] >= self.levels - 2 * self.leeway).all())

    def _result(self) -> tuple[Contest, dict[str, Any]]:
        problem, (point, weights) = self.problem, self._choice()
        best = min(self.trials, key=self._bound)
        lowest = (
            prove(best.contest) if problem.prove and self.reason == status.STALLED else best.contest
        )
        result = copy.copy(lowest)
        result.problem, result.proposal, result.found = problem, point.proposal, point.found
        result.value, result.reveals_all = point.found.value, False
        result.bound = lowest.bound - best.weights[1:] @ self.levels
        result.price = lowest.price and lowest.price.raised(-best.weights[1:] @ self.levels)
        result.tolerance = max(self.tolerance, lowest.tolerance)
        if problem.prove and self.reason != status.STALLED:
            result.doubt = "the search did not come to its end"
        if not lowest.stopped:
            result.reason = (
                status.LIMIT if problem.n_signals and self.reason == status.STALLED else self.reason
            )
        fields: dict[str, Any] = {
            "_multipliers": tuple(
                (min(self.trials, key=self._promise).weights[1:] * (weights[1:] > 0)).tolist()
            )
        }
        if result.price and result.price.follows:
            fields["_follower"] = lowest.problem.objective.at_states
        if point.proposal.rule.lottery is not None or len(self.parts) == 1:
            result.parts = self.parts
        if problem.game and point.actions is not None:
            fields["actions"] = torch.from_numpy(self.tradeoffs.payoffs.choices[0][point.actions])
        return result, fields
