"""Cells of a prior, measured as the judge will measure them, and the advice given in each."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...._inputs import Array
from ...._judge.evidence import Multipliers
from ...._judge.several import stakes_of
from ...._numbers import EMPTY, TINY
from ...._payoffs.game import RowWeights
from ...._planes import contenders, lift, means_of, voronoi_planes
from ...._problem.atom_table import Points
from ...._problem.game import standard_planes
from ...._problem.several import SeveralProblem
from ...._solution.audience import is_obeyed
from ...._solution.policies.blend import Blend, Layer
from ...._solution.policies.diagram import Diagram
from ...base import Offer
from ..atoms.program import Obeyed
from .advice import Advice, Partition
from .program import program_for, used_profiles

ROUGH_POINTS = 2**12  # only tell where to put the sites of a diagram
PRICED_A_MILLISECOND = 1e5  # entries of the receivers' tables


class Reply(NamedTuple):
    """To some multipliers: the advice that earns most when obeying is paid for at those."""

    multipliers: RowWeights
    advice: Advice
    bound: float
    error: float  # of the bound, if the cells' moments are estimates


class Cells:
    def __init__(self, problem: SeveralProblem) -> None:
        self.problem = problem
        self.space = problem.space
        self.game = problem.game
        self.rough = self.space.exact or self.space.cloud(ROUGH_POINTS)

    def of_planes(self, planes: Array) -> Diagram:
        """From planes of z."""
        moments = self.rough.split(planes).moments
        moments[moments[:, -1] < EMPTY] = 0  # the mean of such a cell may be all rounding
        return Diagram.of_planes(self.space, planes, 0.0, moments)

    def around(self, points: Array) -> Diagram:
        """The Voronoi cells of points of z."""
        return self.of_planes(voronoi_planes(points))

    def measured(self, cells: Diagram) -> Partition:
        return Partition(cells, self._runs(cells).mean(0))

    def _runs(self, cells: Diagram) -> Array:
        """Each estimate of the moments of the user's states, (runs, cells, d + 1)."""
        self.problem.clock.check()
        runs = np.array(cells.estimates(self.space).runs)
        runs[..., :-1] += runs[..., -1:] * self.space.frame.centre
        return runs

    def contending(self, multipliers: RowWeights) -> tuple[Array, Array]:
        """The profiles that may score most somewhere, and their planes of the user's states."""
        domain = self.space.domain
        planes = self.game.priced(multipliers)
        profiles = contenders(standard_planes(planes, self.space.frame), domain.low, domain.high)
        return profiles, planes[profiles]

    def reply_to(self, multipliers: RowWeights) -> Reply:
        profiles, planes = self.contending(multipliers)
        cells = self.of_planes(standard_planes(planes, self.space.frame))
        runs = self._runs(cells)
        used = np.flatnonzero(runs[..., -1].any(0))
        partition = Partition(cells.select(used), runs.mean(0)[used])
        advice = Advice([partition], [np.eye(len(used))], profiles[used])
        bounds = np.einsum("kd,rkd->r", planes, runs)
        return Reply(multipliers, advice, float(bounds.mean()), float(bounds.std()))

    def best_within(
        self, partitions: Sequence[Partition], chances: Array, start: RowWeights | None
    ) -> tuple[Advice, RowWeights]:
        """Of the obeyed advice that draws one of these partitions. It raises as `solved` does."""
        sizes = [len(partition.cells) for partition in partitions]
        weights = np.repeat(chances, sizes)[:, None]
        moments = weights * np.vstack([partition.moments for partition in partitions])
        is_filled = moments[:, -1] > EMPTY / len(moments)
        best = self.solved(means_of(moments[is_filled]), moments[is_filled, -1], start)
        profiles, shares = shares_of(best.joint)
        neighbours = (is_filled.cumsum() - 1).clip(0)  # an empty cell does as the one before it
        each = np.split(weights * shares[neighbours], np.cumsum(sizes)[:-1])
        return Advice(partitions, each, profiles), best.multipliers

    def best_in(self, cells: Diagram, start: RowWeights | None) -> tuple[Advice, RowWeights]:
        """The same for one."""
        return self.best_within([self.measured(cells)], np.ones(1), start)

    def solved(self, states: Array, masses: Array, start: RowWeights | None = None) -> Obeyed:
        """Raises `Disobeyed` or `Unsolved`."""
        atoms = Points.at(lift(states), masses)
        *_, best = program_for(self.game, atoms, self.problem.clock).rounds(start)
        return best

    def cost(self, count: int) -> float:
        """Rough milliseconds for a reply that has so many cells."""
        measuring = sum(measure.cost(count) for measure in self.space.appraisers(0.0))
        return measuring + self.game.receivers.size / PRICED_A_MILLISECOND

    def value(self, advice: Advice) -> float:
        return advice.value(self.game.sender)

    def is_obeyed(self, advice: Advice) -> bool:
        """As the judge will ask, so that no better-looking advice displaces some that is."""
        return is_obeyed(self.game, advice.profiles, advice.moments, self.problem.reach)

    def stakes(self, advice: Advice) -> float:
        """As the judge will take them."""
        masses = advice.moments[:, -1]
        payoffs = np.vecdot(self.game.sender[advice.profiles], advice.moments) / masses.clip(TINY)
        return stakes_of(self.problem, masses, payoffs)

    def offers(self, advice: Advice, multipliers: RowWeights) -> Iterator[Offer]:
        """The policy shows the diagram that the multipliers give."""
        yield Multipliers(multipliers)
        planes = standard_planes(self.game.priced(multipliers)[advice.profiles], self.space.frame)
        pairs = zip(advice.partitions, advice.shares, strict=True)
        layers = tuple(Layer(partition.cells, shares) for partition, shares in pairs)
        yield Blend(layers, self.of_planes(planes), advice.profiles)


def shares_of(joint: Array) -> tuple[Array, Array]:
    """The profiles in use, and the probability of each in each state, (states, k).

    A state too rare for the program to place gets the heaviest.
    """
    profiles = used_profiles(joint)
    used = joint[profiles].clip(0)
    used[used.sum(1).argmax(), ~used.any(0)] = 1
    return profiles, (used / used.sum(0)).T.copy()
