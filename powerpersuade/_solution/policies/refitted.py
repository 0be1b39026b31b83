"""A solution's policy, to be measured under any prior."""

from dataclasses import dataclass

from ..._geometry.space import Space
from ..._inputs import Array
from .base import Appraisal, ArrayPayoff, Policy
from .diagram import Diagram
from .table import with_intended_means


@dataclass(frozen=True, eq=False)
class Refitted(Policy):
    """Where a signal has its old mean but for rounding, that mean counts, as it may be on a tie."""

    policy: Policy
    means: Array
    advice: Array | None = None

    @property
    def diagram(self) -> Diagram:  # type: ignore[override]
        return self.policy.diagram

    @property
    def revealed(self) -> Array:
        return self.policy.revealed

    def select(self, rows: Array) -> "Refitted":
        advice = None if self.advice is None else self.advice[rows]
        return Refitted(self.policy.select(rows), self.means[rows], advice)

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        if self.revealed.any() or not space.atomic:
            return self.policy.measure(space, payoff)
        return with_intended_means(space, payoff, self.policy, self.means)
