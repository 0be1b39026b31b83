"""Minimise E[P] over convex P ≥ Φ on a grid, by a primal-dual interior-point method.

The dual has a mass h ≥ 0 of posterior means at each point, and the slack s ≥ 0 by which their
integrated distribution stays below the prior's: w = h + Bᵀs, where B takes second differences. The
Newton system is banded. Each product is weighted by the mass near it, so that a far tail is solved
to as many digits as the bulk, which a general solver's absolute tolerances would not do.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._geometry.strip import Strip
from ..._inputs import Array
from ..._numbers import ROUNDING

MAX_STEPS = 80
TO_BOUNDARY = 0.995  # the share of a slack that one step may use up
BAND = 3
LEAST_MASS = 1e-75  # added where a tail is empty, so that products and ratios stay in range


class Envelope(NamedTuple):
    prices: Array  # P at each point
    masses: Array  # h, with 0 where P is above Φ
    pooled: Array  # whether a pool spans the point, so that P is straight there


def lowest_price(strip: Strip, grid: Array, floor: Array) -> Envelope:
    """`grid` rises from one end of the strip to the other, and `floor` is Φ there."""
    weights, tails, room = _prior_on(strip, grid)
    rates = 1 / np.diff(grid)
    near = weights + tails / len(grid)
    size = 1 + np.abs(floor) + np.abs(grid)
    products = np.concatenate([near * size, (near * size)[1:-1]])
    duals = first = np.concatenate([near, room / 2])  # h, then s
    slacks = products / duals  # P − Φ, then B P
    prices = floor + size
    count = len(grid)
    scales = np.concatenate([size, room / 2]) / np.sqrt(products)
    for _ in range(MAX_STEPS):
        level = float(np.mean(duals * slacks / products))
        if level < ROUNDING:
            break
        short = slacks - np.concatenate([prices - floor, np.diff(np.diff(prices) * rates)])
        unmet = weights - duals[:count] - _spread(duals[count:], rates)
        system = _Newton(rates, duals, slacks, scales, short, unmet)
        _, of_slacks, of_duals = system.step(-duals * slacks)
        # Mehrotra's rule: the more that a step towards 0 would achieve, the lower the aim.
        reached = _stepped(slacks, of_slacks) * _stepped(duals, of_duals)
        aim = level * (np.mean(reached / products) / level) ** 2
        of_prices, of_slacks, of_duals = system.step(
            aim * products - duals * slacks - of_slacks * of_duals
        )
        if not np.isfinite(of_prices).all():
            break
        length = TO_BOUNDARY * _reach(slacks, of_slacks)
        prices = prices + length * of_prices
        slacks = slacks + length * of_slacks
        duals = duals + TO_BOUNDARY * _reach(duals, of_duals) * of_duals
    # Of each product's two factors, one has fallen far more than the other.
    positive = duals / first > slacks / (products / first)
    return Envelope(prices, duals[:count] * positive[:count], np.pad(positive[count:], 1))


def _prior_on(strip: Strip, grid: Array) -> tuple[Array, Array, Array]:
    """The weights, the lighter tail at each point, and the most that s can be inside."""
    weights = strip.hat_weights(grid)
    widths = np.diff(grid)
    below, above = weights.cumsum(), weights[::-1].cumsum()[::-1]
    room = np.minimum(
        (below[:-1] * widths).cumsum()[:-1], (above[1:] * widths)[::-1].cumsum()[::-1][1:]
    )
    return weights, np.minimum(below, above) + LEAST_MASS, room + LEAST_MASS


def _spread(inner: Array, rates: Array) -> Array:
    """Bᵀ s."""
    return np.diff(np.diff(inner, prepend=0, append=0) * rates, prepend=0, append=0)


def _reach(values: Array, changes: Array) -> float:
    return 1 / max(1.0, float((-changes / values).max()))


def _stepped(values: Array, changes: Array) -> Array:
    """After as much of the step as leaves no value negative."""
    return values + _reach(values, changes) * changes


class _Newton:
    """The system in (P, s), interleaved and scaled."""

    def __init__(
        self, rates: Array, duals: Array, slacks: Array, scales: Array, short: Array, unmet: Array
    ) -> None:
        self.duals = duals
        self.slacks = slacks
        self.scales = scales
        self.short = short
        self.unmet = unmet
        count = self.count = len(rates) + 1
        self.places = np.concatenate([2 * np.arange(count), 2 * np.arange(1, count - 1) + 1])
        bands = np.zeros((3 * BAND + 1, 2 * count), order="F")
        bands[2 * BAND] = 1
        ratios = np.concatenate([-duals[:count] / slacks[:count], slacks[count:] / duals[count:]])
        bands[2 * BAND, self.places] = ratios * scales**2
        for shift, entries in enumerate([rates[:-1], -rates[:-1] - rates[1:], rates[1:]]):
            entries = entries * scales[count:] * scales[shift : count - 2 + shift]
            offset = 3 - 2 * shift
            bands[2 * BAND + offset, 2 * shift : 2 * (count - 2 + shift) : 2] = entries
            bands[2 * BAND - offset, 3 : 2 * count - 1 : 2] = entries
        self.factors, self.pivots, _ = lapack.dgbtrf(bands, BAND, BAND, overwrite_ab=True)

    def step(self, change: Array) -> tuple[Array, Array, Array]:
        """The moves of P, the slacks and the duals that change the products by so much."""
        count = self.count
        duals = self.duals
        slacks = self.slacks
        pull = change + duals * self.short
        sides = np.concatenate(
            [self.unmet - pull[:count] / slacks[:count], pull[count:] / duals[count:]]
        )
        side = np.zeros(2 * count)
        side[self.places] = sides * self.scales
        solution, _ = lapack.dgbtrs(self.factors, BAND, BAND, side, self.pivots)
        moves = solution[self.places] * self.scales
        moves[:count] -= self.short[:count]  # now those of P − Φ, then of s
        # The other factor of each product follows: h, then B P.
        solved = np.append(slacks[:count], duals[count:])
        partners = np.append(duals[:count], slacks[count:])
        others = (change - partners * moves) / solved
        return (
            moves[:count] + self.short[:count],
            np.append(moves[:count], others[count:]),
            np.append(others[:count], moves[count:]),
        )
