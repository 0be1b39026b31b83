"""Prove a contest's bound, and hand the peaks that the proof finds back to the methods."""

from dataclasses import replace

import numpy as np

from .._bounds.expectation import why_inexact
from .._bounds.proof.boxes import Proof, proved_excess
from .._bounds.proof.forms import NotProved
from .._problem.appraisal import planes_of
from .._problem.clock import OutOfTime
from .._solution import status
from .contest import Contest

MAX_PEAKS = 6
STOPS = {status.TIME: "time_limit ran out", status.INTERRUPTED: "it was interrupted"}


def prove(contest: Contest) -> Contest:
    """The contest with a proved bound, or else with the reason why it has none."""
    problem, proved = contest.problem, None
    for _ in range(MAX_PEAKS):
        try:
            proof = _proof(contest)
        except NotProved as reason:
            contest.doubt = str(reason)
            break
        contest.raise_price(proof.excess)
        if proved is None or contest.bound < proved.bound:
            proved = contest
        if proof.peak is None:
            break
        # The old policy stays in the running, but the old price has been shown wrong.
        hints = np.vstack([proof.peak, *([] if problem.hints is None else [problem.hints])])
        rule = contest.proposal.rule
        problem = replace(problem, hints=hints, start=(planes_of(problem.space, rule), rule.eps))
        earlier, contest = contest, Contest(problem).run()
        contest.offer(earlier.proposal)
    if proved and proved is not contest:
        contest.price, contest.bound, contest.checked, contest.doubt = (
            proved.price,
            proved.bound,
            True,
            "",
        )
    return contest


def _proof(contest: Contest) -> Proof:
    problem, price = contest.problem, contest.price
    if price is None:
        raise NotProved("there is no finite bound")
    if reason := why_inexact(problem.space, price):
        raise NotProved(reason)
    if contest.checked:
        return Proof(0.0, None)
    if price.follows or price.hull is not None:
        raise NotProved("the price function has no formula to check the payoff against")
    if contest.stopped:
        raise NotProved(STOPS[contest.reason])

    def tell(excess: float) -> None:
        problem.report(contest.value, contest.bound + excess, len(contest.found.masses))

    try:
        return proved_excess(problem, price, contest.bound - contest.value, tell)
    except OutOfTime:
        contest.reason = status.TIME
    except KeyboardInterrupt:
        contest.reason = status.INTERRUPTED
    raise NotProved(STOPS[contest.reason])
