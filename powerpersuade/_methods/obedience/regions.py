"""Where on a prior's domain each action is a best reply."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ..._geometry.domain import Domain
from ..._inputs import Array
from ..._linear import LinearProgram, Unsolved
from ..._numbers import ROUNDING
from ..._payoffs import ties
from ..._payoffs.game import Game
from ..._planes import lift
from ..._problem.game import standard_planes
from ..._problem.problem import Problem

TIED = 1e-9  # an action whose region is thinner than this is best only in a tie
INSET = 1e-7  # of the domain: the rim in which a region counts as a tie on the boundary
FAR = 1e9  # in standard units: a line of indifference that is further off may as well be here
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
class Regions:
    actions: Array  # those that the receiver takes at some possible mean
    where: list[BestWhere]  # for every action
    thin: Array  # for every action, whether it is best only in a tie
    exclusions: dict[int, Exclusion]  # for each action that is not taken

    @classmethod
    def of(cls, problem: Problem, game: Game) -> "Regions":
        """Without atoms no mean lies on the boundary, so a tie there does not count."""
        space = problem.space
        inset = np.append(np.full(space.dim, 1 if space.atomic else 1 - INSET), 1)
        extent = lift(np.abs(space.frame.centre) + np.abs(space.frame.backward).sum(0))
        receiver = standard_planes(ties.centred(game.receiver), space.frame)
        regions, depths, exclusions = [], [], {}
        for action, neighbours in enumerate(_neighbours(receiver)):
            problem.clock.check()
            advantages = game.advantages(action)
            gaps = standard_planes(advantages, space.frame)
            rounding = ROUNDING * np.abs(advantages) @ extent
            steepness = np.abs(gaps[:, :-1]).max(1)
            parallel = steepness <= rounding
            rivals = np.flatnonzero(~parallel & neighbours)
            lengths = np.linalg.norm(gaps[rivals, :-1] / steepness[rivals, None], axis=1)
            steepness = steepness[rivals] * lengths
            region = BestWhere(rivals, steepness, gaps[rivals] / steepness[:, None])
            always_better = np.flatnonzero(parallel & (gaps[:, -1] < -rounding))
            depth = -np.inf
            if len(always_better):
                exclusions[action] = Exclusion(always_better[:1], np.ones(1))
            else:
                depth, weights = _depth(
                    region.normals * inset, space.domain, problem.objective.probes
                )
                if depth <= -TIED:
                    exclusions[action] = Exclusion(rivals, weights / steepness)
            regions.append(region)
            depths.append(depth)
        actions = np.array([action for action in range(len(receiver)) if action not in exclusions])
        return cls(actions, regions, np.array(depths) < TIED, exclusions)


def _depth(normals: Array, domain: Domain, probes: Array) -> tuple[float, Array]:
    """How far inside all these half-spaces a point of the domain can be; less, if it is ample.

    If that is negative, so is the mix of the half-spaces with the weights that are returned too.
    """
    seen = float((lift(probes) @ normals.T).min(1, initial=1.0).max())
    if seen > TIED:
        return seen, np.zeros(len(normals))
    count = len(normals)
    program = LinearProgram()
    program.add_rows(-normals[:, -1].clip(-FAR, FAR), np.full(count, np.inf))
    program.add_columns(np.ones(1), -np.ones((count, 1)), least=-np.inf, most=1)  # the depth
    if domain.box or len(domain.vertices) > MAX_VERTICES:  # the coordinates
        program.add_columns(np.zeros(domain.dim), normals[:, :-1], domain.low, domain.high)
    else:  # the shares of the vertices
        program.add_columns(np.zeros(len(domain.vertices)), normals[:, :-1] @ domain.vertices.T)
        program.add_rows(
            np.ones(1), np.ones(1), np.append(0.0, np.ones(len(domain.vertices)))[None]
        )
    try:
        x, duals = program.solve()
    except Unsolved:
        return 0.0, np.zeros(count)
    return float(x[0]), (-duals[:count]).clip(0)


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
