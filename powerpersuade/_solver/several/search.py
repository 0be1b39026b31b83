"""Run the method for several receivers until some advice is obeyed, or it is clear why none is."""

from contextlib import closing
from dataclasses import replace

from ..._judge.several import SeveralJudge
from ..._methods.base import Draft, Progress
from ..._methods.obedience.several.method import advise, plain_offers
from ..._payoffs.several.game import PublicGame
from ..._problem.several import SeveralProblem
from ..constraints import refusal
from ..driver import Driver, hand_in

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
    judge = SeveralJudge(problem)
    driver.run(advise(problem), judge)
    if driver.stop:
        driver.finish(lambda: _until_any_is_obeyed(problem, judge))
    if judge.best is None:
        raise _blame(problem, judge, driver)
    return judge


def _until_any_is_obeyed(problem: SeveralProblem, judge: SeveralJudge) -> None:
    """A search that was stopped may have nothing to show. Only a second Ctrl-C ends this."""
    hand_in(plain_offers(problem), judge)
    with closing(advise(problem)) as steps:
        while not (judge.best or judge.is_impossible) and (step := next(steps, None)) is not None:
            if isinstance(step, Draft):
                hand_in(step.offers(), judge)
            elif not isinstance(step, Progress):
                hand_in([step], judge)


def _blame(problem: SeveralProblem, judge: SeveralJudge, driver: Driver) -> ValueError:
    """The last constraint, unless the ones before it, or the game itself, cannot be met."""
    game = problem.game
    if not game.floors:
        is_public = isinstance(game, PublicGame)
        if is_public and judge.is_impossible:
            return ValueError(NO_EQUILIBRIUM)
        return ValueError(NONE_FOUND.format(also=" in pure equilibria" * is_public))
    *earlier, last = game.floors
    eased = replace(problem, game=replace(game, sender=last.table, floors=tuple(earlier)))
    with driver.quietly():
        verdict = judged(eased, driver).verdict()
    if verdict.bound.value < last.level and not driver.stop:
        return refusal(len(earlier), last.level, verdict.value, verdict.bound.value)
    if judge.is_impossible:
        return ValueError(
            f"at_least[{len(earlier)}] asks for {last.level:.8g}, which no advice that is obeyed "
            "gives; lower the level"
        )
    return ValueError(NONE_FOUND.format(also=" and meets at_least"))
