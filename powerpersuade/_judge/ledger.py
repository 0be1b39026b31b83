"""What one policy earns of each of several payoffs."""

from typing import NamedTuple

import numpy as np

from .._inputs import Array
from .._numbers import ROUNDING
from .._payoffs.base import Payoff
from .._payoffs.weighted import Payoffs
from .._problem.appraisal import Appraised
from .._problem.objective import Objective
from .._problem.problem import Problem

UNSEEN_RANGE = 10  # times what the probes show: more of a game's table is taken for a fine


class Account(NamedTuple):
    entry: Appraised  # for the first payoff
    earned: Array  # of each payoff, less its entry in the ledger's `origins`
    actions: Array | None  # what each signal recommends, in the joint game of those that are games


class Ledger:
    """`problem` has the first of the payoffs."""

    def __init__(self, problem: Problem, others: list[Payoff]) -> None:
        self.problem = problem
        problems = [problem, *map(problem.with_payoff, others)]
        self.objectives = [one.objective for one in problems]
        for one in problems:
            if problem.space.dim > 1 and not one.game:
                one.objective.require_gradient()
        self.payoffs = Payoffs(
            [objective.caller for objective in self.objectives], of_beliefs=problem.space.is_simplex
        )
        self.origins = self.payoffs.origins
        self.spreads = np.array(list(map(_spread_in_reach, self.objectives)))

    def account(self, entry: Appraised, actions: Array | None) -> Account:
        """The entry may have been appraised for any payoff."""
        each = [self._payoffs(index, entry, actions) for index in range(len(self.objectives))]
        earned = np.array([entry.appraisal.masses @ payoffs for payoffs in each])
        paid = each[0] + self.origins[0]
        first = Appraised(entry.policy, entry.appraisal._replace(payoffs=paid))
        return Account(first, earned, actions)

    def is_obeyed(self, account: Account) -> bool:
        if not self.payoffs.games:
            return True
        means = account.entry.appraisal.means
        return account.actions is not None and self.payoffs.are_obeyed(account.actions, means)

    def _payoffs(self, index: int, entry: Appraised, actions: Array | None) -> Array:
        """On average after each signal."""
        objective = self.objectives[index]
        appraisal = entry.appraisal
        pooling = objective.finite_at(appraisal.means) - self.origins[index]
        payoffs = pooling
        if actions is not None and index in self.payoffs.games:
            payoffs = self.payoffs.of_game(index, actions, appraisal.means)
            payoffs = payoffs + objective.beside_game(appraisal.means)
        reveals = entry.policy.revealed > 0
        if appraisal.posteriors is None or not reveals.any():
            return payoffs
        # On the posterior means that the solution keeps, so that `expect` gives the same.
        total = appraisal.posteriors.masses @ objective.finite_at(appraisal.posteriors.states)
        total -= self.origins[index]
        gain = (total - appraisal.masses @ pooling) / appraisal.masses[reveals].sum()
        return np.where(reveals, pooling + gain, payoffs)


def _spread_in_reach(objective: Objective) -> float:
    """A game's spread counts its whole table, where a forbidden action may have any payoff."""
    seen = np.ptp(objective.probe_values)
    if seen <= ROUNDING * np.abs(objective.probe_values).max():
        return objective.spread
    return min(objective.spread, max(UNSEEN_RANGE * seen, objective.scale))
