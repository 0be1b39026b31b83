"""A density that is constant on each cell of a grid. The uniform box is the simplest."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._inputs import Array, normalised
from .frame import Frame
from .law import Bars, Law, sobol
from .support import Cloud, Grid, mesh, midpoints

WIDEST_SPREAD = 16  # mean absolute deviations; a larger standard deviation is all tail
PRODUCT_ROUNDING = 1e-12  # the mass by which rounding can part a product from its marginals


class Histogram(Law):
    """Cells with the given `edges` on each axis and `masses` (None: uniform).

    `finer` builds a closer histogram of the density that this one approximates.
    """

    support: Grid

    def __init__(
        self,
        edges: list[Array],
        masses: Array | None = None,
        finer: Callable[[], "Histogram"] | None = None,
        *,
        bounded: bool = True,
    ) -> None:
        self.uniform = masses is None
        self._finer = finer
        self.bounded = bounded
        if masses is None:
            shape = [len(axis) - 1 for axis in edges]
            masses = np.broadcast_to(1 / np.prod(shape), shape)
        else:
            edges, masses = _crop(edges, normalised(masses))
        self.edges = edges
        self.low, self.high = (np.array([axis[end] for axis in edges]) for end in (0, -1))
        self.support = Grid(tuple(midpoints(axis) for axis in edges), masses)

    def refined(self) -> "Histogram":
        return self._finer() if self._finer else self

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        dim = self.support.dim
        if not self._takes_gauss_nodes(count, seed):
            return Cloud.of(self.quantiles(sobol(count, dim, seed)))
        if self.uniform:
            edges = list(np.stack([self.low, self.high], axis=1))
            masses = np.ones((1,) * dim)
        else:
            edges, masses = self.bars()
        parts = max(1, round((count / masses.size) ** (1 / dim) / 2)) + seed
        return _gauss_nodes(edges, masses, parts)

    def _takes_gauss_nodes(self, count: int, seed: int) -> bool:
        """Whether Gauss points in every cell serve better than quasi-random points."""
        dim = self.support.dim
        if dim == 1:
            return True
        if dim > 3 or seed:
            return False
        return self.uniform or 2**dim * self.support.size <= count

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.quantiles(rng.random((count, self.support.dim)))

    def quantiles(self, unit: Array) -> Array:
        """Carry points of the unit cube to states, by the conditional quantile of each axis."""
        if self.uniform:
            return self.low + unit * (self.high - self.low)
        masses = self.support.masses
        states = np.empty_like(unit)
        cell = np.zeros(len(unit), dtype=int)  # flat index over the axes so far
        for axis, edges in enumerate(self.edges):
            size = len(edges) - 1
            marginal = masses.sum(tuple(range(axis + 1, masses.ndim))).ravel()
            below = np.concatenate([[0], np.cumsum(marginal)])
            start, end = below[cell * size], below[(cell + 1) * size]
            level = np.minimum(start + unit[:, axis] * (end - start), np.nextafter(end, 0))
            cell = np.searchsorted(below, level, side="right") - 1
            share = (level - below[cell]) / (below[cell + 1] - below[cell])
            states[:, axis] = edges[cell % size] + share * np.diff(edges)[cell % size]
        return states

    def extremes(self) -> Array:
        used = self.support.masses > 0
        if used.all():
            return self._corners()
        first = used.cumsum(-1) == 1
        last = np.flip(np.flip(used, -1).cumsum(-1), -1) == 1
        outer = used & (first | last)  # the two end cells of each line
        steps = mesh([np.arange(2)] * used.ndim)
        corners = (np.argwhere(outer)[:, None] + steps).reshape(-1, used.ndim)
        return np.column_stack([axis[i] for axis, i in zip(self.edges, corners.T, strict=True)])

    def _corners(self) -> Array:
        return mesh([axis[[0, -1]] for axis in self.edges])

    @property
    def fills_box(self) -> bool:
        return self.uniform or self.support.dim == 1 or bool(self.support.masses.all())

    @property
    def is_uniform_box(self) -> bool:
        return self.uniform

    def frame(self) -> Frame:
        """It keeps the axes, so that the cells stay rectangles."""
        widths = np.array([np.diff(axis).min() for axis in self.edges])
        centre = self.support.mean()
        spread = np.sqrt(self.support.variance() + widths**2 / 12)
        if not self.bounded:  # a heavy tail makes the variance a poor measure of the bulk
            cloud = self.support.cloud()
            deviation = cloud.masses @ np.abs(cloud.states - centre)
            spread = np.minimum(spread, WIDEST_SPREAD * deviation)
        return Frame.scaling(centre, spread)

    def bars(self) -> Bars:
        return Bars(self.edges, self.support.masses)

    def uniform_hull(self) -> Array | None:
        return self._corners() if self.uniform else None

    def has_independent_coordinates(self) -> bool:
        if self.uniform:
            return True
        grid = self.support
        product = reduce(np.multiply.outer, [grid.marginal(k).masses for k in range(grid.dim)])
        return bool(np.abs(product - grid.masses).sum() < PRODUCT_ROUNDING)

    def marginal(self, axis: int) -> "Histogram":
        if self.support.dim == 1:
            return self
        return Histogram([self.edges[axis]], self.support.marginal(axis).masses)

    def has_finer_marginal(self, axis: int) -> bool:
        return self._finer is not None


@dataclass(frozen=True)
class Tabulation:
    """Builds the histogram of a density from its values at the centres of a grid."""

    density: Callable[[Array], Array]
    low: Array
    high: Array
    shape: tuple[int, ...]

    def __call__(self, finer: Callable[[], Histogram] | None = None) -> Histogram:
        edges = grid_edges(self.low, self.high, self.shape)
        values = self.density(mesh([midpoints(axis) for axis in edges]))
        return Histogram(edges, values.reshape(self.shape), finer)


def grid_edges(low: Array, high: Array, shape: tuple[int, ...]) -> list[Array]:
    return [np.linspace(a, b, size + 1) for a, b, size in zip(low, high, shape, strict=True)]


def _crop(edges: list[Array], masses: Array) -> tuple[list[Array], Array]:
    """Remove the empty border."""
    cropped = []
    for axis, lines in enumerate(edges):
        used = np.flatnonzero(masses.any(tuple(k for k in range(masses.ndim) if k != axis)))
        masses = masses.take(np.arange(used[0], used[-1] + 1), axis)
        cropped.append(lines[used[0] : used[-1] + 2])
    return cropped, masses


def _gauss_nodes(edges: list[Array], masses: Array, parts: int) -> Cloud:
    """Two Gauss points an axis in each of `parts` equal parts of every cell."""
    within = ((np.arange(parts)[:, None] + 0.5 + np.array([-1, 1]) / 12**0.5) / parts).ravel()
    axes = [(axis[:-1, None] + np.diff(axis)[:, None] * within).ravel() for axis in edges]
    for axis in range(masses.ndim):
        masses = masses.repeat(len(within), axis)
    return Cloud.of(mesh(axes), masses.ravel())
