"""Solve for weighted sums of two senders' payoffs in one game, for `frontier`."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from ..._judge.margins import MOST_UNPAID
from ..._judge.several import SeveralJudge
from ..._planes import lift
from ..._problem.several import SeveralProblem
from ..driver import Driver
from .search import judged


class Trial(NamedTuple):
    weights: Array
    judge: SeveralJudge  # of the weighted sum
    stop: str | None  # if it was cut short
    earned: Array  # of each payoff


class SeveralTradeoffs:
    def __init__(self, problem: SeveralProblem, second: Array, driver: Driver) -> None:
        self.problem = problem
        self.senders = np.stack([problem.game.sender, second])
        self.driver = driver
        self.is_linear = problem.is_one_program
        self.trials: list[Trial] = []
        self.ranges = np.array([np.ptp(self._paying(one).payoff_range) for one in self.senders])

    @property
    def earned(self) -> Array:
        return np.array([trial.earned for trial in self.trials]).reshape(-1, 2)

    @property
    def spreads(self) -> Array:
        """A range may be due to a fine that no advice that is obeyed meets."""
        reached = np.abs(self.earned).max(0, initial=MOST_UNPAID)
        return np.where(self.ranges > 0, np.minimum(self.ranges, reached), reached)

    def solve(self, weights: Array, tolerance: float) -> None:
        """To the problem's own tolerance, which is a share and so needs no units."""
        judge = judged(self._paying(np.einsum("s,spd->pd", weights, self.senders)), self.driver)
        assert judge.best
        appraisal = judge.best.appraisal
        payoffs = np.vecdot(self.senders[:, appraisal.actions], lift(appraisal.means))
        self.trials.append(Trial(weights, judge, self.driver.stop, payoffs @ appraisal.masses))

    def _paying(self, sender: Array) -> SeveralProblem:
        return replace(self.problem, game=replace(self.problem.game, sender=sender))
