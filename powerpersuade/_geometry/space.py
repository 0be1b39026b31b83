"""A prior as the solver sees it: standard coordinates, a domain, and measures to integrate with."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property

import numpy as np
import torch

from .._inputs import Array
from .._numbers import EMPTY
from .._priors.families import gaussian
from .._priors.frame import Frame
from .._priors.law import Law
from .._priors.support import Cloud, mesh
from .cells.shapes import Polygon
from .cloud import CloudMeasure
from .domain import Domain
from .line import LineMeasure
from .measure import Measure
from .pixels import PixelMeasure
from .solid import SHAPES, SolidMeasure
from .strip import Strip

REPLICATES = 4
DRAWN_QUANTILES = 0.002, 0.998  # a picture leaves out the far tails
DRAWN_STATES = 2000  # in a picture
MANY_ATOMS = 2**12
MOST_EXACT_DIMENSIONS = 3  # cells are clipped as intervals, polygons or polyhedra
MOST_KEPT_DIMENSIONS = 16  # the replicates then take 150 MB
LINE_POINTS, CLOUD_POINTS = 2**16, 2**18  # what a last polish affords, on a line and elsewhere


class Space:
    def __init__(self, law: Law, device: torch.device) -> None:
        self.law = law
        self.device = device
        self.atomic = law.atomic
        self.is_normal = law.is_normal
        self.is_uniform_box = law.is_uniform_box
        self.least_mass = EMPTY  # a lighter cell counts as empty
        if self.atomic:  # sums over atoms are exact, so any atom counts
            self.least_mass = min(EMPTY, law.support.masses.min() / 2)
        self.frame = law.frame()
        self.dim = self.frame.rank
        self.exact = _exact_measure(law, self.frame)
        self.points = 2**20  # in `integrate`
        self._strips: dict[tuple[int, bool], Strip] = {}
        self._replicates: dict[int, CloudMeasure] = {}

    @cached_property
    def domain(self) -> Domain:
        if self.law.fills_box:
            return Domain(self.frame.inward(np.stack([self.law.low, self.law.high])), box=True)
        return Domain(self.frame.inward(self.law.extremes()))

    @cached_property
    def solid(self) -> SolidMeasure | None:
        """In two or three dimensions, what cuts the domain into cells, whatever their masses."""
        if isinstance(self.exact, SolidMeasure):
            return self.exact
        return SolidMeasure(self.domain.vertices) if self.dim in SHAPES else None

    def cloud(self, count: int, seed: int = 0, law: Law | None = None) -> CloudMeasure:
        nodes = (law or self.law).nodes(count, seed)
        return CloudMeasure(self.frame.inward(nodes.states), nodes.masses, self.device)

    @cached_property
    def whole(self) -> CloudMeasure:
        """Every atom; for another law, as many points as a last polish can afford."""
        return self.cloud(self._most_points)

    @property
    def _most_points(self) -> int:
        if self.atomic:
            return self.law.support.size
        return LINE_POINTS if self.dim == 1 else CLOUD_POINTS

    @cached_property
    def mean(self) -> Array:
        """E (z, 1). It is (0, 1) but for the error of the points that set the frame."""
        if self.exact is None:
            return np.eye(self.dim + 1)[-1]
        silence = np.zeros((1, self.dim + 1))
        return self.exact.split(silence).moments[0]

    @cached_property
    def refined(self) -> Law:
        return self.law.refined()

    def _replicate(self, seed: int) -> CloudMeasure:
        """Drawing the points can cost more than measuring on them, so a small set is kept."""
        cloud = self._replicates.get(seed) or self.cloud(self._most_points, seed, self.refined)
        if self.dim <= MOST_KEPT_DIMENSIONS:
            self._replicates[seed] = cloud
        return cloud

    def appraisers(self, eps: float) -> Iterator[Measure]:
        """What values a policy: one exact measure, or several that the optimiser did not see."""
        if self.atomic:
            yield self.whole
        elif self.exact is None or (eps and self.dim > 1):
            yield from map(self._replicate, range(1, REPLICATES + 1))
        elif self.refined is self.law:
            yield self.exact
        else:
            yield _exact_measure(self.refined, self.frame) or self.exact

    @cached_property
    def atoms(self) -> Cloud:
        """The states of an atomic prior. Those that repeat are joined, unless there are many."""
        cloud = self.law.support.cloud()
        if self.corners is not None and self.law.corners is not None:
            states = np.zeros((len(self.corners), cloud.dim))
            states[np.arange(len(states)), self.corners] = 1
            return Cloud(states, np.bincount(self.law.corners, cloud.masses)[self.corners])
        if (
            cloud.size > MANY_ATOMS
            and len(np.unique(cloud.states[:MANY_ATOMS], axis=0)) > MANY_ATOMS / 2
        ):
            return cloud
        states, labels = np.unique(cloud.states, axis=0, return_inverse=True)
        return Cloud(states, np.bincount(labels.ravel(), cloud.masses))

    @property
    def is_simplex(self) -> bool:
        """Whether the states are corners of the simplex, so that a mean is a belief."""
        return self.law.corners is not None

    @cached_property
    def corners(self) -> Array | None:
        """If so, the coordinate that is 1 in each of the `atoms`."""
        return None if self.law.corners is None else np.unique(self.law.corners)[::-1].copy()

    @cached_property
    def has_marginals(self) -> bool:
        """Whether the coordinates are independent, each with a table of its own."""
        return self.dim == len(self.law.low) and self.law.has_independent_coordinates()

    @property
    def is_line(self) -> bool:
        """Whether it has one dimension, and a table there. Some such laws have only points."""
        has_table = self.atomic or self.is_normal or self.exact is not None or self.has_marginals
        return self.dim == 1 and has_table

    def strip_along(self, axis: Array, *, coarse: bool = False) -> Strip:
        """The law of z · axis: on a line, for a normal prior, or along a coordinate.

        Where there is only one table, the coarse strip is the same object as the fine one.
        """
        if self.is_normal:
            return _normal_strip(coarse)
        index = int(np.abs(axis).argmax())
        coarse = coarse and self.law.has_finer_marginal(index)
        if (index, coarse) not in self._strips:
            self._strips[index, coarse] = self._strip(index, coarse)
        return self._strips[index, coarse]

    def _strip(self, index: int, coarse: bool) -> Strip:
        if self.atomic:
            return Strip.of_atoms(self.frame.inward(self.atoms.states)[:, 0], self.atoms.masses)
        law = self.law if coarse else self.refined
        marginal = law.marginal(index)
        if marginal is None:  # a uniform box or segment needs no table
            ends = np.array([self.domain.low[index], self.domain.high[index]])
            return Strip.of_bars(ends, np.ones(1))
        if not coarse:
            marginal = marginal.refined()
        return _strip_of(marginal, self.frame.centre[index], self.frame.forward[index, index])

    def integrate(self, total: Callable[[Cloud], Array]) -> tuple[Array, float]:
        """An integral, given how to sum it over points, and the error in the sum of its parts."""
        if self.atomic:
            return total(self.atoms), 0.0
        if self.exact and self.law.bars():
            fine = total(self.refined.nodes(self.points))
            coarse = total(self.law.nodes(self.points // 4))
            return fine, abs(float(np.sum(fine - coarse)))
        runs = np.array(
            [total(self.refined.nodes(self.points // 4, seed + 1)) for seed in range(REPLICATES)]
        )
        spread = runs.reshape(REPLICATES, -1).sum(1).std(ddof=1)
        return runs.mean(0), float(3 * spread / REPLICATES**0.5)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.frame.inward(self.law.draw(count, rng))

    def examples(self) -> Array | None:
        """Some states for a picture, where cells cannot be drawn: above 2-D, or on a segment."""
        is_segment = len(self.law.low) == 2 and self.dim == 1 and not self.atomic
        if len(self.law.low) <= 2 and not is_segment:
            return None
        return self.law.draw(DRAWN_STATES, np.random.default_rng(0))

    def outline(self) -> Array:
        """The region to draw: a polygon in two dimensions, else two corners of a box."""
        law = self.law
        low, high = law.low, law.high
        if not law.bounded:
            states = law.draw(4000, np.random.default_rng(0))
            low, high = np.quantile(states, DRAWN_QUANTILES, axis=0)
        if law.bounded and self.dim == len(low) == 2:
            return self.frame.outward(np.array(Polygon.hull(self.domain.vertices).points))
        pad = np.where(high == low, np.maximum(np.abs(low) / 10, 1), 0)
        corners = np.stack([low - pad, high + pad])
        if len(low) == 2:
            return mesh(list(corners.T))[[0, 2, 3, 1]]  # anticlockwise
        return corners


def _exact_measure(law: Law, frame: Frame) -> Measure | None:
    """The measure that integrates hard cells without error, if there is one."""
    if not 1 <= frame.rank <= MOST_EXACT_DIMENSIONS:
        return None
    bars = law.bars()
    if bars and frame.rank == 1:
        return LineMeasure(_edges_inward(bars.edges, frame)[0], bars.masses)
    hull = law.uniform_hull()
    if hull is not None:
        return _uniform_measure(frame.inward(hull))
    if bars and frame.rank == 2:
        return PixelMeasure(_edges_inward(bars.edges, frame), bars.masses)
    return None


def _uniform_measure(vertices: Array) -> Measure:
    if vertices.shape[1] == 1:
        return LineMeasure(np.array([vertices.min(), vertices.max()]), np.ones(1))
    return SolidMeasure(vertices)


def _edges_inward(edges: list[Array], frame: Frame) -> list[Array]:
    """A grid's edges, in a frame that keeps the axes."""
    return [(axis - frame.centre[k]) * frame.forward[k, k] for k, axis in enumerate(edges)]


def _strip_of(law: Law, centre: float, scale: float) -> Strip:
    """The strip of (y − centre) · scale, for bars or atoms on the line."""
    if bars := law.bars():
        return Strip.of_bars((bars.edges[0] - centre) * scale, bars.masses)
    atoms = law.support.cloud()
    return Strip.of_atoms((atoms.states[:, 0] - centre) * scale, atoms.masses)


@cache
def _normal_strip(coarse: bool) -> Strip:
    law = gaussian(np.zeros(1), np.ones((1, 1)))
    if not coarse:
        law = law.refined()
    return _strip_of(law, centre=0.0, scale=1.0)
