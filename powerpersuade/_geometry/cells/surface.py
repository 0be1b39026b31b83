"""The surfaces of all cells of a diagram, as one array of segments or triangles."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._inputs import Array
from .shapes import Polygon, Polyhedron

UNRELATED = np.array([1, np.e, np.pi])  # weights under which only equal points have equal sums


def distinct_points(points: Array) -> tuple[Array, Array]:
    """A row for each distinct point, and which of those each point is."""
    keys = np.einsum("kd,d", points, UNRELATED[: points.shape[1]])
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


class Surface(NamedTuple):
    """Sorted by cell. A segment runs anticlockwise round its cell."""

    cells: Array  # (f,)
    neighbours: Array  # (f,), −1 on the domain's boundary
    corners: Array  # (f, d, d)

    @classmethod
    def of_shapes(cls, shapes: Sequence[Polygon | Polyhedron], dim: int) -> "Surface":
        pieces = [shape.simplices() for shape in shapes]
        rows = np.array([row for piece in pieces for row in piece])
        owners = np.repeat(np.arange(len(shapes)), [len(piece) for piece in pieces])
        return cls(owners, rows[:, 0].astype(int), rows[:, 1:].reshape(-1, dim, dim))

    def select(self, rows: Array) -> "Surface":
        return Surface(*(field[rows] for field in self))

    def inner(self) -> "Surface":
        """The facets between two cells, each from one side."""
        return self.select(np.flatnonzero(self.cells < self.neighbours))

    def distinct_corners(self) -> tuple[Array, Array]:
        """Each corner once, and a cell that it belongs to."""
        dim = self.corners.shape[2]
        corners = self.corners.reshape(-1, dim)
        rows = distinct_points(corners)[0]
        return corners[rows], self.cells[rows // dim]

    def areas(self) -> Array:
        """Of each triangle; for segments, their lengths."""
        sides = self.corners[:, 1:] - self.corners[:, :1]
        if sides.shape[2] == 2:
            return np.hypot(*sides[:, 0].T)
        return np.sqrt(np.square(np.cross(sides[:, 0], sides[:, 1])).sum(1)) / 2
