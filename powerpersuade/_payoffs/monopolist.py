"""The revenue of a seller whose buyers have uniform valuations."""

from collections.abc import Iterator
from functools import reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._inputs import as_number, as_vector, is_readable
from .base import Arithmetic, as_means, hold


class Monopolist(Arithmetic, nn.Module):
    """Expected revenue R(q) at fixed prices, when the buyer expects the qualities q.

    The buyer's valuations v are uniform on [0, 1]^d, and product i alone gives her q_i v_i − p_i.
    With unit demand she takes her best product, or nothing. With additive valuations she may also
    take both of two products, for p_1 + p_2 + Δ. R is exact, and differentiable in q, p and Δ.
    A negative quality counts as zero.

    Parameters
    ----------
    prices : (d,)
        Pass an `nn.Parameter` to train them.
    bundle_surcharge : number, optional
        Δ, negative for a discount. None means unit demand, for any number of products.
    """

    prices: Tensor
    bundle_surcharge: Tensor | None

    def __init__(self, prices: Any, bundle_surcharge: Any = None) -> None:
        super().__init__()
        values = as_vector(prices, "prices")
        if (values < 0).any():
            raise ValueError(
                f"prices must not be negative, but row {values.argmin()} is {values.min()}"
            )
        hold(self, "prices", prices, values.shape)
        if bundle_surcharge is None:
            self.register_buffer("bundle_surcharge", None)
            return
        if len(values) != 2:
            raise ValueError(f"bundle_surcharge needs 2 products, but prices has {len(values)}")
        if as_number(bundle_surcharge, "bundle_surcharge") < -values.sum():
            raise ValueError(
                f"bundle_surcharge must be at least {-values.sum()}, which makes the bundle free"
            )
        hold(self, "bundle_surcharge", bundle_surcharge, ())

    def forward(self, means: Any) -> Tensor:
        """Revenue at each row of expected qualities: (k, d) -> (k,)."""
        qualities, prices, delta = self._market(means)
        if delta is None:
            if len(prices) == 2:
                return _unit_demand_of_two(qualities, prices)
            return _unit_demand(qualities, prices)
        if is_readable(delta):
            if delta >= 0:
                return _with_surcharge(qualities, prices, delta)
            return _with_discount(qualities, prices, delta)
        return torch.where(
            delta >= 0,
            _with_surcharge(qualities, prices, delta.clamp(min=0)),
            _with_discount(qualities, prices, delta.clamp(max=0)),
        )

    def buyer_surplus(self, means: Any) -> Tensor:
        """What the buyer expects to gain at each row of qualities: a payoff, like the module."""
        qualities, prices, delta = self._market(means)
        if delta is not None:
            return _additive_surplus(qualities, prices, delta)
        tops = (qualities - prices).relu()
        if len(prices) == 2:
            return _surplus_of_two(tops, prices)
        ends, widths = _pieces(tops)
        nodes = _best_below(tops, prices, ends, widths, len(prices) // 2 + 1)
        return ends[..., -1] - torch.stack([(widths * below).sum(-1) for _, below in nodes]).sum(0)

    def _as_means(self, means: Any) -> Tensor:
        count = self.prices.numel()
        return as_means(means, count, f"the payoff has {count} prices")

    def _market(self, means: Any) -> tuple[Tensor, Tensor, Tensor | None]:
        qualities = self._as_means(means)
        floor = least_quality(qualities.dtype)
        prices = self.prices.to(qualities).reshape(-1).clamp(min=floor)
        if self.bundle_surcharge is None:
            return qualities, prices, None
        return qualities.clamp(min=floor), prices, self.bundle_surcharge.to(qualities).reshape(())

    def extra_repr(self) -> str:
        return f"products={self.prices.numel()}, additive={self.bundle_surcharge is not None}"


def least_quality(dtype: torch.dtype) -> float:
    """The same for a price. Its cube still has a finite inverse."""
    return torch.finfo(dtype).tiny ** 0.25


def _unit_demand(qualities: Tensor, prices: Tensor) -> Tensor:
    """R = ∫ Σ_i (p_i / q_i) Π_{j≠i} F_j(t) dt over the winning utility t ≥ 0.

    F_j(t) = min(1, (t + p_j) / q_j). Between consecutive values of q_j − p_j the integrand is a
    polynomial of degree below d, so Gauss's rule is exact.
    """
    tops = (qualities - prices).relu()  # (k, d), the most that each can give
    if len(prices) == 1:
        return (prices * tops / (tops + prices))[..., 0]
    # At a tie, `sort` and `minimum` would share the gradient out in different ways.
    tops = tops * (1 + 2 * torch.finfo(tops.dtype).eps * torch.ones_like(prices).cumsum(0))
    ends, widths = _pieces(tops)
    # How much of each piece each product competes in: all or none, but continuous in q.
    reach = torch.minimum(ends[..., None], tops[..., None, :])  # (k, piece, product)
    live = torch.diff(reach, dim=-2, prepend=torch.zeros_like(reach[..., :1, :]))
    nodes = _best_below(tops, prices, ends, widths, (len(prices) + 1) // 2)
    return torch.stack(
        [(below * (live * prices / paid).sum(-1)).sum(-1) for paid, below in nodes]
    ).sum(0)


def _pieces(tops: Tensor) -> tuple[Tensor, Tensor]:
    ends = tops.sort(dim=-1).values
    return ends, torch.diff(ends, dim=-1, prepend=torch.zeros_like(ends[..., :1])).clamp(min=0)


def _best_below(
    tops: Tensor, prices: Tensor, ends: Tensor, widths: Tensor, count: int
) -> Iterator[tuple[Tensor, Tensor]]:
    """At each Gauss point t of each piece: t + p_j, and Π_j F_j(t) times the point's weight."""
    for node, weight in zip(*np.polynomial.legendre.leggauss(count), strict=True):
        paid = (ends - widths * float(1 - node) / 2).clamp(min=0)[..., None] + prices
        below = _product((paid / (tops + prices)[..., None, :]).clamp(max=1))
        yield paid, float(weight) / 2 * below


def _additive_surplus(qualities: Tensor, prices: Tensor, delta: Tensor) -> Tensor:
    """Given v₁, the mean over v₂ is a quadratic between a few points, so Gauss's rule is exact."""
    first = qualities[..., :1]
    second = qualities[..., 1:]
    top = second - prices[1]
    zero = torch.zeros_like(first)
    breaks = torch.cat([zero, zero + delta, top, delta - top, zero + delta + prices[1]], -1)
    ends, widths = _pieces(torch.cat([((breaks + prices[0]) / first).clamp(0, 1), zero + 1], -1))
    total = 0 * widths
    for side in -1, 1:
        alone = first * (ends - widths * (1 + side / 3**0.5) / 2) - prices[0]
        lead = top + (alone - delta).relu() - alone.relu()  # the most that adding the second gains
        buys = (lead / second).clamp(0, 1)
        total = total + alone.relu() + buys * (lead - buys * second / 2)
    return (total * widths).sum(-1) / 2


def _unit_demand_of_two(qualities: Tensor, prices: Tensor) -> Tensor:
    """The same integral in closed form, which takes a third of the torch calls."""
    tops = (qualities - prices).relu()  # (k, 2)
    shared = tops.amin(-1, keepdim=True)  # both products compete up to this utility
    spans = tops + prices
    areas = torch.addcmul(
        prices.flip(0) * shared + shared.square() / 2, tops - shared, spans.flip(-1)
    )
    first, second = spans.unbind(-1)
    return (areas * prices).sum(-1) / (first * second)


def _surplus_of_two(tops: Tensor, prices: Tensor) -> Tensor:
    """What each product gives alone, less the lesser of the two gains: ∫ (1 − F₁)(1 − F₂) dt."""
    first, second = tops.unbind(-1)
    first_span, second_span = (tops + prices).unbind(-1)
    low, high = torch.minimum(first, second), torch.maximum(first, second)
    lesser = low.square() * (3 * high - low) / (6 * first_span * second_span)
    return (first.square() / first_span + second.square() / second_span) / 2 - lesser


def _with_surcharge(qualities: Tensor, prices: Tensor, delta: Tensor) -> Tensor:
    """Δ ≥ 0: the bundle sells when each product alone gives more than Δ."""
    tops = (qualities - prices).relu()
    capped = torch.where(tops > delta, delta, tops)  # `minimum` would leak gradient at Δ = 0
    shared = capped.amin(-1, keepdim=True)
    alone = prices.flip(0) * tops + shared.square() / 2 + capped.flip(-1) * (tops - shared)
    both = _product(tops - capped)
    return ((alone * prices).sum(-1) + (prices.sum() + delta) * both) / _product(tops + prices)


def _with_discount(qualities: Tensor, prices: Tensor, delta: Tensor) -> Tensor:
    """Δ ≤ 0: the bundle sells on a rectangle of valuations, less a corner cut off by its price."""
    bundle = prices.sum() + delta
    extra = (prices + delta).relu()  # the price of adding product i to the other one
    leg = bundle - extra.sum()
    start = extra / torch.maximum(qualities, extra)  # (k, 2), shares of valuations
    end = (extra + leg) / torch.maximum(qualities, extra + leg)
    sides = end - start
    overshoot = ((sides * qualities).sum(-1) - leg).relu()
    # The clamp holds anyway, but for rounding and for an enclosure next to a quality of 0.
    corner = _product(sides) - _product((overshoot[..., None] / qualities).clamp(max=1)) / 2
    alone = (1 - end) * start.flip(-1)
    return (alone * prices).sum(-1) + bundle * (_product(1 - start) - corner)


def _product(factors: Tensor) -> Tensor:
    # Not `prod`, whose backward looks for zeros and so waits for the device.
    return reduce(torch.mul, factors.unbind(-1))
