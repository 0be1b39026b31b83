"""Climb to a local optimum by damped Newton steps on the condition θ = T.

At an optimum the planes θ can be taken to be the tangents T of Φ at the means. With H = ∇²W and D
the Hessian of Σ m Φ(M / m) in the moments, the step solves (λ − D H) δ = T − θ. At λ = 1 that is
Newton's method. At large λ it is a short step towards T, the natural gradient, which always climbs.
Neither depends on the coordinates.
"""

import numpy as np

from .._problem.landscape import Iterate, Landscape
from .newton_steps import MAX_DAMPING, Step, has_model, newton_step

FIRST_DAMPING, RELAX, RETREAT = 0.3, 0.2, 0.02  # at first; after a good step; the least after a bad
POOR, GOOD = 0.2, 0.6  # shares of the promised gain, as in a trust region
MAX_SOFT_DAMPING = 1e9  # a saturated softmax may need far more
TRUSTED_DAMPING = 100  # with more, a step that changes nothing is no sign of an optimum


class _Damping:
    """λ − 1, which falls after a step that kept its promise, and rises after one that did not."""

    def __init__(self, eps: float) -> None:
        self.amount = FIRST_DAMPING
        self.limit = MAX_SOFT_DAMPING if eps else MAX_DAMPING
        self.failures = 0  # in a row

    def adapt(self, step: Step, gain: float) -> None:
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
    curved = has_model(landscape, start)
    if curved and start.curvatures is None:
        start = landscape.curved(start)
    return _ascend(landscape, start, tolerance, steps, curved)


def _ascend(
    landscape: Landscape, current: Iterate, tolerance: float, steps: int, curved: bool
) -> tuple[Iterate, bool]:
    damping = _Damping(current.eps)
    for _ in range(steps):
        if len(current) == 1:
            return current, True
        step = newton_step(landscape, current, damping.amount)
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
