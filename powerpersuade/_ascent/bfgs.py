"""Finish a climb where Newton's model fails: at a kink of Φ, or where planes fuse.

Full BFGS with a weak Wolfe line search keeps converging on such functions (Lewis and Overton,
2013). SciPy's versions insist on the strong condition, and stop at the first kink.
"""

import numpy as np
import torch

from .._inputs import Array
from .._numbers import EMPTY, NEGLIGIBLE
from .._problem.landscape import Iterate, Landscape
from .newton import curvature_blocks, solve_linear, times_blocks

ARMIJO, WOLFE = 1e-4, 0.9  # the usual constants of the weak Wolfe conditions
LEAST_BEND = 0.1  # the first metric takes Φ to curve at least this much, or steps would be huge
RIDGE = 1e-6  # of the diagonal: a common shift of the planes changes nothing


def bfgs(landscape: Landscape, start: Iterate, tolerance: float, evaluations: int) -> Iterate:
    current, gradient = start, _gradient(landscape, start)
    inverse = _metric(start)
    gains: list[float] = []
    while evaluations > 0 and len(current) > 1:
        direction = inverse @ gradient
        slope = float(direction @ gradient)
        if not slope > 0:
            break
        found, length, used = _line_search(landscape, current, direction, slope)
        evaluations -= used
        if found is None:
            break
        gains.append(found.merit - current.merit)
        following = _gradient(landscape, found)
        if len(found) < len(current):
            inverse = _metric(found)
        else:
            inverse = _update(inverse, length * direction, gradient - following)
        current, gradient = found, following
        if len(gains) >= 8 and sum(gains[-8:]) < tolerance:
            break
    return current


def _gradient(landscape: Landscape, policy: Iterate) -> Array:
    hessian = policy.split.hessian
    gradient = hessian @ (policy.tangents - policy.planes).ravel()
    if landscape.masses is None:
        return gradient
    offsets = slice(policy.planes.shape[1] - 1, None, policy.planes.shape[1])
    coupling = hessian[offsets, offsets]
    ridge = EMPTY * np.trace(coupling) * np.eye(len(coupling))
    return gradient - hessian[:, offsets] @ solve_linear(coupling + ridge, gradient[offsets])


def _metric(policy: Iterate) -> Array:
    """A first inverse Hessian, which scales each facet by how fast it moves."""
    hessian = policy.split.hessian
    sizes, axes = np.linalg.eigh(curvature_blocks(policy))
    sizes = np.clip(
        np.abs(sizes), LEAST_BEND / policy.masses[:, None] ** 0.5, 30 / policy.masses[:, None]
    )
    bend = times_blocks((axes * sizes[:, None]) @ axes.transpose(0, 2, 1), hessian)
    matrix = torch.from_numpy(hessian) @ torch.from_numpy(bend + np.eye(len(bend)))
    matrix += torch.diag(RIDGE * matrix.diagonal() + NEGLIGIBLE)
    return torch.linalg.inv_ex(matrix).inverse.numpy()


def _line_search(
    landscape: Landscape, policy: Iterate, direction: Array, slope: float
) -> tuple[Iterate | None, float, int]:
    low, high, length = 0.0, np.inf, 1.0
    found = None
    for used in range(1, 21):
        trial = landscape.at(
            policy.planes + length * direction.reshape(len(policy), -1), policy.eps
        )
        if trial is None or not trial.merit > policy.merit + ARMIJO * length * slope:
            high = length
        else:
            found, low = trial, length
            if len(trial) < len(policy) or _gradient(landscape, trial) @ direction < WOLFE * slope:
                return found, low, used
        length = 3 * low if high == np.inf else (low + high) / 2 if low else high / 4
    return found, low, 20


def _update(inverse: Array, step: Array, change: Array) -> Array:
    curvature = step @ change
    if not curvature > 0:
        return inverse
    moved = inverse @ change / curvature
    outer = np.outer(step, (1 + change @ moved) / (2 * curvature) * step - moved)
    return inverse + outer + outer.T
