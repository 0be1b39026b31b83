"""The `Solution` of a diagram that was given, not searched for."""

from typing import Any

from .._inputs import Array
from .._methods.table import fallback_for, methods_for
from .._payoffs.base import Payoff
from .._priors.prior import Prior
from .._problem.appraisal import appraise
from .._problem.objective import Objective
from .._problem.problem import Problem, Proposal
from .._problem.setting import problem_space
from .._solution import status
from .._solution.rule import Rule
from .._solution.solution import Solution
from .assembly import assemble, certain_solution
from .contest import Contest

SOFT_GAIN = 0.02  # of the payoff's spread: a softmax that gains less is taken for leftover blur


def solution_of(
    prior: Prior,
    payoff: Payoff,
    soft: Rule,
    cells: tuple[Array, Array],
    randomize: bool | None,
    device: Any,
) -> Solution:
    """For a module's diagram. `cells` are its own masses and means."""
    with problem_space(prior, payoff, device) as (space, payoff):
        if space.dim == 0:
            return certain_solution(prior, Problem(space, payoff))
        problem = Problem(space, payoff)
        objective = problem.objective
        soft = soft._replace(centre=space.frame.centre)
        hard = soft._replace(eps=0.0)
        if randomize is None:
            # The module's own estimate says cheaply whether the softmax is worth measuring.
            needed = appraise(objective, Proposal(hard)).value + SOFT_GAIN * objective.scale
            randomize = (
                _estimate(objective, *cells) > needed
                and appraise(objective, Proposal(soft)).value > needed
            )
        return given_solution(prior, problem, soft if randomize else hard, keep_order=True)


def _estimate(objective: Objective, masses: Array, means: Array) -> float:
    points = objective.domain.retract(objective.frame.inward(means))
    return objective.value_of(float(masses @ objective.values(points)))


def given_solution(prior: Prior, problem: Problem, rule: Rule, *, keep_order: bool) -> Solution:
    contest = Contest(problem, keep_order=keep_order)
    contest.offer(Proposal(rule))
    for method in [*methods_for(problem), fallback_for(problem)]:
        outcome = method.bound_for(problem, rule)
        contest.enter(outcome and outcome._replace(proposal=None))
        if contest.priced:
            break
    contest.reason, contest.reveals_all = status.GIVEN, False
    return assemble(prior, contest)
