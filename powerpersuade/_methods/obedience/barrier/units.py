"""Units for the sender's utilities, in which the barrier's levels mean something."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._inputs import Array
from ...._planes import lift
from ...._problem.game import standard_planes
from ...._problem.problem import Problem
from .regions import Regions

FAR_FINER = 1e-3  # of the first unit: a second that is not so small would gain nothing
FINEST = 1e-18  # of the first unit: a difference below that is taken for rounding
MILD_FINE = 30  # in the finer unit: a policy that avoids a fine nearly always avoids this one too


class Units(NamedTuple):
    sender: Array  # his planes in standard coordinates, less a common one, over the unit
    unit: float
    level: float  # the prior's mean of that common plane

    @classmethod
    def of_largest(cls, problem: Problem, regions: Regions) -> "Units":
        """No utility of an action that is taken is then above 1."""
        sender = _sender(problem)
        common = sender[regions.actions].mean(0)
        unit = float(np.abs(sender[regions.actions] - common).max() or problem.objective.scale)
        return cls((sender - common) / unit, unit, float(common @ problem.space.mean))

    def finer(self, problem: Problem, regions: Regions, stakes: float) -> Iterator["Units"]:
        """For `stakes` that these may not resolve: first with milder fines, and then as they are.

        A milder fine only raises the bound, and costs nothing if the policy does not pay it.
        """
        sender = _sender(problem)
        taken = sender[regions.actions]
        common = taken[np.abs(taken).max(1).argmin()]
        sizes = np.append(np.abs(taken - common).max(1), stakes)
        unit = float(sizes[sizes > FINEST * self.unit].min(initial=self.unit))
        if stakes == np.inf or unit > FAR_FINER * self.unit:
            return
        true = Units((sender - common) / unit, unit, float(common @ problem.space.mean))
        fines = -highest(problem, true.sender)
        if (fines[regions.actions] > MILD_FINE).any():
            shares = MILD_FINE / np.maximum(fines, MILD_FINE)
            yield true._replace(sender=true.sender * shares[:, None])
        if problem.space.exact:  # points could not resolve such a range
            yield true


def highest(problem: Problem, planes: Array) -> Array:
    """Of each plane, on the domain."""
    return np.vecdot(planes, lift(problem.space.domain.farthest(planes[:, :-1])))


def _sender(problem: Problem) -> Array:
    assert problem.game
    return standard_planes(problem.game.sender, problem.space.frame)
