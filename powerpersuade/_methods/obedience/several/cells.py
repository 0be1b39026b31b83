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
from ...._solution.policies.blend import Blend, Layer
from ...._solution.policies.diagram import Diagram
from ...base import Offer
from ..atoms.program import Obeyed
from .program import program_for, used_profiles

ROUGH_POINTS = 2**12  # only tell where to put the sites of a diagram
PRICED_A_MILLISECOND = 1e5  # entries of the receivers' tables


class Advice(NamedTuple):
    """A partition, and the profiles that are advised in its cells. It need not be obeyed."""

    layer: Layer
    profiles: Array  # (k,), rising
    moments: Array  # (k, d + 1), of the user's states
    value: float


class Reply(NamedTuple):
    """To some multipliers: the advice that earns most when obeying is paid for at those."""

    multipliers: RowWeights
    advice: Advice
    bound: float


class Cells:
    def __init__(self, problem: SeveralProblem) -> None:
        self.problem = problem
        self.space = problem.space
        self.game = problem.game
        self.rough = self.space.exact or self.space.cloud(ROUGH_POINTS)

    def of_planes(self, planes: Array) -> Diagram:
        """From planes of z."""
        return Diagram.of_planes(self.space, planes, 0.0, self.rough.split(planes).moments)

    def around(self, points: Array) -> Diagram:
        """The Voronoi cells of points of z."""
        return self.of_planes(voronoi_planes(points))

    def moments(self, cells: Diagram) -> Array:
        """Of the user's states."""
        self.problem.clock.check()
        moments = np.mean(cells.estimates(self.space).runs, axis=0)
        moments[:, :-1] += moments[:, -1:] * self.space.frame.centre
        return moments

    def contending(self, multipliers: RowWeights) -> tuple[Array, Array]:
        """The profiles that may score most somewhere, and their planes of the user's states."""
        domain = self.space.domain
        planes = self.game.priced(multipliers)
        profiles = contenders(standard_planes(planes, self.space.frame), domain.low, domain.high)
        return profiles, planes[profiles]

    def reply_to(self, multipliers: RowWeights) -> Reply:
        profiles, planes = self.contending(multipliers)
        cells = self.of_planes(standard_planes(planes, self.space.frame))
        moments = self.moments(cells)
        used = np.flatnonzero(moments[:, -1] > 0)
        layer = Layer(cells.select(used), np.eye(len(used)))
        advice = self._advice(layer, profiles[used], moments[used])
        return Reply(multipliers, advice, float(np.vdot(planes[used], moments[used])))

    def best_within(self, cells: Diagram, start: RowWeights | None) -> tuple[Advice, RowWeights]:
        """Of the obeyed advice that treats all states of a cell alike. It raises as `solved`."""
        moments = self.moments(cells)
        is_filled = moments[:, -1] > EMPTY / len(moments)
        filled = moments[is_filled]
        best = self.solved(means_of(filled), filled[:, -1], start)
        profiles, shares = shares_of(best.joint)
        neighbours = (is_filled.cumsum() - 1).clip(0)  # an empty cell does as the one before it
        advice = self._advice(Layer(cells, shares[neighbours]), profiles, shares.T @ filled)
        return advice, best.multipliers

    def solved(self, states: Array, masses: Array, start: RowWeights | None = None) -> Obeyed:
        """Raises `Disobeyed` or `Unsolved`."""
        atoms = Points.at(lift(states), masses)
        *_, best = program_for(self.game, atoms, self.problem.clock).rounds(start)
        return best

    def cost(self, count: int) -> float:
        """Rough milliseconds for a reply that has so many cells."""
        measuring = sum(measure.cost(count) for measure in self.space.appraisers(0.0))
        return measuring + self.game.receivers.size / PRICED_A_MILLISECOND

    def stakes(self, profiles: Array, moments: Array) -> float:
        """Of advice that has these, as the judge will take them."""
        payoffs = np.vecdot(self.game.sender[profiles], moments) / moments[:, -1].clip(TINY)
        return stakes_of(self.problem, moments[:, -1], payoffs)

    def offers(
        self, chances: Array, parts: Sequence[Advice], multipliers: RowWeights
    ) -> Iterator[Offer]:
        yield Multipliers(multipliers)
        yield self.blend(chances, parts, multipliers)

    def blend(self, chances: Array, parts: Sequence[Advice], multipliers: RowWeights) -> Blend:
        """It shows the diagram that the multipliers give."""
        profiles = np.unique(np.concatenate([part.profiles for part in parts]))
        layers = []
        for chance, part in zip(chances / chances.sum(), parts, strict=True):
            shares = np.zeros((len(part.layer.shares), len(profiles)))
            shares[:, np.searchsorted(profiles, part.profiles)] = chance * part.layer.shares
            layers.append(Layer(part.layer.cells, shares))
        planes = standard_planes(self.game.priced(multipliers)[profiles], self.space.frame)
        return Blend(tuple(layers), self.of_planes(planes), profiles)

    def _advice(self, layer: Layer, profiles: Array, moments: Array) -> Advice:
        return Advice(layer, profiles, moments, float(np.vdot(self.game.sender[profiles], moments)))


def shares_of(joint: Array) -> tuple[Array, Array]:
    """The profiles in use, and the probability of each in each state, (states, k).

    A state too rare for the program to place gets the heaviest.
    """
    profiles = used_profiles(joint)
    used = joint[profiles].clip(0)
    used[used.sum(1).argmax(), ~used.any(0)] = 1
    return profiles, (used / used.sum(0)).T.copy()
