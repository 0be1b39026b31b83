"""Named problems with known optima.

>>> example = pp.examples.get("product")
>>> pp.solve(example.prior, example.payoff).value  # close to example.value, 7/24
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from ._payoffs.finite_actions import FiniteActions
from ._payoffs.monopolist import Monopolist
from ._priors.prior import Prior

__all__ = ["Example", "get", "names"]

# E[b²] of the best quantisers of N(0, 1), from Lloyd's and Max's conditions.
_LLOYD_MAX = {2: 2 / math.pi, 4: 0.8825182, 8: 0.9654522}


@dataclass(frozen=True)
class Example:
    """A problem, its optimum `value` over all policies, and `values[n]` with at most n signals."""

    description: str
    prior: Prior
    payoff: Callable[[Any], Tensor]
    value: float
    values: dict[int, float] = field(default_factory=dict)


def names() -> list[str]:
    """The names that `get` accepts."""
    return list(_BUILDERS)


def get(name: str) -> Example:
    """Build the example with this name."""
    if name not in _BUILDERS:
        raise ValueError(f"name must be one of {', '.join(_BUILDERS)}, not {name!r}")
    return _BUILDERS[name]()


def _cube(dim: int, high: float = 1.0) -> Prior:
    return Prior.uniform([0.0] * dim, high)


def _three_peaks(means: Tensor) -> Tensor:
    peaks = means.new_tensor([[0.5, 0.25], [0.25, 0.75], [0.75, 0.75]])
    return -(means[:, None] - peaks).square().sum(2).amin(1)


def _price_discrimination() -> Example:
    values = torch.arange(1.0, 31.0)
    prices = values[:, None]
    profit = prices * (values >= prices)
    surplus = (values - prices).clamp(min=0)
    return Example(
        "buyers with values 1 to 30 segment the market for a seller who then sets a price",
        Prior.categorical([1 / len(values)] * len(values)),
        FiniteActions.from_table(profit, surplus),
        7.5,  # all gains from trade, 15.5, less the profit at one price, 8
    )


def _inattention(count: int = 8) -> Example:
    cost = 0.3
    return Example(
        f"guess one of {count} equally likely states, and pay {cost} for each nat of information",
        Prior.categorical([1 / count] * count),
        lambda m: m.amax(1) - cost * (math.log(count) + torch.xlogy(m, m).sum(1)),
        cost * math.log((math.exp(1 / cost) + count - 1) / count),
    )


def _logistic_censorship() -> Example:
    return Example(
        "a logistic payoff on Beta(2, 2): reveal the states below 0.460 and pool the rest",
        Prior.from_distribution(torch.distributions.Beta(2.0, 2.0)),
        lambda m: torch.sigmoid((m[:, 0] - 0.6) / 0.08),
        0.4058267,
    )


def _standard_normal() -> Example:
    prior = Prior.from_distribution(torch.distributions.Normal(0.0, 1.0))
    text = "N(0, 1) and m²: with n signals, the Lloyd-Max quantiser"
    return Example(text, prior, lambda m: m[:, 0] ** 2, 1.0, dict(_LLOYD_MAX))


def _correlated_normal() -> Example:
    axis = torch.arange(10, dtype=torch.float64)
    covariance = 0.5 ** (axis[:, None] - axis).abs()
    form = 0.1 - torch.eye(10, dtype=torch.float64) / 2
    # Revealing the directions with positive eigenvalues is optimal, and here there is one.
    value = float(torch.linalg.eigvals(covariance @ form).real.clamp(min=0).sum())
    return Example(
        "a 10-D normal with correlations 0.5^|i−j|, and mᵀ(11ᵀ/10 − I/2)m",
        Prior.from_distribution(torch.distributions.MultivariateNormal(0 * axis, covariance)),
        lambda m: m.sum(1) ** 2 / 10 - m.square().sum(1) / 2,
        value,
        {count: value * share for count, share in _LLOYD_MAX.items()},
    )


_BUILDERS: dict[str, Callable[[], Example]] = {
    "monopolist": lambda: Example(
        "two products at prices 1 and 1.25, with qualities uniform on [0, 2]²",
        _cube(2, 2.0),
        Monopolist([1.0, 1.25]),
        0.2647754,
    ),
    "one_product": lambda: Example(
        "one product at price 1, with quality uniform on [0, 2]: cut at 2√2 − 2",
        _cube(1, 2.0),
        Monopolist([1.0]),
        3 - 2 * math.sqrt(2),
    ),
    "censorship": lambda: Example(
        "3m² − 2m³ on [0, 1]: reveal the states below 1/4 and pool the rest",
        _cube(1),
        lambda m: 3 * m[:, 0] ** 2 - 2 * m[:, 0] ** 3,
        539 / 1024,
        {2: 0.524056, 8: 0.526308},
    ),
    "bi_pooling": lambda: Example(
        "peaks at 1/3 and 2/3 on [0, 1], which only a randomised policy reaches",
        _cube(1),
        lambda m: -1296 * (m[:, 0] - 1 / 3) ** 2 * (m[:, 0] - 2 / 3) ** 2,
        0.0,
    ),
    "threshold": lambda: Example(
        "the receiver acts from a mean of 3/4 on [0, 1]",
        _cube(1),
        FiniteActions([[0, 0], [1, -0.75]], [0, 1]),
        0.5,
    ),
    "staircase": lambda: Example(
        "0, then 1 from 1/3, then 3 from 2/3, on [0, 1]: it takes randomising",
        _cube(1),
        FiniteActions([[0, 0], [3, -1], [6, -3]], [0, 1, 3]),
        25 / 12,
    ),
    "prosecutor": lambda: Example(
        "Kamenica and Gentzkow's prosecutor: 30% are guilty, and the judge convicts from 50%",
        Prior.from_samples([0, 1], [0.7, 0.3]),
        FiniteActions([[0, 0], [1, -0.5]], [0, 1]),
        0.6,
    ),
    "normal": _standard_normal,
    "product": lambda: Example(
        "m₁m₂ on the unit square: reveal y₁ + y₂",
        _cube(2),
        lambda m: m[:, 0] * m[:, 1],
        7 / 24,
        {2: 5 / 18, 3: 73 / 256},
    ),
    "quantisation": lambda: Example(
        "|m − (½, ½)|² on the unit square; the values for 3 and 4 signals are the best found",
        _cube(2),
        lambda m: (m - 0.5).square().sum(1),
        1 / 6,
        {2: 1 / 16, 3: 0.1004869, 4: 1 / 8},
    ),
    "three_peaks": lambda: Example(
        "the lower half and two upper quarters of the square: only a limit of Laguerre diagrams",
        _cube(2),
        _three_peaks,
        0.0,
    ),
    "concave": lambda: Example(
        "a concave payoff on the unit square: say nothing",
        _cube(2),
        lambda m: 1 - (m - 0.5).square().sum(1),
        1.0,
    ),
    "three_thresholds": lambda: Example(
        "1 if all three means reach 3/4 on the unit cube",
        _cube(3),
        FiniteActions(
            [[0, 0, 0, 0], [-1, 0, 0, 0.75], [0, -1, 0, 0.75], [0, 0, -1, 0.75]], [1, 0, 0, 0]
        ),
        1 / 6,
    ),
    "correlated_normal": _correlated_normal,
    "price_discrimination": _price_discrimination,
    "inattention": _inattention,
    "logistic_censorship": _logistic_censorship,
}
