"""Distributions that are known through points drawn from them, quasi-random where possible."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._inputs import Array
from .cdf.kinds import Distribution, normal
from .frame import Frame
from .law import Law, sobol
from .support import Cloud
from .tabulate.moments import Moments, calibrated

SUPPORT_SIZE = 2**16


class Sampled(Law):
    """A law with a way to draw states. `box` is given when the states fill a known box."""

    support: Cloud
    own = Moments.of()  # the points are reweighted to have these, as far as they are known

    def __init__(self, box: tuple[Array, Array] | None, bounded: bool, own: Moments | None) -> None:
        self.box = box
        self.bounded = bounded
        self.own = own or self.own
        self.support = self.nodes(SUPPORT_SIZE)
        self.low, self.high = box or (self.support.states.min(0), self.support.states.max(0))

    def extremes(self) -> Array:
        return self.support.states

    @property
    def fills_box(self) -> bool:
        return self.box is not None

    def frame(self) -> Frame:
        if self.fills_box:
            return Frame.scaling(self.support.mean(), np.sqrt(self.support.variance()))
        return super().frame()


class Transformed(Sampled):
    """The image of the uniform unit cube under `transform`, reweighted by `density` if given."""

    normal: tuple[Array, Array] | None = None  # (μ, F), if the state is μ + z F for a standard z

    def __init__(
        self,
        transform: Callable[[Array], Array],
        inputs: int,
        box: tuple[Array, Array] | None = None,
        density: Callable[[Array], Array] | None = None,
        *,
        bounded: bool = True,
        own: Moments | None = None,
    ) -> None:
        self.transform = transform
        self.inputs = inputs
        self.density = density
        super().__init__(box, bounded, own)
        if density and self.support.size < SUPPORT_SIZE:  # the density vanishes on part of the box
            self.box = None

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        states = self.transform(sobol(count, self.inputs, seed))
        masses = self.density(states) if self.density else None
        return calibrated(Cloud.of(states, masses), self.own)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if self.density:
            return self.support.draw(count, rng)
        return self.transform(rng.uniform(2.0**-53, 1, (count, self.inputs)))

    @property
    def is_normal(self) -> bool:
        return self.normal is not None

    @property
    def is_uniform_box(self) -> bool:
        return isinstance(self.transform, Stretch) and self.density is None

    def frame(self) -> Frame:
        if self.normal is not None:
            mean, factor = self.normal
            return Frame.of_moments(mean, factor.T @ factor)
        if self.fills_box and self.density is None:
            return Frame.scaling((self.low + self.high) / 2, (self.high - self.low) / 12**0.5)
        return super().frame()

    def has_independent_coordinates(self) -> bool:
        return self.is_uniform_box

    def distributions(self) -> list[Distribution] | None:
        if self.normal is None:
            return None
        mean, factor = self.normal
        covariance = factor.T @ factor
        spreads = np.diag(covariance) ** 0.5
        if np.count_nonzero(covariance) > len(mean) or not spreads.all():
            return None
        return list(map(normal, mean.tolist(), spreads.tolist()))


class Independent(Transformed):
    """Independent coordinates, each with a table or a list of atoms."""

    def __init__(self, marginals: list[Any]) -> None:
        self.marginals = marginals
        tables = [law.refined().support.cloud() for law in marginals]
        own = Moments.of([t.mean() for t in tables], [t.variance() for t in tables])
        own.variance[[law.heavy for law in marginals]] = np.inf
        bounded = all(law.bounded for law in marginals)
        self.heavy = any(law.heavy for law in marginals)
        low, high = np.array([[law.low.item(), law.high.item()] for law in marginals]).T
        box = None
        if bounded and (low < high).all():
            box = low, high
        quantiles = partial(_each_quantile, marginals)
        super().__init__(quantiles, len(marginals), box, bounded=bounded, own=own)

    def frame(self) -> Frame:
        variance = self.support.variance()
        if variance.all():
            return Frame.scaling(self.own.mean, np.sqrt(variance))
        return super().frame()

    def has_independent_coordinates(self) -> bool:
        return True

    def marginal(self, axis: int) -> Law:
        return self.marginals[axis]

    def distributions(self) -> list[Distribution] | None:
        each = [law.distribution for law in self.marginals]
        return each if all(each) else None

    def has_finer_marginal(self, axis: int) -> bool:
        return self.marginal(axis).has_finer_marginal(0)


def _each_quantile(marginals: list[Any], unit: Array) -> Array:
    return np.hstack([law.quantiles(unit[:, [k]]) for k, law in enumerate(marginals)])


class Simulated(Sampled):
    """Plain Monte Carlo, from a function of (count, generator)."""

    def __init__(
        self, sampler: Callable[[int, np.random.Generator], Array], bounded: bool, own: Moments
    ) -> None:
        self.sampler = sampler
        super().__init__(None, bounded, own)

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        return calibrated(Cloud.of(self.sampler(count, np.random.default_rng(seed))), self.own)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.sampler(count, rng)


@dataclass(frozen=True, eq=False)
class Stretch:
    """From the unit cube to a box."""

    low: Array
    high: Array

    def __call__(self, unit: Array) -> Array:
        return self.low + unit * (self.high - self.low)
