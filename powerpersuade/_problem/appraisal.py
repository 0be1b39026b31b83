"""What a policy really earns, measured on its sites and weights as the user will get them."""

from typing import NamedTuple

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._numbers import TINY
from .._planes import means_of
from .._solution.rule import Rule
from .objective import Objective

UNUSED = 0.01  # of the least mass that counts: a lighter signal is left out
LEAST_SPREAD = 0.1  # of the prior's: sites stay apart even where the means nearly coincide
LEAST_SLOPE = 1e-3  # of the offsets: keeps the weights finite where the planes are parallel


class Appraisal(NamedTuple):
    used: Array  # which sites have any mass; the other arrays cover only those
    masses: Array
    means: Array  # in the user's coordinates
    payoffs: Array
    value: float
    error: float


def rule_of(space: Space, planes: Array, eps: float) -> Rule:
    """Sites and weights for planes in standard coordinates.

    Planes can be scaled, and shifted by a common plane, without changing the policy. That freedom
    is used to give the sites the centre and the spread of the means.
    """
    frame = space.frame
    moments = (space.exact or space.cloud(2**12)).split(planes).moments
    masses = np.maximum(moments[:, -1], TINY)
    planes = frame.planes_outward(planes - masses @ planes)
    size = np.sqrt(masses @ np.square(planes[:, :-1]).sum(1))
    spread = np.sqrt(
        masses @ np.square((moments[:, :-1] / masses[:, None]) @ frame.backward).sum(1)
    )
    spread = max(spread, LEAST_SPREAD * np.linalg.norm(frame.backward))
    factor = (
        2 * spread / max(size, LEAST_SLOPE * np.abs(planes[:, -1]).max() / spread)
        if planes.any()
        else 1.0
    )
    sites = frame.centre + factor / 2 * planes[:, :-1]
    weights = factor * planes[:, -1] + np.square(sites - frame.centre).sum(1)
    return Rule(sites, weights - masses @ weights, factor * eps, frame.centre)


def planes_of(space: Space, rule: Rule) -> Array:
    return space.frame.planes_inward(
        Rule(rule.sites, rule.weights, rule.eps, space.frame.centre).planes()
    )


def appraise(objective: Objective, rule: Rule) -> Appraisal:
    space = objective.space
    if space.atomic:  # by the very rule that `signal` uses, so that ties fall the same way
        runs = [rule.moments(space.law.support.cloud(), space.frame.centre)]
    else:
        planes = planes_of(space, rule)
        runs = [
            _outward(space, judge.split(planes, rule.eps).moments)
            for judge in space.judges(rule.eps)
        ]
    pooled = np.mean(runs, axis=0)
    used = pooled[:, -1] > space.least_mass * UNUSED
    means, payoffs = _payoffs(objective, pooled[used])
    value, error = float(pooled[used, -1] @ payoffs), 0.0
    if len(runs) > 1:
        values = [_value(objective, run) for run in runs]
        # Evenly spread points can agree by symmetry, but no mass is surer than one point's.
        error = max(
            3 * float(np.std(values, ddof=1)) / len(runs) ** 0.5, np.ptp(payoffs).item() / 2**18
        )
    elif space.exact and space.refined is not space.law:
        error = abs(value - _value(objective, _outward(space, space.exact.split(planes).moments)))
    if len(runs) > 1 and space.refined is not space.law and not space.exact:  # a table's own error
        coarse = space.cloud(2**18, 1).split(planes, rule.eps).moments
        error += abs(values[0] - _value(objective, _outward(space, coarse)))
    error += space.law.error * (
        np.abs(objective.trend[:-1]).sum() + objective.scale + np.ptp(payoffs)
    )
    return Appraisal(used, pooled[used, -1], means, payoffs, value, float(error))


def expected_price(space: Space, planes: Array) -> float:
    """E[P], plus its error where it is only estimated."""
    runs = [judge.split(planes).potential(planes) for judge in space.judges(0.0)]
    if len(runs) > 1:
        return float(np.mean(runs) + 3 * np.std(runs, ddof=1) / len(runs) ** 0.5)
    return runs[0] + (
        abs(space.exact.split(planes).potential(planes) - runs[0]) if space.exact else 0
    )


def _outward(space: Space, moments: Array) -> Array:
    """Moments of y − centre, from moments in standard coordinates."""
    return np.column_stack([moments[:, :-1] @ space.frame.backward, moments[:, -1]])


def _value(objective: Objective, moments: Array) -> float:
    moments = moments[moments[:, -1] > objective.space.least_mass * UNUSED]
    return float(moments[:, -1] @ _payoffs(objective, moments)[1])


def _payoffs(objective: Objective, moments: Array) -> tuple[Array, Array]:
    law, frame = objective.space.law, objective.frame
    means = frame.centre + means_of(moments)
    if law.bounded:
        means = np.clip(means, law.low, law.high)
    values = objective.caller.unchecked(means)
    broken = ~np.isfinite(values)
    if broken.any():  # such as 0 log 0 at a revealed state: take the limit from inside
        values[broken] = objective.caller.values(objective.states(frame.inward(means[broken])))
    return means, values
