"""Prove a judge's lowest bound, and hand the peaks that the proof finds back to the methods."""

from dataclasses import replace

import numpy as np

from .._bounds.expectation import why_inexact
from .._bounds.proof.boxes import BoxProof
from .._bounds.proof.forms import NotProved
from .._inputs import Array
from .._judge.evidence import Enclosed
from .._judge.judge import Judge
from .._methods.base import Ending, Progress, Steps
from .._problem.problem import Problem
from .._solution import status
from .contest import hold_contest
from .driver import Driver

MAX_PEAKS = 6
STOPS = {status.TIME: "time_limit ran out", status.INTERRUPTED: "it was interrupted"}


def prove(problem: Problem, judge: Judge, driver: Driver) -> None:
    """The judge then has a proved bound, or else the reason why it has none."""
    for _ in range(MAX_PEAKS):
        peak = _try_to_prove(judge, driver)
        if peak is None:
            return
        assert judge.best
        hints = peak[None] if problem.hints is None else np.vstack([peak, problem.hints])
        problem = replace(problem, hints=hints, start=judge.best.policy.diagram)
        judge.withdraw_unproved()
        hold_contest(problem, judge, driver)


def _try_to_prove(judge: Judge, driver: Driver) -> Array | None:
    """Returns a point where Φ is above the price, if it met one, whether or not it succeeded."""
    if judge.lowest.proved:
        return None
    proof = None
    try:
        with driver.stoppable():
            proof = _begin(judge)
        if proof:
            driver.run(_steps(proof, judge), judge)
        if driver.stop:
            raise NotProved(STOPS[driver.stop])
    except NotProved as reason:
        judge.why_unproved = str(reason)
    return proof.peak if proof else None


def _begin(judge: Judge) -> BoxProof:
    bound = judge.lowest
    assert judge.best
    if bound.price is None:
        raise NotProved("there is no finite bound")
    if judge.problem.game_term and not judge.problem.game:
        raise NotProved("beside a game, only a cost of MutualInformation can be proved")
    if reason := why_inexact(judge.problem.space, bound.price.price):
        raise NotProved(reason)
    gap = bound.value - judge.best.value
    return BoxProof(judge.problem, bound.price.price, judge.margins.tolerance, gap)


def _steps(proof: BoxProof, judge: Judge) -> Steps:
    assert judge.best
    for excess in proof.phases():
        yield Progress(judge.best.value, judge.lowest.value + excess, len(judge.best.policy))
    yield Enclosed(proof)
    return Ending.DONE
