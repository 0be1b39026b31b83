"""Distributions that are known through points drawn from them, quasi-random where possible."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._inputs import Array
from .law import Law, sobol
from .support import Cloud

SUPPORT_SIZE = 2**16


class Sampled(Law):
    """A law with a way to draw states. `box` is given when the states fill a known box."""

    support: Cloud

    def __init__(self, box: tuple[Array, Array] | None, bounded: bool) -> None:
        self.box, self.bounded = box, bounded
        self.support = self.nodes(SUPPORT_SIZE)
        self.low, self.high = box or (self.support.states.min(0), self.support.states.max(0))

    def extremes(self) -> Array:
        return self.support.states


class Transformed(Sampled):
    """The image of the uniform unit cube under `transform`, reweighted by `density` if given."""

    def __init__(
        self,
        transform: Callable[[Array], Array],
        inputs: int,
        box: tuple[Array, Array] | None = None,
        density: Callable[[Array], Array] | None = None,
        *,
        bounded: bool = True,
    ) -> None:
        self.transform, self.inputs, self.density = transform, inputs, density
        super().__init__(box, bounded)
        if density and self.support.size < SUPPORT_SIZE:  # the density vanishes on part of the box
            self.box = None

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        states = self.transform(sobol(count, self.inputs, seed))
        return Cloud.of(states, self.density(states) if self.density else None)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if self.density:
            return self.support.draw(count, rng)
        return self.transform(rng.uniform(2.0**-53, 1, (count, self.inputs)))


class Simulated(Sampled):
    """Plain Monte Carlo, from a function of (count, generator)."""

    def __init__(self, sampler: Callable[[int, np.random.Generator], Array], bounded: bool) -> None:
        self.sampler = sampler
        super().__init__(None, bounded)

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        return Cloud.of(self.sampler(count, np.random.default_rng(seed)))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.sampler(count, rng)


@dataclass(frozen=True, eq=False)
class Stretch:
    """From the unit cube to a box."""

    low: Array
    high: Array

    def __call__(self, unit: Array) -> Array:
        return self.low + unit * (self.high - self.low)
