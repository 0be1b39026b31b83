"""Climb to a local optimum by damped Newton steps on the condition θ = T.

At an optimum the planes θ can be taken to be the tangents T of Φ at the means. With H = ∇²W and D
the Hessian of Σ m Φ(M / m) in the moments, the step solves (λ − D H) δ = T − θ. At λ = 1 that is
Newton's method. At large λ it is a short step towards T, the natural gradient, which always climbs.
Neither depends on the coordinates.
"""

from typing import NamedTuple

import numpy as np
import torch

from .._inputs import Array
from .._numbers import NEGLIGIBLE, ROUNDING
from .._problem.landscape import Iterate, Landscape

MAX_UNKNOWNS = 1600  # past this, steps go without the Hessian
STEP_COST, COST_POWER = 0.3, 2.3  # rough milliseconds of overhead; growth with the unknowns
FIRST_DAMPING, RELAX, RETREAT = 0.3, 0.2, 0.02  # at first; after a good step; the least after a bad
POOR, GOOD = 0.2, 0.6  # shares of the promised gain, as in a trust region
MAX_DAMPING = 1e4  # hard cells are stuck by then
MAX_SOFT_DAMPING = 1e9  # a saturated softmax may need far more
LEAST_DAMPING = 1e-4  # from which it is raised at a saddle
TRUSTED_DAMPING = 100  # with more, a step that changes nothing is no sign of an optimum


class _Step(NamedTuple):
    change: Array  # of the planes
    slope: float
    promise: float  # the gain in the quadratic model
    damping: float  # that was used


class _Damping:
    """λ − 1, which falls after a step that kept its promise, and rises after one that did not."""

    def __init__(self, eps: float) -> None:
        self.amount = FIRST_DAMPING
        self.limit = MAX_SOFT_DAMPING if eps else MAX_DAMPING
        self.failures = 0  # in a row

    def adapt(self, step: _Step, gain: float) -> None:
        self.amount = step.damping
        if not gain > 0:
            self.amount = max(4 * self.amount, RETREAT * 4**self.failures)
            self.failures += 1
            return
        self.failures = 0
        if gain > GOOD * step.promise:
            self.amount *= RELAX
        elif not gain > POOR * step.promise:
            self.amount *= 2


def newton(
    landscape: Landscape, start: Iterate, tolerance: float, steps: int
) -> tuple[Iterate, bool]:
    """Returns the best iterate seen, and whether the next step promised less than `tolerance`."""
    tolerance = max(tolerance, 4 * landscape.objective.noise)
    curved = start.planes.size <= MAX_UNKNOWNS
    if curved and start.curvatures is None:
        start = landscape.at(start.planes, start.eps, curved=True) or start
    return _ascend(landscape, start, tolerance, steps, curved)


def _ascend(
    landscape: Landscape, current: Iterate, tolerance: float, steps: int, curved: bool
) -> tuple[Iterate, bool]:
    damping = _Damping(current.eps)
    for _ in range(steps):
        if len(current) == 1:
            return current, True
        landscape.clock.spend(_step_cost(current, curved))
        step = _step(landscape, current, damping.amount)
        if 0 <= step.slope * (1 + step.damping) < tolerance:
            return current, True
        trial = landscape.at(current.planes + step.change, current.eps, curved=curved)
        current, gain = _higher(current, trial)
        if 0 < gain < tolerance and not curved:  # with no model, only the gain can tell
            return current, True
        if -tolerance < gain <= 0 and abs(step.slope) < tolerance:
            return current, step.damping < TRUSTED_DAMPING
        damping.adapt(step, gain)
        if damping.amount > damping.limit:
            break
    return current, False


def _higher(current: Iterate, trial: Iterate | None) -> tuple[Iterate, float]:
    """The one with more merit, and what the trial gained or lost."""
    if trial is None:
        return current, -np.inf
    gain = trial.merit - current.merit
    if gain > 0:
        return trial, gain
    return current, gain


def _step_cost(iterate: Iterate, curved: bool) -> float:
    if not curved:
        return STEP_COST
    return STEP_COST + (iterate.planes.size / 150) ** COST_POWER


def curvature_blocks(iterate: Iterate) -> Array:
    """D: the Hessian of m Φ(M / m) in (M, m) for each cell, (n, d + 1, d + 1)."""
    count, dim = iterate.means.shape
    if iterate.curvatures is None:
        return np.zeros((count, dim + 1, dim + 1))
    chain = np.concatenate(
        [np.broadcast_to(np.eye(dim), (count, dim, dim)), -iterate.means[..., None]], 2
    )
    return chain.transpose(0, 2, 1) @ iterate.curvatures @ chain / iterate.masses[:, None, None]


def times_blocks(blocks: Array, matrix: Array) -> Array:
    return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)


def _step(landscape: Landscape, iterate: Iterate, damping: float) -> _Step:
    residual = (iterate.tangents - iterate.planes).ravel()
    if iterate.curvatures is None:
        step = residual.reshape(iterate.planes.shape) / (1 + damping)
        return _Step(step, slope=np.inf, promise=0.0, damping=damping)
    hessian = iterate.split.hessian
    response = times_blocks(curvature_blocks(iterate), hessian)  # D H
    if landscape.masses is None:
        damping = _damp_saddles(hessian, response, damping)
    system = (1 + damping) * np.eye(len(residual)) - response
    if landscape.masses is not None:
        step = _solve_with_masses(system, hessian, residual, iterate.planes.shape)
    else:
        step = solve_linear(system, residual)
    moved = hessian @ step
    slope = float(moved @ residual)
    promise = slope - float(moved @ (step - response @ step)) / 2
    return _Step(step.reshape(iterate.planes.shape), slope, promise, damping)


def _damp_saddles(hessian: Array, response: Array, damping: float) -> float:
    """Raise the damping until the model is concave, or Newton would head for a saddle."""
    matrix = torch.from_numpy(hessian)
    bend = matrix @ torch.from_numpy(response)
    ridge = torch.diag(NEGLIGIBLE * (matrix.diagonal() + bend.diagonal().abs()) + ROUNDING / 10)
    while (
        damping < MAX_DAMPING
        and torch.linalg.cholesky_ex((1 + damping) * matrix - bend + ridge).info
    ):
        damping = max(3 * damping, LEAST_DAMPING)
    return damping


def _solve_with_masses(
    system: Array, hessian: Array, residual: Array, shape: tuple[int, ...]
) -> Array:
    """Add a multiplier to each offset, and ask that no mass changes: the implicit gradient."""
    count, width = shape
    offsets = np.eye(count * width)[width - 1 :: width]
    bordered = np.block([[system, -offsets.T], [offsets @ hessian, np.ones((count, count))]])
    return solve_linear(bordered, np.pad(residual, (0, count)))[:-count]


def solve_linear(matrix: Array, vector: Array) -> Array:
    """NaN if singular. In torch, because NumPy's thread pool would fight torch's for the cores."""
    solution, failed = torch.linalg.solve_ex(torch.from_numpy(matrix), torch.from_numpy(vector))
    if failed:
        return np.full_like(vector, np.nan)
    return solution.numpy()
