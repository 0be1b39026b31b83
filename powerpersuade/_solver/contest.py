"""Run the methods that fit in turn, until the judge has a policy and a bound."""

from dataclasses import replace
from functools import partial

from .._judge.judge import Judge
from .._methods import finishing
from .._methods.base import Ending
from .._methods.table import METHODS, fitting
from .._problem.problem import Problem
from .driver import Driver

# If the methods aimed at a gap so many times wider than the judge's tolerance, they try again.
TOO_COARSE = 10


def hold_contest(problem: Problem, judge: Judge, driver: Driver) -> None:
    _run_methods(problem, judge, driver)
    if judge.best and not judge.closed:
        # The methods' units come from probes, which a fine that no good policy pays can inflate.
        aim = judge.margins.tolerance / problem.objective.scale
        if TOO_COARSE * aim < problem.aim:
            _run_methods(replace(problem, aim=aim), judge, driver)
    driver.finish(partial(_make_up, problem, judge))


def _run_methods(problem: Problem, judge: Judge, driver: Driver) -> None:
    for method in fitting(METHODS, problem):
        if driver.stop:
            return
        if driver.run(method(problem), judge) is Ending.AT_LIMIT or judge.closed:
            return


def _make_up(problem: Problem, judge: Judge) -> None:
    """For what the methods did not get to, or what the judge did not accept."""
    if judge.best is None:
        for diagram in finishing.plain_policies(problem):
            judge.offer(diagram)
    if judge.best is None:
        raise ValueError("masses could not be met; the smallest may be too small")
    if not judge.bounds:
        judge.weigh(finishing.quick_evidence(problem, judge.best.appraisal))
    if problem.reveal and not problem.game and not judge.closed:
        for policy in finishing.revealing_policies(problem, judge.best):
            judge.offer(policy)
