"""What a policy really earns, measured on its sites and weights as the user will get them."""

from typing import NamedTuple

import numpy as np

from .._geometry.space import Space
from .._inputs import Array
from .._numbers import ROUNDING, TINY
from .._planes import lift, means_of
from .._priors.support import Cloud
from .._solution.rule import Rule
from .objective import Objective
from .problem import Proposal
from .products import product_moments, product_news
from .revealing import cell_news

UNUSED = 0.01  # of the least mass that counts: a lighter signal is left out
LEAST_SPREAD = 0.1  # of the prior's: sites stay apart even where the means nearly coincide
LEAST_SLOPE = 1e-3  # of the offsets: keeps the weights finite where the planes are parallel
AS_INTENDED = 100 * ROUNDING  # in the moments, as a share of the states' range


class Appraisal(NamedTuple):
    used: Array  # which sites have any mass; the other arrays cover only those
    masses: Array
    means: Array  # in the user's coordinates
    payoffs: Array  # on average after each signal
    value: float
    error: float
    posteriors: Cloud | None = None  # the posterior means, where some signals reveal

    def select(self, rows: Array) -> "Appraisal":
        masses, means, payoffs = (part[rows] for part in (self.masses, self.means, self.payoffs))
        return self._replace(
            used=np.full(len(rows), True), masses=masses, means=means, payoffs=payoffs
        )


def rule_of(space: Space, planes: Array, eps: float, moments: Array | None = None) -> Rule:
    """Sites and weights for planes in standard coordinates.

    Planes can be scaled, and shifted by a common plane, without changing the policy. That freedom
    is used to give the sites the centre and the spread of the means.
    """
    frame = space.frame
    if moments is None:
        moments = (space.exact or space.cloud(2**12)).split(planes).moments
    masses = np.maximum(moments[:, -1], TINY)
    planes = frame.planes_outward(planes - masses @ planes)
    size = np.sqrt(masses @ np.square(planes[:, :-1]).sum(1))
    spread = np.sqrt(
        masses @ np.square((moments[:, :-1] / masses[:, None]) @ frame.backward).sum(1)
    )
    spread = max(spread, LEAST_SPREAD * np.linalg.norm(frame.backward))
    least = LEAST_SLOPE * np.abs(planes[:, -1]).max() / spread
    factor = 2 * spread / max(size, least) if planes.any() else 1.0
    sites = frame.centre + factor / 2 * planes[:, :-1]
    weights = factor * planes[:, -1] + np.square(sites - frame.centre).sum(1)
    return Rule(sites, weights - masses @ weights, factor * eps, frame.centre)


def silence(space: Space) -> Rule:
    return Rule(space.frame.centre[None].copy(), np.zeros(1), 0.0, space.frame.centre)


def planes_of(space: Space, rule: Rule) -> Array:
    return space.frame.planes_inward(rule._replace(centre=space.frame.centre).planes())


def appraise(objective: Objective, proposal: Proposal) -> Appraisal:
    space = objective.space
    runs, coarse = _moments(space, proposal)
    pooled = np.mean(runs, axis=0)
    used = pooled[:, -1] > space.least_mass * UNUSED
    masses, means = pooled[used, -1], _means(space, pooled[used])
    if proposal.means is not None:
        missed = masses[:, None] * np.abs(means - proposal.means[used])
        right = (
            missed <= AS_INTENDED * (space.law.high - space.law.low + np.abs(means) / 100)
        ).all(1)
        means = np.where(right[:, None], proposal.means[used], means)
    payoffs = objective.at_states(means, finite=True)
    error = space.law.error * (
        np.abs(objective.trend[:-1]).sum() + objective.scale + np.ptp(payoffs)
    )
    if len(runs) > 1:
        values = [_value(objective, run) for run in runs]
        # Evenly spread points can agree by symmetry, but no mass is surer than one point's.
        error += max(3 * np.std(values, ddof=1) / len(runs) ** 0.5, np.ptp(payoffs) / 2**18)
    if coarse is not None:
        error += abs(_value(objective, runs[0]) - _value(objective, coarse))
    posteriors = None
    if proposal.revealing is not None:
        news = product_news if proposal.factors and not space.atomic else cell_news
        extra, doubt, posteriors = news(objective, proposal, used, Cloud(means, masses))
        payoffs, error = payoffs + extra / masses, error + doubt
    return Appraisal(
        used, masses, means, payoffs, float(masses @ payoffs), float(error), posteriors
    )


def _moments(space: Space, proposal: Proposal) -> tuple[list[Array], Array | None]:
    """Of y − centre: by each judge, and on the coarser table if the prior has one."""
    rule = proposal.rule
    if space.atomic:  # by the very rule that `signal` uses, so that ties fall the same way
        cloud = space.law.support.cloud()
        return [rule.totals(cloud, lift(cloud.states - space.frame.centre))], None
    if proposal.factors:
        fine, coarse = product_moments(space, proposal.factors)
        return [_outward(space, fine)], None if coarse is None else _outward(space, coarse)
    planes = planes_of(space, rule)
    runs = [_outward(space, j.split(planes, rule.eps).moments) for j in space.judges(rule.eps)]
    if space.refined is space.law:
        return runs, None
    table = space.exact if space.exact and len(runs) == 1 else space.cloud(2**18, 1)
    return runs, _outward(space, table.split(planes, rule.eps).moments)


def _outward(space: Space, moments: Array) -> Array:
    """Moments of y − centre, from moments in standard coordinates."""
    return np.column_stack([moments[:, :-1] @ space.frame.backward, moments[:, -1]])


def _means(space: Space, moments: Array) -> Array:
    means = space.frame.centre + means_of(moments)
    if (
        not space.atomic
    ):  # what is 0 but for rounding is 0, since a tie there has no digits to spare
        means *= np.abs(means) > AS_INTENDED * np.abs(space.frame.backward).sum(0)
    return np.clip(means, space.law.low, space.law.high) if space.law.bounded else means


def _value(objective: Objective, moments: Array) -> float:
    moments = moments[moments[:, -1] > objective.space.least_mass * UNUSED]
    return float(
        moments[:, -1] @ objective.at_states(_means(objective.space, moments), finite=True)
    )
