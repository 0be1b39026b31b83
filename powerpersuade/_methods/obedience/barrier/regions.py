"""Where on a prior's domain each action is a best reply."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ...._geometry.domain import Domain
from ...._inputs import Array
from ...._linear import LinearProgram, Unsolved
from ...._numbers import ROUNDING
from ...._payoffs import ties
from ...._payoffs.game import Game, RowWeights
from ...._planes import lift, typical_size
from ...._priors.frame import Frame
from ...._problem.atom_table import Points
from ...._problem.game import standard_planes
from ...._problem.problem import Problem
from ..atoms.program import Obedience

TIED = 1e-9  # an action whose region is thinner than this is best only in a tie
INSET = 4e-9  # of the domain: the rim in which a region counts as a tie on the boundary
# Above so many dimensions most regions touch, so with many actions the barrier needs a shortlist.
FEW_DIMENSIONS, MANY_ACTIONS = 3, 22
MANY_NEIGHBOURS = 400  # the same number of actions in fewer dimensions
SHORTLIST = 40
TRIAL_POINTS = 2**11
SPARE_RIVALS = 4  # an action in use gets one more for each dimension, which is as many as can bind
REMOTE = 100  # times the domain's reach: a line of indifference that is further off cannot matter
FEW_ACTIONS, HULL_DIMENSIONS = 12, 4  # a hull pays only with more actions, and in no more axes
WIDEST_HULL = 1e6  # of a typical plane: beside a larger one, Qhull would misplace the others
MAX_VERTICES = 2**14  # with more, an action's region is sought in their bounding box


class BestWhere(NamedTuple):
    """Where an action is a best reply: on the positive side of each of the `normals`."""

    rivals: Array  # the actions b that it must beat
    steepness: Array  # of each u_a − u_b
    normals: Array  # u_a − u_b over that, in standard coordinates

    @classmethod
    def of(cls, rivals: Array, gaps: Array) -> "BestWhere":
        steepness = np.hypot.reduce(gaps[:, :-1], axis=1, initial=0.0)
        return cls(rivals, steepness, gaps / steepness[:, None])

    @classmethod
    def closest(cls, gaps: Array, mean: Array, count: int, kept: Array) -> "BestWhere":
        """Against so many rivals whose lines are closest to the mean, and against the `kept`."""
        rivals = np.flatnonzero(gaps[:, :-1].any(1))
        clearances = cls.of(rivals, gaps[rivals]).normals @ lift(mean)
        closest = np.argsort(clearances)[: min(count, np.sum(clearances < REMOTE))]
        rivals = np.union1d(rivals[closest], np.intersect1d(kept, rivals))
        return cls.of(rivals, gaps[rivals])


class Exclusion(NamedTuple):
    """Shows that an action a is not taken: Σ_b weight_b (u_a − u_b) is nowhere positive."""

    rivals: Array
    weights: Array


@dataclass(frozen=True, eq=False)
class Regions:
    actions: Array  # those that the receiver takes at some possible mean
    where: dict[int, BestWhere]  # for each of those
    depths: Array  # for every action, how far inside its region a mean can be, or less
    exclusions: dict[int, Exclusion]  # for each action that is not taken
    idle: RowWeights  # for the actions that could be taken, but are left out
    is_shortlist: bool = False  # whether some rivals that could matter are left out

    @classmethod
    def of(cls, problem: Problem, game: Game) -> "Regions":
        """Without atoms no mean lies on the boundary, so a tie there does not count."""
        space = problem.space
        most = MANY_ACTIONS if space.dim > FEW_DIMENSIONS else MANY_NEIGHBOURS
        if space.dim > 1 and len(game.sender) > most:
            with suppress(Unsolved):
                return cls._shortlisted(problem, game)
        inset = np.append(np.full(space.dim, 1 if space.atomic else 1 - INSET), 1)
        extent = lift(np.abs(space.frame.centre) + np.abs(space.frame.backward).sum(0))
        reach = np.maximum(-space.domain.low, space.domain.high)
        receiver = standard_planes(ties.centred(game.receiver), space.frame)
        regions, depths, exclusions = {}, [], {}
        for action, neighbours in enumerate(_neighbours(receiver)):
            problem.clock.check()
            advantages = game.advantages(action)
            gaps = standard_planes(advantages, space.frame)
            rounding = ROUNDING * np.abs(advantages) @ extent
            # Of two such actions, one is the better at every mean.
            parallel = np.abs(gaps[:, :-1]).max(1) <= rounding
            is_remote = np.abs(gaps[:, -1]) > REMOTE * np.abs(gaps[:, :-1]) @ reach
            parallel |= is_remote
            rivals = np.flatnonzero(~parallel & neighbours)
            region = BestWhere.of(rivals, gaps[rivals])
            always_better = np.flatnonzero(parallel & (gaps[:, -1] < -rounding))
            depth = -np.inf
            if len(always_better):
                exclusions[action] = Exclusion(always_better[:1], np.ones(1))
            else:
                depth, weights = _depth(
                    region.normals * inset, space.domain, problem.objective.probes
                )
                if depth <= -TIED:
                    exclusions[action] = Exclusion(rivals, weights / region.steepness)
            regions[action] = region
            depths.append(depth)
        actions = np.array([action for action in range(len(receiver)) if action not in exclusions])
        return cls(actions, regions, np.array(depths), exclusions, RowWeights.none())

    @classmethod
    def _shortlisted(cls, problem: Problem, game: Game) -> "Regions":
        """The actions that come closest to being used on some points, with their closest rivals."""
        frame = problem.space.frame
        nodes = problem.space.law.nodes(TRIAL_POINTS)
        atoms = Points.at(lift(nodes.states), nodes.masses)
        *_, best = Obedience(game, atoms, problem.clock).rounds()
        scores = atoms.heights(game.priced(best.multipliers))
        behind = scores.max(0) - scores
        is_used = best.joint.sum(1) > 0
        actions = np.sort(np.argsort(behind.min(1) - is_used)[: max(SHORTLIST, is_used.sum())])
        rows, weights = best.multipliers
        regions = {}
        for action in actions.tolist():
            gaps = standard_planes(game.advantages(action), frame)
            if (gaps[~gaps[:, :-1].any(1), -1] < 0).any():  # a parallel plane is always better
                continue
            mean, count = nodes.states[behind[action].argmin()], SPARE_RIVALS
            if is_used[action]:
                mean = best.joint[action] @ nodes.states / best.joint[action].sum()
                count += frame.rank
            binding = rows[(rows[:, 0] == action) & (weights > 0), 1]
            regions[action] = BestWhere.closest(gaps, frame.inward(mean), count, binding)
        actions = np.array(list(regions))
        is_idle = ~np.isin(rows[:, 0], actions)
        idle = RowWeights(rows[is_idle], weights[is_idle])
        return cls(actions, regions, np.ones(len(is_used)), {}, idle, is_shortlist=True)

    def widened(self, game: Game, frame: Frame, moments: Array) -> "Regions":
        """With the closest rivals of each action that has some mass under these moments."""
        where = dict(self.where)
        for action, own in zip(self.actions.tolist(), moments, strict=True):
            if own[-1] > 1 / TRIAL_POINTS**2:
                gaps = standard_planes(game.advantages(action), frame)
                count = frame.rank + SPARE_RIVALS
                where[action] = BestWhere.closest(
                    gaps, own[:-1] / own[-1], count, where[action].rivals
                )
        return replace(self, where=where)


def _depth(normals: Array, domain: Domain, probes: Array) -> tuple[float, Array]:
    """How far inside all these half-spaces a point of the domain can be; less, if it is ample.

    If that is negative, so is the mix of the half-spaces with the weights that are returned too.
    """
    seen = float((lift(probes) @ normals.T).min(1, initial=1.0).max())
    if seen > TIED:
        return seen, np.zeros(len(normals))
    count = len(normals)
    program = LinearProgram()
    program.add_rows(-normals[:, -1], np.full(count, np.inf))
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
    if (
        count <= FEW_ACTIONS
        or width - 1 > HULL_DIMENSIONS
        or np.abs(receiver).max() > WIDEST_HULL * typical_size(receiver)
    ):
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
