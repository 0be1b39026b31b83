"""Climb to a local optimum by damped Newton steps on the condition θ = T.

At an optimum the planes θ can be taken to be the tangents T of Φ at the means. With H = ∇²W and D
the Hessian of Σ m Φ(M / m) in the moments, the step solves (λ − D H) δ = T − θ. At λ = 1 that is
Newton's method. At large λ it is a short step towards T, the natural gradient, which always climbs.
Neither depends on the coordinates.
"""

import numpy as np
import torch

from .._inputs import Array
from .._numbers import NEGLIGIBLE, ROUNDING
from .._problem.landscape import Iterate, Landscape

MAX_UNKNOWNS = 1600  # past this, steps go without the Hessian
STEP_COST, COST_POWER = 0.3, 2.3  # rough milliseconds of overhead; growth with the unknowns
FIRST_DAMPING, RELAX, RETREAT = 0.3, 0.2, 0.02  # at first; after a good step; the least after a bad
POOR, GOOD = 0.2, 0.6  # shares of the promised gain, as in a trust region
MAX_DAMPING = 1e4  # hard cells are stuck by then; a saturated softmax may need far more


def newton(
    landscape: Landscape, start: Iterate, tolerance: float, steps: int
) -> tuple[Iterate, bool]:
    """Returns the best policy seen, and whether the next step promised less than `tolerance`."""
    curved = start.planes.size <= MAX_UNKNOWNS
    current = start
    if curved and start.curvatures is None:
        current = landscape.at(start.planes, start.eps, curved=True) or start
    tolerance = max(tolerance, 4 * landscape.objective.noise)
    damping, failures = FIRST_DAMPING, 0
    for _ in range(steps):
        if len(current) == 1:
            return current, True
        landscape.clock.spend(STEP_COST + curved * (current.planes.size / 150) ** COST_POWER)
        step, slope, promise, damping = _step(landscape, current, damping)
        if curved and 0 <= slope * (1 + damping) < tolerance:
            return current, True
        trial = landscape.at(current.planes + step, current.eps, curved=curved)
        gain = -np.inf if trial is None else trial.merit - current.merit
        if trial is not None and gain > 0:
            current, failures = trial, 0
            damping *= RELAX if gain > GOOD * promise else 1 if gain > POOR * promise else 2
            if not curved and gain < tolerance:
                return current, True
        else:
            if abs(slope) < tolerance and gain > -tolerance:
                return current, damping < 100
            damping, failures = max(4 * damping, RETREAT * 4**failures), failures + 1
        if damping > (1 / NEGLIGIBLE if current.eps else MAX_DAMPING):
            break
    return current, False


def curvature_blocks(policy: Iterate) -> Array:
    """D: the Hessian of m Φ(M / m) in (M, m) for each cell, (n, d + 1, d + 1)."""
    count, dim = policy.means.shape
    if policy.curvatures is None:
        return np.zeros((count, dim + 1, dim + 1))
    chain = np.concatenate(
        [np.broadcast_to(np.eye(dim), (count, dim, dim)), -policy.means[..., None]], 2
    )
    return chain.transpose(0, 2, 1) @ policy.curvatures @ chain / policy.masses[:, None, None]


def times_blocks(blocks: Array, matrix: Array) -> Array:
    return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)


def _step(
    landscape: Landscape, policy: Iterate, damping: float
) -> tuple[Array, float, float, float]:
    """The step, its slope, the gain that the quadratic model promises, and the damping used."""
    residual = (policy.tangents - policy.planes).ravel()
    if policy.curvatures is None:
        step = residual.reshape(policy.planes.shape) / (1 + damping)
        return step, np.inf, 0.0, damping
    hessian = policy.split.hessian
    response = times_blocks(curvature_blocks(policy), hessian)  # D H
    if landscape.masses is None:
        damping = _damp_saddles(hessian, response, damping)
    system = (1 + damping) * np.eye(len(residual)) - response
    if landscape.masses is not None:
        step = _solve_with_masses(system, hessian, residual, policy.planes.shape)
    else:
        step = solve_linear(system, residual)
    moved = hessian @ step
    slope = float(moved @ residual)
    promise = slope - float(moved @ (step - response @ step)) / 2
    return step.reshape(policy.planes.shape), slope, promise, damping


def _damp_saddles(hessian: Array, response: Array, damping: float) -> float:
    """Raise the damping until the model is concave, or Newton would head for a saddle."""
    matrix = torch.from_numpy(hessian)
    bend = matrix @ torch.from_numpy(response)
    ridge = torch.diag(NEGLIGIBLE * (matrix.diagonal() + bend.diagonal().abs()) + ROUNDING / 10)
    while (
        damping < MAX_DAMPING
        and torch.linalg.cholesky_ex((1 + damping) * matrix - bend + ridge).info
    ):
        damping = max(3 * damping, 1 / MAX_DAMPING)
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
    return np.full_like(vector, np.nan) if failed else solution.numpy()
