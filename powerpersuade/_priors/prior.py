"""The public description of what the receiver believes before any signal."""

import copy
import math
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from .. import _inputs as inputs
from .._calling import call_once
from .._inputs import Array, Names
from .._labels import text_of
from .._tables import as_counts, collected
from .atoms import Atoms
from .distributions import is_trained, law_of, uniform_box
from .histogram import Histogram, Tabulation, grid_edges
from .law import MAX_STATES, Law
from .polytope import Polytope
from .sampled import Stretch, Transformed
from .shard import Shard
from .support import Grid

DEFAULT_RESOLUTION = {1: 4096, 2: 256, 3: 64}
DETACHED = (
    "a Prior copies its data, so no gradient will reach these tensors. To train what makes the "
    "states, pass them to the module as a batch, model(states); else call .detach() on them"
)
MAX_CATEGORIES = 4096  # the states are a square matrix
FINER_CELLS = 2**20  # in the closer table of a density, which checks the first
MAX_TOTAL = 1e300  # a larger total mass is capped, so that sums over shards stay finite
NARROWEST, WIDEST = 1e-150, 1e150  # ranges of states whose squares float64 can hold


class Prior:
    """The distribution ν of the state y in R^d.

    Build one with `uniform`, `polytope`, `from_density`, `from_samples`, `from_distribution` or
    `categorical`.
    A prior is immutable and holds its own float64 copy of the data.
    """

    _law: Law
    _names: Names
    _total: float  # the mass before normalising, which weighs shards against each other
    _device: torch.device | None

    def __init__(self, *_: Any, **__: Any) -> None:
        raise TypeError(
            "build a Prior with Prior.uniform, .polytope, .from_density, .from_samples, "
            ".from_distribution or .categorical"
        )

    @classmethod
    def _of(cls, law: Law, names: Names = None, total: float = 1.0, source: Any = None) -> "Prior":
        _check_range(law)
        if isinstance(source, Tensor) and source.requires_grad and torch.is_grad_enabled():
            warnings.warn(DETACHED, stacklevel=3)
        prior = object.__new__(cls)
        prior._law = law
        prior._names = names
        prior._total = total
        prior._device = None
        if isinstance(source, Tensor) and source.is_cuda:
            prior._device = source.device
        return prior

    @classmethod
    def uniform(cls, low: Any, high: Any, resolution: Any = None) -> "Prior":
        """Uniform on the box with corners `low` and `high`.

        Parameters
        ----------
        low, high : number or (d,)
            A single number beside a list stands for every axis.
        resolution : int or (d,), optional
            Grid cells an axis: 4096, 256 and 64 in one, two and three dimensions. Above three,
            the default is 65536 quasi-random points instead of a grid.
        """
        start, end = _as_box(low, high)
        shape = _as_shape(resolution, len(start))
        if shape is None:
            return cls._of(Transformed(Stretch(start, end), len(start), (start, end)), source=low)
        return cls._of(Histogram(grid_edges(start, end, shape)), source=low)

    @classmethod
    def polytope(cls, vertices: Any, resolution: Any = None) -> "Prior":
        """Uniform on the convex hull of `vertices`, (m, d).

        The hull may be flat, like the simplex of beliefs. `resolution` is that of a grid on its
        bounding box, as in `uniform`.
        """
        vertices = collected(vertices)
        points = inputs.as_points(vertices, "vertices")
        shape = _as_shape(resolution, points.shape[1])
        names = inputs.column_names(vertices)
        if not np.ptp(points, axis=0).any():  # a single point
            return cls._of(Atoms(points[:1]), names, source=vertices)
        return cls._of(Polytope(points, shape), names, source=vertices)

    @classmethod
    def from_density(cls, density: Any, low: Any, high: Any, resolution: Any = None) -> "Prior":
        """A density on a box. It need not integrate to 1.

        Parameters
        ----------
        density : callable or array
            A function (m, d) -> (m,), in torch or NumPy; or the mass of each grid cell, with axis
            k of the array along coordinate k. A cell's mass is spread evenly over it.
        low, high, resolution
            As in `uniform`. An array sets its own resolution.
        """
        if not callable(density):
            return cls._of(_array_histogram(density, low, high, resolution), source=density)
        start, end = _as_box(low, high)
        shape = _as_shape(resolution, len(start))
        checked = partial(_density_values, density)
        if shape is None:
            return cls._of(Transformed(Stretch(start, end), len(start), (start, end), checked))
        finer = Tabulation(checked, start, end, _finer_shape(shape))
        return cls._of(Tabulation(checked, start, end, shape)(finer), source=low)

    @classmethod
    def from_samples(cls, states: Any, masses: Any = None) -> "Prior":
        """Exactly these states, with equal masses unless told.

        Parameters
        ----------
        states : (m, d) or (m,)
            A tensor, array, list, Series, dict of columns, or a pandas, polars or pyarrow table.
            Column names label plots and tables.
        masses : (m,), optional
            Any non-negative numbers, such as counts. A Series is matched to the rows by its index.
        """
        states, masses = collected(states), collected(masses)
        points = inputs.as_points(states, "states")
        weights = None
        total = float(len(points))
        if masses is not None:
            inputs.as_masses(masses, len(points), "states")
            weights = np.atleast_1d(inputs.lined_up(masses, states, "masses", "states"))
            largest = float(weights.max())
            total = min(largest * float((weights / largest).sum()), MAX_TOTAL)
        return cls._of(Atoms(points, weights), inputs.column_names(states), total, states)

    @classmethod
    def categorical(cls, probabilities: Any) -> "Prior":
        """Finitely many states. Each is a corner of the simplex, so a mean is a belief.

        Parameters
        ----------
        probabilities : (n,)
            A list, or a dict or Series that names the states. Counts will do, such as the
            result of `value_counts()` in pandas or polars.
        """
        probabilities = as_counts(probabilities)
        if not inputs.as_array(probabilities, "probabilities").ndim:
            raise ValueError(
                f"probabilities is the one number {probabilities!r}, but each state needs its own: "
                "for two states, write Prior.categorical([0.7, 0.3])"
            )
        masses = inputs.as_vector(probabilities, "probabilities")
        inputs.as_count(len(masses), "the number of probabilities", most=MAX_CATEGORIES)
        inputs.check_masses(masses, "probabilities")
        names = inputs.row_names(probabilities)
        if names and len(set(names)) < len(names):
            raise ValueError(f"probabilities names a state twice: {list(names)}")
        return cls._of(Atoms(np.eye(len(masses)), masses), names, source=probabilities)

    @classmethod
    def from_distribution(cls, distribution: Any) -> "Prior":
        """A `torch.distributions` object or a frozen `scipy.stats` one, bounded or not.

        A batch or a list of univariate distributions stands for independent coordinates, and a dict
        names them. The prior has the distribution's mean and variance to 1e-3, or it is refused
        with the cause.
        """
        names = None
        if isinstance(distribution, Mapping):
            names = tuple(map(text_of, distribution))
            distribution = list(distribution.values())
        if isinstance(distribution, tuple):
            distribution = list(distribution)
        if torch.is_grad_enabled() and is_trained(distribution):
            warnings.warn(DETACHED, stacklevel=2)
        if box := uniform_box(distribution):
            return cls._of(cls.uniform(*box)._law, names)
        return cls._of(law_of(distribution), names)

    @property
    def dim(self) -> int:
        """The dimension d of the state."""
        return len(self._law.low)

    @property
    def names(self) -> Names:
        """The names of the coordinates, if the data had any."""
        return self._names

    def to(self, device: Any) -> "Prior":
        """The same prior, with `device` as the default for its samples, modules and `solve`."""
        moved = copy.copy(self)
        moved._device = inputs.as_device(device)
        return moved

    def sample(
        self, count: int, *, seed: int | None = None, device: Any = None, dtype: Any = None
    ) -> Tensor:
        """Draw `count` independent states, (count, d).

        With no `seed`, the draws follow `torch.manual_seed`. They are float64 unless told, so
        that a prior far from the origin loses nothing.
        """
        states = self._law.draw(inputs.as_count(count, "count"), inputs.as_generator(seed))
        device = self._device if device is None else inputs.as_device(device)
        return torch.as_tensor(states, dtype=dtype, device=device)

    def shard(self, rank: int, world_size: int) -> "Prior":
        """Part `rank` of `world_size` parts of the states, for a module with a `group`."""
        support = self._law.support
        lines = support.marginal(0).masses if isinstance(support, Grid) else support.masses
        used = np.flatnonzero(lines)
        world_size = inputs.as_count(world_size, "world_size", most=len(used))
        part = np.array_split(used, world_size)[inputs.as_count(rank, "rank", 0, world_size - 1)]
        rows = slice(part[0], part[-1] + 1)
        total = self._total * float(lines[rows].sum())
        shard = self._of(Shard(self._law, rows), self._names, total)
        shard._device = self._device
        return shard

    def __repr__(self) -> str:
        support = self._law.support
        if isinstance(support, Grid):
            return f"Prior(dim={self.dim}, grid={'×'.join(map(str, support.masses.shape))})"
        return f"Prior(dim={self.dim}, states={support.size})"


def check_prior(prior: Any) -> Prior:
    if not isinstance(prior, Prior):
        raise TypeError(
            f"prior must be a Prior, not {type(prior).__name__}; build one with Prior.uniform, "
            "Prior.from_samples or Prior.from_distribution"
        )
    return prior


def _check_range(law: Law) -> None:
    """Variances must not overflow or vanish."""
    with np.errstate(over="ignore"):
        widths = law.high - law.low
    extreme = (widths > WIDEST) | ((widths > 0) & (widths < NARROWEST))
    if extreme.any():
        raise ValueError(
            f"the states span {widths[extreme][0]:.3g} on axis {extreme.argmax()}, whose square "
            "float64 cannot hold; change their units"
        )


def _as_box(low: Any, high: Any, dim: int = 1) -> tuple[Array, Array]:
    start = inputs.as_array(low, "low")
    end = inputs.lined_up(high, low, "high", "low")
    if start.ndim or end.ndim:
        dim = max(start.size, end.size)
    start = _as_corner(start, dim, "low")
    end = _as_corner(end, dim, "high")
    if len(start) != len(end):
        raise ValueError(f"low has {len(start)} entries but high has {len(end)}")
    if (start >= end).any():
        axis = int(np.argmax(start >= end))
        raise ValueError(
            f"low must be below high, but on axis {axis} they are {start[axis]} and {end[axis]}"
        )
    return start, end


def _as_corner(corner: Array, dim: int, name: str) -> Array:
    if not corner.ndim:  # one number stands for every axis
        corner = np.full(dim, corner)
    return inputs.as_vector(corner, name)


def _as_shape(resolution: Any, dim: int) -> tuple[int, ...] | None:
    """Cells on each axis, or None where points serve better than a grid."""
    if resolution is None:
        if dim not in DEFAULT_RESOLUTION:
            return None
        resolution = DEFAULT_RESOLUTION[dim]
    sizes = list(resolution) if np.ndim(resolution) else [resolution] * dim
    if len(sizes) != dim:
        raise ValueError(f"resolution has {len(sizes)} entries but there are {dim} dimensions")
    shape = tuple(inputs.as_count(size, "resolution") for size in sizes)
    if math.prod(shape) > MAX_STATES:
        raise ValueError(
            f"resolution {resolution} in {dim} dimensions makes {math.prod(shape):.3g} states, "
            f"past the limit of {MAX_STATES}; lower it, or leave it out to get the default "
            "(quasi-random samples above three dimensions)"
        )
    return shape


def _finer_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """About `FINER_CELLS` cells, with each at least halved. A larger grid stays as it is."""
    cells = math.prod(shape)
    if cells > FINER_CELLS:
        return shape
    factor = max(2, int((FINER_CELLS / cells) ** (1 / len(shape))))
    return tuple(factor * size for size in shape)


def _array_histogram(density: Any, low: Any, high: Any, resolution: Any) -> Histogram:
    masses = inputs.as_array(density, "density")
    start, end = _as_box(low, high, max(1, masses.ndim))
    if masses.ndim != len(start):
        raise ValueError(f"density has {masses.ndim} axes but low and high have {len(start)}")
    if resolution is not None and _as_shape(resolution, masses.ndim) != masses.shape:
        raise ValueError(f"resolution is {resolution} but density has shape {masses.shape}")
    inputs.check_masses(masses, "density")
    return Histogram(grid_edges(start, end, masses.shape), masses)


def _density_values(density: Callable[..., Any], states: Array) -> Array:
    values = inputs.as_array(call_once(density, states), "density")
    if values.shape not in ((len(states),), (len(states), 1)):
        raise ValueError(
            f"density returned shape {values.shape} for states of shape {states.shape}; "
            f"expected ({len(states)},)"
        )
    inputs.check_masses(values, "density")
    return values.ravel()
