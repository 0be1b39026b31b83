"""The uniform distribution on a convex hull."""

import numpy as np

from .._inputs import Array
from .._planes import convex_hull
from .frame import Frame
from .histogram import grid_edges
from .law import Law, sobol
from .support import Cloud, Grid, mesh, midpoints

MAX_POLYTOPE_RANK = 8
FRAME_POINTS = 2**12  # enough for a rough mean and covariance
ON_FACE = 1e-12  # in whitened units: a point this close to a face lies on it
OFF_FACE = 1e-10  # a vertex this far behind a face makes a simplex with it that is not flat
LEAST_FILL = 0.0625  # of a grid: a needle across its box would hold too few of the points


class Polytope(Law):
    """A hull of any rank ≥ 1. With a grid `shape`, the support is the grid points inside it."""

    def __init__(self, vertices: Array, shape: tuple[int, ...] | None) -> None:
        self.low, self.high = vertices.min(0), vertices.max(0)
        frame = Frame.whitening(Cloud.of(vertices))
        local = frame.inward(vertices)
        self.simplices = vertices[_triangulate(local)]  # (s, rank + 1, d)
        corners = frame.inward(self.simplices)
        volumes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        self.shares = volumes / volumes.sum()
        self.support = self.nodes(2**16)
        if shape is not None and frame.rank == len(shape):
            axes = tuple(midpoints(axis) for axis in grid_edges(self.low, self.high, shape))
            inside = _inside(local, frame.inward(mesh(axes))).reshape(shape)
            if inside.mean() >= LEAST_FILL:
                self.support = Grid(axes, inside / inside.sum())

    def nodes(self, count: int, seed: int = 0) -> Cloud:
        return Cloud.of(self._place(sobol(count, self.simplices.shape[1], seed)))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return self._place(rng.random((count, self.simplices.shape[1])))

    def _place(self, unit: Array) -> Array:
        """The last coordinate picks a simplex, and the others break a stick within it."""
        which = np.searchsorted(np.cumsum(self.shares)[:-1], unit[:, -1])
        states = self.simplices[which, 0]
        for k in range(1, self.simplices.shape[1]):
            corner = self.simplices[which, k]
            states = corner + unit[:, k - 1, None] ** (1 / k) * (states - corner)
        return states

    def extremes(self) -> Array:
        return np.unique(self.simplices.reshape(-1, len(self.low)), axis=0)

    def frame(self) -> Frame:
        return Frame.whitening(self.nodes(FRAME_POINTS))

    def uniform_hull(self) -> Array:
        return self.extremes()


def _triangulate(points: Array) -> Array:
    """Vertex numbers of simplices that fill the hull: a fan from one vertex."""
    count, rank = points.shape
    if rank == 1:
        return np.array([[points.argmin(), points.argmax()]])
    if count == rank + 1:
        return np.arange(count)[None]
    if rank > MAX_POLYTOPE_RANK:
        raise ValueError(
            f"vertices span {rank} dimensions, past the limit of {MAX_POLYTOPE_RANK} for a hull "
            "that is no simplex; use Prior.uniform for a box, or Prior.from_samples"
        )
    hull = convex_hull(points)
    apex = hull.vertices[0]
    faces = hull.simplices[hull.equations @ np.append(points[apex], 1) < -OFF_FACE]
    return np.column_stack([np.full(len(faces), apex), faces])


def _inside(vertices: Array, points: Array) -> Array:
    """1 inside the hull, ½ on its boundary, 0 outside."""
    if vertices.shape[1] == 1:
        return np.ones(len(points))
    height = np.full(len(points), -np.inf)
    for face in convex_hull(vertices).equations:
        height = np.maximum(height, points @ face[:-1] + face[-1])
    return np.select([height < -ON_FACE, height < ON_FACE], [1.0, 0.5], default=0.0)
