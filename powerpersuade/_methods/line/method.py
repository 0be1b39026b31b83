"""Solve one independent statistic at a time: in one dimension, or where Φ is a sum over them."""

import math
from functools import reduce

import numpy as np

from ..._bounds.confirm import confirmed
from ..._bounds.games import raised_over_game, thresholds
from ..._inputs import Array
from ..._problem.appraisal import rule_of
from ..._problem.problem import Factor, Outcome, Problem, Proposal
from ..._problem.products import product_moments
from ..._solution import status
from ..._solution.price import Price
from ..._solution.rule import Revealing
from ..base import Method
from .axis import Axis
from .plans import REVEAL, Plan
from .signals import with_stand_ins
from .structure import additive_axes

STAND_IN_LOSS = 0.5  # of the tolerance
PROVED_LOSS = 0.01  # the same under `prove`, where the gap is the point
PARTITION_LOSS = 0.1  # of the tolerance: what splitting an atom of a large sample must gain
MAX_PRODUCT = 2**14  # signals


def is_line(problem: Problem) -> bool:
    return problem.space.dim == 1 and not (problem.game and problem.space.atomic)


def may_separate(problem: Problem) -> bool:
    space = problem.space
    return space.dim > 1 and not problem.game and (space.is_normal or space.has_marginals)


class LineMethod(Method):
    def run(self) -> str:
        problem, objective = self.problem, self.objective
        self.axes: list[Axis] = []
        self.price: Price | None = None  # once it is confirmed
        self.plans: list[tuple[Plan, Plan]] | None = None  # each one, and what it stands in for
        if not problem.game:
            objective.require_gradient()
        directions = np.ones((1, 1)) if self.space.dim == 1 else additive_axes(problem)
        if directions is None:
            return status.STALLED
        self.level = float(objective.values(np.zeros((1, self.space.dim)))[0])
        hints = np.zeros((0, self.space.dim)) if problem.hints is None else problem.hints
        if self.space.dim == 1:
            hints = np.vstack([hints, thresholds(problem)[:, None]])
        self.axes = [Axis(problem, axis, self.level, hints @ axis) for axis in directions]
        for axis in self.axes:
            problem.clock.spend(1)
            for _ in axis.rounds():
                if axis is self.axes[-1]:
                    self._report()
                problem.clock.spend(1)
        reason = self._choose()
        if self.space.dim == 1:
            return reason
        guessed = self._price()
        self.price = confirmed(objective, guessed, problem.hints)
        misfit = self.price.planes[0, -1] - guessed.planes[0, -1]
        return status.STALLED if misfit > problem.closing_gap else reason

    def _price(self) -> Price:
        prices = [axis.price for axis in self.axes if axis.price]
        return self.objective.price_of(reduce(_added, prices).raised(self.level))

    def _report(self) -> None:
        value = self.level + sum(axis.plan.value for axis in self.axes)
        bound = self.level + sum(axis.bound for axis in self.axes)
        signals = math.prod(axis.plan.signals for axis in self.axes)
        self.problem.report_standard(value, bound, signals)

    def _choose(self) -> str:
        """Set the plans that the options allow. Where a search might do better, say "stalled"."""
        problem = self.problem
        active = [axis for axis in self.axes if not axis.is_silent]
        self.plans = []
        if problem.masses is not None or (problem.n_signals and len(active) > 1):
            return status.STALLED
        if problem.n_signals:
            plans = [
                a.limited(problem.n_signals) if a in active or self.space.dim == 1 else a.plan
                for a in self.axes
            ]
            self.plans = list(zip(plans, plans, strict=True))
            return status.STALLED if problem.game else status.LIMIT
        few = self.space.atomic and self.space.atoms.size <= 256
        slight = (
            0.0 if few or problem.reveal or problem.prove else PARTITION_LOSS * problem.tolerance
        )
        shapes = plans = [axis.unrandomised(max(slight, axis.aim / 64)) for axis in self.axes]
        if math.prod(plan.signals for plan in plans) > MAX_PRODUCT:
            return status.STALLED
        plans = plans if problem.reveal else self._finite(shapes)
        self.plans = list(zip(plans, shapes, strict=True))
        stood_in = any(plan is not shape for plan, shape in self.plans)
        return status.LIMIT if stood_in and self._is_full(plans) else status.STALLED

    def _finite(self, shapes: list[Plan]) -> list[Plan]:
        """The statistics that are revealed share the signals and the loss evenly."""
        problem, plans = self.problem, list(shapes)
        waiting = [k for k, plan in enumerate(plans) if REVEAL in plan.kinds]
        loss = (
            problem.tolerance
            * (PROVED_LOSS if problem.prove else STAND_IN_LOSS)
            / max(len(waiting), 1)
        )
        while waiting:
            room = problem.limit / math.prod(
                p.signals for k, p in enumerate(plans) if k not in waiting
            )
            most, k = int(room ** (1 / len(waiting)) + 1 / 1024), waiting.pop()
            plans[k] = with_stand_ins(self.axes[k].planner, plans[k], loss, most)
        return plans

    def _is_full(self, plans: list[Plan]) -> bool:
        return 2 * math.prod(plan.signals for plan in plans) > self.problem.limit

    def outcome(self, hurry: bool) -> Outcome | None:
        problem, axes = self.problem, getattr(self, "axes", [])
        if not axes or not all(axis.price for axis in axes):
            return None
        if self.plans is None:
            self._choose()
        price = self.price or self._price()
        if problem.game:
            price = raised_over_game(problem, price)
        elif self.space.dim > 1 and not self.price:
            price = confirmed(self.objective, price, problem.hints)
        factors = tuple(
            axis.factor(*pair) for axis, pair in zip(axes, self.plans or [], strict=False)
        )
        floor = max(axis.aim for axis in axes) * self.objective.scale
        tolerance = max(problem.closing_gap, 10 * floor)
        return Outcome(
            self._product(factors) if factors else None,
            price,
            tolerance,
            checked=bool(problem.game),
        )

    def _product(self, factors: tuple[Factor, ...]) -> Proposal:
        planes, told = np.zeros((1, self.space.dim + 1)), np.zeros((1, 0), dtype=bool)
        for factor in factors:
            own = np.column_stack([np.outer(factor.planes[:, 0], factor.axis), factor.planes[:, 1]])
            planes = (planes[:, None] + own).reshape(-1, planes.shape[1])
            told = np.column_stack([told.repeat(len(own), axis=0), np.tile(factor.told, len(told))])
        eps, frame = max(factor.eps for factor in factors), self.space.frame
        rule = rule_of(self.space, planes, eps, product_moments(self.space, factors)[0])
        axes: Array = np.array([factor.axis for factor in factors])
        revealing = Revealing(axes @ frame.forward.T, axes @ frame.backward, told)
        return Proposal(rule, None, revealing if told.any() else None, factors)


def _added(first: Price, second: Price) -> Price:
    squares = [price.squares for price in (first, second) if price.squares is not None]
    return Price(
        first.planes + second.planes,
        first.curves + second.curves,
        np.hstack(squares) if squares else None,
    )
