"""Damped Newton on the convex dual of semi-discrete transport."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch

from .._inputs import Array
from .._numbers import ROUNDING

RIDGE = 1e-3  # of the largest error: holds a cell that already has its mass
ARMIJO = 0.1  # the share of the promised gain that a step must deliver


class Load(NamedTuple):
    """W = E max (or log-sum-exp) of the scores at some offsets, and its derivatives."""

    potential: float
    masses: Array  # (n,)
    coupling: Callable[[], Array]  # (n, n), computed only where a step is taken


def relative_error(masses: Array, target: Array) -> float:
    return float(np.abs(masses / target - 1).max())


def balance(
    load: Callable[[Array], Load],
    offsets: Array,
    target: Array,
    *,
    tolerance: float,
    stride: float,
    steps: int = 100,
) -> tuple[Array, float]:
    """Minimise W(offsets) − target · offsets. Returns the offsets and the error in the masses.

    A ridge keeps each move near `stride`, and so makes an empty cell's step finite. The stride
    grows while full steps succeed, which leaves plain Newton at the end.
    """
    current = load(offsets)
    error = relative_error(current.masses, target)
    for _ in range(steps):
        if not error > tolerance:
            break
        residual = target - current.masses
        ridge = np.maximum(np.abs(residual), RIDGE * error * target) / stride
        step = _solve(current.coupling(), ridge, residual)
        slope = float(residual @ step)
        length = 1.0
        for _ in range(30):
            trial = load(offsets + length * step)
            gain = current.potential - trial.potential + length * float(target @ step)
            if slope * length < ROUNDING * (1 + abs(current.potential)):  # the gain is all rounding
                improved = relative_error(trial.masses, target) < error
            else:
                improved = gain > ARMIJO * length * slope
            if improved:
                break
            length /= 2
        else:
            break
        stride *= 2 if length == 1 else length
        offsets = offsets + length * step
        current = trial
        error = relative_error(current.masses, target)
    return offsets, error


def _solve(coupling: Array, ridge: Array, residual: Array) -> Array:
    matrix = torch.from_numpy(coupling)
    matrix.diagonal().mul_(1 + 10 * ROUNDING).add_(torch.from_numpy(ridge))
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed:
        return residual / matrix.diagonal().numpy()
    return torch.cholesky_solve(torch.from_numpy(residual)[:, None], factor)[:, 0].numpy()
