"""A solution's policy, to be measured under any prior."""

from dataclasses import dataclass

import numpy as np

from ..._geometry.space import Space
from ..._inputs import Array
from .base import Appraisal, ArrayPayoff, Policy
from .diagram import Diagram
from .table import BELIEF_ROUNDING, rounding_in_means

SAME_MASS = 1e-9  # a softmax whose signals all keep their masses so closely has its old prior


@dataclass(frozen=True, eq=False)
class Refitted(Policy):
    """A softmax matches its fitted means only to rounding, and they may be on a tie.

    So where it has its old masses, and its old means but for rounding, those count.
    """

    policy: Policy
    masses: Array
    means: Array  # NaN in the coordinates that it was not fitted with
    advice: Array | None = None

    @property
    def diagram(self) -> Diagram:  # type: ignore[override]
        return self.policy.diagram

    @property
    def revealed(self) -> Array:
        return self.policy.revealed

    def select(self, rows: Array) -> "Refitted":
        advice = None if self.advice is None else self.advice[rows]
        return Refitted(self.policy.select(rows), self.masses[rows], self.means[rows], advice)

    def measure(self, space: Space, payoff: ArrayPayoff) -> Appraisal:
        found = self.policy.measure(space, payoff)
        if not (space.atomic and self.policy.is_random) or self.revealed.any():
            return found
        if np.abs(found.masses - self.masses[found.used]).max() > SAME_MASS:
            return found
        allowed = rounding_in_means(space, found.masses, found.means)
        if space.is_simplex:
            allowed = BELIEF_ROUNDING * found.means
        means = self.fitted_within(allowed, found)
        return found._replace(means=means, payoffs=payoff(means))

    def fitted_within(self, allowed: Array, found: Appraisal) -> Array:
        """The means that were found, but the fitted ones for signals that are so near to those."""
        fitted = self.means[found.used]
        fitted = np.where(np.isnan(fitted), found.means, fitted)
        are_near = (np.abs(found.means - fitted) <= allowed).all(1)
        return np.where(are_near[:, None], fitted, found.means)
