"""The revenue of a seller whose buyers have uniform valuations."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._inputs import as_number, as_vector, is_readable
from .base import as_means, hold


class Monopolist(nn.Module):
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
        count = self.prices.numel()
        qualities = as_means(means, count, f"the payoff has {count} prices")
        floor = torch.finfo(qualities.dtype).tiny ** 0.25  # its cube still has a finite inverse
        prices = self.prices.to(qualities).reshape(count).clamp(min=floor)
        if self.bundle_surcharge is None:
            return (_unit_demand_of_two if count == 2 else _unit_demand)(qualities, prices)
        delta = self.bundle_surcharge.to(qualities).reshape(())
        qualities = qualities.clamp(min=floor)
        if is_readable(delta):
            return (_with_surcharge if delta >= 0 else _with_discount)(qualities, prices, delta)
        return torch.where(
            delta >= 0,
            _with_surcharge(qualities, prices, delta.clamp(min=0)),
            _with_discount(qualities, prices, delta.clamp(max=0)),
        )

    def extra_repr(self) -> str:
        return f"products={self.prices.numel()}, additive={self.bundle_surcharge is not None}"


def _unit_demand(qualities: Tensor, prices: Tensor) -> Tensor:
    """R = ∫ Σ_i (p_i / q_i) Π_{j≠i} F_j(t) dt over the winning utility t ≥ 0.

    F_j(t) = min(1, (t + p_j) / q_j). Between consecutive values of q_j − p_j the integrand is a
    polynomial of degree below d, so Gauss's rule is exact.
    """
    count = len(prices)
    tops, order = (qualities - prices).relu().sort(dim=-1)  # (k, d), the most each can give
    prices = prices[order]
    widths = torch.diff(tops, dim=-1, prepend=torch.zeros_like(tops[..., :1]))
    revenue = torch.zeros_like(tops[..., 0])
    live = torch.ones(count, count, dtype=torch.bool, device=tops.device).triu()  # (piece, product)
    for node, weight in zip(*np.polynomial.legendre.leggauss((count + 1) // 2), strict=True):
        paid = (tops - widths * float(1 - node) / 2)[..., None] + prices[..., None, :]  # t + p_j
        below = torch.where(live, paid / (tops + prices)[..., None, :], 1).prod(-1)
        rate = (live * prices[..., None, :] / paid).sum(-1)
        revenue = revenue + float(weight) / 2 * (widths * below * rate).sum(-1)
    return revenue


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
    overshoot = torch.minimum(overshoot, qualities.amin(-1))  # true anyway, but for rounding
    corner = _product(sides) - overshoot.square() / (2 * _product(qualities))
    alone = (1 - end) * start.flip(-1)
    return (alone * prices).sum(-1) + bundle * (_product(1 - start) - corner)


def _product(pairs: Tensor) -> Tensor:
    # Not `prod`, whose backward looks for zeros and so waits for the device.
    first, second = pairs.unbind(-1)
    return first * second
