"""A diagram whose cells are as small as they can be made, in the place of revealing the state."""

from dataclasses import dataclass

import numpy as np

from ..._geometry.space import Space
from ..._inputs import Array, Names
from ..regions import ALL_REVEALED, SHOWN_SIGNALS, Shape
from .base import Appraisal, ArrayPayoff, Policy
from .diagram import Diagram


@dataclass(frozen=True, eq=False)
class StandIn(Policy):
    diagram: Diagram

    def select(self, rows: Array) -> "StandIn":
        return StandIn(self.diagram.select(rows))

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        return self.diagram.measure(space, payoff)

    def describe(self, space: Space, appraisal: Appraisal, names: Names) -> Shape:
        """A few cells are told as what they are, unless each holds one atom."""
        if len(self) > SHOWN_SIGNALS:
            return ALL_REVEALED._replace(stand_ins=np.full(len(self), space.dim))
        if space.atomic and len(self) == space.atoms.size:
            return ALL_REVEALED
        return self.diagram.describe(space, appraisal, names)
