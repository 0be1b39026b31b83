"""Solve for weighted sums of several payoffs, and note what each policy earns of each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._judge.judge import Judge
from .._judge.ledger import Account, Ledger
from .._judge.margins import FixedGap
from .._methods.beliefs.method import MAX_ATOMS
from .._problem.problem import Problem
from .contest import hold_contest
from .driver import Driver

EFFORT = 0.05  # of a search's usual patience: each starts from a neighbour's answer
HINTING_TRIALS = 8  # the latest, whose means are probed again


class Trial(NamedTuple):
    weights: Array
    judge: Judge  # of the weighted sum
    stop: str | None  # if it was cut short
    account: Account


class Tradeoffs:
    def __init__(self, ledger: Ledger, driver: Driver) -> None:
        self.ledger = ledger
        self.driver = driver
        self.problem = ledger.problem
        self.spreads = ledger.spreads
        self.is_linear = self.problem.space.atomic and ledger.payoffs.are_games
        # Then each trial is solved to rounding, unless its weights reward information.
        self.is_exact = self.problem.space.atomic and ledger.payoffs.are_entropic
        self.trials: list[Trial] = []

    @property
    def earned(self) -> Array:
        """(trials, payoffs)."""
        return np.array([trial.account.earned for trial in self.trials])

    def solve(self, weights: Array, tolerance: float, effort: float = EFFORT) -> Trial:
        """`tolerance` is the gap that may be left, in the units of the weighted sum."""
        problem = replace(self.problem, payoff=self.ledger.payoffs.combined(weights))
        if self.trials:
            problem = self._warm(replace(problem, effort=effort), weights)
        problem = replace(problem, aim=tolerance / problem.objective.scale)
        judge = Judge(problem, FixedGap(tolerance))
        with self.driver.quietly():
            hold_contest(problem, judge, self.driver)
        assert judge.best
        actions = judge.best.appraisal.actions
        if actions is None:
            actions = self.ledger.payoffs.actions(weights, judge.best.appraisal.means)
        account = self.ledger.account(judge.best, actions)
        self.trials.append(Trial(weights, judge, self.driver.stop, account))
        return self.trials[-1]

    def _warm(self, problem: Problem, weights: Array) -> Problem:
        """With what the trials so far have found."""
        space = problem.space
        informative = [trial for trial in self.trials if len(trial.account.entry.policy) > 1]
        nearest = max(
            informative or self.trials, key=lambda trial: self._likeness(trial.weights, weights)
        )
        policy = nearest.account.entry.policy
        if 1 < len(policy) <= problem.most_cells:
            problem = replace(problem, start=policy.diagram)
        if space.atomic and space.dim > 1 and space.atoms.size <= MAX_ATOMS:
            means = [trial.account.entry.appraisal.means for trial in self.trials[-HINTING_TRIALS:]]
            problem = replace(problem, hints=space.frame.inward(np.vstack(means)))
        return problem

    def _likeness(self, first: Array, second: Array) -> float:
        way = first * self.spreads
        return float(way @ (second * self.spreads) / np.linalg.norm(way))
