"""Choose the price function's slopes freely, for payoffs whose tangents mislead at kinks and jumps.

Minimise E[P] over planes that lie above Φ at chosen points, then add the points where P is still
below Φ, and repeat. This uses no derivative of Φ. The cells of the result are also a new policy.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag

from .._geometry.cloud import CloudMeasure
from .._inputs import Array
from .._planes import lift, means_of
from .barrier import Program, minimise
from .certificate import Bound, Certifier, raised, surroundings
from .peaks import Peaks, joined, measured
from .policy import Landscape, Policy, better

MAX_UNKNOWNS = 90
POINTS_A_PLANE = 60


def cutting_planes(
    land: Landscape, certifier: Certifier, policy: Policy
) -> Iterator[tuple[Bound, Policy | None]]:
    """Each round's certified bound and policy, for as long as the caller wants them."""
    finder, planes, means = certifier.finder, policy.tangents, policy.means
    owned = [np.empty((0, means.shape[1]))] * len(planes)
    peaks = certifier.certify(planes, means).peaks
    while True:
        peaks = joined(peaks, measured(planes, finder.points, finder.values))
        nearby = surroundings(means, finder.domain.reach, np.append(0, 4.0 ** -np.arange(1, 9)))
        owned = [
            np.concatenate([old, _highest(peaks, k), nearby[k]]) for k, old in enumerate(owned)
        ]
        values = land.objective.values(np.concatenate(owned))
        planes, moments, found = _lowest_above(land, owned, values, planes)
        used = moments[:, -1] > 1e-9
        means = np.where(
            used[:, None],
            finder.domain.retract(means_of(np.where(used[:, None], moments, 1))),
            means,
        )
        owned = _closest(owned, values, planes)
        bound = certifier.certify(planes, means)
        peaks = bound.peaks
        yield bound, found


def _highest(peaks: Peaks, plane: int) -> Array:
    rows = np.flatnonzero(peaks.owners == plane)
    rows = rows[np.argsort(-peaks.excess[rows])]
    spaced = rows[POINTS_A_PLANE // 2 :: 1 + len(rows) // POINTS_A_PLANE]
    return peaks.points[np.concatenate([rows[: POINTS_A_PLANE // 2], spaced])]


def _closest(owned: list[Array], values: Array, planes: Array) -> list[Array]:
    """Keep the points at which each plane nearly touches Φ."""
    parts = np.split(values, np.cumsum([len(points) for points in owned])[:-1])
    gaps = [
        lift(points) @ plane - part
        for points, plane, part in zip(owned, planes, parts, strict=True)
    ]
    return [
        points[np.argsort(gap)[:POINTS_A_PLANE]] for points, gap in zip(owned, gaps, strict=True)
    ]


def _lowest_above(
    land: Landscape, owned: list[Array], values: Array, planes: Array
) -> tuple[Array, Array, Policy | None]:
    """The planes, the moments of their cells, and the best policy seen on the way."""
    rows = block_diag(*map(lift, owned))
    program = Program(np.zeros_like(planes), np.eye(planes.size), rows, values)
    x = raised(planes, (values - rows @ planes.ravel()).max() + 0.01).ravel()
    best = None
    for level in 10.0 ** -np.arange(2, 9):
        eps = level if isinstance(land.measure, CloudMeasure) else 0.0
        x, split = minimise(program, x, land.measure, eps, level / len(values), land.clock)
        if level < 1e-4:
            best = better(best, land.policy(program.planes(x), eps))
    return program.planes(x), split.moments, best
