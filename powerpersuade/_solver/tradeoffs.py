"""Solve for weighted sums of several payoffs, and note what each policy earns of each."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._methods.beliefs.method import MAX_ATOMS
from .._payoffs.base import Payoff
from .._payoffs.weighted import Payoffs
from .._problem.appraisal import Appraisal, planes_of
from .._problem.problem import Problem, Proposal
from .contest import Contest

EFFORT = 0.05  # of a search's usual patience: each starts from a neighbour's answer


class Point(NamedTuple):
    """A policy, with an entry for each payoff in `earned`."""

    proposal: Proposal
    found: Appraisal
    earned: Array
    actions: Array | None  # in the joint game


class Trial(NamedTuple):
    weights: Array
    contest: Contest
    point: Point


class Tradeoffs:
    """`problem` has the options, and the first of the payoffs."""

    def __init__(self, problem: Problem, others: list[Payoff]) -> None:
        self.problem, self.space = problem, problem.space
        self.problems = [problem, *(problem.with_payoff(payoff) for payoff in others)]
        self.objectives = [one.objective for one in self.problems]
        for one in self.problems:
            if not one.game:
                one.objective.require_gradient()
        self.payoffs = Payoffs([objective.caller for objective in self.objectives])
        self.spreads = np.array([self._spread(k) for k in range(len(self.problems))])
        self.is_linear = self.space.atomic and len(self.payoffs.games) == len(self.problems)
        self.trials: list[Trial] = []

    def _spread(self, index: int) -> float:
        objective, sender = self.objectives[index], self.payoffs.senders.get(index)
        if sender is None:
            return objective.scale
        at_centre = sender[:, :-1] @ self.space.frame.centre + sender[:, -1]
        slopes = np.ptp(sender[:, :-1] @ self.space.frame.backward.T, axis=0)
        return max(objective.scale, (np.ptp(at_centre) + slopes.max()) / 16)

    def solve(self, weights: Array, tolerance: float, effort: float = EFFORT) -> Trial:
        """`tolerance` is the gap that may be left, in the units of the weighted sum."""
        problem, space = self.problem, self.space
        payoff = self.payoffs.combined(
            weights, self.objectives[0].states(self.objectives[0].probes[:7])
        )
        problem = replace(
            problem, payoff=payoff, report=lambda *_: None, effort=effort if self.trials else 1.0
        )
        if self.trials:
            nearest = max(
                self.trials, key=lambda trial: self._likeness(trial.weights, weights)
            ).point
            if 1 < len(nearest.found.masses) <= (problem.n_signals or 64):
                rule = nearest.proposal.rule
                problem = replace(problem, start=(planes_of(space, rule), rule.eps))
            if space.atomic and space.dim > 1 and space.atoms.size <= MAX_ATOMS:
                means = np.vstack([trial.point.found.means for trial in self.trials[-8:]])
                problem = replace(problem, hints=space.frame.inward(means))
        contest = Contest(replace(problem, tolerance=tolerance / problem.objective.scale)).run()
        actions = self.payoffs.actions(weights, contest.found.means)
        self.trials.append(
            Trial(weights, contest, self.point(contest.proposal, contest.found, actions))
        )
        return self.trials[-1]

    def _likeness(self, first: Array, second: Array) -> float:
        first, second = first * self.spreads, second * self.spreads
        return float(first @ second / np.linalg.norm(first))

    def point(self, proposal: Proposal, found: Appraisal, actions: Array | None) -> Point:
        """Its appraisal is for the first payoff."""
        each = [self._payoffs(k, proposal, found, actions) for k in range(len(self.objectives))]
        earned = np.array([found.masses @ payoffs for payoffs in each])
        return Point(
            proposal, found._replace(payoffs=each[0], value=float(earned[0])), earned, actions
        )

    def _payoffs(
        self, index: int, proposal: Proposal, found: Appraisal, actions: Array | None
    ) -> Array:
        if proposal.revealing is None and actions is not None and index in self.payoffs.games:
            return self.payoffs.of_game(index, actions, found.means)
        if proposal.revealing is None:
            return self.objectives[index].at_states(found.means, finite=True)
        return self._revealed(index, proposal, found)

    def _revealed(self, index: int, proposal: Proposal, found: Appraisal) -> Array:
        """On the posterior means that the solution keeps, so that `expect` gives the same."""
        assert proposal.revealing and found.posteriors
        objective, told = self.objectives[index], proposal.revealing.told.any(1)
        payoffs = objective.at_states(found.means, finite=True)
        total = found.posteriors.masses @ objective.at_states(found.posteriors.states, finite=True)
        return payoffs + told * (total - found.masses @ payoffs) / (found.masses[told].sum() or 1)
