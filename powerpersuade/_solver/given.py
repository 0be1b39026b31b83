"""The `Solution` of a diagram that was given, not searched for."""

from contextlib import closing
from dataclasses import replace
from typing import Any

from .._inputs import Array
from .._judge.evidence import Evidence
from .._judge.judge import Judge
from .._judge.margins import ShareOfSpread
from .._judge.one_state import verdict_on_one_state
from .._methods.finishing import tangent_evidence
from .._methods.table import STRUCTURED, fitting
from .._payoffs.base import Payoff
from .._priors.prior import Prior
from .._problem.appraisal import appraise
from .._problem.objective import Objective
from .._problem.problem import TOLERANCE, Problem
from .._problem.setting import problem_space
from .._solution.policies.diagram import Diagram
from .._solution.solution import Solution
from .assembly import assemble

SOFT_GAIN = 0.02  # of the payoff's spread: a softmax that gains less is taken for leftover blur


def solution_of(
    prior: Prior,
    payoff: Payoff,
    soft: Diagram,
    cells: tuple[Array, Array],
    randomize: bool | None,
    device: Any,
) -> Solution:
    """For a module's diagram. `cells` are its own masses and means."""
    with problem_space(prior, payoff, device) as (space, payoff):
        problem = Problem(space, payoff)
        if space.dim == 0:
            return assemble(prior, problem, verdict_on_one_state(problem))
        soft = replace(soft, centre=space.frame.centre)
        if randomize is None:
            randomize = _pays_to_randomise(problem.objective, soft, *cells)
        diagram = soft if randomize else replace(soft, eps=0.0)
        return given_solution(prior, problem, diagram, keep_order=True)


def _pays_to_randomise(objective: Objective, soft: Diagram, masses: Array, means: Array) -> bool:
    needed = appraise(objective, replace(soft, eps=0.0)).value + SOFT_GAIN * objective.scale
    # The module's own cells say cheaply whether the softmax is worth measuring.
    points = objective.domain.retract(objective.frame.inward(means))
    estimate = objective.value_of(float(masses @ objective.values(points)))
    return estimate > needed and appraise(objective, soft).value > needed


def given_solution(
    prior: Prior, problem: Problem, diagram: Diagram, *, keep_order: bool
) -> Solution:
    """The bound is the first that a method for the problem's structure gives, if any does.

    There is no driver, since there is no clock or progress, and Ctrl-C must reach the user's loop.
    """
    judge = Judge(problem, ShareOfSpread(TOLERANCE), keep_order=keep_order)
    judge.offer(diagram)
    assert judge.best
    for method in fitting(STRUCTURED, problem):
        with closing(method(problem)) as steps:
            if evidence := next((step for step in steps if isinstance(step, Evidence)), None):
                judge.weigh(evidence)
        if judge.bounds:
            break
    else:
        judge.weigh(tangent_evidence(problem, judge.best.appraisal))
    return assemble(prior, problem, judge.verdict(searched=False))
