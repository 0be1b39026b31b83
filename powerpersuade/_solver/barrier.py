"""Minimise the convex W(θ) under linear inequalities, by Newton's method with a log barrier."""

from dataclasses import dataclass

import numpy as np
import torch

from .._geometry.measure import Measure, Split
from .._inputs import Array
from .clock import Clock
from .newton import solve_linear

MAX_SLACK = 1e5  # the barrier turns up again here, which keeps every variable finite


@dataclass(frozen=True, eq=False)
class Program:
    """min W(base + basis x) − reward · x, subject to rows x > floors."""

    base: Array  # (n, d + 1)
    basis: Array  # (n (d + 1), variables)
    rows: Array  # (constraints, variables)
    floors: Array
    reward: Array | float = 0.0

    def planes(self, x: Array) -> Array:
        return self.base + (self.basis @ x).reshape(self.base.shape)


def minimise(
    program: Program, x: Array, measure: Measure, eps: float, weight: float, clock: Clock
) -> tuple[Array, Split, bool]:
    """One centring step of the path: the barrier has this `weight`. `x` must be feasible.

    Returns the point, its cells, and whether it converged.
    """
    rows, basis = torch.from_numpy(program.rows), torch.from_numpy(program.basis)

    def assess(x: Array) -> tuple[float, Array, Split, Array]:
        clock.spend(measure.cost(len(program.base)))
        planes, slack = program.planes(x), (rows @ torch.from_numpy(x)).numpy() - program.floors
        split = measure.split(planes, eps)
        barrier = weight * (slack / MAX_SLACK - np.log(np.maximum(slack, 1e-300))).sum()
        pull = (
            torch.from_numpy(weight * (1 / MAX_SLACK - 1 / np.maximum(slack, 1e-300))) @ rows
        ).numpy()
        gradient = split.moments.ravel() @ program.basis - program.reward + pull
        return (
            split.potential(planes) - np.sum(program.reward * x) + barrier,
            gradient,
            split,
            slack,
        )

    value, gradient, split, slack = assess(x)
    prices = None
    for _ in range(60):
        # Multipliers carried from step to step keep the slacks from overshooting (primal-dual).
        prices = (
            weight / slack
            if prices is None
            else np.clip(prices, 1e-3 * weight / slack, 1e3 * weight / slack)
        )
        scaled = rows * torch.from_numpy(np.sqrt(prices / slack))[:, None]
        hessian = (basis.T @ torch.from_numpy(split.hessian) @ basis + scaled.T @ scaled).numpy()
        size = np.sqrt(np.diag(hessian)) + 1e-12
        step = (
            -solve_linear(hessian / np.outer(size, size) + 1e-14 * np.eye(len(x)), gradient / size)
            / size
        )
        decrement = -float(gradient @ step)
        if not decrement > 1e-4 * weight:
            return x, split, abs(decrement) <= 1e-4 * weight
        change = (rows @ torch.from_numpy(step)).numpy()
        length = min(1.0, 0.98 / max(float(np.max(-change / slack, initial=0)), 1e-9))
        for _ in range(40):
            trial = assess(x + length * step)
            # Close to the end the values are all rounding, but the slope can still be trusted.
            if trial[0] < value - 1e-3 * length * decrement or trial[1] @ step <= 0:
                break
            length *= max(0.1, min(0.6, decrement / (decrement + trial[1] @ step)))
        else:
            break
        prices = prices + length * (weight / slack - prices - prices * change / slack)
        x = x + length * step
        value, gradient, split, slack = trial
    return x, split, False
