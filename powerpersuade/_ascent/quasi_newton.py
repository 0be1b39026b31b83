"""The rules of a BFGS climb: the weak Wolfe bracket, and the update of the inverse Hessian.

Full BFGS with a weak Wolfe line search keeps converging at kinks (Lewis and Overton, 2013). SciPy's
versions insist on the strong condition, and stop at the first. Each rule takes one climb, or many
along the leading axes.
"""

import numpy as np

from .._inputs import Array
from .._numbers import TINY

ARMIJO = 1e-4  # a step is too long if it gains less than this share of what its slope promised
WOLFE = 0.9  # a step is too short if more than this share of its slope is left


def least_value(start: Array | float, length: Array | float, slope: Array | float) -> Array | float:
    """What a step from the value `start` must exceed, or it is too long."""
    return start + ARMIJO * length * slope


def next_length(short: Array | float, long: Array | float) -> Array:
    """The step to try between one that was too short, or 0, and one that was too long, or ∞."""
    inside = np.where(short > 0, (short + long) / 2, long / 4)
    return np.where(np.isinf(long), 3 * short, inside)


def updated_inverse(inverse: Array, step: Array, fall: Array) -> Array:
    """The inverse Hessian, (..., n, n), after a `step` along which the gradient fell by `fall`.

    step · fall must be positive, as it is after a step that is not too short.
    """
    curvature = np.vecdot(step, fall)[..., None] + TINY
    moved = (inverse @ fall[..., None])[..., 0] / curvature
    scaled = (1 + np.vecdot(fall, moved)[..., None]) / (2 * curvature) * step - moved
    outer = step[..., :, None] * scaled[..., None, :]
    return inverse + outer + outer.swapaxes(-1, -2)
