"""Improve a hard partition of points, where the value is a step function of the planes."""

import numpy as np

from .._geometry.cloud import CloudMeasure
from .._inputs import Array
from .._numbers import ROUNDING
from .._planes import envelope, group_moments, means_of
from .._problem.landscape import Iterate, Landscape

NOT_ALONE = 1.000001  # a cell this much heavier than a point holds another one
MAX_TRANSFERS = 50
CANDIDATES = 128  # the points nearest to a boundary, of which one is moved


def lloyd_steps(
    landscape: Landscape, start: Iterate, tolerance: float, steps: int
) -> tuple[Iterate, bool]:
    """θ ← T while that gains, as it does for a convex Φ. Also says whether θ = T was reached."""
    current = start
    for _ in range(steps):
        trial = landscape.at(current.tangents)
        if trial is None or trial.value < current.value - ROUNDING or len(trial) < len(current) / 2:
            return current, False
        gain = trial.value - current.value
        current = trial
        if gain <= tolerance:
            break
    return current, True


def transfer_points(landscape: Landscape, cloud: CloudMeasure, start: Iterate) -> Iterate:
    """Hartigan's rule: move a point when that gains once both means have followed it."""
    lifted = cloud.points.cpu().numpy()
    masses = cloud.masses.cpu().numpy()
    points = np.ascontiguousarray(lifted[:, :-1])
    current = start
    for _ in range(MAX_TRANSFERS):
        if len(current) == 1:
            break
        labels = envelope(current.planes, points)[1]
        transfer = _best_transfer(landscape, current, lifted, masses, labels)
        if transfer is None:
            break
        row, target = transfer
        labels[row] = target
        means = means_of(group_moments(points, masses, labels, len(current)))
        trial = landscape.at(landscape.objective.tangents(means)[1])
        if trial is None:
            break
        trial, _ = lloyd_steps(landscape, trial, 0.0, 100)
        if not trial.value > current.value + ROUNDING:
            break
        current = trial
    return current


def _best_transfer(
    landscape: Landscape, current: Iterate, lifted: Array, masses: Array, labels: Array
) -> tuple[int, int] | None:
    """The point that gains most by changing its cell, and the new cell. None if no point gains."""
    everything = np.arange(len(labels))
    scores = np.einsum("md,nd->mn", lifted, current.tangents)
    own = scores[everything, labels]
    scores[everything, labels] = -np.inf
    rows = np.argsort(own - scores.max(1))[:CANDIDATES]
    moments = current.split.moments
    rows = rows[moments[labels[rows], -1] > NOT_ALONE * masses[rows]]
    if not len(rows):
        return None
    sources = labels[rows]
    targets = scores[rows].argmax(1)
    moved = lifted[rows] * masses[rows, None]
    after = np.concatenate([moments[sources] - moved, moments[targets] + moved])
    objective = landscape.objective
    earned = after[:, -1] * objective.values(objective.domain.retract(means_of(after)))
    before = (moments * current.tangents).sum(1)
    gains = earned.reshape(2, -1).sum(0) - before[sources] - before[targets]
    best = gains.argmax()
    if gains[best] < ROUNDING:
        return None
    return rows[best], targets[best]
