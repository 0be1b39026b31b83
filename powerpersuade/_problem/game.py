"""A game with finitely many actions, reduced to what matters on a prior's domain."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from .._geometry.domain import Domain
from .._inputs import Array
from .._numbers import ROUNDING
from .._payoffs.finite_actions import FiniteActions
from .._planes import lift, raised
from .._priors.frame import Frame

TIED = 1e-9  # an action whose region is thinner than this is best only in a tie
INSET = 1e-7  # of the domain: the rim in which a region counts as a tie on the boundary
TIE_BREAK = 1e-12  # the weight of the sender's utilities: above rounding, and below a tie's width
MAX_VERTICES = 2**14  # with more, an action's region is sought in their bounding box


class BestWhere(NamedTuple):
    """Where an action is a best reply: on the positive side of each of the `normals`."""

    rivals: Array  # the actions b that it must beat
    steepness: Array  # of each u_a − u_b
    normals: Array  # u_a − u_b over that, in standard coordinates


class Exclusion(NamedTuple):
    """Shows that an action a is not taken: Σ_b weight_b (u_a − u_b) is nowhere positive."""

    rivals: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Game:
    actions: Array  # those that the receiver takes at some possible mean
    regions: list[BestWhere]  # for every action
    thin: Array  # for every action, whether it is best only in a tie
    exclusions: dict[int, Exclusion]  # for each action that is not taken

    @classmethod
    def of(cls, receiver: Array, domain: Domain, probes: Array, *, atomic: bool) -> "Game":
        """Without atoms no mean lies on the boundary, so a tie there does not count."""
        rounding = ROUNDING * np.abs(receiver).max()
        inset = np.append(np.full(domain.dim, 1 if atomic else 1 - INSET), 1)
        regions, depths, exclusions = [], [], {}
        for action, neighbours in enumerate(_neighbours(receiver)):
            gaps = receiver[action] - receiver
            steepness = np.linalg.norm(gaps[:, :-1], axis=1)
            parallel = steepness <= rounding
            rivals = np.flatnonzero(~parallel & neighbours)
            region = BestWhere(rivals, steepness[rivals], gaps[rivals] / steepness[rivals, None])
            depth, weights = _depth(region.normals * inset, domain, probes)
            always_better = np.flatnonzero(parallel & (gaps[:, -1] < -rounding))
            if len(always_better):
                exclusions[action] = Exclusion(always_better[:1], np.ones(1))
            elif depth <= -TIED:
                exclusions[action] = Exclusion(rivals, weights / region.steepness)
            regions.append(region)
            depths.append(depth)
        actions = np.array([action for action in range(len(receiver)) if action not in exclusions])
        return cls(actions, regions, np.array(depths) < TIED, exclusions)


def standard_planes(planes: Array, frame: Frame) -> Array:
    """From scores of the user's states to scores of standard coordinates."""
    return frame.planes_inward(raised(planes, planes[:, :-1] @ frame.centre))


def standard_utilities(payoff: FiniteActions, frame: Frame) -> tuple[Array, Array]:
    """The receiver's planes less her first, and the sender's, in standard coordinates."""
    receiver, sender = payoff._arrays()
    return standard_planes(receiver - receiver[0], frame), standard_planes(sender, frame)


def revealing_planes(receiver: Array, sender: Array) -> Array:
    """The cells in which an informed receiver takes each action, with ties going to the sender."""
    hers = receiver / (np.abs(receiver).max() or 1)
    his = sender / (np.abs(sender).max() or 1)
    return hers + TIE_BREAK * his


def _depth(normals: Array, domain: Domain, probes: Array) -> tuple[float, Array]:
    """How far inside all these half-spaces a point of the domain can be; less, if it is ample.

    If that is negative, so is the mix of the half-spaces with the weights that are returned too.
    """
    seen = float((lift(probes) @ normals.T).min(1, initial=1.0).max())
    if seen > TIED:
        return seen, np.zeros(len(normals))
    from scipy.optimize import linprog  # slow to import, and rarely needed

    if domain.box or len(domain.vertices) > MAX_VERTICES:  # the variables are coordinates
        mixing = np.eye(domain.dim)
        limits: dict[str, Any] = {"bounds": [*zip(domain.low, domain.high, strict=True), (None, 1)]}
    else:  # they are shares of the vertices
        mixing = domain.vertices.T
        total = np.append(np.ones(len(domain.vertices)), 0)
        limits = {
            "bounds": [(0, None)] * len(domain.vertices) + [(None, 1)],
            "A_eq": [total],
            "b_eq": [1],
        }
    result = linprog(
        np.append(np.zeros(mixing.shape[1]), -1),
        np.column_stack([-normals[:, :-1] @ mixing, np.ones(len(normals))]),
        normals[:, -1],
        **limits,
        options={"primal_feasibility_tolerance": TIED / 10},
    )
    if not result.success:
        return 0.0, np.zeros(len(normals))
    return float(result.x[-1]), (-result.ineqlin.marginals).clip(0)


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
