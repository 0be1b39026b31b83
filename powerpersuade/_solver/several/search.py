"""Run the method for several receivers until some advice is obeyed, or it is clear why none is."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..._judge.several import SeveralJudge
from ..._methods.base import Draft, Progress
from ..._methods.obedience.several.method import advise, plain_offers
from ..._payoffs.several.game import PublicGame
from ..._problem.several import SeveralProblem
from ..constraints import refusal
from ..driver import Driver, hand_in

LEVEL_ROUNDING = 1e-8  # relative: a refusal prints eight digits, which must differ
NO_EQUILIBRIUM = (
    "no public signal leaves the receivers a pure equilibrium after each of its messages. Advise "
    "them in private instead, where there always is one: private=True"
)
NONE_FOUND = (
    "no advice was found that is obeyed{also}, though it was not shown that there is none. The "
    "answer may lie on a knife's edge, or turn on more digits than float64 holds: make huge fines "
    "smaller, or put the prior on a grid"
)


def judged(problem: SeveralProblem, driver: Driver) -> SeveralJudge:
    """One that has a policy and a bound. Raises a ValueError if there is no policy."""
    judge = _searched(problem, driver)
    if judge.best:
        return judge
    if problem.game.floors:
        return _at_the_limit(problem, judge, driver)
    if isinstance(problem.game, PublicGame) and judge.is_impossible:
        raise ValueError(NO_EQUILIBRIUM)
    raise ValueError(NONE_FOUND.format(also=""))


def _searched(problem: SeveralProblem, driver: Driver) -> SeveralJudge:
    judge = SeveralJudge(problem)
    driver.run(advise(problem), judge)
    if driver.stop:
        driver.finish(lambda: _until_any_is_obeyed(problem, judge))
    return judge


def _until_any_is_obeyed(problem: SeveralProblem, judge: SeveralJudge) -> None:
    """A search that was stopped may have nothing to show. Only a second Ctrl-C ends this."""
    hand_in(plain_offers(problem), judge)
    draft = None
    with closing(advise(problem)) as steps:
        while not (judge.best or judge.is_impossible) and (step := next(steps, None)) is not None:
            if isinstance(step, Draft):
                draft = step
            elif not isinstance(step, Progress):
                hand_in([step], judge)
            elif draft:  # a round has ended with advice that is obeyed
                hand_in(draft.offers(), judge)


def _at_the_limit(problem: SeveralProblem, failed: SeveralJudge, driver: Driver) -> SeveralJudge:
    """If the last level is beyond reach only by rounding, it is lowered. Else this says why not.

    Where the levels before it, or the game itself, are to blame, the inner search says so.
    """
    game = problem.game
    *earlier, last = game.floors
    eased = replace(problem, game=replace(game, sender=last.table, floors=tuple(earlier)))
    with driver.quietly():
        most = judged(eased, driver)
    verdict = most.verdict()
    appraisal = verdict.best.appraisal
    size = max(abs(last.level), float(appraisal.masses @ np.abs(appraisal.payoffs)))
    if last.level - verdict.value <= LEVEL_ROUNDING * size:
        level = min(last.level, verdict.value)
        floors = (*most.problem.game.floors, replace(last, level=level))
        judge = _searched(replace(problem, game=replace(game, floors=floors)), driver)
        if judge.best:
            return judge
    elif verdict.bound.value < last.level and not driver.stop:
        raise refusal(len(earlier), last.level, verdict.value, verdict.bound.value)
    if failed.is_impossible:
        raise ValueError(
            f"at_least[{len(earlier)}] asks for {last.level:.8g}, which no advice that is obeyed "
            "gives; lower the level"
        )
    raise ValueError(NONE_FOUND.format(also=" and meets at_least"))
