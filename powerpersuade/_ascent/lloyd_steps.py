"""Improve a hard partition of points, where the value is a step function of the planes."""

import numpy as np

from .._geometry.cloud import CloudMeasure
from .._numbers import ROUNDING
from .._planes import envelope, group_moments, means_of
from .._problem.landscape import Iterate, Landscape, better

NOT_ALONE = 1.000001  # a cell this much heavier than a point holds another one


def lloyd_steps(
    landscape: Landscape, start: Iterate, tolerance: float, steps: int
) -> tuple[Iterate, bool]:
    """θ ← T while that gains, as it does for a convex Φ. Also says whether θ = T was reached."""
    current = start
    for _ in range(steps):
        trial = landscape.at(current.tangents)
        if trial is None or trial.value < current.value - ROUNDING or len(trial) < len(current) / 2:
            return current, False
        current, gain = trial, trial.value - current.value
        if gain <= tolerance:
            break
    return current, True


def transfer_points(landscape: Landscape, cloud: CloudMeasure, start: Iterate) -> Iterate:
    """Hartigan's rule: move a point when that gains once both means have followed it."""
    lifted, masses = cloud.points.cpu().numpy(), cloud.masses.cpu().numpy()
    points = np.ascontiguousarray(lifted[:, :-1])
    current = start
    for _ in range(50):
        if len(current) == 1:
            break
        labels = envelope(current.planes, points)[1]
        scores = np.einsum("md,nd->mn", lifted, current.tangents)
        own = scores[np.arange(len(points)), labels]
        scores[np.arange(len(points)), labels] = -np.inf
        close = np.argsort(own - scores.max(1))[:128]
        sources, targets = labels[close], scores[close].argmax(1)
        moments, moved = current.split.moments, lifted[close] * masses[close, None]
        possible = moments[sources, -1] > NOT_ALONE * masses[close]
        if not possible.any():
            break
        close, sources, targets, moved = (a[possible] for a in (close, sources, targets, moved))
        after = np.concatenate([moments[sources] - moved, moments[targets] + moved])
        earned = after[:, -1] * landscape.objective.values(
            landscape.objective.domain.retract(means_of(after))
        )
        before = (moments * current.tangents).sum(1)
        gains = earned.reshape(2, -1).sum(0) - before[sources] - before[targets]
        if gains.max() < ROUNDING:
            break
        labels[close[gains.argmax()]] = targets[gains.argmax()]
        means = means_of(group_moments(points, masses, labels, len(current)))
        trial = landscape.at(landscape.objective.tangents(means)[1])
        trial = trial and lloyd_steps(landscape, trial, 0.0, 100)[0]
        if trial is None or better(current, trial, ROUNDING) is current:
            break
        current = trial
    return current
