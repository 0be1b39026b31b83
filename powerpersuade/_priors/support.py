"""The finite sets of weighted states on which the soft assignment is summed."""

from dataclasses import dataclass

import numpy as np

from .._inputs import Array, normalised


@dataclass(frozen=True, eq=False)
class Cloud:
    states: Array  # (m, d)
    masses: Array  # (m,)

    @classmethod
    def of(cls, states: Array, masses: Array | None = None) -> "Cloud":
        """Normalise the masses and drop the states that have none."""
        if masses is None:
            return cls(states, np.full(len(states), 1 / len(states)))
        masses = normalised(masses)
        if not masses.all():
            states, masses = states[masses > 0], masses[masses > 0]
        return cls(states, masses)

    @property
    def size(self) -> int:
        return len(self.masses)

    @property
    def dim(self) -> int:
        return self.states.shape[1]

    def cloud(self) -> "Cloud":
        return self

    def rows(self) -> Array:
        """(state, mass)."""
        return np.column_stack([self.states, self.masses])

    def mean(self) -> Array:
        anchor = self.states[0]  # keeps a constant column exactly constant
        return anchor + _summed(self.masses, self.states - anchor)

    def covariance(self) -> Array:
        centred = (self.states - self.mean()) * np.sqrt(self.masses)[:, None]
        if self.dim == 1:
            return _summed(centred[:, 0], centred)[None]
        return centred.T @ centred

    def variance(self) -> Array:
        return np.diag(self.covariance())

    def shifted(self, centre: Array) -> "Cloud":
        return Cloud(self.states - centre, self.masses)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self.states[rng.choice(self.size, count, p=self.masses)]


@dataclass(frozen=True, eq=False)
class Grid:
    axes: tuple[Array, ...]  # the coordinates along each axis
    masses: Array  # one for each combination of coordinates

    @property
    def size(self) -> int:
        return self.masses.size

    @property
    def dim(self) -> int:
        return len(self.axes)

    def cloud(self) -> Cloud:
        return Cloud.of(mesh(self.axes), self.masses.ravel())

    def marginal(self, axis: int) -> Cloud:
        others = tuple(k for k in range(self.dim) if k != axis)
        return Cloud(self.axes[axis][:, None], self.masses.sum(others))

    def mean(self) -> Array:
        return np.concatenate([self.marginal(k).mean() for k in range(self.dim)])

    def variance(self) -> Array:
        return np.concatenate([self.marginal(k).variance() for k in range(self.dim)])

    def shifted(self, centre: Array) -> "Grid":
        return Grid(tuple(a - c for a, c in zip(self.axes, centre, strict=True)), self.masses)


Support = Cloud | Grid


def _summed(weights: Array, rows: Array) -> Array:
    """On a line, all else is so quick that waking NumPy's threads would double its time."""
    if rows.shape[1] == 1:
        return (weights * rows[:, 0]).sum(keepdims=True)
    return weights @ rows


def mesh(axes: tuple[Array, ...] | list[Array]) -> Array:
    """Every combination of coordinates, last axis fastest: (m, d)."""
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


def midpoints(edges: Array) -> Array:
    return (edges[1:] + edges[:-1]) / 2
