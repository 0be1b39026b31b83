"""`at_least`: read the constraints, solve under them, and say which one cannot be met."""

from typing import Any, NamedTuple

import numpy as np

from .. import _inputs as inputs
from .._geometry.space import Space
from .._judge.constrained import ConstrainedJudge
from .._judge.judge import Judge
from .._judge.ledger import Ledger
from .._judge.margins import Yardstick
from .._payoffs.base import Payoff, check_payoff
from .._priors.prior import Prior
from .._problem.problem import Problem
from .._problem.setting import prepared
from .contest import hold_contest
from .driver import Driver
from .lagrangian import Lagrangian, Unreachable
from .proving import prove


class Constraint(NamedTuple):
    payoff: Payoff
    level: float


def as_pairs(at_least: Any) -> list[Any]:
    if at_least is None:
        return []
    pairs = list(at_least) if np.iterable(at_least) else [at_least]
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
        raise TypeError(
            f"at_least must be a list of pairs, [(payoff, level), ...], not {at_least!r}"
        )
    return pairs


def as_constraints(at_least: Any, prior: Prior, space: Space) -> list[Constraint]:
    return [
        Constraint(
            prepared(check_payoff(payoff, f"the payoff of at_least[{k}]"), prior, space),
            inputs.as_number(level, f"the level of at_least[{k}]"),
        )
        for k, (payoff, level) in enumerate(as_pairs(at_least))
    ]


def refusal(index: int, level: float, most: float, bound: float) -> ValueError:
    others = " while the earlier constraints hold" if index else ""
    if bound < level:
        return ValueError(
            f"at_least[{index}] asks for {level:.8g}, but the most that can be had{others} is "
            f"{most:.8g}; lower the level"
        )
    return ValueError(
        f"at_least[{index}] asks for {level:.8g}, but the most that was found{others} is "
        f"{most:.8g}, and no policy gives over {bound:.8g}; lower the level, or allow more with "
        "reveal=True or by leaving out n_signals, masses, monotone and randomize"
    )


def solve_under(
    problem: Problem, constraints: list[Constraint], yardstick: Yardstick, driver: Driver
) -> tuple[Judge, list[float]]:
    """A judge that has a policy and a bound, and a multiplier for each constraint, if any."""
    if not constraints:
        judge = Judge(problem, yardstick)
        hold_contest(problem, judge, driver)
        if problem.prove:
            prove(problem, judge, driver)
        return judge, []
    others = [constraint.payoff for constraint in constraints]
    ledger = driver.finish(lambda: Ledger(problem, others))
    levels = np.array([constraint.level for constraint in constraints])
    judge = ConstrainedJudge(ledger, levels, yardstick)
    try:
        return judge, Lagrangian(judge, driver).run()
    except Unreachable:
        raise _blame(problem, constraints, yardstick, driver) from None


def _blame(
    problem: Problem, constraints: list[Constraint], yardstick: Yardstick, driver: Driver
) -> ValueError:
    """The first constraint that cannot be met beside those before it."""
    for index, (payoff, level) in enumerate(constraints):
        if driver.stop:
            return ValueError(
                f"the search ended ({driver.stop}) before any policy met at_least; "
                "give it more time"
            )
        with driver.quietly():
            judge, _ = solve_under(
                problem.with_payoff(payoff), constraints[:index], yardstick, driver
            )
        verdict = judge.verdict()
        if verdict.value < level:
            return refusal(index, level, verdict.value, verdict.bound.value)
    return ValueError(
        "at_least can be met, but no mix of the policies that were found does so. If one of its "
        "payoffs holds a huge fine or prize, make that smaller"
    )
