"""From the moments of a policy's signals to what they earn if each pools its states."""

from typing import NamedTuple

import numpy as np

from ..._geometry.space import Space
from ..._inputs import Array
from ..._planes import means_of
from .base import Appraisal, ArrayPayoff

UNUSED = 0.01  # of the least mass that counts: a lighter signal is left out
MOMENT_ROUNDING = 1e-11  # as a share of the states' range: what long sums leave in a moment
POINT_MASS = 2.0**-18  # of one of the points that an estimate is made on


class Estimates(NamedTuple):
    """Of the moments of y − centre in each signal, (n, d + 1)."""

    runs: list[Array]  # one if it is exact, else one for each set of points
    coarse: Array | None = None  # on a coarser table, if the prior is tabulated


def pooled(
    space: Space, payoff: ArrayPayoff, runs: list[Array], coarse: Array | None = None
) -> Appraisal:
    """From the fields of `Estimates`."""
    appraisal = _of_moments(space, payoff, np.mean(runs, axis=0))
    error = 0.0
    if len(runs) > 1:
        # Each run is drawn in to the scatter of their mean, which is what may cross a jump of Φ.
        middle = np.mean(runs, axis=0)
        likely = middle + (runs - middle) / len(runs) ** 0.5
        values = [_of_moments(space, payoff, run).value for run in likely]
        three_errors = 3 * np.std(values, ddof=1)
        # Evenly spread points can agree by symmetry, but no mass is surer than one point's.
        error += max(three_errors, POINT_MASS * np.ptp(appraisal.payoffs))
        appraisal = appraisal._replace(mean_errors=_scatter(runs, appraisal))
    if coarse is not None:
        fine = _of_moments(space, payoff, runs[0])
        error += abs(fine.value - _of_moments(space, payoff, coarse).value)
    estimates = runs if coarse is None else [*runs, coarse]
    mass_error = np.ptp([moments[:, -1] for moments in estimates], axis=0).max()
    return appraisal._replace(error=float(error), mass_error=float(mass_error))


def _scatter(runs: list[Array], appraisal: Appraisal) -> Array:
    """Of the means. It is taken from the moments, since a run may miss a light signal."""
    moments = np.array(runs)[:, appraisal.used]
    means = means_of(moments.mean(0))
    return np.ptp(moments[..., :-1] - moments[..., -1:] * means, axis=0) / appraisal.masses[:, None]


def beliefs_under(joint: Array, space: Space) -> Array:
    """The means of a joint law of signal and category, (signals, atoms), with no digit lost."""
    beliefs = np.zeros((len(joint), space.atoms.dim))
    beliefs[:, space.corners] = joint / joint.sum(1, keepdims=True)
    return beliefs


def outward(space: Space, moments: Array) -> Array:
    """Moments of y − centre, from moments in standard coordinates."""
    return np.column_stack([moments[:, :-1] @ space.frame.backward, moments[:, -1]])


def _of_moments(space: Space, payoff: ArrayPayoff, moments: Array) -> Appraisal:
    used = moments[:, -1] > space.least_mass * UNUSED
    means = space.frame.centre + means_of(moments[used])
    if not space.atomic:
        # What is 0 but for rounding is 0, since a tie there has no digits to spare.
        means *= np.abs(means) > MOMENT_ROUNDING * np.abs(space.frame.backward).sum(0)
    if space.law.bounded:
        means = np.clip(means, space.law.low, space.law.high)
    return Appraisal(used, moments[used, -1], means, payoff(means))
