"""The landscape on which a search climbs, and its iterates."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._geometry.measure import Measure, Split
from .._inputs import Array
from .._numbers import EMPTY, TINY
from .._planes import means_of
from .._transport.newton import Load, balance
from .clock import Clock
from .objective import Objective

LOST_MASS = 1e-10  # cells that miss more than this of the prior are spoilt by rounding
MASS_ERROR = 1e-8  # relative, in masses that were asked for
PAYOFF_COST = 0.6  # rough milliseconds for a call with its gradient
STRIDE = 0.3  # of the planes' steepness: about the offset that moves a facet across a cell


@dataclass(frozen=True, eq=False)
class Iterate:
    """Planes with no empty cell, and all that is known about them."""

    planes: Array  # θ, (n, d + 1)
    eps: float
    split: Split
    means: Array  # (n, d)
    tangents: Array  # T, (n, d + 1)
    curvatures: Array | None  # Φ'' at the means, (n, d, d)
    value: float

    def __len__(self) -> int:
        return len(self.planes)

    @property
    def masses(self) -> Array:
        return self.split.moments[:, -1]

    @property
    def merit(self) -> float:
        """What Newton raises. Its gradient is ∇²W (T − θ), with or without ε."""
        return self.value + self.split.entropy


@dataclass(frozen=True, eq=False)
class Landscape:
    """With `masses`, the offsets of the planes follow from their slopes by transport."""

    measure: Measure
    objective: Objective
    clock: Clock
    masses: Array | None = None

    def on(self, measure: Measure) -> "Landscape":
        return replace(self, measure=measure)

    def split(self, planes: Array, eps: float) -> Split:
        self.clock.spend(self.measure.cost(len(planes)))
        return self.measure.split(planes, eps)

    def at(self, planes: Array, eps: float = 0.0, *, curved: bool = False) -> Iterate | None:
        """None if the masses cannot be met, or rounding has spoilt the cells."""
        if not np.isfinite(planes).all():
            return None
        if self.masses is not None:
            planes = self._balanced(planes, eps, self.masses)
        split = self.split(planes, eps)
        masses = split.moments[:, -1]
        if not abs(masses.sum() - 1) < LOST_MASS:
            return None
        if self.masses is not None and np.abs(masses / self.masses - 1).max() > MASS_ERROR:
            return None
        least = EMPTY if eps else self.objective.space.least_mass
        while split.moments[:, -1].min() <= least:  # again, since a tie may now fall another way
            planes = planes[split.moments[:, -1] > least]
            split = self.split(planes, eps)
        means = self.objective.domain.retract(means_of(split.moments))
        self.clock.spend(PAYOFF_COST)
        if curved:
            values, tangents, curvatures = self.objective.second_order(means)
        else:
            values, tangents = self.objective.tangents(means)
            curvatures = None
        value = float(split.moments[:, -1] @ values)
        return Iterate(planes, eps, split, means, tangents, curvatures, value)

    def curved(self, iterate: Iterate) -> Iterate:
        """With its curvatures."""
        if iterate.curvatures is not None:
            return iterate
        self.clock.spend(PAYOFF_COST)
        return replace(iterate, curvatures=self.objective.second_order(iterate.means)[2])

    def _balanced(self, planes: Array, eps: float, target: Array) -> Array:
        slopes = planes[:, :-1]
        stride = max(STRIDE * float(np.ptp(slopes, axis=0).max()), eps, TINY)
        load = partial(self._load, slopes, eps)
        offsets, _ = balance(load, planes[:, -1], target, tolerance=EMPTY, stride=stride, steps=40)
        return np.column_stack([slopes, offsets])

    def _load(self, slopes: Array, eps: float, offsets: Array) -> Load:
        planes = np.column_stack([slopes, offsets])
        split = self.split(planes, eps)
        width = planes.shape[1]
        return Load(
            split.potential(planes),
            split.moments[:, -1],
            lambda: split.hessian[width - 1 :: width, width - 1 :: width].copy(),
        )


def better(first: Iterate | None, second: Iterate | None, margin: float = 0.0) -> Iterate | None:
    """The first, unless the second earns more by over `margin`."""
    if first is None or (second is not None and second.value > first.value + margin):
        return second
    return first
