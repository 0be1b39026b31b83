"""The judge for several receivers. It checks that advice is obeyed, and trusts no multipliers."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._bounds.expectation import expected_highest, why_inexact
from .._bounds.obedience import obedience_price
from .._geometry.space import Space
from .._inputs import Array
from .._payoffs.game import RowWeights
from .._payoffs.several.game import SeveralGame
from .._payoffs.ties import DOUBLE_TIE
from .._planes import highest_of_parallel, lift, typical_size
from .._problem.appraisal import Appraised
from .._problem.problem import Problem
from .._problem.several import SeveralProblem
from .._solution import status
from .._solution.audience import SLIVER, is_obeyed
from .._solution.policies.base import Appraisal, Policy
from .._solution.price import Price, PriceFunction
from . import evidence
from .evidence import NO_BOUND, Evidence, Multipliers, Unfounded, UpperBound
from .judge import ALL_DROPPED, LEEWAY, Verdict, log
from .margins import LONG_SUMS, MOST_ERROR, MOST_UNPAID, PAID_SHARE, ROUNDING_SHARE, deviation
from .sensitivity import Sensitivity

EXACT = 1e-8  # of the stakes: HiGHS leaves less, unless the numbers are too wide for it


@dataclass(frozen=True, eq=False)
class Obstacle(Evidence):
    """λ ≥ 0 at which obeying loses on average, whatever is advised. Then no advice is obeyed."""

    weighted: RowWeights

    def check(self, problem: Problem) -> UpperBound:
        raise Unfounded("one receiver always has advice that she obeys")


class Estimate(NamedTuple):
    bound: UpperBound
    error: float = 0.0  # which the bound includes
    multipliers: RowWeights = RowWeights.none()


class SeveralJudge:
    """Keeps the best policy that is obeyed, and every bound that it does not contradict."""

    def __init__(self, problem: SeveralProblem) -> None:
        self.problem = problem
        self.best: Appraised | None = None
        self.estimates: list[Estimate] = []
        self.is_impossible = False  # whether it has been shown that no advice is obeyed
        self.sensitivities: list[Sensitivity] = []

    def offer(self, policy: Policy) -> None:
        space, game = self.problem.space, self.problem.game
        entry = appraised_advice(space, game, policy)
        appraisal = entry.appraisal
        assert appraisal.actions is not None
        if not is_obeyed(game, appraisal.actions, appraisal.moments, self.problem.reach):
            return
        if self.best is None or entry.value > self.best.value + self._noise(self.best):
            self.best = entry
            self.estimates = list(filter(self._survives, self.estimates))

    def weigh(self, offered: Evidence) -> None:
        try:
            if isinstance(offered, Obstacle):
                self._weigh_obstacle(offered)
            elif isinstance(offered, Multipliers):
                estimate = _estimate(self.problem.space, self.problem.game, offered.weighted)
                self.estimates += filter(self._survives, [estimate])
            else:
                raise Unfounded("it is not about several receivers")
        except Unfounded as reason:
            log.info("evidence was dropped: %s", reason)

    def _weigh_obstacle(self, obstacle: Obstacle) -> None:
        """One that fails is no fault: a method may have met it on cells that were too coarse."""
        bound = _estimate(self.problem.space, self.problem.game.unpaid(), obstacle.weighted).bound
        if bound.price and bound.value < -LONG_SUMS * typical_size(bound.price.price.planes):
            self.is_impossible = True

    @property
    def lowest(self) -> Estimate:
        return min(self.estimates, key=lambda one: one.bound.value, default=Estimate(NO_BOUND))

    @property
    def closed(self) -> bool:
        """Whether the search may end. One that can be exact goes on until it is."""
        if self.best is None:
            return self.is_impossible
        if self.problem.is_one_program:
            return self._is_within(self.best, min(self.problem.tolerance, EXACT))
        return self._is_within(self.best, self.problem.tolerance)

    def _is_within(self, best: Appraised, share: float) -> bool:
        stakes = self._stakes(best)
        tolerance = LEEWAY * max(share * stakes, self._noise(best))
        taken_off = self._doubt(best, self.lowest)  # the value that is reported
        for estimate in self.estimates:
            doubt = max(taken_off, self._doubt(best, estimate))
            gap = estimate.bound.value - best.value + doubt
            excused = min(estimate.error + best.appraisal.error, MOST_ERROR * stakes)
            if gap <= tolerance + excused:
                return True
        return False

    def verdict(self, stop: str | None = None) -> Verdict:
        """`stop` is the status of a search that was cut short."""
        assert self.best, "no advice has been obeyed"
        bound, error, _ = self.lowest
        doubt = self._doubt(self.best, self.lowest)
        # Rows that hold on estimated means may fail by as much as the bound is unsure.
        policy, appraisal = self.best
        best = Appraised(policy, appraisal._replace(error=max(appraisal.error, error, doubt)))
        value = best.value - doubt
        if bound.price and bound.value < value:  # by rounding, or it would have been dropped
            bound = bound._replace(value=value, price=bound.price.raised(value - bound.value))
        is_closed = self._is_within(self.best, self.problem.tolerance)
        ending = status.CLOSED if is_closed else status.STALLED
        why_unproved = ""
        if self.problem.prove and bound.price:
            why_unproved = why_inexact(self.problem.space, bound.price.price)
        why_unbounded = "" if bound.price else ALL_DROPPED
        return Verdict(best, value, bound, stop or ending, why_unproved, why_unbounded)

    def floor_multipliers(self) -> Array:
        """Those of `at_least`, in the lowest bound."""
        game = self.problem.game
        return game.looked_up(*self.lowest.multipliers, game.floor_rows)

    def _survives(self, estimate: Estimate) -> bool:
        if self.best is None:
            return True
        rounding = ROUNDING_SHARE * self._stakes(self.best) + self._noise(self.best)
        sure = self.best.value - self._doubt(self.best, estimate)
        shortfall = sure - rounding - estimate.bound.value
        if shortfall > 0:
            log.info("a price was dropped: a policy shows it to be too low by %g", shortfall)
        return shortfall <= 0

    def _doubt(self, best: Appraised, estimate: Estimate) -> float:
        """What it may owe to rows that it meets only within the allowances. Mostly that is 0.

        Where an action is best only at the prior's edge, a sliver of mass m misses by about m².
        So such slivers are not credited, and each miss is charged at the bound's multiplier.
        """
        game, appraisal = self.problem.game, best.appraisal
        assert appraisal.actions is not None
        moments = appraisal.moments
        allowances = DOUBLE_TIE * np.abs(moments)
        rows, gains, _ = game.slacks(appraisal.actions, moments, allowances)
        charge = game.looked_up(*estimate.multipliers, rows) @ (-gains).clip(0)
        is_sliver = appraisal.masses < SLIVER
        if is_sliver.any():
            is_sliver &= game.in_broken_rows(appraisal.actions, moments, allowances)
        won = appraisal.masses * (appraisal.payoffs - appraisal.payoffs.min())
        doubt = max(charge, won[is_sliver].sum())
        return float(doubt) if doubt > self._noise(best) else 0.0

    def _stakes(self, best: Appraised) -> float:
        return stakes_of(self.problem, best.appraisal.masses, best.appraisal.payoffs)

    def _noise(self, best: Appraised) -> float:
        """What long sums leave in a value. Where nothing is paid, the range gives the unit."""
        least, most = self.problem.payoff_range
        paid = float(best.appraisal.masses @ np.abs(best.appraisal.payoffs))
        return LONG_SUMS * (paid + min(most - least, MOST_UNPAID))


def stakes_of(problem: SeveralProblem, masses: Array, payoffs: Array) -> float:
    """As in `ShareOfSpread`: a fine or a prize that the policy does not meet counts for little."""
    upside = min(problem.payoff_range[1] - float(masses @ payoffs), MOST_UNPAID)
    return max(deviation(masses, payoffs), PAID_SHARE * float(masses @ np.abs(payoffs)), upside)


def appraised_advice(space: Space, game: SeveralGame, policy: Policy) -> Appraised:
    """Its `actions` are the profiles that it advises."""
    assert policy.advice is not None
    measured = policy.measure(space, lambda means: np.zeros(len(means)))
    used = np.flatnonzero(measured.used)
    profiles = policy.advice[used]
    planes = game.sender[profiles]
    appraisal = measured._replace(actions=profiles, payoffs=np.vecdot(planes, lift(measured.means)))
    appraisal = appraisal._replace(error=_error(space, planes, appraisal))
    return Appraised(policy.select(used), appraisal.select(np.arange(len(used))))


def _error(space: Space, planes: Array, appraisal: Appraisal) -> float:
    """In the value, from those of the masses and the means."""
    slopes = np.abs(planes[:, :-1])
    jumps = np.ptp(appraisal.payoffs)
    swing = (slopes @ np.linalg.norm(space.frame.backward, axis=0)).max()
    error = (appraisal.mass_error + space.law.error) * (jumps + swing)
    if appraisal.mean_errors is not None:
        error += appraisal.masses @ np.vecdot(slopes, appraisal.mean_errors)
    return float(error)


def _estimate(space: Space, game: SeveralGame, multipliers: RowWeights) -> Estimate:
    evidence.weighed(game, multipliers)
    try:
        with np.errstate(over="raise", invalid="raise"):
            if space.atomic:
                return Estimate(evidence.summed(space, game, multipliers), 0.0, multipliers)
            planes = obedience_price(space, game, multipliers).planes
    except (OverflowError, FloatingPointError):  # float64 cannot hold this price
        return Estimate(NO_BOUND)
    price = Price(planes[highest_of_parallel(planes)])
    value, error = expected_highest(space, space.frame.planes_inward(price.planes))
    if not math.isfinite(value):
        return Estimate(NO_BOUND)
    function = PriceFunction(space.frame.centre, price)
    bound = UpperBound(value + error, function, proved=not why_inexact(space, price))
    return Estimate(bound, error, multipliers)
