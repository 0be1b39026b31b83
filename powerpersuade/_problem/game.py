"""A game with finitely many actions, reduced to what matters on a prior's domain."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._geometry.domain import Domain
from .._inputs import Array
from .._numbers import ROUNDING
from .._payoffs.finite_actions import FiniteActions
from .._planes import lift
from .._priors.frame import Frame

TIED = 1e-9  # an action whose region is thinner than this is best only in a tie


@dataclass(frozen=True, eq=False)
class Game:
    actions: Array  # those that the receiver takes at some possible mean
    normals: list[Array]  # for every action a, rows u_a − u_b with unit slope
    thin: Array  # for every action, whether it is best only in a tie

    @classmethod
    def of(cls, receiver: Array, domain: Domain, probes: Array, *, atomic: bool) -> "Game":
        """Without atoms no mean lies on the boundary, so a tie there does not count."""
        gaps = receiver[:, None] - receiver  # (a, b, d + 1)
        steepness = np.linalg.norm(gaps[..., :-1], axis=2)
        rounding = ROUNDING * np.abs(receiver).max()
        parallel = steepness <= rounding
        beaten = (parallel & (gaps[..., -1] < -rounding)).any(1)
        rivals = ~parallel & _neighbours(receiver)
        normals = [gaps[a, row] / steepness[a, row, None] for a, row in enumerate(rivals)]
        inset = np.append(np.full(domain.dim, 1 if atomic else 1 - 100 * TIED), 1)
        depths = np.array([_depth(rows * inset, domain, probes) for rows in normals])
        return cls(np.flatnonzero(~beaten & (depths > -TIED)), normals, depths < TIED)


def standard_utilities(payoff: FiniteActions, frame: Frame) -> tuple[Array, Array]:
    """The receiver's and the sender's planes, in standard coordinates."""
    planes = list(payoff._arrays())
    planes[0] -= planes[0][0].copy()
    for part in planes:
        part[:, -1] += part[:, :-1] @ frame.centre
    return frame.planes_inward(planes[0]), frame.planes_inward(planes[1])


def revealing_planes(receiver: Array, sender: Array) -> Array:
    """The cells in which an informed receiver takes each action, with ties going to the sender."""
    return receiver / (np.abs(receiver).max() or 1) + 10 * ROUNDING * sender / (
        np.abs(sender).max() or 1
    )


def _depth(normals: Array, domain: Domain, probes: Array) -> float:
    """How far inside all these half-spaces a point of the domain can be; less, if it is ample."""
    seen = float((lift(probes) @ normals.T).min(1, initial=1.0).max())
    if seen > TIED:
        return seen
    from scipy.optimize import linprog  # slow to import, and rarely needed

    loose = domain.box or len(domain.vertices) > 2**14  # too many vertices: settle for their box
    mixing = np.eye(domain.dim) if loose else domain.vertices.T
    size = mixing.shape[1]
    ranges = list(zip(domain.low, domain.high, strict=True)) if loose else [(0, None)] * size
    result = linprog(
        -np.eye(1, size + 1, size)[0],
        np.column_stack([-normals[:, :-1] @ mixing, np.ones(len(normals))]),
        normals[:, -1],
        *(() if loose else (np.append(np.ones(size), 0)[None], [1])),
        bounds=[*ranges, (None, 1)],
        options={"primal_feasibility_tolerance": TIED / 10},
    )
    return float(result.x[-1]) if result.success else 0.0


def _neighbours(receiver: Array) -> Array:
    """With many actions, only those whose regions touch: the edges of the hull of the planes."""
    count, width = receiver.shape
    everyone = np.ones((count, count), dtype=bool)
    if count <= 12 or width > 5:
        return everyone
    try:
        hull = ConvexHull(receiver)
    except QhullError:
        return everyone
    touching = np.zeros_like(everyone)
    upper = hull.simplices[hull.equations[:, -2] > -TIED]
    touching[upper[:, :, None], upper[:, None]] = True
    hidden = ~touching.any(1)  # best nowhere, or only in a tie: it keeps every constraint
    touching[hidden] = ~hidden
    return touching
