"""Minimise the convex W(θ) under linear inequalities, by Newton's method with a log barrier."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from .._geometry.measure import Measure, Split
from .._inputs import Array
from .._numbers import NEGLIGIBLE, ROOT_TINY, ROUNDING
from .._problem.clock import Clock
from .newton_steps import STEP_COST, solve_linear

MAX_SLACK = 1e4
DRIFT = 1e3  # how far a carried multiplier may stray from its central value, as a factor
TO_BOUNDARY = 0.98  # the share of a slack that one step may use up
MAX_GROWTH = 100  # of a slack in one step, as a factor: a flat model would promise any
MAX_STEPS, MAX_TRIALS = 60, 30  # of Newton's method, and of one line search
ARMIJO = 1e-3  # the share of the promised fall that a step must deliver
CLOSE = 1e-4  # of the weight: below this decrement, Newton converges quadratically
CENTRED = 1e-3  # of the weight cubed: below this decrement, the point is on the path
BACKTRACK = 0.1, 0.6  # the least and the most that a rejected step keeps of its length
TERMS_A_MILLISECOND = 5e6  # in forming the Hessian
LEAST_SLOPE = 0.01  # flatter planes still get a blur, or ε would fall for ever


@dataclass(frozen=True, eq=False)
class Program:
    """min W(base + basis x) − reward · x, subject to rows x > floors.

    A slack s costs weight · share · (s / turn − log s). That rises again past `turn`, which keeps
    every variable finite.
    """

    base: Array  # (n, d + 1)
    basis: Array  # (n (d + 1), variables)
    rows: Array  # (constraints, variables)
    floors: Array
    reward: Array | float = 0.0
    shares: Array | float = 1.0
    turns: Array | float = MAX_SLACK

    def planes(self, x: Array) -> Array:
        return self.base + _times(self.basis, x).reshape(self.base.shape)


class _Point(NamedTuple):
    x: Array
    value: float
    gradient: Array
    slack: Array
    split: Split


def minimise(
    program: Program,
    x: Array,
    measure: Measure,
    eps: float,
    weight: float,
    clock: Clock,
    *,
    enough: float = 0.0,
) -> tuple[Array, Split]:
    """The point of the barrier's path at this `weight`, and its cells. `x` must be feasible.

    It ends early once a step promises less than `enough`.
    """
    weights = weight * program.shares

    def assess(x: Array) -> _Point:
        clock.spend(measure.cost(len(program.base)))
        planes = program.planes(x)
        slack = np.maximum(_times(program.rows, x) - program.floors, ROOT_TINY)
        split = measure.split(planes, eps)
        barrier = np.sum(weights * (slack / program.turns - np.log(slack)))
        pull = _times(program.rows.T, weights * (1 / program.turns - 1 / slack))
        gradient = _times(program.basis.T, split.moments.ravel()) - program.reward + pull
        value = split.potential(planes) - np.sum(program.reward * x) + barrier
        return _Point(x, value, gradient, slack, split)

    here = assess(x)
    last = np.inf  # the decrement before, if it was in the quadratic phase
    prices = weights / here.slack
    for _ in range(MAX_STEPS):
        # Multipliers carried from step to step keep the slacks from overshooting (primal-dual).
        central = weights / here.slack
        prices = np.clip(prices, central * (1 / DRIFT), central * DRIFT)
        clock.spend(STEP_COST + program.rows.size * len(x) / TERMS_A_MILLISECOND)
        step = _direction(program, here, prices)
        decrement = -float(here.gradient @ step)
        # At small ε the gradient is still large next to the barrier's when the decrement is tiny,
        # so go on for as long as the steps converge quadratically.
        if (
            not decrement > max(enough, CENTRED * min(weight, weight**3))
            or last / 10 < decrement < CLOSE * weight
        ):
            break
        last = decrement if decrement < CLOSE * weight else np.inf
        change = _times(program.rows, step) / here.slack
        accepted = _line_search(assess, here, step, _longest(change), decrement)
        if accepted is None:
            break
        here, length = accepted
        prices = prices + length * (central - prices - prices * change)
        if length < NEGLIGIBLE:  # stuck at a kink of W, where two planes have fused
            break
    return here.x, here.split


def _longest(change: Array) -> float:
    """The share of a step that is safe, if the whole changes each slack by this share of itself."""
    shrinking = np.max(-change / TO_BOUNDARY, initial=0)
    growing = np.max(change / MAX_GROWTH, initial=0)
    return 1 / max(1, shrinking, growing)


def _line_search(
    assess: Callable[[Array], _Point], here: _Point, step: Array, length: float, decrement: float
) -> tuple[_Point, float] | None:
    """Shorten the step until it leads down. Returns the point and the length."""
    for _ in range(MAX_TRIALS):
        trial = assess(here.x + length * step)
        slope = float(trial.gradient @ step)
        # Close to the end the values are all rounding, but the slope can still be trusted.
        if trial.value < here.value - ARMIJO * length * decrement or slope <= 0:
            return trial, length
        if decrement < 10 * ROUNDING and slope < decrement / 2:
            return trial, length
        length *= np.clip(decrement / (decrement + slope), *BACKTRACK)
    return None


def _direction(program: Program, here: _Point, prices: Array) -> Array:
    basis = torch.from_numpy(program.basis)
    scaled = torch.from_numpy(program.rows * np.sqrt(prices / here.slack)[:, None])
    hessian = (basis.T @ torch.from_numpy(here.split.hessian) @ basis + scaled.T @ scaled).numpy()
    size = np.sqrt(np.abs(np.diag(hessian))) + NEGLIGIBLE
    balanced = hessian / np.outer(size, size) + ROUNDING * np.eye(len(size))
    return -solve_linear(balanced, here.gradient / size) / size


def _times(matrix: Array, vector: Array) -> Array:
    return np.einsum("ij,j", matrix, vector)  # not BLAS, whose threads would fight torch's
