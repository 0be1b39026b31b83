"""A prior as the solver sees it: standard coordinates, a domain, and measures to integrate with."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
import torch

from .._inputs import Array
from .._numbers import EMPTY
from .._priors.atoms import Atoms
from .._priors.families import gaussian
from .._priors.frame import Frame
from .._priors.histogram import Histogram
from .._priors.law import Law
from .._priors.polytope import Polytope
from .._priors.sampled import Independent, Sampled, Stretch, Transformed
from .._priors.support import Cloud, mesh
from .cloud import CloudMeasure
from .domain import Domain
from .line import LineMeasure
from .measure import Measure
from .pixels import PixelMeasure
from .shapes import Polygon
from .solid import SolidMeasure
from .strip import Strip

REPLICATES = 4
DRAWN_QUANTILES = 0.002, 0.998  # a picture leaves out the far tails
MANY_ATOMS = 2**12


class Space:
    def __init__(self, law: Law, device: torch.device) -> None:
        self.law, self.device = law, device
        self.atomic = isinstance(law, Atoms)
        # A lighter cell counts as empty. Sums over atoms are exact, so any atom counts.
        self.least_mass = min(EMPTY, law.support.masses.min() / 2) if self.atomic else EMPTY
        self.is_normal = getattr(law, "normal", None) is not None
        self.frame = _frame_of(law, self._box())
        self.points = 2**20  # in `integrate`
        self._strips: dict[tuple[int, bool], Strip] = {}
        self.dim = self.frame.rank
        self.exact = self._exact(law) if self.dim else None

    def _box(self) -> bool:
        law = self.law
        if isinstance(law, Histogram):
            return law.uniform or law.support.dim == 1 or bool(law.support.masses.all())
        return isinstance(law, Sampled) and law.box is not None

    @cached_property
    def domain(self) -> Domain:
        box = self._box()
        corners = np.stack([self.law.low, self.law.high]) if box else self.law.extremes()
        return Domain(self.frame.inward(corners), box=box)

    def _exact(self, law: Law) -> Measure | None:
        """The measure that integrates hard cells without error, if there is one."""
        if isinstance(law, Histogram):
            centre, scale = self.frame.centre, np.diag(self.frame.forward)
            edges = [(a - c) * s for a, c, s in zip(law.edges, centre, scale, strict=True)]
            if self.dim == 1:
                return LineMeasure(edges[0], law.support.masses)
            if law.uniform and self.dim <= 3:
                return SolidMeasure(mesh([axis[[0, -1]] for axis in edges]))
            return PixelMeasure(edges, law.support.masses) if self.dim == 2 else None
        if isinstance(law, Polytope) and self.dim <= 3:
            vertices = self.frame.inward(law.extremes())
            if self.dim == 1:
                return LineMeasure(np.array([vertices.min(), vertices.max()]), np.ones(1))
            return SolidMeasure(vertices)
        return None

    def cloud(self, count: int, seed: int = 0, law: Law | None = None) -> CloudMeasure:
        nodes = (law or self.law).nodes(count, seed)
        return CloudMeasure(self.frame.inward(nodes.states), nodes.masses, self.device)

    @cached_property
    def whole(self) -> CloudMeasure:
        """Every atom; for another law, as many points as a last polish can afford."""
        return self.cloud(
            self.law.support.size if self.atomic else 2**16 if self.dim == 1 else 2**18
        )

    @cached_property
    def mean(self) -> Array:
        """E (z, 1). It is (0, 1) but for the error of the points that set the frame."""
        silence = np.zeros((1, self.dim + 1))
        return self.exact.split(silence).moments[0] if self.exact else np.eye(self.dim + 1)[-1]

    @cached_property
    def refined(self) -> Law:
        return self.law.refined()

    def judges(self, eps: float) -> Iterator[Measure]:
        """What values a policy: one exact measure, or several that the optimiser did not see."""
        if self.atomic:
            yield self.whole
        elif self.exact and (self.dim == 1 or not eps):
            yield (
                self.exact if self.refined is self.law else self._exact(self.refined) or self.exact
            )
        else:
            for seed in range(1, REPLICATES + 1):
                yield self.cloud(2**16 if self.dim == 1 else 2**18, seed, self.refined)

    @cached_property
    def atoms(self) -> Cloud:
        """The states of an atomic prior. Those that repeat are joined, unless there are many."""
        cloud = self.law.support.cloud()
        if (
            cloud.size > MANY_ATOMS
            and len(np.unique(cloud.states[:MANY_ATOMS], axis=0)) > MANY_ATOMS / 2
        ):
            return cloud
        states, labels = np.unique(cloud.states, axis=0, return_inverse=True)
        return Cloud(states, np.bincount(labels.ravel(), cloud.masses))

    @cached_property
    def is_simplex(self) -> bool:
        """Whether the states are corners of the simplex, so that a mean is a belief."""
        if (
            not self.atomic
            or len(self.law.low) < 2
            or self.law.low.min() < 0
            or self.law.high.max() != 1
        ):
            return False
        states = self.atoms.states
        return bool(((states == 0) | (states == 1)).all() and (states.sum(1) == 1).all())

    @property
    def is_uniform_box(self) -> bool:
        law = self.law
        if isinstance(law, Transformed):
            return isinstance(law.transform, Stretch) and law.density is None
        return isinstance(law, Histogram) and law.uniform

    @cached_property
    def has_marginals(self) -> bool:
        """Whether the coordinates are independent, each with a table of its own."""
        law = self.law
        if self.is_uniform_box or isinstance(law, Independent):
            return self.dim == len(law.low)
        if not isinstance(law, Histogram):
            return False
        grid = law.support
        product = reduce(np.multiply.outer, [grid.marginal(k).masses for k in range(grid.dim)])
        return bool(np.abs(product - grid.masses).sum() < EMPTY)

    def strip_along(self, axis: Array, *, coarse: bool = False) -> Strip:
        """The law of z · axis: in one dimension, for a normal prior, or along a coordinate."""
        if self.is_normal:
            return _normal_strip(coarse)
        index = int(np.abs(axis).argmax())
        law = self.law.marginals[index] if isinstance(self.law, Independent) else self.law
        key = index, coarse and getattr(law, "_finer", None) is not None
        if key not in self._strips:
            table = law if key[1] else self.refined if law is self.law else law.refined()
            self._strips[key] = self._strip(table, index)
        return self._strips[key]

    def _strip(self, law: Any, index: int) -> Strip:
        centre, own = self.frame.centre[index], index if law.support.dim > 1 else 0
        scale = self.frame.forward[index, index]
        if isinstance(law, Histogram):
            return Strip.of_bars(
                (law.edges[own] - centre) * scale, law.support.marginal(own).masses
            )
        if law is not self.law:  # a coordinate with atoms
            return Strip.of_atoms((law.cloud.states[:, 0] - centre) * scale, law.cloud.masses)
        if self.atomic:
            return Strip.of_atoms(self.frame.inward(self.atoms.states)[:, 0], self.atoms.masses)
        return Strip.of_bars(
            np.array([self.domain.low[index], self.domain.high[index]]), np.ones(1)
        )

    def integrate(self, total: Callable[[Cloud], Array]) -> tuple[Array, float]:
        """An integral, given how to sum it over points, and the error in the sum of its parts."""
        law = self.law
        if self.atomic:
            return total(self.atoms), 0.0
        if isinstance(law, Histogram) and self.exact:
            fine, coarse = (
                total(self.refined.nodes(self.points)),
                total(law.nodes(self.points // 4)),
            )
            return fine, abs(float(np.sum(fine - coarse)))
        runs = np.array(
            [total(self.refined.nodes(self.points // 4, seed + 1)) for seed in range(REPLICATES)]
        )
        spread = runs.reshape(REPLICATES, -1).sum(1).std(ddof=1)
        return runs.mean(0), float(3 * spread / REPLICATES**0.5)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.frame.inward(self.law.draw(count, rng))

    def examples(self) -> Array | None:
        """Some states for a picture, where there are too many dimensions to draw the cells."""
        return self.law.draw(2000, np.random.default_rng(0)) if len(self.law.low) > 2 else None

    def outline(self) -> Array:
        """The region to draw: a polygon in two dimensions, else two corners of a box."""
        law = self.law
        low, high = law.low, law.high
        if not law.bounded:
            low, high = np.quantile(
                law.draw(4000, np.random.default_rng(0)), DRAWN_QUANTILES, axis=0
            )
        if law.bounded and self.dim == len(low) == 2:
            return self.frame.outward(np.array(Polygon.hull(self.domain.vertices).points))
        pad = (high == low) * np.maximum(np.abs(low) / 10, 1)
        corners = np.stack([low - pad, high + pad])
        return mesh(list(corners.T))[[0, 2, 3, 1]] if len(low) == 2 else corners


@cache
def _normal_strip(coarse: bool) -> Strip:
    law: Any = gaussian(np.zeros(1), np.ones((1, 1)))
    law = law if coarse else law.refined()
    return Strip.of_bars(law.edges[0], law.support.masses)


def _frame_of(law: Law, box: bool) -> Frame:
    if isinstance(law, Transformed) and law.normal:
        return Frame.of_moments(law.normal[0], law.normal[1].T @ law.normal[1])
    if isinstance(law, Independent) and law.support.variance().all():
        return Frame.scaling(law.own.mean, np.sqrt(law.support.variance()))
    if isinstance(law, Histogram):  # keep the axes, so that the cells stay rectangles
        widths = np.array([np.diff(axis).min() for axis in law.edges])
        centre, spread = law.support.mean(), np.sqrt(law.support.variance() + widths**2 / 12)
        if not law.bounded:  # a heavy tail makes the variance a poor measure of the bulk
            cloud = law.support.cloud()
            spread = np.minimum(spread, 16 * cloud.masses @ np.abs(cloud.states - centre))
        return Frame.scaling(centre, spread)
    if box and isinstance(law, Transformed) and law.density is None:
        return Frame.scaling((law.low + law.high) / 2, (law.high - law.low) / 12**0.5)
    if box:
        return Frame.scaling(law.support.mean(), np.sqrt(law.support.variance()))
    return Frame.whitening(law.nodes(2**12) if isinstance(law, Polytope) else law.support.cloud())
