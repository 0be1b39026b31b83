"""`solve(prove=True)` on payoffs and priors as people write them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import stats
from torch import Tensor, nn

import powerpersuade as pp

from . import smooth
from .smooth import cube
from .timing import timed


class Row(NamedTuple):
    prior: Callable[[], pp.Prior]
    payoff: Callable[[Tensor], Tensor]
    aim: str = "in 1"


def of(distribution: Any) -> Callable[[], pp.Prior]:
    return partial(pp.Prior.from_distribution, distribution)


def categories(count: int) -> Callable[[], pp.Prior]:
    return partial(pp.Prior.categorical, np.arange(1, count + 1))


def step(steepness: float, middle: float) -> Callable[[Tensor], Tensor]:
    return lambda means: (steepness * (means - middle)).sigmoid().sum(1)


def entropy(beliefs: Tensor) -> Tensor:
    return -(beliefs * beliefs.log()).sum(1)


def binary_entropy(means: Tensor) -> Tensor:
    return -(means * means.log2() + (1 - means) * (1 - means).log2())[:, 0]


def multinomial_logit(beliefs: Tensor) -> Tensor:
    utilities = torch.from_numpy(np.random.default_rng(0).normal(size=(4, 4)))
    return (4 * beliefs @ utilities).softmax(1) @ beliefs.new_tensor([1, 0.3, 0.6, 0])


def network() -> nn.Module:
    with torch.random.fork_rng():
        torch.manual_seed(0)
        layers = nn.Linear(2, 16), nn.Tanh(), nn.Linear(16, 16), nn.LayerNorm(16), nn.SiLU()
        return nn.Sequential(*layers, nn.Linear(16, 1))


def _fan(problem: smooth.Smooth) -> Row:
    return Row(problem.prior, problem.payoff, "1e-5 in 3")


BY_CDF = "2e-6 in 1"
THRESHOLD = pp.FiniteActions([[0, 0], [1, -0.75]], [0, 1])
ROWS = {
    "U, m": Row(cube(1), lambda m: m),
    "U, a normal cdf from torch": Row(cube(1), torch.distributions.Normal(0.6, 0.1).cdf),
    "U, a logistic plus binary entropy": Row(
        cube(1), lambda m: step(10, 0.6)(m) + 0.2 * binary_entropy(m)
    ),
    "Beta(2, 2), a logistic": Row(of(stats.beta(2, 2)), step(12.5, 0.6), BY_CDF),
    "Beta(2, 2), a threshold as a game": Row(of(stats.beta(2, 2)), THRESHOLD, BY_CDF),
    "normal, a logistic": Row(of(stats.norm()), step(4, 1), BY_CDF),
    "normal, m²": Row(of(stats.norm()), torch.square, BY_CDF),
    "normal, exp m": Row(of(stats.norm()), torch.exp, ""),
    "lognormal, a logistic": Row(of(stats.lognorm(0.5)), step(4, 1.5), BY_CDF),
    "Student's t(3), a logistic": Row(of(stats.t(3)), step(4, 1), BY_CDF),
    "Poisson(3), sin m": Row(of(stats.poisson(3)), torch.sin, BY_CDF),
    "4 categories, a multinomial logit": Row(categories(4), multinomial_logit),
    "4 categories, inattention": Row(categories(4), lambda b: b.amax(1) + 0.3 * entropy(b)),
    "20 categories, entropy": Row(categories(20), entropy),
    "square, m₁ + m₂": Row(cube(2), lambda m: m.sum(1)),
    "square, a logistic of m₁ + m₂": Row(cube(2), lambda m: (8 * (m.sum(1) - 1.2)).sigmoid()),
    **{name: Row(one.prior, one.payoff) for name, one in smooth.ONE_SCORE.items()},
    "square, a sum of two cubics": Row(cube(2), lambda m: (3 * m**2 - 2 * m**3).sum(1)),
    "5-cube, a sum of logistics": Row(cube(5), step(10, 0.6)),
    "two normals, a sum of logistics": Row(of(stats.norm([0, 1], [1, 2])), step(4, 1)),
    "1000 rows in 4-D, a concave quadratic": Row(
        partial(smooth.skewed_table, 1000, 4), lambda m: -(m - m.roll(1, 1) / 2).square().sum(1)
    ),
    "square, a network with layer norm": Row(cube(2), network(), ""),
    **{f"fan, {name}": _fan(one) for name, one in smooth.FANS.items()},
    "fan, logit": _fan(smooth.LOGIT),
    "normal in 2-D, logit": Row(*smooth.DENSITIES["logit on a normal"][:2], ""),
}
QUICK = ["U, m"]


def solve(name: str, *, prove: bool = True) -> pp.Solution:
    return pp.solve(ROWS[name].prior(), ROWS[name].payoff, progress=False, prove=prove)


def measure(name: str) -> dict[str, Any]:
    plain = timed(partial(solve, name, prove=False))[0]
    seconds, solution = timed(partial(solve, name))
    return {
        "case": name,
        "aim": ROWS[name].aim,
        "proved": solution.proved,
        "gap": solution.gap,
        "status": solution.status,
        "seconds": seconds,
        "plain": plain,
    }
