"""Take policies and evidence from anyone, trust none of it, and say what has been shown."""

import logging
import math
from typing import NamedTuple

import numpy as np
import torch

from .._inputs import Array
from .._numbers import EMPTY
from .._payoffs.game import RowWeights
from .._problem.appraisal import Appraised, appraised, in_reading_order
from .._problem.problem import Problem
from .._solution import status
from .._solution.policies.base import Policy
from . import limits
from .doubts import Doubt
from .evidence import NO_BOUND, Evidence, Unfounded, UpperBound
from .margins import Margins, Yardstick, cost_of_margins, rounding_of_each
from .sensitivity import Sensitivity

LEEWAY = 1.01  # a gap that a method just closed must survive being measured again
SPOT_CHECKS = 32  # probes at which every price is tested: few, since a large game's are dear
ALL_DROPPED = "every price that was found turned out to be below the payoff somewhere"

# Hears of each piece of evidence that is dropped. Under the tests, that is an error.
log = logging.getLogger("powerpersuade.judge")


class Witness(NamedTuple):
    """What a policy that was met shows of every true price P, with rounding taken off."""

    earned: float  # E[P] is at least this
    means: Array
    payoffs: Array  # P at the means is at least this


class Verdict(NamedTuple):
    best: Appraised
    value: float
    bound: UpperBound
    status: str
    why_unproved: str = ""
    why_unbounded: str = ""  # or why a finite bound is loose
    actions: Array | None = None  # in a game
    obedience: RowWeights | None = None  # in a game, the multipliers at which the policy is best


class Judge:
    """Keeps the best policy that is allowed, and every bound that nothing has contradicted."""

    def __init__(self, problem: Problem, yardstick: Yardstick, *, keep_order: bool = False) -> None:
        self.problem = problem
        self.yardstick = yardstick
        self.keep_order = keep_order or problem.masses is not None
        self.best: Appraised | None = None
        self.margins = Margins(0.0, 0.0, 0.0)  # those of the best policy
        self.bounds: list[UpperBound] = []
        self.witnesses: list[Witness] = []
        self.sensitivities: list[Sensitivity] = []
        self.why_unproved = ""

    def offer(self, policy: Policy) -> None:
        objective = self.problem.objective
        entry = appraised(objective, policy)
        if not self.keep_order:
            entry = in_reading_order(objective, entry)
        self._consider(entry)

    def held_to(self, yardstick: Yardstick) -> "Judge":
        """A judge of the same policy and bounds, with another tolerance."""
        assert self.best
        judge = Judge(self.problem, yardstick)
        judge.bounds = list(self.bounds)
        judge.sensitivities = self.sensitivities
        judge._consider(self.best)
        return judge

    def _consider(self, entry: Appraised) -> None:
        objective = self.problem.objective
        margins = self.yardstick.margins(objective, entry.appraisal)
        means = entry.appraisal.means
        if not self.witnesses:  # once, some means that no method has chosen
            means = np.vstack([means, objective.states(objective.probes[:SPOT_CHECKS])])
        # The bound is for all policies, so one that breaks a limit is a witness too.
        self._hear(self._witness(margins.surely_earned(entry.appraisal), means, margins))
        self._keep_if_best(entry, margins)

    def confront(self, means: Array) -> None:
        """Test the prices at more means, in the user's coordinates."""
        self._hear(self._witness(-math.inf, means, self.margins))

    def weigh(self, evidence: Evidence) -> None:
        try:
            bound = evidence.check(self.problem)
        except Unfounded as reason:
            log.info("evidence was dropped: %s", reason)
            return
        if all(_survives(bound, witness) for witness in self.witnesses):
            self.bounds.append(bound)

    def withdraw_unproved(self) -> None:
        """For when a proof has found a peak that the probes behind those bounds have missed."""
        self.bounds = [bound for bound in self.bounds if bound.proved]

    def _witness(self, earned: float, means: Array, margins: Margins) -> Witness:
        objective = self.problem.objective
        if game := objective.game_term:
            # Its ties are wider than rounding, and a price's are not.
            payoffs = game.payoffs(game.worst_replies(means), means) + objective.beside_game(means)
        else:
            payoffs = objective.finite_at(means)
        return Witness(earned, means, payoffs - margins.rounding - rounding_of_each(payoffs))

    def _hear(self, witness: Witness) -> None:
        self.witnesses.append(witness)
        self.bounds = [bound for bound in self.bounds if _survives(bound, witness)]

    def _keep_if_best(self, entry: Appraised, margins: Margins) -> None:
        if not limits.are_kept(self.problem, entry):
            return
        if self.best is None or self._rank(entry, 0.0) > self._rank(self.best, self._least_gain):
            self.best, self.margins = entry, margins

    def _rank(self, entry: Appraised, head_start: float) -> tuple[bool, float]:
        """Where a partition was asked for, randomising is the last resort."""
        return not limits.randomises_unasked(self.problem, entry), entry.value + head_start

    @property
    def _least_gain(self) -> float:
        """A policy that earns more only by rounding does not replace an earlier, plainer one."""
        return min(EMPTY * self.problem.objective.scale, self.margins.rounding)

    @property
    def lowest(self) -> UpperBound:
        return min(self.bounds, key=lambda bound: bound.value, default=NO_BOUND)

    @property
    def standing(self) -> UpperBound:
        """The bound to report: the lowest that is proved, or else the lowest beyond doubt."""
        if proved := [bound for bound in self.bounds if bound.proved]:
            return min(proved, key=lambda bound: bound.value)
        allowed = [bound.allowed_for() for bound in self.bounds]
        standing = min(allowed, key=lambda bound: bound.value, default=NO_BOUND)
        if self.lowest.doubt and not self._closes(standing):  # that is why it is no lower
            return standing._replace(doubt=Doubt(self.lowest.doubt.reason, 0.0))
        return standing._replace(doubt=None)

    @property
    def closed(self) -> bool:
        """Whether the search may end. The status goes by `standing`, which may be higher."""
        return self._closes(self.lowest)

    def _closes(self, bound: UpperBound) -> bool:
        if self.best is None:
            return False
        return bound.value - self.best.value <= self._allowed_gap(self.best, bound)

    def _allowed_gap(self, best: Appraised, bound: UpperBound) -> float:
        error = self.margins.error
        if self.problem.game and bound.price:
            # Under constraints, the appraisal's own actions are those of the joint game.
            appraisal = best.appraisal._replace(actions=self._advice())
            error += cost_of_margins(self.problem.game, appraisal, bound.price)
        return LEEWAY * self.margins.tolerance + min(error, self.margins.most_error)

    def verdict(self, stop: str | None = None, *, searched: bool = True) -> Verdict:
        """`stop` is the status of a search that was cut short."""
        assert self.best, "no policy has been allowed"
        bound = self.standing
        # The best policy is a witness, so it is above the bound only by rounding and its own error.
        if bound.price and bound.value < self.best.value:
            lifted = min(bound.value + self.margins.rounding, self.best.value)
            bound = bound._replace(value=lifted, price=bound.price.raised(lifted - bound.value))
        return Verdict(
            self.best,
            min(self.best.value, bound.value),
            bound,
            stop or self._status(self.best, bound, searched),
            "" if bound.proved else self.why_unproved,
            self._why_loose(bound),
            self._advice(),
            self.obedience(),
        )

    def _why_loose(self, bound: UpperBound) -> str:
        if bound.doubt:
            return bound.doubt.reason
        return "" if self.bounds else ALL_DROPPED

    def obedience(self) -> RowWeights | None:
        """The multipliers of the first program of which the best policy is an optimum."""
        assert self.best
        actions = self._advice()
        if actions is None:
            return None
        error = self._allowed_gap(self.best, self.standing)
        for sensitivity in self.sensitivities:
            if sensitivity.explains(self.best.value, actions, error):
                return sensitivity.multipliers
        return None

    def _advice(self) -> Array | None:
        assert self.best
        return self.best.appraisal.actions

    def _status(self, best: Appraised, bound: UpperBound, searched: bool) -> str:
        # An estimate that is far above a proved bound is simply wrong, and shows nothing.
        is_refuted = bound.proved and best.value - bound.value > self._allowed_gap(best, bound)
        if self._closes(bound) and not is_refuted:
            return status.CLOSED
        if not searched:
            return status.GIVEN
        if limits.is_at_limit(self.problem, len(best.policy)):
            return status.LIMIT
        return self._open_status

    @property
    def _open_status(self) -> str:
        """For a gap that the number of signals does not explain."""
        return status.MONOTONE if self.problem.monotone else status.STALLED


def _survives(bound: UpperBound, witness: Witness) -> bool:
    if bound.price is None:
        return True
    prices = bound.price(torch.from_numpy(witness.means)).numpy()
    shortfall = (witness.payoffs - prices).max(initial=witness.earned - bound.value)
    if shortfall <= 0:
        return True
    log.info("a price was dropped: a policy shows it to be too low by %g", shortfall)
    return False
