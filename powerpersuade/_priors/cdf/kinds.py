"""The kinds of cdf. They are pickled inside priors."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..._inputs import Array


class Cdf(Protocol):
    def below(self, states: Array) -> Array:
        """P(y ≤ state)."""

    def above(self, states: Array) -> Array:
        """P(y > state), which keeps its digits in the upper tail where 1 − `below` does not."""


@dataclass(frozen=True)
class Distribution:
    """A cdf with the ends of its support, and its mean if a formula gives that."""

    cdf: Cdf
    low: float
    high: float
    mean: float = math.nan


@dataclass(frozen=True)
class Named:
    """A family of scipy.stats. Only its name is kept, so no pickle holds an object of scipy's."""

    name: str
    shapes: tuple[Any, ...] = ()

    def below(self, states: Array) -> Array:
        return self._family().cdf(states, *self.shapes)

    def above(self, states: Array) -> Array:
        return self._family().sf(states, *self.shapes)

    def _family(self) -> Any:
        from scipy import stats  # slow to import

        return getattr(stats, self.name)


@dataclass(frozen=True)
class Foreign:
    """The functions of some other object. A pickle leaves them out, since they may not load."""

    below: Callable[[Array], Array]
    above: Callable[[Array], Array]

    def __reduce__(self) -> tuple[Any, ...]:
        return Lost, ()

    def __deepcopy__(self, memo: Any) -> "Foreign":
        return self


class Lost:
    """What a pickle holds in the place of a foreign cdf."""

    def below(self, states: Array) -> Array:
        raise LookupError("a pickled prior does not keep it, so build the prior again")

    above = below


@dataclass(frozen=True)
class Placed:
    """That of loc + scale · y."""

    cdf: Cdf
    loc: float
    scale: float  # positive

    def below(self, states: Array) -> Array:
        return self.cdf.below((states - self.loc) / self.scale)

    def above(self, states: Array) -> Array:
        return self.cdf.above((states - self.loc) / self.scale)


@dataclass(frozen=True)
class OnIntegers:
    """Between the integers, some of scipy's discrete cdfs interpolate and others are NaN."""

    cdf: Cdf

    def below(self, states: Array) -> Array:
        return self.cdf.below(np.floor(states))

    def above(self, states: Array) -> Array:
        return self.cdf.above(np.floor(states))


@dataclass(frozen=True)
class Mixed:
    weights: tuple[float, ...]
    parts: tuple[Cdf, ...]

    def below(self, states: Array) -> Array:
        return np.average([part.below(states) for part in self.parts], 0, self.weights)

    def above(self, states: Array) -> Array:
        return np.average([part.above(states) for part in self.parts], 0, self.weights)


def normal(mean: float, spread: float) -> Distribution:
    return Distribution(Placed(Named("norm"), mean, spread), -math.inf, math.inf, mean)
