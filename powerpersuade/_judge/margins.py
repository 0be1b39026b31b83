"""How large a gap counts as closed, and how large a discrepancy as rounding."""

from typing import NamedTuple, Protocol

import numpy as np
import torch

from .._inputs import Array
from .._numbers import ULP
from .._payoffs.game import Game
from .._payoffs.weighted import Weighted
from .._priors.support import Cloud
from .._problem.objective import Objective
from .._problem.problem import NOISE_MARGIN, TOLERANCE
from .._solution.policies.base import Appraisal
from .._solution.price import PriceFunction

# Of the spread. A game's ties are ten digits wide, and the slope of a price magnifies that.
ROUNDING_SHARE = 1e-8
LONG_SUMS = 2**13 * ULP  # relative: what sums and proofs add to a payoff's own rounding
PAID_SHARE = 1e-4  # of the payoffs, so that by default nine digits of the value are always enough
# Payoffs that the policy does not earn may be fines, or ordinary ones in large units. Nothing tells
# the two apart, so they count for no more than this.
MOST_UNPAID = 1.0
NEAR = 0.25  # of the way from a mean to a probe
LOW_QUANTILE = 0.25  # so that a fine on three sides of a mean does not count
UNSEEN_MASS = 3e-4  # a lighter signal has under 100 points, too few to show that it is obeyed
MEAN_ERRORS = 2.5  # times the range of four estimates, which is itself unsure by half
MOST_MARGINS = 0.02  # of the stakes, or of what signals can pay: margins excuse no wider gap
MOST_ERROR = 0.01  # of the stakes: the error of an estimate excuses no wider gap


class Margins(NamedTuple):
    tolerance: float  # the gap that counts as closed
    rounding: float  # by which a true price may seem to be below Φ
    error: float  # what the gap may add to the tolerance, for being an estimate
    most_error: float = np.inf  # the same with `cost_of_margins`

    def surely_earned(self, appraisal: Appraisal) -> float:
        return appraisal.value - appraisal.error - self.rounding


class Yardstick(Protocol):
    def margins(self, objective: Objective, appraisal: Appraisal) -> Margins:
        """In the user's units, for the policy that has this appraisal."""


class ShareOfSpread(NamedTuple):
    """The user's `tolerance`, as a share of the payoff's spread.

    The spread is how far Φ is from affine, but no more than the stakes of the policy. So a fine
    that the policy does not pay counts for little, and a prize only as much as it is won.
    """

    share: float

    def margins(self, objective: Objective, appraisal: Appraisal) -> Margins:
        means = appraisal.posteriors or Cloud(appraisal.means, appraisal.masses)
        payoffs = appraisal.payoffs
        if appraisal.posteriors:
            payoffs = objective.finite_at(means.states)
        slopes = objective.frame.forward @ objective.trend[:-1]
        trend = (means.states - objective.frame.centre) @ slopes

        paid = float(means.masses @ np.abs(payoffs))
        upside = float((objective.probe_values - appraisal.value).clip(0).mean())
        unpaid = min(max(upside, _nearby(objective, means, payoffs)), MOST_UNPAID)
        stakes = max(deviation(means.masses, payoffs), PAID_SHARE * paid, unpaid)
        # The probes may all have missed what the policy has found.
        bend = max(objective.spread, deviation(means.masses, payoffs - trend))

        unit = min(objective.spread, MOST_UNPAID)  # a floor, for where the payoffs are all 0
        size = paid + upside + unit  # of the numbers that are rounded
        precision = max(LONG_SUMS, NOISE_MARGIN * objective.caller.precision)
        noise = NOISE_MARGIN * objective.state_noise * (stakes + unit)
        if isinstance(objective.caller.function, Weighted):  # its terms may cancel
            noise += NOISE_MARGIN * objective.caller.function.rounding(appraisal.means)
        price_noise = noise + precision * size
        # A prize that is not won blurs a price, but excuses no gap: a constraint may forbid it.
        value_noise = noise + precision * (paid + min(upside, MOST_UNPAID) + unit)
        is_sampled_game = objective.game and appraisal.mean_errors is not None
        # What a signal could still win. Unlike the spread, no fine can inflate it.
        prize = min(max(objective.probe_values.max() - appraisal.value, stakes), unit)
        unseen = UNSEEN_MASS * prize if is_sampled_game else 0.0
        return Margins(
            tolerance=max(self.share * min(bend, stakes), value_noise),
            rounding=min(ROUNDING_SHARE * min(bend, size), TOLERANCE * stakes) + price_noise,
            error=min(3 * appraisal.error, MOST_ERROR * stakes) + unseen,
            most_error=MOST_MARGINS * max(stakes, prize, min(np.ptp(payoffs), unit)),
        )


class FixedGap(NamedTuple):
    """Steers a search inside another. No status that a user sees rests on it."""

    gap: float

    def margins(self, objective: Objective, appraisal: Appraisal) -> Margins:
        noise = max(
            LONG_SUMS * abs(appraisal.value), NOISE_MARGIN * objective.noise * objective.scale
        )
        rounding = ROUNDING_SHARE * objective.scale + noise
        return Margins(max(self.gap, noise), rounding, 3 * appraisal.error)


def cost_of_margins(game: Game, appraisal: Appraisal, price: PriceFunction) -> float:
    """What it costs, at this price, to keep estimated means clear of the receiver's ties.

    Obeying gains P − v there, so each mean is moved along each axis by what its estimates differ.
    """
    if appraisal.mean_errors is None or appraisal.actions is None:
        return 0.0
    count, dim = appraisal.means.shape
    moves = MEAN_ERRORS * appraisal.mean_errors * np.eye(dim + 1, dim)[:, None]  # the last is none
    means = (appraisal.means + moves).reshape(-1, dim)
    gains = price(torch.from_numpy(means)).numpy()
    gains = (gains - game.payoffs(np.tile(appraisal.actions, dim + 1), means)).reshape(-1, count)
    return float(np.abs(gains[:-1] - gains[-1]).sum(0) @ appraisal.masses)


def rounding_of_each(payoffs: Array) -> Array:
    """What comes on top at a mean where Φ is far larger than the policy's value."""
    return LONG_SUMS * np.abs(payoffs) + ROUNDING_SHARE * np.abs(payoffs - np.median(payoffs))


def deviation(masses: Array, values: Array) -> float:
    """The mean absolute deviation of a number for each mean."""
    return float(masses @ np.abs(values - masses @ values))


def _nearby(objective: Objective, means: Cloud, payoffs: Array) -> float:
    """How Φ changes near the means: all there is to go by if they are on peaks of one height."""
    if objective.game:  # it has no round peaks, and its slopes may be fines
        return 0.0
    probes = objective.states(objective.probes[:256])
    levels = (np.arange(len(probes)) + 0.5) / len(probes)
    rows = np.searchsorted(means.masses.cumsum()[:-1], levels)  # each mean as often as it occurs
    near = means.states[rows] + NEAR * (probes - means.states[rows])
    changes = np.abs(objective.finite_at(near) - payoffs[rows])
    return float(np.quantile(changes, LOW_QUANTILE)) / NEAR**2  # at a peak, Φ falls by the square
