"""Finish a climb by BFGS where Newton's model fails: at a kink of Φ, or where planes fuse."""

import numpy as np
import torch

from .._inputs import Array
from .._numbers import EMPTY, NEGLIGIBLE
from .._problem.landscape import Iterate, Landscape
from .newton_steps import curvature_blocks, solve_linear, times_blocks
from .quasi_newton import WOLFE, least_value, next_length, updated_inverse

LEAST_BEND = 0.1  # the first metric takes Φ to curve at least this much, or steps would be huge
RIDGE = 1e-6  # of the diagonal: a common shift of the planes changes nothing
PATIENCE = 8  # a climb ends once so many steps together gain less than the tolerance
MAX_TRIALS = 20  # in one line search


def bfgs(landscape: Landscape, start: Iterate, tolerance: float, evaluations: int) -> Iterate:
    current = start
    gradient = _gradient(landscape, start)
    inverse = _metric(start)
    gains: list[float] = []
    while evaluations > 0 and len(current) > 1:
        direction = inverse @ gradient
        slope = float(direction @ gradient)
        if not slope > 0:
            break
        reached, length, used = _line_search(landscape, current, direction, slope)
        evaluations -= used
        if reached is None:
            break
        gains.append(reached.merit - current.merit)
        following = _gradient(landscape, reached)
        step = length * direction
        if len(reached) < len(current):
            inverse = _metric(reached)
        elif step @ (gradient - following) > 0:
            inverse = updated_inverse(inverse, step, gradient - following)
        current, gradient = reached, following
        if len(gains) >= PATIENCE and sum(gains[-PATIENCE:]) < tolerance:
            break
    return current


def _gradient(landscape: Landscape, iterate: Iterate) -> Array:
    hessian = iterate.split.hessian
    gradient = hessian @ (iterate.tangents - iterate.planes).ravel()
    if landscape.masses is None:
        return gradient
    offsets = slice(iterate.planes.shape[1] - 1, None, iterate.planes.shape[1])
    coupling = hessian[offsets, offsets]
    ridge = EMPTY * np.trace(coupling) * np.eye(len(coupling))
    return gradient - hessian[:, offsets] @ solve_linear(coupling + ridge, gradient[offsets])


def _metric(iterate: Iterate) -> Array:
    """A first inverse Hessian, which scales each facet by how fast it moves."""
    hessian = iterate.split.hessian
    sizes, axes = np.linalg.eigh(curvature_blocks(iterate))
    sizes = np.clip(
        np.abs(sizes), LEAST_BEND / iterate.masses[:, None] ** 0.5, 30 / iterate.masses[:, None]
    )
    bend = times_blocks((axes * sizes[:, None]) @ axes.transpose(0, 2, 1), hessian)
    matrix = torch.from_numpy(hessian) @ torch.from_numpy(bend + np.eye(len(bend)))
    matrix += torch.diag(RIDGE * matrix.diagonal() + NEGLIGIBLE)
    return torch.linalg.inv_ex(matrix).inverse.numpy()


def _line_search(
    landscape: Landscape, iterate: Iterate, direction: Array, slope: float
) -> tuple[Iterate | None, float, int]:
    """The longest step that gained enough, its length, and the number of trials."""
    short, long = 0.0, np.inf
    length = 1.0
    reached = None
    for used in range(1, MAX_TRIALS + 1):
        planes = iterate.planes + length * direction.reshape(len(iterate), -1)
        trial = landscape.at(planes, iterate.eps)
        if trial is None or not trial.merit > least_value(iterate.merit, length, slope):
            long = length
        elif len(trial) < len(iterate) or _gradient(landscape, trial) @ direction < WOLFE * slope:
            return trial, length, used
        else:
            reached = trial
            short = length
        length = float(next_length(short, long))
    return reached, short, MAX_TRIALS
