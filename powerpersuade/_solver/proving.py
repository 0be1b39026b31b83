"""Prove a judge's lowest bound, and hand the peaks that the proof finds back to the methods."""

from dataclasses import replace

import numpy as np

from .._bounds.enclosure.refusals import NotProved
from .._bounds.proof.proof import Proof
from .._inputs import Array
from .._judge.evidence import Enclosed
from .._judge.judge import Judge
from .._methods.base import Draft, Ending, Progress, Steps
from .._private_torch import MissingFromTorch
from .._problem.problem import Problem
from .._solution import status
from .contest import hold_contest
from .driver import Driver

MAX_PEAKS = 6
STOPS = {status.TIME: "time_limit ran out; raise it", status.INTERRUPTED: "it was interrupted"}
NO_PRICE = "there is no finite bound to prove"
NOT_ACCEPTED = "the price that it gave did not pass the checks of its integral"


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
        proof = _begin(judge)
        driver.run(_steps(proof, judge), judge)
        # It is shown only if the judge is left without a proved bound.
        judge.why_unproved = STOPS[driver.stop] if driver.stop else NOT_ACCEPTED
    except (NotProved, MissingFromTorch) as reason:
        judge.why_unproved = str(reason)
    return proof.peak if proof else None


def _begin(judge: Judge) -> Proof:
    bound = judge.lowest
    assert judge.best
    if bound.price is None:
        raise NotProved(NO_PRICE)
    gap = bound.value - judge.best.value
    price = bound.price.price
    shift = bound.price.origin - judge.problem.space.frame.centre
    if shift.any():  # a game's price on atoms is of the state itself
        price = price.moved(shift)
    return Proof(judge.problem, price, judge.margins.tolerance, gap)


def _steps(proof: Proof, judge: Judge) -> Steps:
    assert judge.best
    yield Draft(0.0, lambda: [Enclosed(proof)] if proof.is_tight else [])
    for excess in proof.steps():
        yield Progress(judge.best.value, judge.lowest.value + excess, len(judge.best.policy))
    yield Enclosed(proof)
    return Ending.DONE
