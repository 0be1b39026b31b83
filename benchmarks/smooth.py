"""Smooth payoffs whose optimum is a continuum of signals, and the priors that they are tried on."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from scipy import stats
from torch import Tensor

import powerpersuade as pp

Payoff = Callable[[Tensor], Tensor]


class Smooth(NamedTuple):
    prior: Callable[[], pp.Prior]
    payoff: Payoff
    floor: float | None = None  # the value of some policy, found by other code


def cube(dim: int) -> Callable[[], pp.Prior]:
    return partial(pp.Prior.uniform, [0] * dim, 1)


def normal(dim: int) -> pp.Prior:
    """Unit variances, and a correlation of 0.3."""
    return pp.Prior.from_distribution(stats.multivariate_normal([0] * dim, 0.3 + 0.7 * np.eye(dim)))


def hill() -> pp.Prior:
    return pp.Prior.from_density(lambda y: (-6 * (y - 0.4).square().sum(1)).exp(), [0, 0], 1)


def pentagon() -> pp.Prior:
    return pp.Prior.polytope([[0, 0], [1, 0.1], [1.1, 0.7], [0.5, 1.1], [0, 0.8]])


def skewed_table(rows: int, dim: int) -> pp.Prior:
    return pp.Prior.from_samples(np.random.default_rng(0).beta(2, 3, (rows, dim)))


def product(means: Tensor) -> Tensor:
    return means[:, 0] * means[:, 1]


def saddle(means: Tensor) -> Tensor:
    return means.sum(1) ** 2 - 2 * (means[:, 0] - 0.3 * means[:, 1]) ** 2


def gate(means: Tensor) -> Tensor:
    return means[:, 0] * (10 * (means[:, 1] - 0.6)).sigmoid()


def two_gates(means: Tensor) -> Tensor:
    return (12 * (means - 0.6)).sigmoid().prod(1)


def wavy(means: Tensor) -> Tensor:
    return (5 * means[:, 0]).sin() * (3 * means[:, 1]).cos() + means[:, 0] ** 2


def logit(means: Tensor, steepness: float = 8, middle: float = 0.6) -> Tensor:
    """The profit from logit demand with an outside option, at margins from 1 down to 0.6."""
    odds = (steepness * (means - middle)).exp()
    margins = torch.linspace(1, 0.6, means.shape[1], dtype=means.dtype)
    return odds @ margins / (1 + odds.sum(1))


def one_score(means: Tensor) -> Tensor:
    weights = torch.linspace(1, 2, means.shape[1], dtype=means.dtype)
    return (25 * (means @ weights / weights.sum() - 0.52)).sigmoid()


def two_scores(means: Tensor) -> Tensor:
    """`gate`, of the averages of the even and of the odd coordinates."""
    return gate(torch.stack([means[:, ::2].mean(1), means[:, 1::2].mean(1)], 1))


FANS = {
    "product": Smooth(cube(2), product, 7 / 24),
    "saddle": Smooth(cube(2), saddle, 0.8991663),
    "gate": Smooth(cube(2), gate, 0.2568036),
    "two gates": Smooth(cube(2), two_gates, 0.2523453),
    "wavy": Smooth(cube(2), wavy, 0.6741129),
    "gate on a pentagon": Smooth(pentagon, gate),
}
LOGIT = Smooth(cube(2), logit, 0.5478119)
DENSITIES = {
    "logit on a normal": Smooth(
        partial(normal, 2), partial(logit, steepness=2, middle=0.7), 0.39519
    ),
    "logit on a hill": Smooth(hill, logit),
}
LOGIT_3D = Smooth(cube(3), logit, 0.65529)
LOGIT_5D = Smooth(cube(5), partial(logit, middle=0.7), 0.6554)
ONE_SCORE = {
    "one score, 20-cube": Smooth(cube(20), one_score),
    "one score, 100000 rows in 20-D": Smooth(partial(skewed_table, 100_000, 20), one_score),
}
TWO_SCORES = {
    "two scores, 6-cube": Smooth(cube(6), two_scores),
    "two scores, 100000 rows in 6-D": Smooth(partial(skewed_table, 100_000, 6), two_scores),
}
