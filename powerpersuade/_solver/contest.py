"""Run the methods that fit in turn, until the judge has a policy and a bound."""

from dataclasses import replace
from functools import partial

from .._judge.judge import Judge
from .._methods import finishing
from .._methods.base import Ending
from .._methods.table import METHODS, fitting
from .._payoffs.base import NoGradient
from .._problem.problem import Problem
from .driver import Driver

TOO_COARSE = 10  # times the judge's tolerance: methods that aimed at so wide a gap try again
NEAR_AIM = 100  # times their aim: a wider gap is not one that they left on purpose


def hold_contest(problem: Problem, judge: Judge, driver: Driver) -> None:
    _run_methods(problem, judge, driver)
    if _aim_was_too_coarse(problem, judge):
        aim = judge.margins.tolerance / problem.objective.scale
        _run_methods(replace(problem, aim=aim), judge, driver)
    if driver.stop and problem.start is not None:  # no method may have got to it
        driver.finish(partial(judge.offer, problem.start))
    driver.finish(partial(_make_up, problem, judge))


def _aim_was_too_coarse(problem: Problem, judge: Judge) -> bool:
    """The methods' units come from probes, which a fine that no good policy pays can inflate."""
    if judge.best is None or judge.closed:
        return False
    aim = problem.aim * problem.objective.scale
    gap = judge.lowest.value - judge.best.value
    return aim > TOO_COARSE * judge.margins.tolerance and gap < NEAR_AIM * aim


def _run_methods(problem: Problem, judge: Judge, driver: Driver) -> None:
    for method in driver.finish(partial(fitting, METHODS, problem)):
        if driver.stop:
            return
        try:
            ending = driver.run(method(problem), judge)
        except NoGradient:
            if judge.best is None:  # no method that needs none has found a policy
                raise
            return
        if ending is Ending.AT_LIMIT or judge.closed:
            return


def _make_up(problem: Problem, judge: Judge) -> None:
    """For what the methods did not get to, or what the judge did not accept."""
    is_silence_in_question = problem.masses is None and not problem.game and not judge.closed
    if judge.best is None or is_silence_in_question:
        for diagram in finishing.plain_policies(problem):
            judge.offer(diagram)
    if judge.best is None:
        raise ValueError("masses could not be met; the smallest may be too small")
    if not judge.bounds:
        judge.weigh(finishing.quick_evidence(problem, judge.best.appraisal))
    if problem.reveal and not problem.game and not judge.closed:
        for policy in finishing.revealing_policies(problem, judge.best):
            judge.offer(policy)
