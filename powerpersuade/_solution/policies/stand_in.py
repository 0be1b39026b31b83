"""Cells that are as thin as they can be made, in the place of telling a position exactly."""

from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ..._geometry.space import Space
from ..._inputs import Array, Names
from ..fans import outline
from ..regions import ALL_REVEALED, SHOWN_SIGNALS, Shape
from ..saving.section import Document
from .base import Appraisal, ArrayPayoff, Columns, Policy
from .diagram import Diagram
from .revealing import RevealingDiagram


@dataclass(frozen=True, eq=False)
class StandIn(Policy):
    """It is `policy` in all but its description."""

    policy: Diagram | RevealingDiagram
    directions: Array  # in how many each signal would tell more if it could

    @property
    def diagram(self) -> Diagram:  # type: ignore[override]
        return self.policy.diagram

    @property
    def revealed(self) -> Array:
        return self.policy.revealed

    def statistics_of(self, signal: int) -> Array:
        return self.policy.statistics_of(signal)

    def posterior(self, states: Tensor, signals: Tensor, means: Tensor) -> Tensor:
        return self.policy.posterior(states, signals, means)

    def moved(self, columns: Columns) -> Policy:
        return self.policy.moved(columns)

    def select(self, rows: Array) -> "StandIn":
        return StandIn(self.policy.select(rows), self.directions[rows])

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        return self.policy.measure(space, payoff)

    def title(self, *, with_eps: bool) -> str:
        return self.policy.title(with_eps=with_eps)

    def write(self) -> Document:
        return self.policy.write()

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        """A few cells are told as what they are, unless each holds one atom."""
        tells_all = (self.directions == space.dim).all()
        if len(self) <= SHOWN_SIGNALS:
            if tells_all and space.atomic and len(self) == space.atoms.size:
                return ALL_REVEALED
            return self.policy.describe(space, appraisal, names)
        if tells_all:
            return ALL_REVEALED._replace(stand_ins=np.full(len(self), space.dim))
        planes = self.diagram.standard_planes(space)
        shape = outline(
            space, planes, appraisal.masses, appraisal.means, self.directions, self.revealed
        )
        return shape or self.policy.describe(space, appraisal, names)
