"""The judge of max E Φ subject to E Ψ_j ≥ level_j."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from .._numbers import ULP
from .._problem.problem import Problem
from .._solution import status
from .._solution.policies.base import Policy
from . import limits
from .evidence import Evidence, Unfounded, UpperBound
from .judge import Judge, Witness
from .ledger import Account, Ledger
from .margins import Yardstick

LEVEL_ROUNDING = 64 * ULP  # relative: what a sum over the signals leaves in a payoff's mean
SHORTFALL = 1e-8  # of a payoff's spread, or absolute if that is less: a level missed by less is met


class ConstrainedJudge(Judge):
    """It takes accounts in the place of policies, and relaxations as evidence."""

    def __init__(self, ledger: Ledger, levels: Array, yardstick: Yardstick) -> None:
        super().__init__(ledger.problem, yardstick)
        self.ledger = ledger
        self.levels = levels - ledger.origins[1:]
        given_rounding = ULP * np.abs(ledger.origins[1:])
        self.level_rounding = LEVEL_ROUNDING * np.abs(self.levels) + given_rounding
        self.account: Account | None = None  # that of the best policy
        self.leeway = SHORTFALL * np.minimum(ledger.spreads[1:], 1) + 2 * self.level_rounding

    def offer(self, policy: Policy) -> None:
        raise TypeError("a policy alone does not say whether it meets the levels; use admit")

    def allows(self, account: Account) -> bool:
        meets_levels = bool((account.earned[1:] >= self.levels - self.leeway).all())
        keeps_to_limits = limits.are_kept(self.problem, account.entry)
        return meets_levels and keeps_to_limits and self.ledger.is_obeyed(account)

    def admit(self, account: Account) -> None:
        if not self.allows(account):
            return
        entry = account.entry
        margins = self.yardstick.margins(self.problem.objective, entry.appraisal)
        earned = margins.surely_earned(entry.appraisal)
        # Here P is above Φ + λ · (Ψ − level), not Φ. The judge of that sum tests it at the means.
        self._hear(Witness(earned, entry.appraisal.means[:0], np.zeros(0)))
        self._keep_if_best(entry, margins)
        if self.best is entry:
            self.account = account

    def weigh_relaxation(self, judge: Judge, multipliers: Array) -> None:
        """A level that is met only to rounding is lowered to what is met, so the bound rises."""
        assert self.account
        levels = np.minimum(self.levels, self.account.earned[1:])
        relaxation = Relaxation(judge, multipliers, levels, float(self.ledger.origins[0]))
        self.weigh(relaxation)
        if self.ledger.payoffs.has_one_receiver:  # then the weighted sum has her rows
            self.sensitivities += [
                one._replace(value=one.value - relaxation.cost) for one in judge.sensitivities
            ]

    @property
    def _open_status(self) -> str:
        """Multipliers need not find the best intervals, so `monotone` explains no gap."""
        return status.STALLED

    def _advice(self) -> Array | None:
        """Ties need not go to the first payoff's sender, since other payoffs may be at stake."""
        if self.account is None or self.account.actions is None or not self.problem.game_term:
            return None
        return self.ledger.payoffs.choices[0][self.account.actions]


@dataclass(frozen=True, eq=False)
class Relaxation(Evidence):
    """For any λ ≥ 0: the bound that its own judge has on Φ + λ · Ψ, less λ · levels."""

    judge: Judge
    multipliers: Array
    levels: Array
    origin: float = 0.0  # which was taken off Φ

    @property
    def cost(self) -> float:
        return float(self.multipliers @ self.levels) - self.origin

    def check(self, problem: Problem) -> UpperBound:
        if not (self.multipliers >= 0).all():
            raise Unfounded("a multiplier is negative")
        bound = self.judge.standing
        if bound.price is None:
            return bound
        return bound._replace(value=bound.value - self.cost, price=bound.price.raised(-self.cost))
